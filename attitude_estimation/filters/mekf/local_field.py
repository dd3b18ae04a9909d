"""How the local field and the hard iron may change. Sizes are shares of the field's strength.

A residual that the attitude cannot explain means a magnet. The field and the hard iron are then
both free to move, and the body's rotation shows which of them did.
"""

import math

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import (
    blend,
    forget,
    fraction,
    largest_variance,
    widen,
)
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import (
    ZERO,
    Array,
    Vector,
    dot,
    read_vector,
    scale,
    subtract,
    write_vector,
)

DISTURBED = 0.05**2  # the squared residual at which the status says so
UNKNOWN_FIELD_SIGMA = 0.5
FIELD_WALK = 0.008  # per √s, north and up
HARD_IRON_WALK = 7e-5  # per √s
EAST_TIME = 18.0  # s for which a moving body keeps meeting the same sideways error
EAST_PERSISTENCE = 0.06  # a large sideways error is slow to fade, so it barely pulls the heading
STILL_SLOWING = 2.0  # a still body meets no new places, so its samples say less

SMOOTHING_TIME = 0.1  # s
SCATTER_TIME = 2.0  # s
DISTURBANCE_TIME = 0.7  # s
ORDINARY_RESIDUAL = 0.04  # from soft iron and the building, with no magnet near
LARGEST_DISTURBANCE = 100.0
# Shares of a disturbance that each state may take up in a second.
EAST_SHARE, NORTH_UP_SHARE, HARD_IRON_SHARE = 0.05, 0.12, 0.17


@leaf_kernel
def block_mean(core: Core, start: int) -> Vector:
    return scale(read_vector(core.memory, start), 1.0 / core.memory[at.MAG_COUNT])


@leaf_kernel
def slowing(core: Core) -> float:
    return STILL_SLOWING if core.memory[at.STEADY_TIME] > 0.5 else 1.0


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
def rescale(core: Core, size: float) -> None:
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
def note_usual_iron(core: Core, weight: float) -> None:
    memory = core.memory
    blend(memory, at.USUAL_IRON, read_vector(core.value, at.HARD_IRON), weight)
    variance = largest_variance(core.covariance, at.HARD_IRON)
    memory[at.USUAL_IRON_VARIANCE] += weight * (variance - memory[at.USUAL_IRON_VARIANCE])


@leaf_kernel
def restore_usual(core: Core) -> None:
    memory = core.memory
    memory[at.DISTURBANCE] = 0.0
    write_vector(memory, at.MAG_SMOOTH_RESIDUAL, ZERO)
    forget(core, at.MAG_DELAY, 1, core.tuning[at.MAG_DELAY_SIGMA])
    forget(core, at.HARD_IRON, 3, math.sqrt(memory[at.USUAL_IRON_VARIANCE]))
    forget(core, at.FIELD, 3, core.tuning[at.MAG_WANDER])
    write_vector(core.value, at.HARD_IRON, read_vector(memory, at.USUAL_IRON))
    write_vector(core.value, at.FIELD, read_vector(memory, at.USUAL_FIELD))


@leaf_kernel
def departure(core: Core) -> float:
    """The squared size of the disturbance, with what the states have lately taken up of it."""
    iron = subtract(read_vector(core.value, at.HARD_IRON), read_vector(core.memory, at.USUAL_IRON))
    field = subtract(read_vector(core.value, at.FIELD), read_vector(core.memory, at.USUAL_FIELD))
    return float(core.memory[at.DISTURBANCE] + dot(iron, iron) + dot(field, field))


@leaf_kernel
def retract(core: Core) -> None:
    """What looked like a magnet was a wrong attitude, so go back to the field as it was."""
    if core.tuning[at.SMOOTHING]:
        core.memory[at.DISTURBANCE] = 0.0
    elif core.memory[at.TRUST] < 0.5:
        forget_field(core)
        core.memory[at.ALIGNING] = 1.0
    else:
        restore_usual(core)


@leaf_kernel
def _east_decay(core: Core) -> float:
    """What remains of a sideways error after this block."""
    return 1.0 - fraction(core.memory[at.ELAPSED], EAST_TIME * slowing(core))


@leaf_kernel
def apply_transition(core: Core, rows: Array) -> None:
    """Multiply from the left by this source's part of the transition matrix."""
    if core.memory[at.FIELD_KNOWN]:
        keep = _east_decay(core)
        for j in range(rows.shape[1]):
            rows[at.FIELD, j] *= keep


@leaf_kernel
def decay(core: Core) -> None:
    keep, covariance = _east_decay(core), core.covariance
    core.value[at.FIELD] *= keep
    for j in range(len(covariance)):
        covariance[at.FIELD, j] *= keep
        covariance[j, at.FIELD] *= keep


@leaf_kernel
def measure_disturbance(core: Core, span: float) -> None:
    """The squared residual beyond what noise and the attitude's error explain, held briefly."""
    memory, covariance = core.memory, core.covariance
    residual = subtract(block_mean(core, at.WORLD_MAG_SUM), read_vector(core.value, at.FIELD))
    jump = subtract(residual, read_vector(memory, at.MAG_RESIDUAL))
    write_vector(memory, at.MAG_RESIDUAL, residual)
    scatter = min(dot(jump, jump) / 6.0 * span, 4.0 * memory[at.MAG_SCATTER] + 1e-7)
    memory[at.MAG_SCATTER] += fraction(span, SCATTER_TIME) * (scatter - memory[at.MAG_SCATTER])

    weight = fraction(span, SMOOTHING_TIME)
    east, north, up = blend(memory, at.MAG_SMOOTH_RESIDUAL, residual, weight)
    noise = 3.0 * memory[at.MAG_SCATTER] / (2.0 * SMOOTHING_TIME + span)
    tilt = covariance[0, 0] + covariance[1, 1]
    heading = memory[at.USUAL_FIELD + 1] ** 2 * covariance[at.HEADING, at.HEADING]
    excess = max(east * east - 2.0 * heading, 0.0) + north * north + up * up
    excess -= 4.0 * (noise + tilt) + ORDINARY_RESIDUAL**2
    remembered = memory[at.DISTURBANCE] * (1.0 - fraction(span, DISTURBANCE_TIME))
    memory[at.DISTURBANCE] = max(min(excess, LARGEST_DISTURBANCE), remembered)


@leaf_kernel
def wander(core: Core) -> None:
    """Add this block's process noise, and more of it when the field is disturbed."""
    memory, covariance, tuning = core.memory, core.covariance, core.tuning
    elapsed = memory[at.ELAPSED]
    disturbance = memory[at.DISTURBANCE] * elapsed if memory[at.MAG_AGE] < 2.0 else 0.0
    east = tuning[at.MAG_WANDER] ** 2 + EAST_PERSISTENCE * core.value[at.FIELD] ** 2
    east *= 1.0 - _east_decay(core) ** 2
    widen(covariance, at.FIELD, 1, east + EAST_SHARE * disturbance)
    walk = FIELD_WALK**2 * elapsed / slowing(core)
    widen(covariance, at.FIELD + 1, 2, walk + NORTH_UP_SHARE * disturbance)
    if tuning[at.HARD_IRON_SIGMA] > 0.0:
        walk = HARD_IRON_WALK**2 * elapsed
        widen(covariance, at.HARD_IRON, 3, walk + HARD_IRON_SHARE * disturbance)
