"""The MEKF on real recordings, beside VQF, and on BROAD beside imufusion and Madgwick's too.

``python -m benchmarks.imu PICTURE`` also draws the errors of each trial.
"""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import attitude_estimation as ae
from attitude_estimation.simulation.motions import imu_run
from benchmarks import imu_groups, imu_peers as peers
from benchmarks.broad import DATA, consistency, load_trials, score
from benchmarks.imu_variants import VARIANTS
from benchmarks.released import COMMIT, ROOT, released_tree

FILTERS = {
    "mekf": peers.mekf,
    "VQF": peers.vqf,
    "imufusion": peers.imufusion,
    "Madgwick (ahrs)": peers.madgwick,
    "mekf, smoothed": peers.smoothed,
    "VQF, offline": peers.offline_vqf,
}


def _score(estimate, trial):
    return score(trial, estimate(trial))


def scores(estimate, trials, map=map):
    return np.array(list(map(partial(_score, estimate), trials)))


def print_accuracy(trials, errors):
    print(f"RMS error, degrees: mean of {len(trials)} trials")
    print(f"{'':18}{'total':>8}{'heading':>9}{'inclination':>13}{'total / VQF':>13}")
    for name, table in errors.items():
        total, heading, tilt = table.mean(axis=0)
        peer = errors["VQF, offline" if "," in name else "VQF"][:, 0].mean()
        print(f"{name:18}{total:8.2f}{heading:9.2f}{tilt:13.3f}{total / peer:13.3f}")
    print(f"\n{'Total error':50}" + "".join(f"{name:>16}" for name in errors))
    for i, trial in enumerate(trials):
        print(f"{trial.name:50}" + "".join(f"{table[i, 0]:16.2f}" for table in errors.values()))
    worst = (errors["mekf"] - errors["VQF"])[:, 0].max()
    print(f"Most that one trial is worse than VQF: {worst:.2f}°")


def print_consistency(trials):
    print(f"\n{'Covariance':16}inside 99.7%  worst trial")
    for name, smooth in (("mekf", False), ("mekf, smoothed", True)):
        tracks = ((trial, peers.track(trial, smooth)) for trial in trials)
        inside = np.array(
            [consistency(trial, t.quaternion, t.covariance)[0] for trial, t in tracks]
        )
        print(f"{name:16}{inside.mean():12.1%}{inside.min():13.1%}")


def print_variants(trials):
    print(f"\n{'Variant':38}mekf total  VQF total  mekf inclination  VQF inclination")
    for name, change in VARIANTS.items():
        changed = [change(trial) for trial in trials]
        ours, theirs = (scores(each, changed).mean(axis=0) for each in (peers.mekf, peers.vqf))
        print(f"{name:38}{ours[0]:10.2f}{theirs[0]:11.2f}{ours[2]:18.2f}{theirs[2]:17.2f}")


def _seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


TIME_ALONE = """
import time, attitude_estimation as ae
from benchmarks.broad import load_trials
def seconds(trial):
    arrays, start = (trial.time, trial.gyro, trial.accel, trial.mag), time.perf_counter()
    ae.estimate_imu(*arrays)
    return time.perf_counter() - start
trials = load_trials()
count = sum(len(each.gyro) for each in trials)
print(sum(min(seconds(each) for _ in range(3)) for each in trials) / count)
"""


def print_speed_beside_release():
    """Each in processes of its own, by turns, since the two packages have one name."""
    if tree := released_tree():
        command, environment = (
            [sys.executable, "-c", TIME_ALONE],
            {"ATTITUDE_ESTIMATION_DATA": DATA},
        )
        run = partial(subprocess.check_output, command, env=os.environ | environment)
        turns = [[float(run(cwd=folder)) for folder in (ROOT, tree)] for _ in range(5)]
        ours, theirs = 1e6 * np.median(turns, axis=0)
        print(
            f"estimate_imu: {ours:.3f} µs; at {COMMIT}: {theirs:.3f} µs; ratio {ours / theirs:.2f}"
        )


def print_speed(name, trials, config=None):
    from vqf import VQF

    ours = theirs = 0.0
    for trial in trials:
        arrays = trial.time, trial.gyro, trial.accel, trial.mag
        fields = () if trial.mag is None else (np.nan_to_num(trial.mag),)
        calls = [partial(ae.estimate_imu, *arrays, config=config)]
        calls.append(partial(VQF(1 / trial.rate).updateBatch, trial.gyro, trial.accel, *fields))
        times = np.median([[_seconds(call) for call in calls] for _ in range(5)], axis=0)
        ours, theirs = ours + times[0], theirs + times[1]
    each = 1e6 / sum(len(trial.gyro) for trial in trials)
    print(
        f"{name}, {config or 'defaults'}: estimate_imu {ours * each:.3f} µs a sample; "
        f"VQF.updateBatch {theirs * each:.3f} µs; ratio {ours / theirs:.2f}",
        flush=True,
    )


def print_speeds():
    print()
    groups = ("BROAD", "hand_held"), ("Phones, clear room", "hand_held"), ("Cars", "ground_robot")
    for name, preset in groups:
        if trials := imu_groups.GROUPS[name]():
            print_speed(name, trials)
            print_speed(name, trials, preset)
    code = "from benchmarks.imu import print_streaming; print_streaming()"
    subprocess.run([sys.executable, "-c", code], env={**os.environ, "NUMBA_DISABLE_JIT": "1"})


def print_streaming():
    run, estimator = imu_run("hand_held", 30.0, 400.0), ae.Estimator()
    start = time.process_time()
    for stamp, gyro, accel, mag in zip(*(column.tolist() for column in run[:4]), strict=True):
        estimator.add(ae.MagSample(stamp, mag))
        estimator.add(ae.ImuSample(stamp, gyro, accel))
    share = (time.process_time() - start) / 30.0
    print(f"Estimator without Numba, IMU and magnetometer at 400 Hz: {share:.0%} of one core")


def draw(trials, errors, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    names = [trial.name.replace("undisturbed_", "").replace("_", " ") for trial in trials]
    for plot, column, title in zip(axes, (0, 2), ("Total", "Inclination"), strict=True):
        for (name, table), style in zip(errors.items(), ("o", "s", "^", "v"), strict=False):
            plot.semilogx(table[:, column], names, style, label=name, zorder=3 + (name == "mekf"))
        ticks = [0.2, 0.5, 1, 2, 5, 10, 20]
        plot.set_xticks(ticks, map(str, ticks))
        plot.set(xlabel=f"{title} error, RMS degrees")
        plot.grid(alpha=0.3)
    axes[0].invert_yaxis()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    figure.savefig(path, dpi=90)


def main(picture=None):
    trials = load_trials()
    if not trials:
        print(f"Skipped: no BROAD trials in {DATA / 'broad'}; set ATTITUDE_ESTIMATION_DATA")
        return
    with ProcessPoolExecutor() as pool:  # ahrs takes seconds for each trial
        errors = {name: scores(each, trials, pool.map) for name, each in FILTERS.items()}
    print_accuracy(trials, errors)
    print_consistency(trials)
    print_variants(trials)
    imu_groups.print_groups()
    print_speeds()
    print_speed_beside_release()
    if picture:
        draw(trials, errors, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
