"""Jumps of the heading to the magnetometer's north: at first, and when another north lasts."""

import math

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import (
    blend,
    fraction,
    limit_variance,
    turn_heading,
    widen,
)
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.filters.mekf.local_field import block_mean, note_usual_iron, restore_usual
from attitude_estimation.geometry.algebra import (
    ZERO,
    dot,
    read_vector,
    scale,
    subtract,
    write_vector,
)
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    from_rotation_vector,
    rotate,
)

WEAKEST_HORIZONTAL = 0.02  # of the field's strength; near a magnetic pole there is no north
LOST_HEADING_VARIANCE = 1.0  # rad²
SETTLED = 0.1  # of the field's strength; with a larger residual there is no telling where north is
OTHER_NORTH = 0.12  # rad
LEAST_DISSENT, MOST_TRUST = 2.0, 16.0  # s in motion
LOYALTY = 2.5  # another north must hold this many times as long as the present one did
STILL_EVIDENCE = 0.1  # a field that holds in one place says little about the next
USUAL_TIME = 5.0  # s
SAME_FIELD = 0.03  # of the field's strength
SLIP_DRIFT = 0.005  # rad/s; a wrong bias may be what lost the heading
PLAIN_TIME = 0.5  # s


@leaf_kernel
def turn_sums(core: Core, rotation: Quaternion) -> None:
    """Keep this block's samples in step with a jump of the attitude."""
    memory = core.memory
    for start in (at.WORLD_MAG_SUM, at.MAG_SWEEP_SUM):
        write_vector(memory, start, rotate(rotation, read_vector(memory, start)))
    for k in range(at.MAG_ROTATION_SUM, at.MAG_ROTATION_SUM + 3):
        column = rotate(rotation, (memory[k], memory[k + 3], memory[k + 6]))
        memory[k], memory[k + 3], memory[k + 6] = column


@leaf_kernel
def align(core: Core) -> None:
    """Turn the measured field to north, which a linear update could not do from any angle."""
    memory = core.memory
    world = block_mean(core, at.WORLD_MAG_SUM)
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
        memory[at.MAG_SCATTER] = 0.01**2  # until it has been measured
        write_vector(core.value, at.FIELD, (0.0, horizontal, world[2]))
        write_vector(memory, at.USUAL_FIELD, (0.0, horizontal, world[2]))
        note_usual_iron(core, 1.0)


@leaf_kernel
def _announce(core: Core) -> None:
    """Make room for the jump that ``adopt`` will make."""
    memory, covariance = core.memory, core.covariance
    east, north, _ = read_vector(core.value, at.FIELD)
    memory[at.DISSENT] = memory[at.SLIP_TIME] = memory[at.TRUST] = 0.0
    memory[at.REALIGNMENTS] += 1.0
    memory[at.NEW_NORTH] = 1.0
    widen(covariance, at.HEADING_DRIFT, 1, SLIP_DRIFT**2)
    widen(covariance, at.FIELD, 2, covariance[at.FIELD, at.FIELD] + east**2)
    widen(covariance, at.HEADING, 1, min(math.atan2(east, north) ** 2, 0.5 * LOST_HEADING_VARIANCE))


@leaf_kernel
def _watch_for_slip(core: Core, span: float) -> None:
    """A field of the usual strength and dip that points elsewhere means that the gyro erred."""
    memory = core.memory
    extra = subtract(read_vector(core.value, at.HARD_IRON), read_vector(memory, at.USUAL_IRON))
    x, y, z = block_mean(core, at.WORLD_MAG_SUM)
    seen = (
        x + dot(block_mean(core, at.MAG_ROTATION_SUM), extra),
        y + dot(block_mean(core, at.MAG_ROTATION_SUM + 3), extra),
        z + dot(block_mean(core, at.MAG_ROTATION_SUM + 6), extra),
    )
    east, north, up = blend(memory, at.PLAIN_FIELD, seen, fraction(span, PLAIN_TIME))
    _, usual_north, usual_up = read_vector(memory, at.USUAL_FIELD)
    unlike = math.hypot(math.hypot(east, north) - usual_north, up - usual_up)
    if unlike > SAME_FIELD or abs(math.atan2(east, north)) < OTHER_NORTH:
        memory[at.SLIP_TIME] = 0.0
        return
    memory[at.SLIP_TIME] += span
    if memory[at.SLIP_TIME] > LEAST_DISSENT + 0.5 * memory[at.TRUST]:
        restore_usual(core)
        write_vector(core.value, at.FIELD, (east, north, up))
        write_vector(memory, at.WORLD_MAG_SUM, scale(seen, memory[at.MAG_COUNT]))
        _announce(core)


@leaf_kernel
def weigh(core: Core, span: float) -> None:
    """Accept another north once it has held for longer than the present one did."""
    memory = core.memory
    if memory[at.TIME] < memory[at.AIDED_UNTIL]:  # a better sensor has the heading
        memory[at.DISSENT] = memory[at.SLIP_TIME] = 0.0
        return
    if not core.tuning[at.SMOOTHING]:
        _watch_for_slip(core, span)
    if memory[at.DISTURBANCE] > SETTLED**2 or memory[at.SLIP_TIME] or memory[at.NEW_NORTH]:
        return
    east, north, up = read_vector(core.value, at.FIELD)
    angle, horizontal = math.atan2(east, north), math.hypot(east, north)
    evidence = span * (STILL_EVIDENCE if memory[at.STEADY_TIME] > 0.5 else 1.0)
    if abs(angle) < OTHER_NORTH:
        memory[at.DISSENT] = 0.0
        memory[at.TRUST] = min(memory[at.TRUST] + evidence, MOST_TRUST)
        blend(memory, at.USUAL_FIELD, (0.0, horizontal, up), fraction(evidence, USUAL_TIME))
        note_usual_iron(core, fraction(evidence, USUAL_TIME))
        return
    memory[at.DISSENT] += evidence
    if (
        memory[at.DISSENT] < LEAST_DISSENT + LOYALTY * memory[at.TRUST]
        or horizontal < WEAKEST_HORIZONTAL
    ):
        return
    _announce(core)


@leaf_kernel
def adopt(core: Core) -> None:
    east, north, up = read_vector(core.value, at.FIELD)
    angle, field = math.atan2(east, north), (0.0, math.hypot(east, north), up)
    turn_heading(core, angle)
    turn_sums(core, from_rotation_vector((0.0, 0.0, angle)))
    write_vector(core.value, at.FIELD, field)
    write_vector(core.memory, at.USUAL_FIELD, field)
    limit_variance(core.covariance, at.FIELD, core.tuning[at.MAG_WANDER] ** 2)
    write_vector(core.memory, at.PLAIN_FIELD, field)
    note_usual_iron(core, 1.0)
    core.memory[at.NEW_NORTH] = 0.0
