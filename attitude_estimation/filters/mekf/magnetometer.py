"""Heading from a magnetometer, with its hard iron and its delay.

Each sample is turned into world axes and compared with the local field. No correction reaches
the tilt, nor any state that the tilt depends on.
"""

import math

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf import local_field, north
from attitude_estimation.filters.mekf.core import (
    UNKNOWN_ANGLE_VARIANCE,
    absorb,
    accumulate,
    attitude,
    innovate,
    sense,
    spare_tilt,
    vertical,
    widen,
)
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.filters.mekf.local_field import block_mean
from attitude_estimation.geometry.algebra import (
    Vector,
    apply,
    cross,
    dot,
    norm,
    read_vector,
    scale,
    subtract,
)
from attitude_estimation.geometry.quaternion import (
    from_rotation_vector,
    multiply,
    to_matrix,
)

STRENGTH_RANGE = 30.0  # times the field's strength, or that much less; beyond, a sample is junk
LONGEST_SAMPLE = 0.5  # s; a sample after a silence does not stand for all of it
DISTURBANCE_NOISE = 0.4  # s for which a magnet's residual stays alike
STRANGE_FIELD = 0.1  # of the field's strength
KNOWN_HEADING_VARIANCE = 0.5**2  # rad²
TIMING_NOISE = 0.002  # s·√s
NORTH_UP_NOISE = 0.2  # of east's variance, as the field's own states take up their slow errors


@leaf_kernel
def _is_in_range(core: Core, size: float) -> bool:
    """The first sample sets the range. If junk is all that comes, it was that sample instead."""
    memory = core.memory
    strength = memory[at.FIELD_STRENGTH]
    if not strength / STRENGTH_RANGE < size < strength * STRENGTH_RANGE:
        if strength > 0.0:
            memory[at.OUT_OF_RANGE] += 1.0
            waited = abs(memory[at.TIME] - memory[at.LAST_IN_RANGE])
            patient = waited < 0.5 + memory[at.TRUST] or memory[at.OUT_OF_RANGE] < 5.0
            if patient or core.tuning[at.SMOOTHING]:
                return False
            local_field.forget_field(core)
            widen(core.covariance, at.HEADING, 1, UNKNOWN_ANGLE_VARIANCE)
            memory[at.ALIGNING] = 1.0
            memory[at.REALIGNMENTS] += 1.0
        memory[at.FIELD_STRENGTH] = size
    memory[at.LAST_IN_RANGE], memory[at.OUT_OF_RANGE] = memory[at.TIME], 0.0
    return True


@leaf_kernel
def add_sample(core: Core, raw: Vector, variance: float, age: float) -> None:
    """Take a sample that was stamped ``age`` before the filter's time."""
    memory, value = core.memory, core.value
    if not (memory[at.HAS_GRAVITY] and _is_in_range(core, norm(raw))):
        return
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
    if not memory[at.HEADING_AIDED] and math.hypot(world[0], world[1]) > north.WEAKEST_HORIZONTAL:
        memory[at.HEADING_AIDED] = memory[at.ALIGNING] = memory[at.CLOSE_BLOCK] = 1.0
        if memory[at.LEVELLING] and memory[at.PERIOD] == 0.0:  # the very first estimate
            north.align(core)


@leaf_kernel
def prepare(core: Core) -> None:
    """Decide whether to align, and how far the field is to be trusted."""
    memory = core.memory
    if (
        memory[at.LEVELLING]
        or core.covariance[at.HEADING, at.HEADING] > north.LOST_HEADING_VARIANCE
    ):
        memory[at.ALIGNING] = 1.0
    tilt_was_wrong = memory[at.LEVELLING] or memory[at.TILT_SUSPECT]
    if (
        tilt_was_wrong
        and memory[at.FIELD_KNOWN]
        and local_field.departure(core) > local_field.DISTURBED
    ):
        local_field.retract(core)
    if not memory[at.FIELD_KNOWN]:
        return
    local_field.decay(core)
    if memory[at.MAG_COUNT] > 0.0 and not memory[at.ALIGNING]:
        span = min(memory[at.MAG_AGE] + memory[at.ELAPSED], LONGEST_SAMPLE)
        local_field.measure_disturbance(core, span)
        north.weigh(core, span)
    local_field.wander(core)


@leaf_kernel
def _restrict_gain(core: Core) -> None:
    """Cut the gain down to heading, its drift and the magnetic states."""
    gain = core.work[at.GAIN]
    gain[at.HEADING_DRIFT] += dot(read_vector(gain, at.BIAS), vertical(core))
    spare_tilt(core)
    # However well a strange field is modelled, the gyro is the better guide while it lasts.
    doubt = max(local_field.departure(core) / STRANGE_FIELD**2 - 1.0, 0.0) ** 2
    if (
        core.covariance[at.HEADING, at.HEADING] < KNOWN_HEADING_VARIANCE
        and core.memory[at.TRUST] > 1.0
    ):
        gain[at.HEADING] /= 1.0 + doubt
        gain[at.HEADING_DRIFT] /= 1.0 + doubt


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
        north.align(core)
        if memory[at.ALIGNING]:
            return
    if memory[at.NEW_NORTH]:
        north.adopt(core)
    field = read_vector(core.value, at.FIELD)
    residual = subtract(block_mean(core, at.WORLD_MAG_SUM), field)
    sweep = block_mean(core, at.MAG_SWEEP_SUM)
    density = tuning[at.MAG_NOISE] ** 2 * local_field.slowing(core)
    density += DISTURBANCE_NOISE * memory[at.DISTURBANCE] + TIMING_NOISE**2 * dot(sweep, sweep)
    noise = max(memory[at.MAG_VARIANCE] / count**2, memory[at.MAG_SCATTER] / span)
    chi2 = 0.0
    for i in range(3):
        axis = (1.0 if i == 0 else 0.0, 1.0 if i == 1 else 0.0, 1.0 if i == 2 else 0.0)
        sense(core, at.ATTITUDE, cross(axis, read_vector(memory, at.USUAL_FIELD)))
        sense(core, at.HARD_IRON, block_mean(core, at.MAG_ROTATION_SUM + 3 * i))
        core.work[at.SENSITIVITY, at.FIELD + i] = 1.0
        core.work[at.SENSITIVITY, at.MAG_DELAY] = sweep[i]
        variance = noise + density / span * (NORTH_UP_NOISE if i else 1.0)
        innovation, total = innovate(core, residual[i], variance)
        if not tuning[at.SMOOTHING]:
            _restrict_gain(core)
        absorb(core, innovation, total)
        chi2 += innovation * innovation / total
    memory[at.MAG_CHI2] = chi2
    memory[at.CHI2] += chi2
    memory[at.DOF] += 3.0
    size = norm(read_vector(memory, at.USUAL_FIELD))
    if not (0.8 < size < 1.25 or tuning[at.SMOOTHING]):
        local_field.rescale(core, max(size, 0.1))
