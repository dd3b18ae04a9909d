"""The BROAD trials (Laidig, Caruso, Cereatti and Seel, 2021), and how they are scored."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from attitude_estimation.geometry.algebra import Array

DATA = Path(
    os.environ.get("ATTITUDE_ESTIMATION_DATA") or Path(__file__).parents[2] / "shared" / "data"
)


@dataclass(frozen=True)
class Trial:
    """Truth is x, y, z, w. Only the samples marked in ``scored`` have truth and movement."""

    name: str
    rate: float
    gyro: Array
    accel: Array
    mag: Array
    truth: Array
    scored: Array

    @property
    def time(self) -> Array:
        return np.arange(len(self.gyro)) / self.rate


def load_trial(path: Path) -> Trial:
    data = loadmat(path)
    gyro, accel, mag, truth = (
        np.ascontiguousarray(data[key], dtype=float)
        for key in ("imu_gyr", "imu_acc", "imu_mag", "opt_quat")
    )
    scored = data["movement"].ravel().astype(bool) & np.isfinite(truth).all(axis=1)
    rate = float(data["sampling_rate"].item())
    return Trial(path.stem, rate, gyro, accel, mag, truth[:, [1, 2, 3, 0]], scored)


def load_trials() -> list[Trial]:
    return [load_trial(path) for path in sorted((DATA / "broad").glob("*.mat"))]


def world_error(trial: Trial, quaternion: Array) -> Rotation:
    """Estimate times inverse truth, on the scored samples."""
    estimate = Rotation.from_quat(quaternion[trial.scored])
    return estimate * Rotation.from_quat(trial.truth[trial.scored]).inv()


def score(trial: Trial, quaternion: Array) -> Array:
    """RMS total, heading and inclination error, in degrees."""
    z, w = np.abs(world_error(trial, quaternion).as_quat()[:, 2:].T)
    halves = [np.arccos(w.clip(0, 1)), np.arctan2(z, w), np.arccos(np.hypot(w, z).clip(0, 1))]
    return np.degrees(2 * np.sqrt(np.mean(np.square(halves), axis=1)))


def consistency(trial: Trial, quaternion: Array, covariance: Array) -> Array:
    """The share of errors inside the 99.7% ellipsoid, then the predicted RMS heading and
    inclination error, in degrees. ``covariance`` is about body axes."""
    to_world = Rotation.from_quat(quaternion[trial.scored]).as_matrix()
    world = to_world @ covariance[trial.scored] @ to_world.transpose(0, 2, 1)
    error = world_error(trial, quaternion).as_rotvec()
    squares = np.sum(error * np.linalg.solve(world, error[:, :, None])[:, :, 0], axis=1)
    east, north, up = world.diagonal(axis1=1, axis2=2).mean(axis=0)
    inside = np.mean(squares <= chi2.ppf(0.997, 3))
    return np.array([inside, *np.degrees(np.sqrt([up, east + north]))])
