"""The velocity that lasts: a cruise, and a surge about it that lasts for some seconds.

    d(cruise)/dt = turn rate (up x cruise) - cruise / cruise_time + noise

The surge follows the same law. Both turn as the body does, so going round a bend needs no tilt to
explain it. The noise grows with the accelerations of the last seconds, so no model of motion has
to be scaled to a vehicle's speed.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.filters.mekf.aiding.motion.memory import Accelerometer
from attitude_estimation.filters.mekf.aiding.motion.models import CARRIED, TABLE, WHEELED
from attitude_estimation.filters.mekf.core.covariance import (
    inflate_covariance,
    inflate_level,
    turn_rows,
    turn_values,
    variance_along,
)
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    BIAS,
    CRUISE,
    SURGE,
    VELOCITY,
    Core,
    level_axes,
    low_pass_weight,
    vertical,
)
from attitude_estimation.filters.mekf.core.update import (
    apply_correction,
    scalar_update,
    set_jacobian,
)
from attitude_estimation.geometry.algebra import ZERO, Array, Vector, dot, read_vector, subtract
from attitude_estimation.geometry.quaternion import conjugate, rotate
from attitude_estimation.parameters.inputs import GRAVITY

TURN_TIME = 0.1  # s; the course does not follow every twist of the sensor
FORCE_WALK = 0.015  # √s; a carried body's cruise, for each m/s² of acceleration
THRUST_TIME = 6.0  # s over which accelerations are remembered
LARGEST_THRUST = 6.0  # m/s²
MISFIT_TIME = 20.0  # s for which a velocity that the model missed still spoils the tilt
MISFIT_SPEED = 0.5  # m/s; one that doubles the tilt's variance
FIRST_LEAN, LARGEST_FIRST_LEAN = 0.05, 0.2  # rad; of a vehicle's force, when it is levelled
USUAL_BIAS = 0.015  # rad/s
BANKING_COST = 8.0  # log likelihood a second, of wheels that tilt as an aircraft or a hand does


@inner_kernel
def note_turn(accel: Accelerometer, angle: float, elapsed: float) -> None:
    """``angle`` is the block's turn about the vertical."""
    accel.turn_rate += (angle - accel.turn_rate * elapsed) / (elapsed + TURN_TIME)


@inner_kernel
def _transition(accel: Accelerometer, time: float) -> tuple[float, float]:
    keep = 1.0 - low_pass_weight(accel.block_time, time)
    angle = accel.turn_rate * accel.block_time
    return keep * math.cos(angle), keep * math.sin(angle)


@inner_kernel
def apply_transition(accel: Accelerometer, rows: Array) -> None:
    turn_rows(rows, CRUISE, *_transition(accel, TABLE[accel.model].cruise_time))
    turn_rows(rows, SURGE, *_transition(accel, TABLE[accel.model].surge_time))


@inner_kernel
def _note_thrust(core: Core, accel: Accelerometer, ahead: Vector, left: Vector) -> None:
    """That is the level acceleration which the turn does not explain."""
    value, duration = core.value, accel.block_time
    east, north = value[CRUISE] + value[SURGE], value[CRUISE + 1] + value[SURGE + 1]
    angle = accel.turn_rate * duration
    change = subtract(accel.world_force_sum, (-angle * north, angle * east, 0.0))
    square = dot(change, ahead) ** 2 + (TABLE[accel.model].sideways * dot(change, left)) ** 2
    square = min(square / duration**2, LARGEST_THRUST**2)
    accel.thrust_square += low_pass_weight(duration, THRUST_TIME) * (square - accel.thrust_square)


