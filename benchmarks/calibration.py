"""Two days of SUCHAI-3's telemetry (SPEL, Universidad de Chile), by the manual's own commands.

There is no true attitude. But two photodiodes give the Sun's angle about the spin axis, which
checks an attitude that was made without them.
"""

import json
import math
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation import Config
from attitude_estimation.references.sky import Eclipse, Sky
from benchmarks.broad import DATA
from benchmarks.inspection import run

FLIGHT = DATA / "suchai"
DAYS = {"2023-09-04": "suchai3.tle", "2023-11-13": "2023-11-13.tle"}
TELEMETRY = "--unit", "mag=milligauss", "--unit", "gyro=deg/s"
TELEMETRY += "--columns", "gyro=acc_x,acc_y,acc_z"
PHOTODIODES = ["--columns", "photodiodes=sun3:-x,sun4:-z", "--full-sun", "580"]
DIODE_SIGMA = math.radians(3.0)
LIT = 200.0  # counts; the Earth's glow gives nearly this much


class SunCheck(NamedTuple):
    """For each row in which both photodiodes are lit: the angles, in radians."""

    error: np.ndarray
    sigma: np.ndarray
    whole_sigma: np.ndarray
    """The attitude's, over its three axes."""
    summary: dict

    @property
    def inside(self):
        return float(np.mean(self.error**2 < 9.0 * (self.sigma**2 + DIODE_SIGMA**2)))


def replay(path, tle, *flags, calibrated_on=None):
    """The columns of the estimates, and the summary."""
    with tempfile.TemporaryDirectory() as folder:
        mag, table, summary = (Path(folder, name) for name in ("mag.yaml", "a.csv", "a.json"))
        source, orbit = calibrated_on or (path, tle)
        run("calibrate", source, *TELEMETRY[:2], "--tle", orbit, "-o", mag)
        parameters = "--params-file", "cubesat", "--params-file", mag, "-p", f"tle:={tle}"
        run("replay", path, *TELEMETRY, *parameters, *flags, "-o", table, "-o", summary)
        return np.genfromtxt(table, delimiter=",", names=True), json.loads(summary.read_text())


def check_by_the_sun(day, *flags, **options):
    path, tle = FLIGHT / f"{day}.csv", FLIGHT / DAYS[day]
    found, summary = replay(path, tle, *flags, **options)
    sky, raw = Sky(Config(world_frame="gcrs", tle=tle)), np.genfromtxt(path, delimiter=",")[1:]
    # A row is matched only if its stamp comes once: strays share theirs with true rows.
    times, counts = np.unique(raw[:, 1], return_counts=True)
    last = {time: row for row, time in enumerate(found["time"])}
    rows = []
    for time, facing_x, facing_z in raw[np.isin(raw[:, 1], times[counts == 1])][:, [1, 9, 10]]:
        if not (min(facing_x, facing_z) > LIT and time in last):
            continue
        try:
            sun = sky.direction("sun", time)
        except Eclipse:
            continue
        one = found[last[time]]
        x, y, z = Rotation.from_quat([one[f"q{axis}"] for axis in "xyzw"]).inv().apply(sun)
        upper = [[one[f"cov_{min(a, b)}{max(a, b)}"] for a in "xyz"] for b in "xyz"]
        slope = np.cross((z, 0.0, -x), (x, y, z)) / (x * x + z * z)
        error = math.remainder(math.atan2(facing_x, facing_z) - math.atan2(-x, -z), math.tau)
        rows.append((error, math.sqrt(slope @ upper @ slope), math.sqrt(np.trace(upper))))
    return SunCheck(*np.array(rows).T, summary)


def _print_row(label, check):
    error, sigma, whole = (np.degrees(column) for column in check[:3])
    print(
        f"| {label} | {len(error)} | {np.median(np.abs(error)):.1f}° | {np.median(sigma):.1f}° "
        f"| {np.median(whole):.1f}° | {check.inside:.1%} |",
        flush=True,
    )


def main() -> None:
    if not FLIGHT.is_dir():
        print(f"No flight data in {FLIGHT}; set ATTITUDE_ESTIMATION_DATA.")
        return
    print("| Run | Sun angles | Median error | Its sigma | Attitude's sigma | Inside 3σ |")
    print("|---|---|---|---|---|---|")
    for day, other in zip(DAYS, reversed(DAYS), strict=True):
        _print_row(day, check_by_the_sun(day))
        _print_row(f"{day}, smoothed", check_by_the_sun(day, "--smooth"))
        calibration = FLIGHT / f"{other}.csv", FLIGHT / DAYS[other]
        _print_row(
            f"{day}, calibrated on the other", check_by_the_sun(day, calibrated_on=calibration)
        )
        _print_row(f"{day}, with the photodiodes", check_by_the_sun(day, *PHOTODIODES))


if __name__ == "__main__":
    main()
