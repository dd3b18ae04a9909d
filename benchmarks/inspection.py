"""``inspect`` on real recordings that are spoilt at random, and on the same ones as they are."""

import io
import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from attitude_estimation.cli.main import main as command
from attitude_estimation.estimator.parameter_file import load_parameters
from attitude_estimation.parameters.axis_order import ORDERS, order_text
from attitude_estimation.parameters.inputs import ACCEL_UNITS, GYRO_UNITS, MAG_UNITS
from benchmarks.broad import DATA
from benchmarks.imu_groups import GROUPS

SPOILT_GROUPS = "BROAD", "Phones, clear room", "Phones, among magnets"
HARD_IRON, LAG = 40e-6, 0.05  # T on each axis, as a sigma; s
ADVICE = {"gyro_unit", "accel_unit", "mag_unit", "axes", "stuck", "upside_down"}
CORRECTIONS = {f"{s}_{what}" for s in ("gyro", "accel") for what in ("unit", "scale", "axis_order")}
CORRECTIONS.add("mag_axis_order")


class Outcome(NamedTuple):
    name: str
    excess: float
    """The RMS error in degrees, less that of the recording as it was."""
    is_unsure: bool
    has_right_axes: bool


def run(*arguments):
    """What the command printed."""
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(printed):
        status = command([str(argument) for argument in arguments])
    assert status == 0, printed.getvalue()
    return printed.getvalue()


def write_csv(path, trial):
    """With no units in its header. Truth is given where it is scored."""
    truth = np.where(trial.scored[:, None], trial.truth, np.nan)
    mag = np.full((len(truth), 3), np.nan) if trial.mag is None else trial.mag
    text = io.StringIO()
    header = "time,gx,gy,gz,ax,ay,az,mx,my,mz,true_qx,true_qy,true_qz,true_qw"
    table = np.column_stack((trial.time, trial.gyro, trial.accel, mag, truth))
    np.savetxt(text, table, "%.9g", ",", header=header, comments="")
    path.write_text(text.getvalue().replace("nan", ""))


def in_tesla(trial):
    return trial if trial.mag is None else replace(trial, mag=1e-6 * trial.mag)


def spoil(trial, random):
    """The trial, and the order that puts its field's axes right."""
    gyro, accel, mag = (
        random.choice([size for size in units.values() if size > 0.0])
        for units in (GYRO_UNITS, ACCEL_UNITS, MAG_UNITS)
    )
    order, rows = ORDERS[random.integers(len(ORDERS))], round(LAG * trial.rate)
    late = np.vstack((np.full((rows, 3), np.nan), trial.mag[:-rows]))
    field = (late @ order + random.normal(0.0, HARD_IRON, 3)) / mag
    return replace(trial, gyro=trial.gyro / gyro, accel=trial.accel / accel, mag=field), order


def replayed(path, *options):
    run("replay", path, "-o", path.with_suffix(".json"), "--force", *options)
    return json.loads(path.with_suffix(".json").read_text())["estimators"][0]


def try_spoilt(trial, seed):
    spoilt, order = spoil(in_tesla(trial), np.random.default_rng(seed))
    with tempfile.TemporaryDirectory() as folder:
        clean, path, found = (Path(folder, name) for name in ("a.csv", "b.csv", "found.yaml"))
        write_csv(clean, in_tesla(trial))
        write_csv(path, spoilt)
        is_unsure = "unsure" in run("inspect", path, "-o", found)
        errors = replayed(path, "--params-file", found)["error"], replayed(clean)["error"]
        axes = load_parameters(found).get("mag_axis_order", "x y z")
    excess = errors[0]["rms_deg"] - errors[1]["rms_deg"]
    return Outcome(trial.name, excess, is_unsure, axes == order_text(order))


def advice_on(recording):
    """Each notice and correction about units, axes or stuck sensors, for a trial or a file."""
    with tempfile.TemporaryDirectory() as folder:
        path, found = Path(folder, "a.csv"), Path(folder, "found.yaml")
        if isinstance(recording, Path):
            (path := path.with_suffix(recording.suffix)).symlink_to(recording)
        else:
            write_csv(path, in_tesla(recording))
        printed = run("inspect", path, "-o", found)
        changed = {k: v for k, v in load_parameters(found).items() if k in CORRECTIONS}
        advice = [f"{k}: {v}" for k, v in changed.items() if (k, v) != ("gyro_unit", "rad/s")]
        advice += [line for line in printed.splitlines() if "is stuck" in line or "if not," in line]
        return advice + [
            each["text"] for each in replayed(path)["faults"] if each["code"] in ADVICE
        ]


def main(first_seed="0"):
    with ProcessPoolExecutor() as pool:
        seed = int(first_seed)
        for name in SPOILT_GROUPS:
            if not (trials := GROUPS[name]()):
                print(f"{name}: skipped, as {DATA} has none")
                continue
            outcomes = list(pool.map(try_spoilt, trials, range(seed, seed := seed + len(trials))))
            missed = [each for each in outcomes if each.excess > 1.0]
            print(
                f"{name} ({len(trials)}), spoilt: {len(trials) - len(missed)} within 1°, with a "
                f"median of {np.median([each.excess for each in outcomes]):+.2f}°; "
                f"{sum(each.is_unsure for each in missed)} beyond it and unsure; "
                f"{sum(not each.is_unsure for each in missed)} beyond it and sure",
                flush=True,
            )
            for each in missed:
                print(f"  {each}")
        sound = {f"{t.name} ({name})": t for name, load in GROUPS.items() for t in load()}
        sound |= {path.name: path for path in sorted((DATA / "bags").glob("*.bag"))}
        print(f"Advice about units, axes or stuck sensors, on {len(sound)} recordings as they are:")
        for name, advice in zip(sound, pool.map(advice_on, sound.values()), strict=True):
            for text in advice:
                print(f"  {name}: {text}")


if __name__ == "__main__":
    main(*sys.argv[1:])
