"""Tilt straight from the mean force: at the start, and when the attitude has been lost."""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.motion import cruise, vertical_bias
from attitude_estimation.filters.mekf.aiding.motion.memory import (
    UPRIGHT,
    Accelerometer,
    reset_velocity,
)
from attitude_estimation.filters.mekf.core import contest
from attitude_estimation.filters.mekf.core.covariance import inflate_covariance
from attitude_estimation.filters.mekf.core.state import ATTITUDE, JACOBIAN, VELOCITY, Core
from attitude_estimation.filters.mekf.core.update import scalar_update, turn
from attitude_estimation.geometry.algebra import ZERO, Vector, add, dot, norm, scale
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    from_rotation_vector,
    multiply,
    rotate,
)
from attitude_estimation.parameters.inputs import GRAVITY

LEVELLING_TIME = 0.5  # s
LOST_TILT_VARIANCE = 0.3**2  # rad²; beyond this the linear filter is not trusted
FIRST_TILT_SIGMA = 0.15  # rad; from one sample of a body that may be moving
LEVELLED_SIGMA = 0.03  # rad; from a steady force, which may still hold some acceleration
SAMPLING_SIGMA = 0.25  # of a period; a sample may be of an instant, or the mean since the last
SHAKE_TIME = 0.2  # s; turns an acceleration into a likely speed, and a rate into a likely lean


@inner_kernel
def is_levelling(accel: Accelerometer) -> bool:
    return accel.is_levelling


@inner_kernel
def levelled_variance(accel: Accelerometer) -> float:
    """Of the tilt that levelling gives for now, or zero. The filter hears of it only at the end."""
    return accel.level_variance if accel.is_levelling else 0.0


@inner_kernel
def tilt_is_lost(core: Core) -> bool:
    return bool(max(core.covariance[0, 0], core.covariance[1, 1]) > LOST_TILT_VARIANCE)


@inner_kernel
def begin(core: Core, accel: Accelerometer) -> None:
    accel.is_levelling = True
    accel.level_time = accel.level_squares = accel.level_variance = 0.0
    accel.level_sum = ZERO
    reset_velocity(core)


@inner_kernel
def start_from(accel: Accelerometer, force: Vector, variance: float) -> None:
    """After ``begin``, take the tilt from this mean force, with this much more variance."""
    accel.level_time, accel.level_sum = LEVELLING_TIME, scale(force, LEVELLING_TIME)
    accel.level_squares = (dot(force, force) + variance * GRAVITY**2) * LEVELLING_TIME


def cancel(accel: Accelerometer) -> None:
    """Another sensor has given the tilt, or there is no gyro to average the force with."""
    accel.is_levelling = False


@inner_kernel
def allow_for_sampling(core: Core, accel: Accelerometer) -> None:
    """Add to the delay's variance what the sample period, now that it is known, leaves open."""
    inflate_covariance(core.covariance, accel.delay, 1, (SAMPLING_SIGMA * core.nominal.period) ** 2)


@inner_kernel
def start(core: Core, accel: Accelerometer, force: Vector) -> None:
    """Take roll and pitch from one sample. Yaw is zero until something measures it."""
    nominal, settings = core.nominal, core.settings
    if not nominal.has_attitude:
        roll = from_rotation_vector((math.atan2(force[1], force[2]), 0.0, 0.0))
        pitch = math.atan2(-force[0], math.hypot(force[1], force[2]))
        yaw = settings.initial_yaw + settings.declination
        tilt = multiply(from_rotation_vector((0.0, pitch, 0.0)), roll)
        nominal.quaternion = multiply(from_rotation_vector((0.0, 0.0, yaw)), tilt)
        nominal.has_attitude = True
        vertical_bias.open_contest(core, accel)
    nominal.has_gravity = True
    accel.mean_force, accel.levelled_at = UPRIGHT, nominal.time
    inflate_covariance(core.covariance, VELOCITY, 3, settings.max_speed**2)
    if tilt_is_lost(core):
        begin(core, accel)
        accel.level_variance = FIRST_TILT_SIGMA**2 + (norm(force) / GRAVITY - 1.0) ** 2
        accel.level_variance += SHAKE_TIME**2 * dot(nominal.rate, nominal.rate)


@inner_kernel
def rotation_to_up(force: Vector) -> Quaternion:
    across = math.hypot(force[0], force[1])
    angle = math.atan2(across, force[2])
    if across == 0.0:
        return from_rotation_vector((angle, 0.0, 0.0))
    return from_rotation_vector((force[1] * angle / across, -force[0] * angle / across, 0.0))


@inner_kernel
def level(core: Core, accel: Accelerometer, gyro_is_saturated: bool) -> None:
    """Point the mean force up. At the end, hand over to the filter.

    The measurement is then that both tilt errors are zero, with a Jacobian of one for each. Its
    noise is ``LEVELLED_SIGMA``, plus the variance of the force as a share of gravity.
    """
    duration, impulse = accel.block_time, accel.world_force_sum
    if accel.level_time > 2.0 * LEVELLING_TIME:  # as in a fall, which must be forgotten
        accel.level_time *= 0.1
        accel.level_sum = scale(accel.level_sum, 0.1)
        accel.level_squares *= 0.1
    accel.level_squares += dot(impulse, impulse) / duration
    accel.level_time += duration
    total, elapsed = add(accel.level_sum, impulse), accel.level_time
    rotation, jump = rotation_to_up(total), math.atan2(math.hypot(total[0], total[1]), total[2])
    published = min(accel.level_variance or math.inf, core.covariance[0, 0], core.covariance[1, 1])
    if not contest.is_covered(jump, published):  # say so first, and turn in the next block
        inflate_covariance(core.covariance, ATTITUDE, 2, jump * jump)
        accel.level_sum, accel.level_variance = total, jump * jump
        return
    turn(core, rotation)
    accel.level_sum = rotate(rotation, total)
    mean = norm(total) / elapsed
    if not 0.3 * GRAVITY < mean < 3.0 * GRAVITY or gyro_is_saturated:
        accel.level_variance = 0.0
        return
    shaking = max(accel.level_squares / elapsed - mean * mean, 0.0) + (mean - GRAVITY) ** 2
    variance = min(LEVELLED_SIGMA**2 + shaking / GRAVITY**2, 0.8 * LOST_TILT_VARIANCE)
    accel.level_variance = 4.0 * variance
    if elapsed < LEVELLING_TIME:
        return
    accel.is_levelling = False
    allow_for_sampling(core, accel)
    accel.mean_force, accel.levelled_at = UPRIGHT, core.nominal.time
    accel.forward_speed_variance = accel.lateral_speed_variance = min(shaking * SHAKE_TIME**2, 1.0)
    accel.vertical_speed_variance = accel.forward_speed_variance
    for i in range(2):
        core.work[JACOBIAN, ATTITUDE + i] = 1.0
        scalar_update(core, 0.0, variance)
    cruise.begin(core, accel)
