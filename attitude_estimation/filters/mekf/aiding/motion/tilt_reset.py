"""Deciding that the tilt is wrong, from a velocity that has run away, and what is reset then."""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.motion.memory import (
    UPRIGHT,
    Accelerometer,
    reset_calibration,
    reset_velocity,
)
from attitude_estimation.filters.mekf.core.covariance import inflate_covariance, reset_states
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    BIAS,
    UNKNOWN_ANGLE_VARIANCE,
    VELOCITY,
    Core,
    is_aided,
)
from attitude_estimation.geometry.algebra import Vector, norm, read_vector, subtract
from attitude_estimation.parameters.inputs import GRAVITY

SLIGHT_TILT, LARGE_TILT, PLAIN_TILT = 0.05, 0.2, 0.35  # of gravity, across the vertical
RESET_BIAS_SIGMA = 0.01  # rad/s
RELAPSE_TIME = 15.0  # s


@inner_kernel
def _reset_tilt(core: Core, accel: Accelerometer) -> None:
    """The tilt has been wrong for a while, so what was learned from it is suspect too."""
    time, drift = core.nominal.time, core.settings.heading_drift
    inflate_covariance(core.covariance, ATTITUDE, 3, UNKNOWN_ANGLE_VARIANCE)
    inflate_covariance(core.covariance, BIAS, 3, RESET_BIAS_SIGMA**2)
    relapse = accel.tilt_resets > 0 and abs(time - accel.tilt_reset_at) < RELAPSE_TIME
    accel.tilt_resets += 1
    accel.tilt_reset_at = time
    if core.settings.smoothing:
        return
    reset_calibration(core, accel)
    sigma = max(core.settings.gyro_bias_sigma, RESET_BIAS_SIGMA)
    learned = norm(read_vector(core.value, BIAS)) + abs(core.value[drift])
    if relapse or learned > 0.1 + 4.0 * sigma:
        reset_states(core, BIAS, 3, sigma)
        reset_states(core, drift, 1, 0.0)


@inner_kernel
def _explain_runaway(core: Core, accel: Accelerometer) -> None:
    """The velocity has passed its limit: the body really goes that fast, or the tilt is wrong.

    A wrong tilt keeps the length of the force. A level acceleration keeps its vertical part.
    """
    mean = accel.mean_force
    across = math.hypot(mean[0], mean[1]) / GRAVITY
    accelerating = abs(mean[2] - GRAVITY) < 2.0 * abs(norm(mean) - GRAVITY) and across > 0.15
    unexplained = not (accelerating or is_aided(core.nominal))
    if mean[2] < 0.5 * GRAVITY or (across > LARGE_TILT and unexplained):
        _reset_tilt(core, accel)
        return
    reset_velocity(core)
    if across > SLIGHT_TILT and unexplained:
        accel.tilt_is_suspect = True
        inflate_covariance(core.covariance, ATTITUDE, 3, 2.0 * across * across)
        inflate_covariance(core.covariance, BIAS, 3, (across / RELAPSE_TIME) ** 2)


@inner_kernel
def _is_plainly_tilted(core: Core, force: Vector, mean: Vector, speed: float) -> bool:
    """A steady force of just one g, far from the vertical, need not wait for the speed limit."""
    if speed < 0.5 * core.settings.max_speed or is_aided(core.nominal):
        return False
    steady = norm(subtract(force, mean)) < 0.15 * GRAVITY
    leaning = math.hypot(force[0], force[1]) > PLAIN_TILT * GRAVITY
    return steady and leaning and 4.0 * abs(norm(force) - GRAVITY) < GRAVITY - force[2]


@inner_kernel
def check_tilt(core: Core, accel: Accelerometer, force: Vector) -> None:
    """``force`` is the block's mean, in world axes."""
    mean, limit = accel.mean_force, core.settings.max_speed
    speed = math.hypot(core.value[VELOCITY], core.value[VELOCITY + 1])
    if speed > 2.0 * limit and not math.hypot(force[0], force[1]) < 20 * GRAVITY:
        accel.mean_force = UPRIGHT  # a blow, or a wild sample
        reset_velocity(core)
    elif mean[2] < -0.3 * GRAVITY or _is_plainly_tilted(core, force, mean, speed):
        _reset_tilt(core, accel)
    elif speed > limit and math.hypot(mean[0], mean[1]) > SLIGHT_TILT * GRAVITY:
        _explain_runaway(core, accel)
