"""Resets of the heading to the magnetometer's north: at first, and when another north lasts."""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.magnetometer.field_model import (
    restore_reference,
    update_reference_iron,
)
from attitude_estimation.filters.mekf.aiding.magnetometer.memory import (
    Magnetometer,
    block_mean,
    turn_sums,
)
from attitude_estimation.filters.mekf.core.covariance import inflate_covariance, limit_variance
from attitude_estimation.filters.mekf.core.state import HEADING, Core, is_aided, low_pass_weight
from attitude_estimation.filters.mekf.core.update import turn_heading
from attitude_estimation.geometry.algebra import (
    ZERO,
    blend,
    dot,
    matrix_row,
    read_vector,
    scale,
    subtract,
    write_vector,
)
from attitude_estimation.geometry.quaternion import from_rotation_vector

WEAKEST_HORIZONTAL = 0.02  # of the field's strength; near a magnetic pole there is no north
LOST_HEADING_VARIANCE = 1.0  # rad²
SETTLED = 0.1  # of the field's strength; with a larger residual there is no telling where north is
OTHER_NORTH = 0.12  # rad
YOUNGEST_CANDIDATE, OLDEST_REFERENCE = 2.0, 16.0  # s in motion
CANDIDATE_AGE_RATIO = 2.5  # another north must hold this many times as long as the present one did
STILL_EVIDENCE = 0.1  # a field that holds in one place says little about the next
REFERENCE_TIME = 5.0  # s
SAME_FIELD = 0.03  # of the field's strength
SLIP_DRIFT = 0.005  # rad/s; a wrong bias may be what lost the heading
PLAIN_TIME = 0.5  # s


@inner_kernel
def has_heading(mag: Magnetometer) -> bool:
    return mag.is_known and not mag.is_aligning


@inner_kernel
def tilt_to_heading(mag: Magnetometer) -> float:
    """Heading variance for each unit of tilt variance, once aligned while levelling; else zero."""
    return mag.tilt_to_heading


def note_other_heading(mag: Magnetometer) -> None:
    """Another sensor gave the heading first, and a magnetometer may still join it."""
    if not mag.is_known:
        mag.is_aligning = True


@inner_kernel
def _turn_heading(core: Core, mag: Magnetometer, angle: float) -> None:
    turn_heading(core, angle)
    turn_sums(mag, from_rotation_vector((0.0, 0.0, angle)))


@inner_kernel
def align(core: Core, mag: Magnetometer, is_levelling: bool) -> None:
    """Turn the measured field to north, which a linear update could not do from any angle."""
    world = block_mean(mag, mag.world_sum)
    horizontal = math.hypot(world[0], world[1])
    if horizontal < WEAKEST_HORIZONTAL:
        return
    angle = math.atan2(world[0], world[1])
    if core.covariance[HEADING, HEADING] < LOST_HEADING_VARIANCE * 0.1:
        angle = 0.0  # another sensor knows the heading already
    _turn_heading(core, mag, angle)
    if is_levelling:
        mag.tilt_to_heading = dot(world, world) / horizontal**2
        return
    mag.is_aligning, mag.tilt_to_heading = False, 0.0
    mag.residual = mag.smoothed_residual = ZERO
    if not mag.is_known:
        mag.is_known = True
        mag.noise_density = 0.01**2  # until it has been measured
        mag.reference_field = (0.0, horizontal, world[2])
        write_vector(core.value, mag.field, mag.reference_field)
        update_reference_iron(core, mag, 1.0)


@inner_kernel
def _schedule_heading_reset(core: Core, mag: Magnetometer) -> None:
    """Make room in the covariance for the jump that ``reset_heading`` will make."""
    covariance, field = core.covariance, mag.field
    east, north, _ = read_vector(core.value, field)
    mag.candidate_age = mag.slip_time = mag.reference_field_age = 0.0
    mag.heading_resets += 1
    mag.heading_reset_is_due = True
    inflate_covariance(covariance, core.settings.heading_drift, 1, SLIP_DRIFT**2)
    inflate_covariance(covariance, field, 2, covariance[field, field] + east**2)
    jump = min(math.atan2(east, north) ** 2, 0.5 * LOST_HEADING_VARIANCE)
    inflate_covariance(covariance, HEADING, 1, jump)


@inner_kernel
def _watch_for_slip(core: Core, mag: Magnetometer, span: float) -> None:
    """A field of the usual strength and dip that points elsewhere means that the gyro erred."""
    extra = subtract(read_vector(core.value, mag.hard_iron), mag.reference_iron)
    x, y, z = block_mean(mag, mag.world_sum)
    seen = (
        x + dot(block_mean(mag, matrix_row(mag.rotation_sum, 0)), extra),
        y + dot(block_mean(mag, matrix_row(mag.rotation_sum, 1)), extra),
        z + dot(block_mean(mag, matrix_row(mag.rotation_sum, 2)), extra),
    )
    mag.plain_field = blend(mag.plain_field, seen, low_pass_weight(span, PLAIN_TIME))
    east, north, up = mag.plain_field
    _, reference_north, reference_up = mag.reference_field
    unlike = math.hypot(math.hypot(east, north) - reference_north, up - reference_up)
    if unlike > SAME_FIELD or abs(math.atan2(east, north)) < OTHER_NORTH:
        mag.slip_time = 0.0
        return
    mag.slip_time += span
    if mag.slip_time > YOUNGEST_CANDIDATE + 0.5 * mag.reference_field_age:
        restore_reference(core, mag)
        write_vector(core.value, mag.field, mag.plain_field)
        mag.world_sum = scale(seen, float(mag.count))
        _schedule_heading_reset(core, mag)


@inner_kernel
def weigh_candidate(core: Core, mag: Magnetometer, is_still: bool, span: float) -> None:
    """Accept another north once it has held for longer than the present one did."""
    if is_aided(core.nominal):
        mag.candidate_age = mag.slip_time = 0.0
        return
    if not core.settings.smoothing:
        _watch_for_slip(core, mag, span)
    if mag.disturbance > SETTLED**2 or mag.slip_time or mag.heading_reset_is_due:
        return
    east, north, up = read_vector(core.value, mag.field)
    angle, horizontal = math.atan2(east, north), math.hypot(east, north)
    evidence = span * (STILL_EVIDENCE if is_still else 1.0)
    if abs(angle) < OTHER_NORTH:
        weight = low_pass_weight(evidence, REFERENCE_TIME)
        mag.candidate_age = 0.0
        mag.reference_field_age = min(mag.reference_field_age + evidence, OLDEST_REFERENCE)
        mag.reference_field = blend(mag.reference_field, (0.0, horizontal, up), weight)
        update_reference_iron(core, mag, weight)
        return
    mag.candidate_age += evidence
    needed = YOUNGEST_CANDIDATE + CANDIDATE_AGE_RATIO * mag.reference_field_age
    if mag.candidate_age >= needed and horizontal >= WEAKEST_HORIZONTAL:
        _schedule_heading_reset(core, mag)


@inner_kernel
def reset_heading(core: Core, mag: Magnetometer) -> None:
    """Make the present field's direction north, and that field the reference."""
    east, north, up = read_vector(core.value, mag.field)
    _turn_heading(core, mag, math.atan2(east, north))
    mag.reference_field = mag.plain_field = (0.0, math.hypot(east, north), up)
    write_vector(core.value, mag.field, mag.reference_field)
    limit_variance(core.covariance, mag.field, core.settings.mag_wander**2)
    update_reference_iron(core, mag, 1.0)
    mag.heading_reset_is_due = False
