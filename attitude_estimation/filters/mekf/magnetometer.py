"""Heading from a magnetometer, with its hard iron, its delay and the local field.

Each sample is turned into world axes and compared with the local field. A residual that
heading cannot explain means a magnet: the field and the hard iron are then both free to move,
and the body's rotation shows which of them did. No correction reaches the tilt.
"""

import math

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import (
    UNKNOWN_ANGLE_VARIANCE,
    absorb,
    accumulate,
    attitude,
    blend,
    forget,
    fraction,
    innovate,
    largest_variance,
    limit_variance,
    sense,
    turn_heading,
    vertical,
    widen,
)
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import (
    ZERO,
    Array,
    Vector,
    apply,
    cross,
    dot,
    norm,
    read_vector,
    scale,
    subtract,
    write_vector,
)
from attitude_estimation.geometry.quaternion import (
    from_rotation_vector,
    multiply,
    rotate,
    to_matrix,
)

WEAKEST_HORIZONTAL = 0.02  # of the field's strength; near a magnetic pole there is no north
LOST_HEADING_VARIANCE = 1.0  # rad²
DISTURBED = 0.05**2  # of the field's strength, squared
STRENGTH_RANGE = 30.0  # times the field's strength, or that much less; beyond, a sample is junk
UNKNOWN_FIELD_SIGMA = 0.5
LONGEST_SAMPLE = 0.5  # s; a sample after a silence does not stand for all of it


@leaf_kernel
def forget_field(core: Core) -> None:
    """Put the magnetic states back to where they start."""
    memory, tuning = core.memory, core.tuning
    forget(core, at.HARD_IRON, 3, tuning[at.HARD_IRON_SIGMA])
    forget(core, at.FIELD, 1, tuning[at.MAG_WANDER])
    forget(core, at.FIELD + 1, 2, UNKNOWN_FIELD_SIGMA)
    forget(core, at.MAG_DELAY, 1, tuning[at.MAG_DELAY_SIGMA])
    for i in range(at.MAG_COUNT, at.BLOCK_END):
        memory[i] = 0.0
    for i in range(at.FIELD_STRENGTH, at.MEMORY_SIZE):
        if i != at.REALIGNMENTS:
            memory[i] = 0.0


@leaf_kernel
def _rescale(core: Core, size: float) -> None:
    """Make a field of this size the unit. Hard iron may have made the first sample a poor one."""
    memory, covariance = core.memory, core.covariance
    memory[at.FIELD_STRENGTH] *= size
    for i in range(at.HARD_IRON, at.FIELD + 3):
        core.value[i] /= size
        core.work[at.CORRECTION, i] /= size
        for j in range(len(covariance)):
            covariance[i, j] /= size
            covariance[j, i] /= size
    for start in (at.USUAL_FIELD, at.USUAL_IRON, at.STEADY_MAG, at.ANCHOR_MAG, at.MAG_RESIDUAL):
        write_vector(memory, start, scale(read_vector(memory, start), 1.0 / size))
    memory[at.MAG_SCATTER] /= size * size


@leaf_kernel
def add_sample(core: Core, raw: Vector, variance: float, age: float) -> None:
    """Take a sample that was stamped ``age`` before the filter's time."""
    memory, value = core.memory, core.value
    if not memory[at.HAS_GRAVITY]:
        return
    size, strength = norm(raw), memory[at.FIELD_STRENGTH]
    if not strength / STRENGTH_RANGE < size < strength * STRENGTH_RANGE:
        if strength > 0.0:
            memory[at.OUT_OF_RANGE] += 1.0
            waited = abs(memory[at.TIME] - memory[at.LAST_IN_RANGE])
            if waited < 0.5 + memory[at.TRUST] or memory[at.OUT_OF_RANGE] < 5.0:
                return
            if core.tuning[at.SMOOTHING]:
                return
            forget_field(core)
            widen(core.covariance, at.HEADING, 1, UNKNOWN_ANGLE_VARIANCE)
            memory[at.ALIGNING] = 1.0
            memory[at.REALIGNMENTS] += 1.0
        memory[at.FIELD_STRENGTH] = size
    memory[at.LAST_IN_RANGE], memory[at.OUT_OF_RANGE] = memory[at.TIME], 0.0
    unit_size = 1.0 / memory[at.FIELD_STRENGTH]
    scaled = scale(raw, unit_size)
    field = subtract(scaled, read_vector(value, at.HARD_IRON))
    rate = read_vector(memory, at.RATE)
    since = from_rotation_vector(scale(rate, -(age + value[at.MAG_DELAY])))
    matrix = to_matrix(multiply(attitude(core), since))
    world = apply(matrix, field)
    accumulate(memory, at.MAG_SUM, scaled, 1.0)
    accumulate(memory, at.WORLD_MAG_SUM, world, 1.0)
    accumulate(memory, at.MAG_SWEEP_SUM, apply(matrix, cross(rate, field)), 1.0)
    for i in range(9):
        memory[at.MAG_ROTATION_SUM + i] += matrix[i]
    memory[at.MAG_VARIANCE] += variance * unit_size * unit_size
    memory[at.MAG_COUNT] += 1.0
    if not memory[at.HEADING_AIDED] and math.hypot(world[0], world[1]) > WEAKEST_HORIZONTAL:
        memory[at.HEADING_AIDED] = memory[at.ALIGNING] = memory[at.CLOSE_BLOCK] = 1.0
        if memory[at.LEVELLING] and memory[at.PERIOD] == 0.0:  # the very first estimate
            _align(core)


