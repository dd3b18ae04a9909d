"""The orientation in an IMU's message, as an observation, and whether it is to be believed."""

import math

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.intake import checks
from attitude_estimation.geometry.algebra import ZERO, Vector, add_scaled, dot, subtract
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    conjugate,
    multiply,
    to_rotation_vector,
)
from attitude_estimation.measurements import ImuSample, QuaternionObservation

ORIENTATION_PERIOD = 0.09  # s
MEMORY = 1.0  # s
LEAST_RATE = 0.15  # rad/s; a slower turn could be the gyro's bias
WORST_MISFIT, GOOD_MISFIT = 0.5, 0.1  # of the squared turn; to stay believed, and to be again
DISBELIEVED = (
    "it does not turn as the gyro does, and is left out until it does; check that it is not "
    "stuck or inverted, and that it takes the sensor's axes to the world's"
)


def as_observation(sample: ImuSample, stddev: float) -> QuaternionObservation:
    """A variance that is zero or nonsense stands for ``stddev``."""
    if sample.orientation is None:
        raise InputError("use_orientation is true, but the message has no orientation")
    given = checks.numbers(sample.orientation_variance, (3,), "orientation's variances", True)
    variances = np.where((given > 1e-20) & (given < np.inf), np.minimum(given, 1.0), stddev**2)
    covariance = np.diag(variances)
    return QuaternionObservation(sample.time, sample.orientation, covariance, frame=sample.frame)


class OrientationMonitor:
    """A filter would come round to an orientation that is frozen or inverted, and be sure of it."""

    def __init__(self) -> None:
        self.is_believed = True
        self._time, self._turn, self._elapsed = math.nan, ZERO, 0.0
        self._last: Quaternion | None = None
        self._misfit = self._square = 0.0

    def integrate(self, time: float, rate: Vector) -> None:
        dt, self._time = time - self._time, time
        if 0.0 <= dt < MEMORY:
            self._turn, self._elapsed = add_scaled(self._turn, rate, dt), self._elapsed + dt
        else:
            self._last = None

    def compare(self, attitude: Quaternion) -> None:
        """Of the body, as the device has it."""
        if self._last is not None and self._elapsed > 0.0:
            seen = to_rotation_vector(multiply(conjugate(self._last), attitude))
            misfit, weight = subtract(seen, self._turn), min(self._elapsed / MEMORY, 1.0)
            self._misfit += weight * (dot(misfit, misfit) / self._elapsed**2 - self._misfit)
            self._square += weight * (dot(self._turn, self._turn) / self._elapsed**2 - self._square)
            if self._square > LEAST_RATE**2:
                most = WORST_MISFIT if self.is_believed else GOOD_MISFIT
                self.is_believed = self._misfit < most * self._square
        self._last, self._turn, self._elapsed = attitude, ZERO, 0.0
