"""An accelerometer and a magnetometer as plain directions, for an IMU that sends no rates."""

import math

import numpy as np

from attitude_estimation.filters.base import Directions, Field, Outcome, Step
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import attitude
from attitude_estimation.filters.mekf.hypotheses import LOOSE
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.filters.mekf.magnetometer import WEAKEST_HORIZONTAL
from attitude_estimation.geometry.algebra import ZERO, norm, unit
from attitude_estimation.geometry.quaternion import conjugate, rotate
from attitude_estimation.parameters.inputs import GRAVITY

DIRECTION_SIGMA = 0.05  # rad; accelerations and nearby iron, rather than the sensors' noise
_NO_TILT = Outcome(
    False,
    problem="a magnetometer on the ground needs the tilt to be known; with no accelerometer, set "
    "use_accel to false",
)


def as_up(step: Step) -> Directions:
    force = step.accel or ZERO
    sigma = math.hypot(DIRECTION_SIGMA, norm(force) / GRAVITY - 1.0)
    body, up = np.array([unit(force)]), np.array([[0.0, 0.0, 1.0]])
    return Directions(step.time, ("imu", "accelerometer"), body, up, np.array([sigma]))


def as_north(core: Core, sample: Field) -> Directions | Outcome:
    """The field's horizontal part, or why there is none."""
    if core.covariance[0, 0] + core.covariance[1, 1] > LOOSE or not core.memory[at.HAS_ATTITUDE]:
        return _NO_TILT
    east, north, _ = rotate(attitude(core), unit(sample.field))
    horizontal = math.hypot(east, north)
    if horizontal < WEAKEST_HORIZONTAL:
        return Outcome(False, problem="the field is vertical, so it shows no heading")
    body = rotate(conjugate(attitude(core)), (east / horizontal, north / horizontal, 0.0))
    sigma = np.array([DIRECTION_SIGMA / horizontal])
    return Directions(
        sample.time, sample.sensor, np.array([body]), np.array([[0.0, 1.0, 0.0]]), sigma
    )