@leaf_kernel
def _mean(core: Core, start: int) -> Vector:
    return scale(read_vector(core.memory, start), 1.0 / core.memory[at.MAG_COUNT])


@leaf_kernel
def east_decay(core: Core) -> float:
    """What remains of a sideways disturbance after this block."""
    lasts = core.tuning[at.X + 10] * (
        core.tuning[at.X + 22] if core.memory[at.STEADY_TIME] > 0.5 else 1.0
    )
    return float(1.0 - fraction(core.memory[at.ELAPSED], lasts))


@leaf_kernel
def apply_transition(core: Core, rows: Array) -> None:
    """Multiply from the left by this source's part of the transition matrix."""
    if core.memory[at.FIELD_KNOWN]:
        keep = east_decay(core)
        for j in range(rows.shape[1]):
            rows[at.FIELD, j] *= keep


@leaf_kernel
def _measure_disturbance(core: Core, span: float) -> None:
    memory, covariance, tuning = core.memory, core.covariance, core.tuning
    field = read_vector(core.value, at.FIELD)
    residual = subtract(_mean(core, at.WORLD_MAG_SUM), field)
    jump = subtract(residual, read_vector(memory, at.MAG_RESIDUAL))
    write_vector(memory, at.MAG_RESIDUAL, residual)
    scatter = min(dot(jump, jump) / 6.0 * span, 4.0 * memory[at.MAG_SCATTER] + 1e-7)
    memory[at.MAG_SCATTER] += fraction(span, 2.0) * (scatter - memory[at.MAG_SCATTER])

    smoothing = tuning[at.X + 11]
    smooth = blend(memory, at.MAG_SMOOTH_RESIDUAL, residual, fraction(span, smoothing))
    noise = memory[at.MAG_SCATTER] / (2.0 * smoothing + span)
    tilt = covariance[0, 0] + covariance[1, 1]
    heading = memory[at.USUAL_FIELD + 1] ** 2 * covariance[at.HEADING, at.HEADING]
    excess = (
        smooth[1] ** 2
        + smooth[2] ** 2
        + tuning[at.X + 33] * max(smooth[0] ** 2 - 9.0 * heading, 0.0)
    )
    excess = min(
        max(
            excess - tuning[at.X + 12] * noise - tuning[at.X + 30] * tilt - tuning[at.X + 13] ** 2,
            0.0,
        ),
        100.0,
    )
    remembered = memory[at.DISTURBANCE] * (1.0 - fraction(span, tuning[at.X + 14]))
    memory[at.DISTURBANCE] = max(excess, remembered)


@leaf_kernel
def _retract(core: Core) -> None:
    """What looked like a magnet was a wrong attitude, so go back to the field as it was."""
    memory = core.memory
    memory[at.DISTURBANCE] = 0.0
    if core.tuning[at.SMOOTHING]:
        return
    if memory[at.TRUST] < 0.5:
        forget_field(core)
    else:
        forget(core, at.MAG_DELAY, 1, core.tuning[at.MAG_DELAY_SIGMA])
        forget(core, at.HARD_IRON, 3, math.sqrt(memory[at.USUAL_IRON_VARIANCE]))
        forget(core, at.FIELD, 3, core.tuning[at.MAG_WANDER])
        write_vector(core.value, at.HARD_IRON, read_vector(memory, at.USUAL_IRON))
        write_vector(core.value, at.FIELD, read_vector(memory, at.USUAL_FIELD))


