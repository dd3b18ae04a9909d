"""Heading from a magnetometer, with its hard iron and its delay.

Each sample is turned into world axes and compared with the local field. No correction reaches
the tilt, nor any state that the tilt depends on.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.magnetometer import alignment, field_model
from attitude_estimation.filters.mekf.aiding.magnetometer.memory import (
    Magnetometer,
    block_mean,
    reset,
)
from attitude_estimation.filters.mekf.aiding.summaries import MotionSummary
from attitude_estimation.filters.mekf.core.covariance import inflate_covariance
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    BIAS,
    GAIN,
    HEADING,
    JACOBIAN,
    UNKNOWN_ANGLE_VARIANCE,
    Core,
    is_aided,
    vertical,
)
from attitude_estimation.filters.mekf.core.update import (
    apply_gain,
    compute_innovation,
    exclude_tilt_from_gain,
    set_jacobian,
)
from attitude_estimation.geometry.algebra import (
    Matrix,
    Vector,
    add,
    add_scaled_matrix,
    apply,
    cross,
    dot,
    matrix_row,
    norm,
    read_vector,
    scale,
    subtract,
)
from attitude_estimation.geometry.quaternion import from_rotation_vector, multiply, to_matrix

STRENGTH_RANGE = 30.0  # times the field's strength, or that much less; beyond, a sample is junk
LONGEST_SAMPLE = 0.5  # s; a sample after a silence does not stand for all of it
DISTURBANCE_NOISE = 0.4  # s for which a magnet's residual stays alike
STRANGE_FIELD = 0.1  # of the field's strength
KNOWN_HEADING_VARIANCE = 0.5**2  # rad²
TIMING_NOISE = 0.002  # s·√s
NORTH_UP_NOISE = 0.2  # of east's variance, as the field's own states take up their slow errors
HEADING_SHARE = 0.12  # of the filter's own heading variance, measured against optical truth
SILENCE_TIME = 5.0  # s without a field, after which half of the rest is back


@inner_kernel
def _is_in_range(core: Core, mag: Magnetometer, size: float) -> bool:
    """The first sample sets the range. If junk is all that comes, it was that sample instead."""
    if not mag.strength / STRENGTH_RANGE < size < mag.strength * STRENGTH_RANGE:
        if mag.strength > 0.0:
            mag.out_of_range += 1
            waited = abs(core.nominal.time - mag.in_range_at)
            patient = waited < 0.5 + mag.reference_field_age or mag.out_of_range < 5
            if patient or core.settings.smoothing:
                return False
            reset(core, mag)
            inflate_covariance(core.covariance, HEADING, 1, UNKNOWN_ANGLE_VARIANCE)
            mag.is_aligning = True
            mag.heading_resets += 1
        mag.strength = size
    mag.in_range_at, mag.out_of_range = core.nominal.time, 0
    return True


@inner_kernel
def add_sample(
    core: Core, mag: Magnetometer, reading: Vector, variance: float, age: float, is_levelling: bool
) -> None:
    """Take a sample that was stamped ``age`` before the filter's time."""
    nominal, value = core.nominal, core.value
    if not (nominal.has_gravity and _is_in_range(core, mag, norm(reading))):
        return
    unit_size = 1.0 / mag.strength
    scaled = scale(reading, unit_size)
    field = subtract(scaled, read_vector(value, mag.hard_iron))
    since = from_rotation_vector(scale(nominal.rate, -(age + value[mag.delay])))
    matrix = to_matrix(multiply(nominal.quaternion, since))
    world = apply(matrix, field)
    mag.body_sum, mag.world_sum = add(mag.body_sum, scaled), add(mag.world_sum, world)
    mag.sweep_sum = add(mag.sweep_sum, apply(matrix, cross(nominal.rate, field)))
    mag.rotation_sum = add_scaled_matrix(mag.rotation_sum, matrix, 1.0)
    mag.variance_sum += variance * unit_size * unit_size
    mag.count += 1
    if not nominal.heading_aided and math.hypot(world[0], world[1]) > alignment.WEAKEST_HORIZONTAL:
        nominal.heading_aided = nominal.block_ends = mag.is_aligning = True
        if is_levelling and nominal.period == 0.0:  # the very first estimate
            alignment.align(core, mag, is_levelling)


