"""Consecutive estimates as arrays, which is how replay scores, writes and plots them."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from attitude_estimation import estimates
from attitude_estimation.estimates import Track, as_rotation
from attitude_estimation.geometry.algebra import Array


def euler_angles(quaternion: Array) -> Array:
    """Roll, pitch and yaw about fixed axes, and NaN where the quaternion is."""
    angles = np.full((len(quaternion), 3), np.nan)
    known = np.isfinite(quaternion[:, 0])
    if known.any():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Gimbal lock")
            angles[known] = as_rotation(quaternion[known]).as_euler("xyz")
    return angles


@dataclass
class Batch:
    """``rows`` is laid out as in ``estimates``. ``truth`` (n, 4), and ``error`` (n, 3; true minus
    estimated, about body axes), are NaN where there is no truth, or None if there never is."""

    time: Array
    rows: Array
    truth: Array | None = None
    error: Array | None = None

    @classmethod
    def from_track(cls, track: Track, part: slice) -> "Batch":
        time = track.time[part]
        rows = np.zeros((len(time), estimates.ROW_SIZE))
        batch = cls(time, rows)
        batch.quaternion[:] = track.quaternion[part]
        batch.columns(estimates.COVARIANCE, 9)[:] = track.covariance[part].reshape(-1, 9)
        batch.columns(estimates.GYRO_BIAS, 3)[:] = track.gyro_bias[part]
        rows[:, estimates.STATUS] = track.status[part]
        return batch

    def columns(self, start: int, count: int) -> Array:
        return self.rows[:, start : start + count]

    @property
    def quaternion(self) -> Array:
        return self.columns(estimates.QUATERNION, 4)

    @property
    def covariance(self) -> Array:
        return self.columns(estimates.COVARIANCE, 9).reshape(-1, 3, 3)

    @cached_property
    def matrix(self) -> Array:
        matrices: Array = as_rotation(self.quaternion).as_matrix()
        return matrices

    @cached_property
    def euler(self) -> Array:
        return euler_angles(self.quaternion)
