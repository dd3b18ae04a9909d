"""Running with no gyro. ``first`` is where the rate lies among the states.

An accelerometer and a magnetometer then enter as plain directions.
"""

import math

import numpy as np

from attitude_estimation import estimates as out
from attitude_estimation.estimates import Status
from attitude_estimation.filters.base import Directions, Field, Outcome, Step
from attitude_estimation.filters.mekf import cycle
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import attitude
from attitude_estimation.filters.mekf.dynamics import RigidBody, reset_states
from attitude_estimation.filters.mekf.hypotheses import LOOSE, limit_spread, spread
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.filters.mekf.north import WEAKEST_HORIZONTAL
from attitude_estimation.geometry.algebra import ZERO, Array, norm, read_vector, unit
from attitude_estimation.geometry.quaternion import conjugate, rotate
from attitude_estimation.parameters.inputs import GRAVITY

DIRECTION_SIGMA = 0.05  # rad; accelerations and nearby iron, rather than the sensors' noise
_NO_TILT = Outcome(
    False,
    problem="a magnetometer on the ground needs the tilt to be known; with no accelerometer, set "
    "use_accel to false",
)


def begin(core: Core, first: int, rate_sigma: float) -> None:
    """Start from the gyro's last rate, if there was one."""
    cycle.close_block(core)
    memory, variance = core.memory, rate_sigma**2
    if memory[at.RATE_VARIANCE] > 0.0 and memory[at.HAS_ATTITUDE]:
        bias = core.covariance.diagonal()[at.BIAS : at.BIAS + 3]
        variance = memory[at.RATE_VARIANCE] + bias.max()
    reset_states(core, first, read_vector(memory, at.RATE), variance)
    memory[at.AT_REST] = memory[at.STEADY_TIME] = memory[at.LEVELLING] = 0.0


def advance(core: Core, first: int, body: RigidBody, time: float) -> None:
    if core.memory.item(at.HAS_ATTITUDE):
        body.advance(core, first, time)
    core.memory[at.TIME], core.memory[at.STARTED] = time, 1.0
    if spread(core) > LOOSE:
        limit_spread(core)


def end(core: Core, first: int) -> None:
    reset_states(core, first, ZERO, 0.0)
    core.memory[at.LAST_TURN : at.LAST_TURN + 3] = 0.0


def write_rate(core: Core, first: int, row: Array) -> int:
    """Put the rate in an estimate's row, and return the status bits that go with it."""
    states = slice(first, first + 3)
    covariance = core.covariance[states, states]
    row[out.RATE : out.RATE + 3] = core.value[states]
    row[out.RATE_COVARIANCE : out.RATE_COVARIANCE + 9] = 0.5 * (covariance + covariance.T).ravel()
    has_heading = core.memory.item(at.HEADING_AIDED)
    return Status.NO_GYRO | (0 if has_heading else Status.HEADING_UNOBSERVED)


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
