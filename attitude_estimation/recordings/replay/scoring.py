"""Errors against truth, summed as they stream past."""

import math
from typing import TYPE_CHECKING

import numpy as np

from attitude_estimation.estimates import as_rotation
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.recordings.replay.batch import Batch

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

THREE_SIGMA_CHI2 = 14.156
"""A chi-square of three degrees of freedom is below this 99.73% of the time."""


class Score:
    """Leaves out the first ``skip`` seconds. ``align_heading`` turns the truth about the world's
    z axis, once, so that the first scored sample has no heading error."""

    def __init__(self, skip: float = 0.0, align_heading: bool = False) -> None:
        self._skip, self._align_heading = skip, align_heading
        self._start = math.nan
        self._alignment: Rotation | None = None
        self._count = self._inside = 0
        self._squares = np.zeros(3)
        self._largest = self._nees = 0.0

    def add(self, batch: Batch, truth: Array) -> None:
        """Also fills in the batch's truth and error."""
        batch.truth, batch.error = truth, np.full((len(truth), 3), np.nan)
        known = np.isfinite(truth).all(axis=1)
        scored = self._past_skip(batch.time)
        if self._align_heading and self._alignment is None:
            known &= scored
        truth[~known] = np.nan
        if not known.any():
            return
        estimate, true = as_rotation(batch.quaternion[known]), as_rotation(truth[known])
        if self._align_heading:
            if self._alignment is None:
                _, _, z, w = (estimate[0] * true[0].inv()).as_quat()
                self._alignment = as_rotation(np.array([0, 0, z, w if z or w else 1.0]))
            true = self._alignment * true
            truth[known] = true.as_quat()
        batch.error[known] = (estimate.inv() * true).as_rotvec()
        world = (true * estimate.inv()).as_quat()[scored[known]]
        scored &= known
        if scored.any():
            self._accumulate(world, batch.error[scored], batch.covariance[scored])

    def _past_skip(self, time: Array) -> Array:
        if math.isnan(self._start):
            self._start = time[0] + self._skip
        # Once begun, scoring goes on even if the clock goes back.
        past: Array = np.logical_or.accumulate(time >= self._start)
        if past[-1]:
            self._start = -math.inf
        return past

    def _accumulate(self, world: Array, error: Array, covariance: Array) -> None:
        x, y, z, w = np.abs(world.T)
        total = np.linalg.norm(error, axis=1)
        heading, tilt = 2 * np.arctan2(z, w), 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))
        self._squares += np.sum(np.square([total, heading, tilt]), axis=1)
        self._largest = max(self._largest, float(total.max()))
        nees = np.sum(error * np.linalg.solve(covariance, error[..., None])[..., 0], axis=1)
        self._nees += float(nees.sum())
        self._inside += int(np.count_nonzero(nees <= THREE_SIGMA_CHI2))
        self._count += len(total)

    def figures(self) -> dict[str, float] | None:
        if not self._count:
            return None
        total, heading, tilt = np.degrees(np.sqrt(self._squares / self._count)).tolist()
        return {
            "samples": self._count,
            "rms_deg": total,
            "heading_rms_deg": heading,
            "tilt_rms_deg": tilt,
            "max_deg": math.degrees(self._largest),
            "coverage": self._inside / self._count,
            "mean_nees": self._nees / self._count,
        }
