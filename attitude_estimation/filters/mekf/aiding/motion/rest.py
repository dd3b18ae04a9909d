"""Rest: when the body is still, the gyro reads its own bias.

A steady gyro may also be a steady turn. So the reading must fit what is known of the bias, and
gravity and the field must stay put in the body. If they turn out to have drifted, the variance
that rest had removed is put back.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.filters.mekf.aiding.motion.memory import Accelerometer
from attitude_estimation.filters.mekf.aiding.summaries import FieldSummary, MotionSummary
from attitude_estimation.filters.mekf.core.covariance import (
    inflate_along,
    inflate_covariance,
    largest_variance,
    variance_along,
)
from attitude_estimation.filters.mekf.core.state import (
    BIAS,
    HEADING,
    JACOBIAN,
    Core,
    is_aided,
    low_pass_weight,
    vertical,
)
from attitude_estimation.filters.mekf.core.update import (
    apply_gain,
    compute_innovation,
    exclude_tilt_from_gain,
    scalar_update,
)
from attitude_estimation.geometry.algebra import (
    ZERO,
    Vector,
    blend,
    cross,
    dot,
    norm,
    perpendicular,
    read_vector,
    scale,
    subtract,
    unit,
)

SMOOTHING_TIME = 0.5  # s
STILL_TIME = 0.5  # s of steady readings, after which other sources take the body to be still
STEADY_RATE = 0.015  # rad/s from the mean, in one block; a hand's tremor is more
STEADY_FORCE = 0.3  # m/s² from the mean, in one block
LARGEST_BIAS = 0.2  # rad/s
TILT_DRIFT = 0.01  # rad
TURN_DRIFT = 0.03  # rad
GATE = 4.0  # standard deviations
CONFIRM_TIME = 2.0  # s
REOPEN_TIME = 8.0  # s


@record
class RestDetector:
    at_rest: bool = False
    steady_time: float = 0.0
    # Low-passed readings, in body axes.
    mean_rate: Vector = ZERO
    mean_force: Vector = ZERO
    mean_field: Vector = ZERO
    rate_noise_density: float = 0.0
    # As they were when the rest began.
    anchor_force: Vector = ZERO
    anchor_field: Vector = ZERO
    anchor_bias_variance: float = 0.0
    # Slow turns that the other sensors show.
    is_tilting: bool = False
    is_turning: bool = False
    drift_seen_at: float = 0.0


@inner_kernel
def is_at_rest(rest: RestDetector) -> bool:
    return rest.at_rest


@inner_kernel
def summarise_motion(accel: Accelerometer, rest: RestDetector) -> MotionSummary:
    return MotionSummary(accel.is_levelling, accel.tilt_is_suspect, rest.steady_time > STILL_TIME)


@inner_kernel
def note_gap(rest: RestDetector) -> None:
    """The body may have moved unseen."""
    rest.steady_time = 0.0


def note_lost_gyro(rest: RestDetector) -> None:
    rest.at_rest, rest.steady_time = False, 0.0


@inner_kernel
def rescale_field(rest: RestDetector, factor: float) -> None:
    """Follow a change of the magnetometer's unit."""
    rest.mean_field = scale(rest.mean_field, factor)
    rest.anchor_field = scale(rest.anchor_field, factor)


def reverse_time(rest: RestDetector) -> None:
    rest.mean_rate = scale(rest.mean_rate, -1.0)


@inner_kernel
def _is_steady(
    rest: RestDetector, rate: Vector, force: Vector, field: FieldSummary, elapsed: float
) -> bool:
    shake, jolt = subtract(rate, rest.mean_rate), subtract(force, rest.mean_force)
    span = min(SMOOTHING_TIME, rest.steady_time)
    weight = low_pass_weight(elapsed, span)
    rest.mean_rate = blend(rest.mean_rate, rate, weight)
    rest.mean_force = blend(rest.mean_force, force, weight)
    if field.has_sample:
        field_weight = low_pass_weight(field.age + elapsed, span)
        rest.mean_field = blend(rest.mean_field, field.mean, field_weight)
    if not rest.steady_time > 0.0:
        rest.rate_noise_density = 0.0
        return True
    density = dot(shake, shake) / 3.0 * elapsed
    rest.rate_noise_density += weight * (density - rest.rate_noise_density)
    return norm(shake) < STEADY_RATE and norm(jolt) < STEADY_FORCE and norm(rate) < LARGEST_BIAS


@inner_kernel
def _is_current(field: FieldSummary) -> bool:
    return field.is_known and field.age < 2.0 * SMOOTHING_TIME


