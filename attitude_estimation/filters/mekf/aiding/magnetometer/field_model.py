"""How the local field and the hard iron may change. Sizes are shares of the field's strength.

A residual that the attitude cannot explain means a magnet. The field and the hard iron are then
both free to move, and the body's rotation shows which of them did.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.magnetometer.memory import (
    Magnetometer,
    block_mean,
    reset,
)
from attitude_estimation.filters.mekf.core.covariance import (
    inflate_covariance,
    largest_variance,
    reset_states,
)
from attitude_estimation.filters.mekf.core.state import CORRECTION, HEADING, Core, low_pass_weight
from attitude_estimation.geometry.algebra import (
    ZERO,
    Array,
    blend,
    dot,
    read_vector,
    scale,
    subtract,
    write_vector,
)

DISTURBED = 0.05**2  # the squared residual at which the status says so
FIELD_WALK = 0.008  # per √s, north and up
HARD_IRON_WALK = 7e-5  # per √s
EAST_TIME = 18.0  # s for which a moving body keeps meeting the same sideways error
EAST_PERSISTENCE = 0.06  # a large sideways error is slow to fade, so it barely pulls the heading
STILL_SLOWING = 2.0  # a still body meets no new places, so its samples say less

SMOOTHING_TIME = 0.1  # s
NOISE_TIME = 2.0  # s
DISTURBANCE_TIME = 0.7  # s
ORDINARY_RESIDUAL = 0.04  # from soft iron and the building, with no magnet near
LARGEST_DISTURBANCE = 100.0
# Shares of a disturbance that each state may take up in a second.
EAST_SHARE, NORTH_UP_SHARE, HARD_IRON_SHARE = 0.05, 0.12, 0.17


@inner_kernel
def is_disturbed(mag: Magnetometer) -> bool:
    return mag.disturbance > DISTURBED


@inner_kernel
def correlation_factor(is_still: bool) -> float:
    """How many times longer the field's errors last than they do in motion."""
    return STILL_SLOWING if is_still else 1.0


@inner_kernel
def rescale(core: Core, mag: Magnetometer, size: float) -> None:
    """Make a field of this size the unit. Hard iron may have made the first sample a poor one."""
    covariance = core.covariance
    mag.strength *= size
    for i in range(mag.hard_iron, mag.field + 3):
        core.value[i] /= size
        core.work[CORRECTION, i] /= size
        for j in range(len(covariance)):
            covariance[i, j] /= size
            covariance[j, i] /= size
    mag.reference_field = scale(mag.reference_field, 1.0 / size)
    mag.reference_iron = scale(mag.reference_iron, 1.0 / size)
    mag.residual = scale(mag.residual, 1.0 / size)
    mag.noise_density /= size * size


@inner_kernel
def update_reference_iron(core: Core, mag: Magnetometer, weight: float) -> None:
    mag.reference_iron = blend(mag.reference_iron, read_vector(core.value, mag.hard_iron), weight)
    variance = largest_variance(core.covariance, mag.hard_iron)
    mag.reference_iron_variance += weight * (variance - mag.reference_iron_variance)


@inner_kernel
def restore_reference(core: Core, mag: Magnetometer) -> None:
    mag.disturbance, mag.smoothed_residual = 0.0, ZERO
    reset_states(core, mag.delay, 1, core.settings.mag_delay_sigma)
    reset_states(core, mag.hard_iron, 3, math.sqrt(mag.reference_iron_variance))
    reset_states(core, mag.field, 3, core.settings.mag_wander)
    write_vector(core.value, mag.hard_iron, mag.reference_iron)
    write_vector(core.value, mag.field, mag.reference_field)


@inner_kernel
def departure(core: Core, mag: Magnetometer) -> float:
    """The squared size of the disturbance, with what the states have lately taken up of it."""
    iron = subtract(read_vector(core.value, mag.hard_iron), mag.reference_iron)
    field = subtract(read_vector(core.value, mag.field), mag.reference_field)
    return mag.disturbance + dot(iron, iron) + dot(field, field)


