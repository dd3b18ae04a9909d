"""Tilt on real vehicles beside VQF: with the defaults, with a preset, and with a velocity.

Only two recordings have a real wheel speed. Every other velocity is made from the truth's.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import attitude_estimation as ae
from benchmarks import imu_peers as peers
from benchmarks.broad import DATA, coverage, largest_jump, score, world_error
from benchmarks.field_recordings import load_vehicles

PRESETS = {
    "car": "ground_robot",
    "rover": "ground_robot",
    "drone": "drone",
    "plane": "drone",
    "legged": None,
}
RATE = 10.0  # Hz
SCALE_ERROR, SPEED_NOISE, GNSS_NOISE = 0.01, 0.05, 0.1
TILT = 2
FAULTS = {"stuck at zero": 0.0, "reversed": -1.0, "in km/h": 3.6}


class Result(NamedTuple):
    """A value for each recording. Angles are in degrees."""

    tilt: np.ndarray
    inside: np.ndarray
    sigma: np.ndarray
    jump: np.ndarray
    late_heading: np.ndarray


def velocities(trial, seed=0):
    """The keyword arguments of ``estimate_imu`` for each kind of velocity."""
    random, count = np.random.default_rng(seed), len(trial.time)
    with np.load(DATA / "vehicles" / f"{trial.name}.npz") as file:
        true, speed = file["velocity"].astype(float), file.get("speed")
    rows = np.flatnonzero(np.isfinite(true).all(axis=1) & np.isfinite(trial.truth).all(axis=1))
    rows = rows[np.unique(np.round(trial.time[rows] * RATE), return_index=True)[1]]
    body, world = np.full((2, count, 3), np.nan)
    ahead = Rotation.from_quat(trial.truth[rows]).inv().apply(true[rows])[:, 0]
    body[rows, 0] = (1.0 + SCALE_ERROR) * ahead + random.normal(0.0, SPEED_NOISE, len(rows))
    if speed is not None:
        body[:, 0] = speed
    world[rows] = true[rows] + random.normal(0.0, GNSS_NOISE, (len(rows), 3))
    return {"none": {}, "speed": {"body_velocity": body}, "world": {"world_velocity": world}}


def _measure(trial, preset, velocity, smooth, factor):
    given = {name: factor * values for name, values in velocities(trial)[velocity].items()}
    track = ae.estimate_imu(
        trial.time, trial.gyro, trial.accel, None, smooth, config=preset, **given
    )
    to_world = track.rotation[trial.scored].as_matrix()[:, :2]
    level = to_world @ track.covariance[trial.scored] @ to_world.transpose(0, 2, 1)
    sigma = np.degrees(np.sqrt(np.median(np.trace(level, axis1=1, axis2=2))))
    z, w = world_error(trial, track.quaternion).as_quat()[trial.time[trial.scored] > 60, 2:].T
    heading = np.degrees(np.sqrt(np.mean((2 * np.arctan(z / w)) ** 2))) if len(z) else np.nan
    tilt, inside = score(trial, track.quaternion)[TILT], coverage(trial, track)[1]
    return tilt, inside, sigma, largest_jump(track, trial.gyro), heading


def measure(trials, preset=None, velocity="none", smooth=False, factor=1.0):
    rows = [_measure(each, preset, velocity, smooth, factor) for each in trials]
    return Result(*np.transpose(rows))


def peer_tilt(trials):
    return np.mean([score(trial, peers.vqf(trial))[TILT] for trial in trials])


def _print_kind(kind, trials):
    print(f"\n{kind} ({len(trials)}): VQF {peer_tilt(trials):.2f}")
    print(f"  {'':22}{'mean':>6}{'median':>8}{'worst':>7}{'inside':>8}{'sigma':>7}", end="")
    print(f"{'jump':>7}{'smoothed':>10}{'inside':>8}{'worse by':>10}")
    for velocity in ("none", "speed", "world") if kind != "legged" else ("none",):
        if (kind, velocity) == ("drone", "speed"):
            continue
        for preset in dict.fromkeys((None, PRESETS[kind])):
            live, best = (measure(trials, preset, velocity, smooth) for smooth in (False, True))
            print(
                f"  {preset or 'defaults':14}{velocity:8}{live.tilt.mean():6.2f}"
                f"{np.median(live.tilt):8.2f}{live.tilt.max():7.2f}{live.inside.mean():8.1%}"
                f"{live.sigma.mean():7.2f}{live.jump.max():7.2f}{best.tilt.mean():10.2f}"
                f"{best.inside.mean():8.1%}{(best.tilt - live.tilt).max():10.2f}"
            )
            if (kind, velocity) == ("car", "world"):
                drives = ["kitti" in trial.name for trial in trials]
                print(f"    KITTI's heading after a minute: {live.late_heading[drives].round(2)}")


def _print_faults(trials):
    for name, factor in FAULTS.items():
        live = measure(trials, None, "speed", factor=factor)
        print(f"    a speed {name}: mean {live.tilt.mean():.2f}, inside {live.inside.mean():.1%}")


def main():
    print("RMS tilt of each recording, in degrees. A jump is what lies past the published 3σ.")
    for kind in PRESETS:
        if trials := load_vehicles(kind):
            _print_kind(kind, trials)
            if kind == "car":
                _print_faults(trials)
        else:
            print(f"\n{kind}: skipped, as {DATA} has none")
