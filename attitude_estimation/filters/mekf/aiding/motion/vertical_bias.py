"""The contest between a small and a large gyro bias about the vertical.

Gravity hardly shows this bias. The core allows for a large one, so it reads some out of every
acceleration. That does the tilt no harm, but it would turn the yaw. So the yaw is published as
it would be with a small bias, until a large one has predicted better.

The two explanations differ only in their prior. So the small one's estimate and the odds follow
from the core's estimate by Bayes' rule, and no second filter has to run.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.mekf.aiding.motion.memory import Accelerometer
from attitude_estimation.filters.mekf.aiding.summaries import HeadingSummary
from attitude_estimation.filters.mekf.core import contest
from attitude_estimation.filters.mekf.core.covariance import variance_along
from attitude_estimation.filters.mekf.core.state import BIAS, Core, vertical
from attitude_estimation.geometry.algebra import dot, read_vector, subtract, wrap_angle

SMALL_BIAS = 0.002  # rad/s
LARGE_BIAS_ODDS = -4.0  # log odds at the start
TEMPER = 0.25  # of the log likelihood, since accelerations last longer than the model says


@inner_kernel
def open_contest(core: Core, accel: Accelerometer) -> None:
    """Before any update, when the core still has its prior."""
    accel.prior_bias = read_vector(core.value, BIAS)
    accel.prior_bias_variance = variance_along(core.covariance, BIAS, vertical(core.nominal))
    accel.large_bias_odds, accel.weighs_bias = LARGE_BIAS_ODDS, True


@inner_kernel
def weigh(core: Core, accel: Accelerometer) -> None:
    """Call after the block's updates. The contest ends when the two explanations agree."""
    if accel.prior_bias_variance == 0.0:
        return
    up, prior = vertical(core.nominal), accel.prior_bias_variance
    accel.yaw_offset = wrap_angle(accel.yaw_offset - accel.yaw_drift * core.nominal.block_time)
    mean = dot(up, subtract(read_vector(core.value, BIAS), accel.prior_bias))
    variance = variance_along(core.covariance, BIAS, up)
    odds = accel.large_bias_odds
    if contest.has_won(-odds if accel.has_large_bias else odds):
        accel.has_large_bias = not accel.has_large_bias
    if variance <= SMALL_BIAS**2:
        accel.prior_bias_variance = accel.yaw_drift = 0.0
        return
    information = max(1.0 / variance - 1.0 / prior, 0.0)
    small_variance = 1.0 / (information + 1.0 / SMALL_BIAS**2)
    small_mean = small_variance * mean / variance
    accel.yaw_drift = 0.0 if accel.has_large_bias else small_mean - mean
    if accel.weighs_bias:
        narrowing = min(variance / prior, 1.0) * SMALL_BIAS**2 / small_variance
        log_ratio = 0.5 * ((mean - small_mean) * mean / variance + math.log(narrowing))
        accel.large_bias_odds = LARGE_BIAS_ODDS + TEMPER * log_ratio


@inner_kernel
def summarise_heading(core: Core, accel: Accelerometer) -> HeadingSummary:
    """For when nothing has measured the heading. The bias's variance covers the core's estimate."""
    drift = accel.yaw_drift
    offset = accel.yaw_offset - drift * core.nominal.block_time
    variance = variance_along(core.covariance, BIAS, vertical(core.nominal)) + drift * drift
    return HeadingSummary(False, 1.0, offset, UNKNOWN_ANGLE_VARIANCE, drift, variance, 0.0)


@inner_kernel
def follow_heading(accel: Accelerometer, offset: float) -> None:
    """Another source's heading, from which the yaw goes on if that source loses it."""
    accel.yaw_offset = offset


def note_lost_gyro(accel: Accelerometer) -> None:
    """The gyro has stopped, so its bias is to turn the yaw no further."""
    accel.prior_bias_variance = accel.yaw_drift = 0.0


def reverse_time(accel: Accelerometer) -> None:
    x, y, z = accel.prior_bias
    accel.prior_bias, accel.yaw_drift = (-x, -y, -z), -accel.yaw_drift
    accel.weighs_bias = False  # the same samples come again, and are no more evidence
