"""Rest: when the body is still, the gyro reads its own bias.

A steady gyro may also be a steady turn. So the reading must fit what is known of the bias, and
gravity and the field must stay put in the body. If they turn out to have drifted, the variance
that rest had removed is put back. A reading that does not fit is still taken for the bias where
the other sensors would have shown such a turn, or where it is the far smaller bias of the two.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.filters.mekf.aiding.motion import levelling, rival_tilt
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
    JACOBIAN,
    Core,
    is_aided,
    low_pass_weight,
)
from attitude_estimation.filters.mekf.core.update import scalar_update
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
from attitude_estimation.parameters.inputs import GRAVITY

SMOOTHING_TIME = 0.5  # s
STEADY_RATE = 0.015  # rad/s from the mean, in one block; a hand's tremor is more
STEADY_FORCE = 0.3  # m/s² from the mean, in one block
LARGEST_BIAS = 0.2  # rad/s
LARGEST_SCALE_ERROR = 0.12  # of the accelerometer; a steady force beyond that is thrust
TILT_DRIFT = 0.01  # rad
TURN_DRIFT = 0.03  # rad
GATE = 4.0  # standard deviations
CONFIRM_TIME = 2.0  # s


@record
class RestDetector:
    at_rest: bool = False
    steady_time: float = 0.0
    # Low-passed readings, in body axes.
    mean_rate: Vector = ZERO
    mean_force: Vector = ZERO
    mean_field: Vector = ZERO
    rate_noise_density: float = 0.0
    force_noise_density: float = 0.0
    field_noise_density: float = 0.0
    # As they were when the rest began.
    anchor_force: Vector = ZERO
    anchor_field: Vector = ZERO
    anchor_field_at: float = 0.0  # s into the rest
    anchor_bias_variance: float = 0.0
    # Slow turns that the other sensors show.
    is_tilting: bool = False
    is_turning: bool = False
    drift_seen_at: float = 0.0
    unseen_tilt: float = 0.0  # rad; the largest that gravity would have missed
    unseen_turn: float = 0.0  # rad/s; the fastest that the field would have missed


@inner_kernel
def is_at_rest(rest: RestDetector) -> bool:
    return rest.at_rest


@inner_kernel
def summarise_motion(core: Core, accel: Accelerometer, rest: RestDetector) -> MotionSummary:
    own = 0.5 * (core.covariance[0, 0] + core.covariance[1, 1])
    spread = rival_tilt.tilt_spread(accel)
    tilt_variance = (levelling.levelled_variance(accel) or own) + spread[0] + spread[2]
    is_still = rest.steady_time > SMOOTHING_TIME
    return MotionSummary(accel.is_levelling, is_still, tilt_variance)


@inner_kernel
def note_gap(rest: RestDetector) -> None:
    """The body may have moved unseen."""
    rest.steady_time = 0.0


def note_lost_gyro(rest: RestDetector) -> None:
    rest.at_rest, rest.steady_time = False, 0.0


def reverse_time(rest: RestDetector) -> None:
    rest.mean_rate, rest.steady_time = scale(rest.mean_rate, -1.0), 0.0


@inner_kernel
def _is_steady(
    rest: RestDetector, accel: Accelerometer, rate: Vector, field: FieldSummary, elapsed: float
) -> bool:
    force = scale(accel.force_sum, 1.0 / accel.block_time)
    shake, jolt = subtract(rate, rest.mean_rate), subtract(force, rest.mean_force)
    span = min(SMOOTHING_TIME, rest.steady_time)
    weight = low_pass_weight(elapsed, span)
    rest.mean_rate = blend(rest.mean_rate, rate, weight)
    rest.mean_force = blend(rest.mean_force, force, weight)
    if field.has_sample:
        field_weight = low_pass_weight(field.age + elapsed, span)
        change = subtract(field.mean, rest.mean_field)
        density = dot(change, change) / 3.0 * elapsed if rest.steady_time > 0.0 else 0.0
        rest.field_noise_density += field_weight * (density - rest.field_noise_density)
        rest.mean_field = blend(rest.mean_field, field.mean, field_weight)
    if not rest.steady_time > 0.0:
        rest.rate_noise_density = rest.force_noise_density = 0.0
        return True
    density = dot(shake, shake) / 3.0 * elapsed
    rest.rate_noise_density += weight * (density - rest.rate_noise_density)
    density = dot(jolt, jolt) / 3.0 * elapsed
    rest.force_noise_density += weight * (density - rest.force_noise_density)
    # Vibration moves a block's mean too. The steps between its samples give its standard error,
    # and this allows about 2.4 of those, or none where there are too few samples to tell.
    allowance = 3.0 * max(accel.count - 2, 0) / accel.count**3
    return (
        dot(shake, shake) < STEADY_RATE**2 + allowance * accel.rate_step_sum
        and dot(jolt, jolt) < STEADY_FORCE**2 + allowance * accel.force_step_sum
        and norm(rate) < LARGEST_BIAS
        and abs(norm(rest.mean_force) - GRAVITY) < LARGEST_SCALE_ERROR * GRAVITY
    )


@inner_kernel
def _is_current(rest: RestDetector, field: FieldSummary) -> bool:
    return rest.mean_field != ZERO and field.age < 2.0 * SMOOTHING_TIME


@inner_kernel
def _watch_for_drift(core: Core, rest: RestDetector, field: FieldSummary, up: Vector) -> None:
    watched = max(rest.steady_time - core.settings.rest_time, SMOOTHING_TIME)
    tilted = norm(cross(up, unit(rest.anchor_force)))
    rest.unseen_tilt = max(
        TILT_DRIFT, GATE * math.sqrt(2.0 * rest.force_noise_density / SMOOTHING_TIME) / GRAVITY
    )
    if tilted > rest.unseen_tilt and not rest.is_tilting:
        rest.is_tilting = True
        variance = min((3.0 * tilted / watched) ** 2, rest.anchor_bias_variance)
        inflate_covariance(core.covariance, BIAS, 3, variance)
    rest.unseen_turn = math.inf
    if rest.is_turning or not _is_current(rest, field):
        return
    if rest.anchor_field == ZERO:
        rest.anchor_field, rest.anchor_field_at = rest.mean_field, watched
        return
    east = cross(rest.mean_field, up)
    change = subtract(rest.mean_field, rest.anchor_field)
    sideways = dot(change, unit(east))
    noise = math.sqrt(rest.field_noise_density / SMOOTHING_TIME)
    least = max(TURN_DRIFT * norm(east), GATE * noise)
    if not rest.drift_seen_at:
        if abs(sideways) > least:
            rest.drift_seen_at = watched
        elif norm(east) * (watched - rest.anchor_field_at) > 0.0:
            rest.unseen_turn = least / (norm(east) * (watched - rest.anchor_field_at))
        return
    # A turn goes on at its own pace, and moves the field only sideways. A magnet does neither.
    growth = watched / rest.drift_seen_at
    if watched < rest.drift_seen_at + CONFIRM_TIME:
        return
    rest.drift_seen_at = 0.0
    if abs(sideways) < least:
        return
    if abs(sideways) > 2.0 * growth * least or dot(change, change) > 2.0 * sideways * sideways:
        rest.anchor_field, rest.anchor_field_at = rest.mean_field, watched
        return
    rest.is_turning = True
    turned = sideways / norm(east)
    variance = min((3.0 * turned / watched) ** 2, rest.anchor_bias_variance)
    inflate_along(core.covariance, BIAS, up, variance)
    core.nominal.heading_noise += variance * watched * watched / 4.0


@inner_kernel
def _noise_density(core: Core, rest: RestDetector) -> float:
    return max(rest.rate_noise_density, core.settings.gyro_noise**2)


@inner_kernel
def _misfit(core: Core, rest: RestDetector, axis: Vector) -> float:
    """The steady reading less the bias, along one axis. Zero where the two agree."""
    excess = dot(subtract(rest.mean_rate, read_vector(core.value, BIAS)), axis)
    variance = variance_along(core.covariance, BIAS, axis)
    variance += _noise_density(core, rest) / (2.0 * SMOOTHING_TIME)
    return 0.0 if excess * excess < GATE**2 * variance else abs(excess)


@inner_kernel
def _reads_bias(core: Core, rest: RestDetector, up: Vector) -> bool:
    """Whether the steady reading is better explained as the bias than as a turn."""
    side = perpendicular(up)
    ahead = cross(up, side)
    sideways, forwards = _misfit(core, rest, side), _misfit(core, rest, ahead)
    watched = rest.steady_time - core.settings.rest_time
    for misfit in (sideways, forwards):
        if 0.0 < misfit * watched < GATE * rest.unseen_tilt:
            return False
    upwards = _misfit(core, rest, up)
    is_smaller = abs(dot(rest.mean_rate, up)) < 0.5 * abs(dot(read_vector(core.value, BIAS), up))
    if 0.0 < upwards < GATE * rest.unseen_turn and not is_smaller:
        return False
    for axis, misfit in ((side, sideways), (ahead, forwards), (up, upwards)):
        inflate_along(core.covariance, BIAS, axis, misfit * misfit)
    return True


@inner_kernel
def detect(
    core: Core, rest: RestDetector, accel: Accelerometer, field: FieldSummary, angle: Vector
) -> None:
    """Decide whether the body is at rest. ``angle`` is the raw rate's integral over the block."""
    elapsed, needed = core.nominal.block_time, core.settings.rest_time
    rest.at_rest = False
    if needed == 0.0 or accel.block_time <= 0.0 or is_aided(core.nominal):
        return
    if not _is_steady(rest, accel, scale(angle, 1.0 / elapsed), field, elapsed):
        rest.steady_time = 0.0
        return
    waiting = rest.steady_time < needed
    rest.steady_time += elapsed
    if waiting:
        rest.anchor_force = rest.mean_force
        rest.anchor_field = rest.mean_field if _is_current(rest, field) else ZERO
        rest.anchor_bias_variance = largest_variance(core.covariance, BIAS)
        rest.is_tilting = rest.is_turning = False
        rest.drift_seen_at = rest.anchor_field_at = 0.0
        return
    up = unit(rest.mean_force)
    _watch_for_drift(core, rest, field, up)
    if not (rest.is_tilting or rest.is_turning or up == ZERO):
        rest.at_rest = _reads_bias(core, rest, up)


@inner_kernel
def fuse(core: Core, rest: RestDetector, angle: Vector) -> None:
    """Measurement: the mean raw rate is the bias.

    The Jacobian is one, and the noise is that of the gyro's mean over the block.
    """
    if not rest.at_rest:
        return
    elapsed = core.nominal.block_time
    noise = _noise_density(core, rest) / elapsed
    for i in range(3):
        core.work[JACOBIAN, BIAS + i] = 1.0
        scalar_update(core, angle[i] / elapsed - core.value[BIAS + i], noise)