@inner_kernel
def predict(core: Core, accel: Accelerometer) -> None:
    duration, model, misfit = accel.block_time, TABLE[accel.model], accel.forward_speed_variance
    if duration <= 0.0:
        return
    ahead, left = level_axes(core.nominal)
    _note_thrust(core, accel, ahead, left)
    accel.misfit += low_pass_weight(duration, MISFIT_TIME) * (misfit - accel.misfit)
    turn_values(core.value, CRUISE, *_transition(accel, model.cruise_time))
    turn_values(core.value, SURGE, *_transition(accel, model.surge_time))
    surge = (model.least_walk**2 + model.thrust_walk**2 * accel.thrust_square) * duration
    cruise = model.cruise_share**2 * surge + model.misfit_walk**2 * misfit * duration
    if accel.model == CARRIED:
        change = subtract(accel.world_force_sum, (0.0, 0.0, GRAVITY * duration))
        cruise += FORCE_WALK**2 * dot(change, change) / duration
    for first, variance in ((SURGE, surge), (CRUISE, cruise)):
        inflate_level(core.covariance, first, ahead, variance)
        inflate_level(core.covariance, first, left, variance * model.sideways**2)


@inner_kernel
def _assume_usual_bias(core: Core, accel: Accelerometer, axis: Vector) -> None:
    """A vehicle shows its gyro's bias slowly, so a large one is left to a fresh start.

    Measurement: the bias about this level axis is the prior's, to within ``USUAL_BIAS``.
    """
    own = rotate(conjugate(core.nominal.quaternion), axis)
    if variance_along(core.covariance, BIAS, own) > 4.0 * USUAL_BIAS**2:
        set_jacobian(core, BIAS, own)
        excess = dot(own, subtract(read_vector(core.value, BIAS), accel.prior_bias))
        scalar_update(core, -excess, USUAL_BIAS**2)
        accel.assumes_usual_bias = True


@leaf_kernel
def begin(core: Core, accel: Accelerometer) -> None:
    """Take up the model. A vehicle may already be at speed, and in a turn. Call between updates."""
    if accel.model == CARRIED:
        return
    model, covariance = TABLE[accel.model], core.covariance
    if core.nominal.time == accel.levelled_at:
        lean = FIRST_LEAN**2 + (accel.turn_rate * model.cruise_sigma / GRAVITY) ** 2
        inflate_covariance(covariance, ATTITUDE, 2, min(lean, LARGEST_FIRST_LEAN**2))
    ahead, left = level_axes(core.nominal)
    for axis, share in ((ahead, 1.0), (left, model.sideways)):
        _assume_usual_bias(core, accel, axis)
        inflate_level(covariance, SURGE, axis, (share * model.surge_sigma) ** 2)
        speed_variance = 0.0 if accel.is_absolute else (share * model.cruise_sigma) ** 2
        for row in (VELOCITY, VELOCITY + 1, CRUISE, CRUISE + 1):
            weight = speed_variance * axis[row - (VELOCITY if row < CRUISE else CRUISE)]
            for first in (VELOCITY, CRUISE):
                covariance[row, first] += weight * axis[0]
                covariance[row, first + 1] += weight * axis[1]
    apply_correction(core)


@inner_kernel
def log_likelihood_of_tilting(accel: Accelerometer, tilting: float) -> float:
    return -BANKING_COST * tilting * accel.block_time if accel.model == WHEELED else 0.0


@inner_kernel
def unmodelled_variance(core: Core, accel: Accelerometer) -> Vector:
    """xx, xy and yy of the tilt's covariance that a vehicle's filter leaves out.

    It grows with the model's misfit. And at a speed that is not measured, a bias about the
    vertical passes for a turn, whose missing force passes for a roll.
    """
    if accel.model == CARRIED:
        return ZERO
    p, east, north = core.covariance, core.value[VELOCITY], core.value[VELOCITY + 1]
    misfit = 0.5 * (p[0, 0] + p[1, 1]) * accel.misfit / MISFIT_SPEED**2
    roll = 0.0 if accel.is_absolute else variance_along(p, BIAS, vertical(core.nominal))
    roll /= GRAVITY**2
    return misfit + roll * east * east, roll * east * north, misfit + roll * north * north