@inner_kernel
def retract(core: Core, mag: Magnetometer) -> None:
    """What looked like a magnet was a wrong attitude, so go back to the field as it was."""
    if core.settings.smoothing:
        mag.disturbance = 0.0
    elif mag.reference_field_age < 0.5:
        reset(core, mag)
        mag.is_aligning = True
    else:
        restore_reference(core, mag)


@inner_kernel
def _east_decay(core: Core, is_still: bool) -> float:
    """What remains of a sideways error after this block."""
    return 1.0 - low_pass_weight(core.nominal.block_time, EAST_TIME * correlation_factor(is_still))


@inner_kernel
def apply_transition(core: Core, mag: Magnetometer, is_still: bool, rows: Array) -> None:
    """Multiply from the left by the transition matrix that ``decay`` applies."""
    if mag.is_known:
        keep = _east_decay(core, is_still)
        for j in range(rows.shape[1]):
            rows[mag.field, j] *= keep


@inner_kernel
def decay(core: Core, mag: Magnetometer, is_still: bool) -> None:
    """The field's east part is a first-order Gauss-Markov process."""
    keep, covariance, east = _east_decay(core, is_still), core.covariance, mag.field
    core.value[east] *= keep
    for j in range(len(covariance)):
        covariance[east, j] *= keep
        covariance[j, east] *= keep


@inner_kernel
def measure_disturbance(core: Core, mag: Magnetometer, span: float) -> None:
    """The squared residual beyond what noise and the attitude's error explain, held briefly."""
    covariance = core.covariance
    residual = subtract(block_mean(mag, mag.world_sum), read_vector(core.value, mag.field))
    jump = subtract(residual, mag.residual)
    mag.residual = residual
    density = min(dot(jump, jump) / 6.0 * span, 4.0 * mag.noise_density + 1e-7)
    mag.noise_density += low_pass_weight(span, NOISE_TIME) * (density - mag.noise_density)

    weight = low_pass_weight(span, SMOOTHING_TIME)
    east, north, up = mag.smoothed_residual = blend(mag.smoothed_residual, residual, weight)
    noise = 3.0 * mag.noise_density / (2.0 * SMOOTHING_TIME + span)
    tilt = covariance[0, 0] + covariance[1, 1]
    heading = mag.reference_field[1] ** 2 * covariance[HEADING, HEADING]
    excess = max(east * east - 2.0 * heading, 0.0) + north * north + up * up
    excess -= 4.0 * (noise + tilt) + ORDINARY_RESIDUAL**2
    remembered = mag.disturbance * (1.0 - low_pass_weight(span, DISTURBANCE_TIME))
    mag.disturbance = max(min(excess, LARGEST_DISTURBANCE), remembered)


@inner_kernel
def add_process_noise(core: Core, mag: Magnetometer, is_still: bool) -> None:
    """North, up and the hard iron are random walks. All move faster when the field is disturbed."""
    covariance, settings, elapsed = core.covariance, core.settings, core.nominal.block_time
    disturbance = mag.disturbance * elapsed if mag.age < 2.0 else 0.0
    east = settings.mag_wander**2 + EAST_PERSISTENCE * core.value[mag.field] ** 2
    east *= 1.0 - _east_decay(core, is_still) ** 2
    inflate_covariance(covariance, mag.field, 1, east + EAST_SHARE * disturbance)
    walk = FIELD_WALK**2 * elapsed / correlation_factor(is_still)
    inflate_covariance(covariance, mag.field + 1, 2, walk + NORTH_UP_SHARE * disturbance)
    if settings.hard_iron_sigma > 0.0:
        walk = HARD_IRON_WALK**2 * elapsed
        inflate_covariance(covariance, mag.hard_iron, 3, walk + HARD_IRON_SHARE * disturbance)
