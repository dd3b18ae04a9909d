"""Running with no gyro. ``first`` is where the rate lies among the states.

An accelerometer and a magnetometer then enter as plain directions.
"""

import math

import numpy as np

from attitude_estimation import estimates as out
from attitude_estimation.estimates import Status
from attitude_estimation.filters.base import Directions, Field, Outcome, Step
from attitude_estimation.filters.mekf import cycle, rival_motions
from attitude_estimation.filters.mekf.aiding.magnetometer import heading
from attitude_estimation.filters.mekf.aiding.motion import levelling, rest, vertical_bias
from attitude_estimation.filters.mekf.aiding.velocity import north
from attitude_estimation.filters.mekf.core.covariance import set_states
from attitude_estimation.filters.mekf.core.state import BIAS, Core
from attitude_estimation.filters.mekf.core.uncertainty import (
    LOOSE,
    attitude_variance,
    limit_attitude_variance,
)
from attitude_estimation.filters.mekf.propagation import gyro
from attitude_estimation.filters.mekf.propagation.rigid_body import RigidBody
from attitude_estimation.filters.mekf.sources import FilterState
from attitude_estimation.geometry.algebra import ZERO, Array, norm, unit
from attitude_estimation.geometry.quaternion import conjugate, rotate
from attitude_estimation.parameters.inputs import GRAVITY

DIRECTION_SIGMA = 0.05  # rad; accelerations and nearby iron, rather than the sensors' noise
_NO_TILT = Outcome(
    False,
    problem="a magnetometer on the ground needs the tilt to be known; with no accelerometer, set "
    "use_accel to false",
)


def begin(state: FilterState, first: int, rate_sigma: float) -> None:
    """Start from the gyro's last rate, if there was one."""
    cycle.close_block(state)
    rival_motions.stop(state)
    north.note_lost_gyro(state.core, state.world)
    heading.hand_over(state.core, state.compass.mag)
    heading.lose_heading(state.core, state.compass.mag)
    vertical_bias.note_lost_gyro(state.accel)
    core, nominal, variance = state.core, state.core.nominal, rate_sigma**2
    if nominal.rate_variance > 0.0 and nominal.has_attitude:
        variance = nominal.rate_variance + core.covariance.diagonal()[BIAS : BIAS + 3].max()
    set_states(core, first, nominal.rate, variance)
    rest.note_lost_gyro(state.rest)
    levelling.cancel(state.accel)


def advance(core: Core, first: int, body: RigidBody, time: float) -> None:
    if core.nominal.has_attitude:
        body.advance(core, first, time)
    core.nominal.time, core.nominal.started = time, True
    if attitude_variance(core) > LOOSE:
        limit_attitude_variance(core)


def end(state: FilterState, first: int) -> None:
    set_states(state.core, first, ZERO, 0.0)
    gyro.resume(state.gyro)


def write_rate(core: Core, first: int, row: Array) -> int:
    """Put the rate in an estimate's row, and return the status bits that go with it."""
    states = slice(first, first + 3)
    covariance = core.covariance[states, states]
    row[out.RATE : out.RATE + 3] = core.value[states]
    row[out.RATE_COVARIANCE : out.RATE_COVARIANCE + 9] = 0.5 * (covariance + covariance.T).ravel()
    return Status.NO_GYRO | (0 if core.nominal.heading_aided else Status.HEADING_UNOBSERVED)


def as_up(step: Step) -> Directions:
    force = step.accel or ZERO
    sigma = math.hypot(DIRECTION_SIGMA, norm(force) / GRAVITY - 1.0)
    body, up = np.array([unit(force)]), np.array([[0.0, 0.0, 1.0]])
    return Directions(step.time, ("imu", "accelerometer"), body, up, np.array([sigma]))


def as_north(core: Core, sample: Field) -> Directions | Outcome:
    """The field's horizontal part, or why there is none."""
    q = core.nominal.quaternion
    if core.covariance[0, 0] + core.covariance[1, 1] > LOOSE or not core.nominal.has_attitude:
        return _NO_TILT
    x, y, _ = rotate(q, unit(sample.field))
    horizontal = math.hypot(x, y)
    if horizontal < heading.WEAKEST_HORIZONTAL:
        return Outcome(False, problem="the field is vertical, so it shows no heading")
    body = rotate(conjugate(q), (x / horizontal, y / horizontal, 0.0))
    sigma = np.array([DIRECTION_SIGMA / horizontal])
    return Directions(
        sample.time, sample.sensor, np.array([body]), np.array([[0.0, 1.0, 0.0]]), sigma
    )