@leaf_kernel
def prepare(core: Core) -> None:
    """Let the field and the hard iron wander, by more when the field is disturbed."""
    memory, covariance, tuning = core.memory, core.covariance, core.tuning
    elapsed = memory[at.ELAPSED]
    if memory[at.LEVELLING] or covariance[at.HEADING, at.HEADING] > LOST_HEADING_VARIANCE:
        if memory[at.DISTURBANCE] > DISTURBED and memory[at.LEVELLING]:
            _retract(core)
        memory[at.ALIGNING] = 1.0
    if not memory[at.FIELD_KNOWN]:
        return
    keep = east_decay(core)
    core.value[at.FIELD] *= keep
    for j in range(len(covariance)):
        covariance[at.FIELD, j] *= keep
        covariance[j, at.FIELD] *= keep
    if memory[at.MAG_COUNT] > 0.0 and not memory[at.ALIGNING]:
        span = min(memory[at.MAG_AGE] + elapsed, LONGEST_SAMPLE)
        _measure_disturbance(core, span)
        _weigh_north(core, span)
    disturbance = memory[at.DISTURBANCE] * elapsed if memory[at.MAG_AGE] < 2.0 else 0.0
    wander = (tuning[at.MAG_WANDER] ** 2 + tuning[at.X + 25] * core.value[at.FIELD] ** 2) * (
        1.0 - keep * keep
    )
    widen(covariance, at.FIELD, 1, wander + tuning[at.X + 15] * disturbance)
    widen(
        covariance,
        at.FIELD + 1,
        2,
        (tuning[at.X + 16] * 0.01) ** 2 * (1.0 - keep) * tuning[at.X + 10]
        + tuning[at.X + 17] * disturbance,
    )
    if tuning[at.HARD_IRON_SIGMA] > 0.0:
        drift = tuning[at.X + 18] ** 2 * elapsed
        widen(covariance, at.HARD_IRON, 3, drift + tuning[at.X + 19] * disturbance)


@leaf_kernel
def _spare_tilt(core: Core) -> None:
    """Cut the gain down to heading, its drift and the magnetic states."""
    gain = core.work[at.GAIN]
    gain[at.HEADING_DRIFT] += dot(read_vector(gain, at.BIAS), vertical(core))
    for i in range(at.HEADING_DRIFT):
        if i != at.HEADING:
            gain[i] = 0.0


@leaf_kernel
def _align(core: Core) -> None:
    """Turn the measured field to north, which a linear update could not do from any angle."""
    memory = core.memory
    world = _mean(core, at.WORLD_MAG_SUM)
    horizontal = math.hypot(world[0], world[1])
    if horizontal < WEAKEST_HORIZONTAL:
        return
    angle = math.atan2(world[0], world[1])
    if core.covariance[at.HEADING, at.HEADING] < LOST_HEADING_VARIANCE * 0.1:
        angle = 0.0  # another sensor knows the heading already
    turn_heading(core, angle)
    turn_sums(core, from_rotation_vector((0.0, 0.0, angle)))
    if memory[at.LEVELLING]:
        memory[at.LEVERAGE] = dot(world, world) / horizontal**2
        return
    memory[at.ALIGNING] = memory[at.LEVERAGE] = 0.0
    write_vector(memory, at.MAG_RESIDUAL, ZERO)
    write_vector(memory, at.MAG_SMOOTH_RESIDUAL, ZERO)
    if not memory[at.FIELD_KNOWN]:
        memory[at.FIELD_KNOWN] = 1.0
        memory[at.MAG_SCATTER] = core.tuning[at.MAG_NOISE] ** 2
        write_vector(core.value, at.FIELD, (0.0, horizontal, world[2]))
        write_vector(memory, at.USUAL_FIELD, (0.0, horizontal, world[2]))