@inner_kernel
def predict(core: Core, mag: Magnetometer, motion: MotionSummary) -> None:
    """Decide whether to align, and how far the field is to be trusted."""
    if motion.is_levelling or core.covariance[HEADING, HEADING] > alignment.LOST_HEADING_VARIANCE:
        mag.is_aligning = True
    tilt_was_wrong = motion.is_levelling or motion.tilt_is_suspect
    if tilt_was_wrong and mag.is_known and field_model.departure(core, mag) > field_model.DISTURBED:
        field_model.retract(core, mag)
    if not mag.is_known:
        return
    field_model.decay(core, mag, motion.is_still)
    if mag.count > 0 and not mag.is_aligning:
        span = min(mag.age + core.nominal.block_time, LONGEST_SAMPLE)
        field_model.measure_disturbance(core, mag, span)
        alignment.weigh_candidate(core, mag, motion.is_still, span)
    field_model.add_process_noise(core, mag, motion.is_still)


@inner_kernel
def _restrict_gain(core: Core, mag: Magnetometer) -> None:
    """Cut the gain down to heading, its drift and the magnetic states."""
    gain, drift = core.work[GAIN], core.settings.heading_drift
    gain[drift] += dot(read_vector(gain, BIAS), vertical(core.nominal))
    exclude_tilt_from_gain(core)
    # However well a strange field is modelled, the gyro is the better guide while it lasts.
    excess = max(field_model.departure(core, mag) / STRANGE_FIELD**2 - 1.0, 0.0) ** 2
    if core.covariance[HEADING, HEADING] < KNOWN_HEADING_VARIANCE and mag.reference_field_age > 1.0:
        gain[HEADING] /= 1.0 + excess
        gain[drift] /= 1.0 + excess


@inner_kernel
def fuse(core: Core, mag: Magnetometer, motion: MotionSummary) -> float:
    """Update with the block's mean sample. Returns the factor by which scaled fields changed.

    Measurement, along each world axis: R(t - delay) (sample - hard iron) = field.
    Jacobian: axis x reference field for the attitude, that row of R for the hard iron, one for
    the field, and that part of R (rate x field) for the delay.
    Noise: the sensor's own, plus densities for ``mag_noise``, the disturbance and the timing.
    """
    nominal, settings = core.nominal, core.settings
    mag.age += nominal.block_time
    if mag.count == 0:
        return 1.0
    span = min(max(mag.age, 1e-3), LONGEST_SAMPLE)
    mag.age = 0.0
    if mag.is_aligning:
        alignment.align(core, mag, motion.is_levelling)
        if mag.is_aligning:
            return 1.0
    if mag.heading_reset_is_due:
        alignment.reset_heading(core, mag)
    residual = subtract(block_mean(mag, mag.world_sum), read_vector(core.value, mag.field))
    sweep = block_mean(mag, mag.sweep_sum)
    density = settings.mag_noise**2 * field_model.correlation_factor(motion.is_still)
    density += DISTURBANCE_NOISE * mag.disturbance + TIMING_NOISE**2 * dot(sweep, sweep)
    own_noise = max(mag.variance_sum / mag.count**2, mag.noise_density / span)
    mag.chi2 = 0.0
    for i in range(3):
        axis = (1.0 if i == 0 else 0.0, 1.0 if i == 1 else 0.0, 1.0 if i == 2 else 0.0)
        set_jacobian(core, ATTITUDE, cross(axis, mag.reference_field))
        set_jacobian(core, mag.hard_iron, block_mean(mag, matrix_row(mag.rotation_sum, i)))
        core.work[JACOBIAN, mag.field + i] = 1.0
        core.work[JACOBIAN, mag.delay] = sweep[i]
        noise = own_noise + density / span * (NORTH_UP_NOISE if i else 1.0)
        innovation, variance = compute_innovation(core, residual[i], noise)
        if not settings.smoothing:
            _restrict_gain(core, mag)
        apply_gain(core, innovation, variance)
        mag.chi2 += innovation * innovation / variance
    nominal.chi2 += mag.chi2
    nominal.dof += 3
    size = max(norm(mag.reference_field), 0.1)
    if 0.8 < size < 1.25 or settings.smoothing:
        return 1.0
    field_model.rescale(core, mag, size)
    return 1.0 / size


@inner_kernel
def published_covariance(core: Core, mag: Magnetometer, world: Matrix) -> Matrix:
    """The attitude's covariance about world axes, as users are to have it.

    A magnetometer's errors last, so the filter is told of more noise than there is, to make it
    average for long. This takes that excess out of the heading, and adds the error that stays.
    """
    if not mag.is_known or is_aided(core.nominal):
        return world
    share = 1.0 - (1.0 - HEADING_SHARE) * SILENCE_TIME / (SILENCE_TIME + mag.age)
    k = 1.0 if mag.is_aligning else math.sqrt(share)
    heading = k * k * world[8] + core.settings.mag_north_sigma**2
    return (
        world[0], world[1], k * world[2],
        world[3], world[4], k * world[5],
        k * world[6], k * world[7], heading,
    )  # fmt: skip
