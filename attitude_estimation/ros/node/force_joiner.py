"""Giving imu/data an acceleration, where the gyro's own messages have none."""

import math
from collections.abc import Sequence

from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.estimator.intake.held_force import LONGEST_HOLD
from attitude_estimation.measurements import ImuSample

_FORCE = 12  # where it starts among an Imu's numbers, with its covariance after it


class ForceJoiner:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._latest: tuple[float, str, Sequence[float]] = -math.inf, "", ()

    def keep(self, sample: ImuSample, values: Sequence[float]) -> None:
        """Of a message that had no answer of its own."""
        if sample.accel is not None and any(values[_FORCE : _FORCE + 3]):
            self._latest = sample.time, sample.frame, values

    def join(self, sample: ImuSample, values: Sequence[float]) -> Sequence[float]:
        """The message's numbers, with the latest force if that was measured along the same axes."""
        if sample.accel is not None and any(values[_FORCE : _FORCE + 3]):
            return values
        time, frame, other = self._latest
        mounting = self._estimator.mounting
        if abs(sample.time - time) < LONGEST_HOLD and mounting(frame) == mounting(sample.frame):
            return (*values[:_FORCE], *other[_FORCE:])
        return values
