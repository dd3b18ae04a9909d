"""The contest between the filter's tilt and the one that the mean force shows.

Where the force leans, the leader says that the body accelerates, and the rival that the gyro has
led the tilt astray. The leader predicts a vertical part of one g, and the rival a length of one g.
The odds against the rival halve as the leader's change of velocity passes ``max_speed``.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.mekf.aiding.motion import levelling
from attitude_estimation.filters.mekf.aiding.motion.memory import (
    GRAVITY_SIGMA,
    Accelerometer,
    reset_calibration,
)
from attitude_estimation.filters.mekf.core import contest
from attitude_estimation.filters.mekf.core.covariance import inflate_covariance
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    BIAS,
    Core,
    is_aided,
    low_pass_weight,
)
from attitude_estimation.geometry.algebra import (
    ZERO,
    Vector,
    add,
    add_scaled,
    blend,
    norm,
    read_vector,
    scale,
)
from attitude_estimation.geometry.quaternion import Quaternion, rotate, to_rotation_vector
from attitude_estimation.parameters.inputs import GRAVITY

MEAN_FORCE_TIME = 0.7  # s; also how long the mean's errors last
LARGEST_FORCE = 3.0 * GRAVITY  # over a block; more is a blow, which says nothing of the tilt
LEAST_LEAN = 0.1  # rad; a smaller error is left to the filter
RIVAL_ODDS = -6.0  # log odds at the contest's start
MEMORY_TIME = 15.0  # s over which the contest forgets
CLIMB_SLOPE = 0.4  # of an acceleration that is not level
TAIL = 8  # degrees of freedom


@inner_kernel
def _lean(force: Vector) -> float:
    return math.atan2(math.hypot(force[0], force[1]), force[2])


@inner_kernel
def _log_likelihood(force: float, variance: float) -> float:
    """Of a force that should be one g. The tails are Student's."""
    square = (force - GRAVITY) ** 2 / variance
    return -0.5 * (math.log(variance) + (TAIL + 1.0) * math.log1p(square / TAIL))


@inner_kernel
def _log_likelihood_ratio(accel: Accelerometer, tilt_variance: float) -> float:
    """Of the mean force. Most accelerations are level, but some climb or dive."""
    x, y, z = mean = accel.mean_force
    climbing = _log_likelihood(z, GRAVITY_SIGMA**2 + CLIMB_SLOPE**2 * (x * x + y * y))
    # Both allow for three sigma of the leader's own tilt, which the filter will mend by itself.
    variance = GRAVITY_SIGMA**2 + 9.0 * tilt_variance * (x * x + y * y)
    return _log_likelihood(norm(mean), variance) - max(_log_likelihood(z, variance), climbing)


@inner_kernel
def _close_contest(accel: Accelerometer) -> None:
    accel.rival_tilt_odds, accel.rival_time, accel.rival_evidence = contest.HOPELESS_ODDS, 0.0, 0.0
    accel.rival_force_sum = accel.rival_tilt_spread = ZERO


@inner_kernel
def _take_over(core: Core, accel: Accelerometer) -> None:
    """The tilt has been wrong for a while, so what was learned from it is suspect too.

    If the bias was the cause, it is out by the lean over the time since the last such change.
    The new tilt's variance covers the old one, which may yet be right.
    """
    nominal, mean = core.nominal, scale(accel.rival_force_sum, 1.0 / accel.rival_time)
    rate = _lean(mean) / max(abs(nominal.time - accel.levelled_at), MEAN_FORCE_TIME)
    largest = math.hypot(norm(read_vector(core.value, BIAS)), core.settings.gyro_bias_sigma)
    inflate_covariance(core.covariance, BIAS, 3, min(rate, largest) ** 2)
    inflate_covariance(core.covariance, ATTITUDE, 2, UNKNOWN_ANGLE_VARIANCE)
    nominal.heading_noise += UNKNOWN_ANGLE_VARIANCE
    reset_calibration(core, accel)
    levelling.begin(core, accel)
    levelling.start_from(accel, mean, 0.5 * _lean(mean) ** 2)
    accel.tilt_resets += 1
    _close_contest(accel)


@inner_kernel
def weigh(core: Core, accel: Accelerometer, force: Vector) -> None:
    """``force`` is the block's mean, in world axes."""
    is_suspended = accel.is_levelling or accel.is_clipping or is_aided(core.nominal)
    if contest.has_won(accel.rival_tilt_odds) and not is_suspended:
        _take_over(core, accel)
        return
    duration = accel.block_time
    force = scale(force, LARGEST_FORCE / max(norm(force), LARGEST_FORCE))
    weight = low_pass_weight(duration, MEAN_FORCE_TIME)
    mean = accel.mean_force = blend(accel.mean_force, force, weight)
    if is_suspended or _lean(mean) < LEAST_LEAN:
        _close_contest(accel)
        return
    keep = 1.0 - low_pass_weight(duration, MEMORY_TIME)
    total = accel.rival_force_sum = add_scaled(scale(accel.rival_force_sum, keep), force, duration)
    accel.rival_time = keep * accel.rival_time + duration
    log_ratio = _log_likelihood_ratio(accel, core.covariance[0, 0] + core.covariance[1, 1])
    accel.rival_evidence = keep * accel.rival_evidence + weight * log_ratio
    too_fast = (total[0] ** 2 + total[1] ** 2) / core.settings.max_speed**2
    prior = RIVAL_ODDS * (1.0 - 0.5 * too_fast / (1.0 + too_fast))
    accel.rival_tilt_odds = prior + accel.rival_evidence
    jump = to_rotation_vector(levelling.rotation_to_up(total))
    accel.rival_tilt_spread = scale(jump, math.sqrt(contest.share(accel.rival_tilt_odds)))


@inner_kernel
def follow_correction(accel: Accelerometer, correction: Quaternion) -> None:
    """The rival's tilt stays where it is when the leader's is corrected."""
    accel.rival_force_sum = rotate(correction, accel.rival_force_sum)


@inner_kernel
def tilt_spread(accel: Accelerometer) -> Vector:
    """xx, xy and yy of the covariance that covers this rival's tilt, and the other models'."""
    x, y, _ = accel.rival_tilt_spread
    return add(accel.model_spread, (x * x, x * y, y * y))