@inner_kernel
def _watch_for_drift(core: Core, rest: RestDetector, field: FieldSummary, up: Vector) -> None:
    watched = max(rest.steady_time - core.settings.rest_time, SMOOTHING_TIME)
    tilted = norm(cross(up, unit(rest.anchor_force)))
    if tilted > TILT_DRIFT and not rest.is_tilting:
        rest.is_tilting = True
        variance = min((3.0 * tilted / watched) ** 2, rest.anchor_bias_variance)
        inflate_covariance(core.covariance, BIAS, 3, variance)
    if rest.is_turning or not _is_current(field):
        return
    if rest.anchor_field == ZERO:
        rest.anchor_field = rest.mean_field
        return
    east = cross(rest.mean_field, up)
    change = subtract(rest.mean_field, rest.anchor_field)
    sideways = dot(change, unit(east))
    noise = math.sqrt(field.noise_density / SMOOTHING_TIME)
    least = max(TURN_DRIFT * norm(east), GATE * noise)
    if not rest.drift_seen_at:
        rest.drift_seen_at = watched if abs(sideways) > least else 0.0
        return
    # A turn goes on at its own pace, and moves the field only sideways. A magnet does neither.
    growth = watched / rest.drift_seen_at
    if watched < rest.drift_seen_at + CONFIRM_TIME:
        return
    rest.drift_seen_at = 0.0
    if abs(sideways) < least:
        return
    if abs(sideways) > 2.0 * growth * least or dot(change, change) > 2.0 * sideways * sideways:
        rest.anchor_field = rest.mean_field
        return
    rest.is_turning = True
    turned = sideways / norm(east)
    variance = min((3.0 * turned / watched) ** 2, rest.anchor_bias_variance)
    inflate_along(core.covariance, BIAS, up, variance)
    core.covariance[HEADING, HEADING] += variance * watched * watched / 4.0


@inner_kernel
def _noise_density(core: Core, rest: RestDetector) -> float:
    return max(rest.rate_noise_density, core.settings.gyro_noise**2)


@inner_kernel
def _fits_bias(core: Core, rest: RestDetector, axis: Vector, may_reopen: bool) -> bool:
    excess = subtract(rest.mean_rate, read_vector(core.value, BIAS))
    covariance, drift = core.covariance, core.settings.heading_drift
    upward = dot(axis, vertical(core.nominal))
    square = (dot(excess, axis) - upward * core.value[drift]) ** 2
    variance = variance_along(covariance, BIAS, axis) + upward**2 * covariance[drift, drift]
    variance += 2.0 * upward * dot(axis, read_vector(covariance[drift], BIAS))
    if square < GATE**2 * (variance + _noise_density(core, rest) / (2.0 * SMOOTHING_TIME)):
        return True
    if may_reopen:
        inflate_along(covariance, BIAS, axis, square)
    return may_reopen


@inner_kernel
def detect(
    core: Core, rest: RestDetector, accel: Accelerometer, field: FieldSummary, angle: Vector
) -> None:
    """Decide whether the body is at rest. ``angle`` is the raw rate's integral over the block."""
    elapsed, needed = core.nominal.block_time, core.settings.rest_time
    rest.at_rest = False
    if needed == 0.0 or accel.block_time <= 0.0 or is_aided(core.nominal):
        return
    force = scale(accel.force_sum, 1.0 / accel.block_time)
    if not _is_steady(rest, scale(angle, 1.0 / elapsed), force, field, elapsed):
        rest.steady_time = 0.0
        return
    waiting = rest.steady_time < needed
    rest.steady_time += elapsed
    if waiting:
        rest.anchor_force = rest.mean_force
        rest.anchor_field = rest.mean_field if _is_current(field) else ZERO
        rest.anchor_bias_variance = largest_variance(core.covariance, BIAS)
        rest.is_tilting = rest.is_turning = False
        rest.drift_seen_at = 0.0
        return
    up = unit(rest.mean_force)
    _watch_for_drift(core, rest, field, up)
    if rest.is_tilting or up == ZERO:
        return
    long_still = rest.steady_time > REOPEN_TIME
    side = perpendicular(up)
    for axis in (side, cross(up, side)):
        if not _fits_bias(core, rest, axis, long_still):
            return
    # With nothing to show a turn about the vertical, the smaller bias is the likelier one.
    smaller = abs(dot(rest.mean_rate, up)) < 0.5 * abs(dot(read_vector(core.value, BIAS), up))
    confirmed = _is_current(field) and rest.steady_time > 4.0 * REOPEN_TIME
    if not rest.is_turning:
        rest.at_rest = _fits_bias(core, rest, up, confirmed or (long_still and smaller))


@inner_kernel
def fuse(core: Core, rest: RestDetector, angle: Vector) -> None:
    """Measurements: the mean raw rate is the bias, and the heading's drift is zero.

    Each has a Jacobian of one, and the noise of the gyro's mean over the block.
    """
    if not rest.at_rest:
        return
    elapsed, drift = core.nominal.block_time, core.settings.heading_drift
    noise = _noise_density(core, rest) / elapsed
    for i in range(3):
        core.work[JACOBIAN, BIAS + i] = 1.0
        scalar_update(core, angle[i] / elapsed - core.value[BIAS + i], noise)
    core.work[JACOBIAN, drift] = 1.0
    innovation, variance = compute_innovation(core, -core.value[drift], noise)
    if not core.settings.smoothing:
        exclude_tilt_from_gain(core)
    apply_gain(core, innovation, variance)
