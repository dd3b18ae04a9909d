"""The BROAD trials (Laidig, Caruso, Cereatti and Seel, 2021), and how they are scored."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from attitude_estimation.estimates import Track
from attitude_estimation.geometry.algebra import Array

DATA = Path(
    os.environ.get("ATTITUDE_ESTIMATION_DATA") or Path(__file__).parents[2] / "shared" / "data"
)


@dataclass(frozen=True)
class Trial:
    """Truth is x, y, z, w. Only the samples marked in ``scored`` have truth and movement.

    ``truth_sigma`` is in degrees. ``peer_bias`` is a gyro bias that only the peers are told.
    """

    name: str
    rate: float
    gyro: Array
    accel: Array
    mag: Array
    truth: Array
    scored: Array
    stamps: Array | None = None
    truth_sigma: float = 0.0
    peer_bias: Array | float = 0.0

    @property
    def time(self) -> Array:
        return np.arange(len(self.gyro)) / self.rate if self.stamps is None else self.stamps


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


def coverage(trial: Trial, track: Track) -> Array:
    """The shares of heading errors inside 3 sigma and of tilt errors inside their 99.7% ellipse,
    both with the truth's own sigma added. Then the median published heading sigma, in degrees."""
    to_world = Rotation.from_quat(track.quaternion[trial.scored]).as_matrix()
    world = to_world @ track.covariance[trial.scored] @ to_world.transpose(0, 2, 1)
    error = world_error(trial, track.quaternion)
    heading = 2.0 * np.arctan(np.divide(*error.as_quat()[:, 2:].T))
    tilt = (error * Rotation.from_rotvec(np.outer(-heading, (0, 0, 1)))).as_rotvec()[:, :2]
    widened = world + np.radians(trial.truth_sigma) ** 2 * np.eye(3)
    squares = np.sum(tilt * np.linalg.solve(widened[:, :2, :2], tilt[:, :, None])[:, :, 0], axis=1)
    inside = np.mean(heading**2 < 9.0 * widened[:, 2, 2]), np.mean(squares < chi2.ppf(0.997, 2))
    return np.array([*inside, np.degrees(np.sqrt(np.median(world[:, 2, 2])))])


def largest_jump(track: Track, gyro: Array) -> float:
    """The most, in degrees, by which a step departs from the gyro beyond the 3-sigma that was
    published just before it, about the same axis. Gaps are left out."""
    rotation, dt = track.rotation, np.diff(track.time)
    turned = rotation[:-1] * Rotation.from_rotvec((gyro[1:] - track.gyro_bias[:-1]) * dt[:, None])
    jump = (turned.inv() * rotation[1:]).as_rotvec()
    angle = np.linalg.norm(jump, axis=1)
    axis = jump / np.maximum(angle, 1e-300)[:, None]
    sigma = np.sqrt(np.einsum("ni,nij,nj->n", axis, track.covariance[:-1], axis))
    is_step = dt <= max(5.0 * np.median(dt), 0.1)
    return float(np.degrees((angle - 3.0 * sigma)[is_step].max()))