@leaf_kernel
def _weigh_north(core: Core, span: float) -> None:
    """Accept another north once it has held for longer than the present one did."""
    memory, tuning = core.memory, core.tuning
    if memory[at.DISTURBANCE] > tuning[at.X + 26] ** 2:
        return
    east, north, up = read_vector(core.value, at.FIELD)
    angle, horizontal = math.atan2(east, north), math.hypot(east, north)
    evidence = span * (0.1 if memory[at.STEADY_TIME] > 0.5 else 1.0)
    if abs(angle) < tuning[at.X + 27]:
        memory[at.DISSENT] = 0.0
        memory[at.TRUST] = min(memory[at.TRUST] + evidence, tuning[at.X + 29])
        blend(memory, at.USUAL_FIELD, (0.0, horizontal, up), fraction(evidence, 5.0))
        iron = read_vector(core.value, at.HARD_IRON)
        blend(memory, at.USUAL_IRON, iron, fraction(evidence, min(memory[at.TRUST], 5.0)))
        memory[at.USUAL_IRON_VARIANCE] = largest_variance(core.covariance, at.HARD_IRON)
        return
    memory[at.DISSENT] += evidence
    if memory[at.DISSENT] < tuning[at.X + 28] + memory[at.TRUST] or horizontal < WEAKEST_HORIZONTAL:
        return
    memory[at.DISSENT] = memory[at.TRUST] = 0.0
    memory[at.REALIGNMENTS] += 1.0
    memory[at.NEW_NORTH] = 1.0
    covariance = core.covariance
    widen(covariance, at.FIELD, 2, covariance[at.FIELD, at.FIELD] + east**2)
    widen(covariance, at.HEADING, 1, min(angle * angle, 0.5 * LOST_HEADING_VARIANCE))


@leaf_kernel
def _adopt_north(core: Core) -> None:
    east, north, up = read_vector(core.value, at.FIELD)
    angle, field = math.atan2(east, north), (0.0, math.hypot(east, north), up)
    turn_heading(core, angle)
    turn_sums(core, from_rotation_vector((0.0, 0.0, angle)))
    write_vector(core.value, at.FIELD, field)
    write_vector(core.memory, at.USUAL_FIELD, field)
    limit_variance(core.covariance, at.FIELD, core.tuning[at.MAG_WANDER] ** 2)
    core.memory[at.NEW_NORTH] = 0.0


@leaf_kernel
def turn_sums(core: Core, rotation: tuple[float, float, float, float]) -> None:
    """Keep this block's samples in step with a jump of the attitude."""
    memory = core.memory
    for start in (at.WORLD_MAG_SUM, at.MAG_SWEEP_SUM):
        write_vector(memory, start, rotate(rotation, read_vector(memory, start)))
    for k in range(at.MAG_ROTATION_SUM, at.MAG_ROTATION_SUM + 3):
        column = rotate(rotation, (memory[k], memory[k + 3], memory[k + 6]))
        memory[k], memory[k + 3], memory[k + 6] = column


@leaf_kernel
def fuse(core: Core) -> None:
    memory, tuning = core.memory, core.tuning
    memory[at.MAG_AGE] += memory[at.ELAPSED]
    count = memory[at.MAG_COUNT]
    if count == 0.0:
        return
    span = min(max(memory[at.MAG_AGE], 1e-3), LONGEST_SAMPLE)
    memory[at.MAG_AGE] = 0.0
    if memory[at.ALIGNING]:
        _align(core)
        if memory[at.ALIGNING]:
            return
    if memory[at.NEW_NORTH]:
        _adopt_north(core)
    field = read_vector(core.value, at.FIELD)
    residual = subtract(_mean(core, at.WORLD_MAG_SUM), field)
    sweep = _mean(core, at.MAG_SWEEP_SUM)
    density = (
        tuning[at.MAG_NOISE] ** 2 * (tuning[at.X + 24] if memory[at.STEADY_TIME] > 0.5 else 1.0)
        + tuning[at.X + 20] * memory[at.DISTURBANCE]
    )
    density += tuning[at.X + 21] ** 2 * dot(sweep, sweep)
    variance = density / span + max(
        memory[at.MAG_VARIANCE] / count**2, memory[at.MAG_SCATTER] / span
    )
    chi2 = 0.0
    for i in range(3):
        axis = (1.0 if i == 0 else 0.0, 1.0 if i == 1 else 0.0, 1.0 if i == 2 else 0.0)
        sense(core, at.ATTITUDE, cross(axis, read_vector(memory, at.USUAL_FIELD)))
        sense(core, at.HARD_IRON, _mean(core, at.MAG_ROTATION_SUM + 3 * i))
        core.work[at.SENSITIVITY, at.FIELD + i] = 1.0
        core.work[at.SENSITIVITY, at.MAG_DELAY] = sweep[i]
        innovation, total = innovate(
            core, residual[i], variance * (tuning[at.X + 23] if i else 1.0)
        )
        if not tuning[at.SMOOTHING]:
            _spare_tilt(core)
        absorb(core, innovation, total)
        chi2 += innovation * innovation / total
    memory[at.MAG_CHI2] = chi2
    memory[at.CHI2] += chi2
    memory[at.DOF] += 3.0
    size = norm(read_vector(memory, at.USUAL_FIELD))
    if not (0.8 < size < 1.25 or tuning[at.SMOOTHING]):
        _rescale(core, max(size, 0.1))
