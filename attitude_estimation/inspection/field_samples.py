"""A magnetometer's samples beside the attitude that the IMU gives, and the fits to them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.agreement import DECISIVE
from attitude_estimation.estimator.offline.arrays import estimate_imu
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.inspection import field_fit
from attitude_estimation.inspection.field_fit import Solution, Stretch
from attitude_estimation.inspection.survey import Survey
from attitude_estimation.parameters.axis_order import ORDERS

SHORT_WINDOW = 3.0  # s
INDEPENDENT_TIME = 0.25  # s between residuals that count as separate evidence
FEWEST_SAMPLES = 30
LAGS = np.arange(-10, 26) / 100  # s
PARTS = 6  # each is left out in turn, to find how far the hard iron can be trusted
LASTING_ERROR = 0.003  # of the field's strength

ROTATIONS = ORDERS[np.linalg.det(ORDERS) > 0.0]
"""Turning cannot tell an order from its negative, so these 24 stand for all."""


class ImuAxes(NamedTuple):
    """Each matrix takes a raw reading to SI units in the right axes."""

    rate: Array
    force: Array


class Correction(NamedTuple):
    """The field in the magnetometer's own frame is order @ (sample - iron)."""

    order: Array
    iron: Array
    lag: float


def find_stretches(
    survey: Survey, imu: ImuAxes, correction: Correction | None = None
) -> Iterator[Stretch]:
    """The smoothed attitude of the magnetometer's frame. Once corrected, it gives the heading."""
    from scipy.spatial.transform import Rotation  # slow to import

    to_gyro = survey.to_gyro("magnetometer")
    for segment in survey.segments:
        (time, rates), (force_time, forces), (field_time, fields) = segment.values()
        if min(len(time), len(force_time), len(field_time)) < FEWEST_SAMPLES:
            continue
        forces = forces @ (survey.to_gyro("accelerometer") @ imu.force).T
        forces = np.column_stack([np.interp(time, force_time, axis) for axis in forces.T])
        heard = None
        if correction:
            heard = np.full((len(time), 3), np.nan)
            rows = np.searchsorted(time, field_time - correction.lag).clip(max=len(time) - 1)
            heard[rows] = (fields - correction.iron) @ (to_gyro @ correction.order).T
        try:
            track = estimate_imu(time, rates @ imu.rate.T, forces, heard, smooth=True)
        except InputError:
            continue
        attitude = (track.rotation * Rotation.from_matrix(to_gyro)).as_quat()
        stretch = Stretch(time, attitude, field_time, fields).thinned()
        if len(stretch.field) >= FEWEST_SAMPLES:
            yield stretch


class FieldSamples:
    def __init__(self, stretches: Sequence[Stretch], window: float) -> None:
        self._stretches, self._starts = stretches, field_fit.windows_of(stretches, window)
        self.raw = np.concatenate([each.field for each in stretches])
        period = np.median(np.diff(np.concatenate([each.field_time for each in stretches])))
        self.evidence = min(float(period) / INDEPENDENT_TIME, 1.0)

    def rotations(self, lag: float) -> Array:
        return np.concatenate([each.rotations(lag) for each in self._stretches])

    def solve(self, rotations: Array, order: Array, weight: Array | None = None) -> Solution:
        return field_fit.solve(rotations, self.raw @ order.T, self._starts, weight)

    def costs(self, solutions: Sequence[Solution]) -> Array:
        """Roughly minus the log likelihood of each, less the best one's."""
        noise = min(each.noise for each in solutions)
        costs = self.evidence * np.array([each.cost(noise) for each in solutions])
        return np.asarray(costs - costs.min())

    def order_costs(self, lag: float) -> Array:
        rotations = self.rotations(lag)
        return self.costs([self.solve(rotations, order) for order in ROTATIONS])

    def lag(self, order: Array) -> tuple[float, float]:
        """The best, and the width of those that the data leave open."""
        costs = self.costs([self.solve(self.rotations(lag), order) for lag in LAGS])
        best = int(np.argmin(costs).clip(1, len(LAGS) - 2))
        low, middle, high = costs[best - 1 : best + 2]
        shift = 0.5 * (low - high) / (low - 2.0 * middle + high + 1e-9)
        lag = LAGS[best] + np.clip(shift, -1.0, 1.0) * (LAGS[1] - LAGS[0])
        return float(lag), float(np.ptp(LAGS[costs < 0.25 * DECISIVE]))

    def iron_covariance(self, rotations: Array, order: Array, strength: float) -> Array:
        """The jackknife's, and what a small lasting error does along an axis that hardly turns."""
        part = np.arange(len(self.raw)) * PARTS // len(self.raw)
        irons = [self.solve(rotations, order, 1.0 * (part != k)).iron for k in range(PARTS)]
        turns = (rotations - rotations.mean(axis=0)).reshape(-1, 3)
        excitation = turns.T @ turns / len(rotations) + 1e-12 * np.eye(3)
        lasting = (LASTING_ERROR * strength) ** 2 * np.linalg.inv(excitation)
        return np.asarray((PARTS - 1) * np.cov(np.transpose(irons), bias=True) + lasting)
