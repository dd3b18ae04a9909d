"""Every group of real recordings: its errors beside VQF's, and how true its covariance is."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import imu_peers as peers
from benchmarks.broad import DATA, coverage, largest_jump, load_trials, score
from benchmarks.field_recordings import cut, follow_bag, load_phones, load_vehicles

TOTAL, HEADING, TILT = range(3)
CUTS = 0.25, 0.5, 0.75, 1.0  # s
GROUPS = {
    "BROAD": load_trials,
    "Phones, clear room": partial(load_phones, "clear"),
    "Phones, among magnets": partial(load_phones, "magnets"),
    "Clear, uncalibrated": partial(load_phones, "clear", "mag_raw"),
    "Magnets, uncalibrated": partial(load_phones, "magnets", "mag_raw"),
    "Cars": partial(load_vehicles, "car"),
    "Drones": partial(load_vehicles, "drone"),
    "Aeroplanes": partial(load_vehicles, "plane"),
    "Rover": partial(load_vehicles, "rover"),
    "Humanoid": partial(load_vehicles, "legged"),
}


def measure(trial):
    """Errors and coverage, each as live and then smoothed; VQF's errors; and the largest jump."""
    tracks = [peers.track(trial, smooth) for smooth in (False, True)]
    errors = [score(trial, track.quaternion) for track in tracks]
    coverages = [coverage(trial, track) for track in tracks]
    return errors, coverages, score(trial, peers.vqf(trial)), largest_jump(tracks[0], trial.gyro)


def second_minute(trial):
    return score(replace(trial, scored=trial.scored & (trial.time > 60)), peers.mekf(trial))[TOTAL]


def change_with_start(trial):
    """The most that cutting up to a second from the start changes the total error."""
    shorter = [trial, *(cut(trial, seconds) for seconds in CUTS)]
    errors = np.array([score(each, peers.mekf(each))[TOTAL] for each in shorter])
    return abs(errors - errors[0]).max()


def _print_group(name, trials):
    """With no magnetometer, the error is the tilt's alone."""
    errors, coverages, theirs, jumps = map(np.array, zip(*map(measure, trials), strict=True))
    kind = TILT if trials[0].mag is None else TOTAL
    (live, smoothed), (inside, smoothed_inside) = errors.mean(axis=0), coverages.mean(axis=0)
    peer, worse = theirs.mean(axis=0), (errors[:, 1] - errors[:, 0])[:, kind].max()
    print(f"\n{name} ({len(trials)})")
    print(f"  tilt: mekf {live[TILT]:.2f}, VQF {peer[TILT]:.2f}, smoothed {smoothed[TILT]:.2f}")
    print(f"  tilt inside: {inside[1]:.1%}, smoothed {smoothed_inside[1]:.1%}")
    if kind == TOTAL:
        ratio, worst = live[TOTAL] / peer[TOTAL], errors[:, 0, TOTAL].max()
        print(
            f"  total: mekf {live[TOTAL]:.2f}, VQF {peer[TOTAL]:.2f}, ratio {ratio:.2f}, "
            f"smoothed {smoothed[TOTAL]:.2f}; worst recording {worst:.1f}\n"
            f"  heading inside: {inside[0]:.1%}, smoothed {smoothed_inside[0]:.1%}; "
            f"sigma {inside[2]:.2f}, which is {inside[2] / live[HEADING]:.2f} of the RMS error"
        )
    print(f"  smoothing is worse by at most {worse:.2f}; largest jump past 3σ {jumps.max():.2f}")
    if name.startswith("Phones"):
        print(f"  a cut start changes a walk by at most {max(map(change_with_start, trials)):.2f}")
        for phone in ("iphone4s", "nexus5"):
            chosen = [phone in trial.name for trial in trials]
            ours, peer = errors[chosen, 0, TOTAL].mean(), theirs[chosen, TOTAL].mean()
            print(f"  {phone}: mekf {ours:.2f}, VQF {peer:.2f}")
    if name.endswith("uncalibrated"):
        print(f"  second minute: {np.mean([second_minute(trial) for trial in trials]):.2f}")


def print_groups():
    print("\nEach group, with the defaults. Degrees RMS, as a mean over its recordings.")
    for name, load in GROUPS.items():
        if trials := load():
            _print_group(name, trials)
        else:
            print(f"\n{name}: skipped, as {DATA} has none")
    for path in sorted((DATA / "bags").glob("*.bag")):
        print(f"{path.name}: largest jump past 3σ {largest_jump(*follow_bag(path)):.2f}")
