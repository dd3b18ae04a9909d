"""The states and the memory of the magnetometer's source.

Fields are in units of ``strength``, so that any unit of the samples serves.
"""

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.filters.mekf.aiding.summaries import FieldSummary
from attitude_estimation.filters.mekf.core.covariance import negate_states, reset_states
from attitude_estimation.filters.mekf.core.state import Core, StateAllocator
from attitude_estimation.geometry.algebra import (
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    matrix_product,
    read_vector,
    scale,
)
from attitude_estimation.geometry.quaternion import Quaternion, rotate, to_matrix

UNKNOWN_FIELD_SIGMA = 0.5


@record
class Magnetometer:
    # Where its error states start. The field follows the hard iron.
    hard_iron: int = 0  # 3, in body axes
    field: int = 0  # 3: east, north, up. North defines the heading, so east is a disturbance
    delay: int = 0  # 1; behind the gyro

    # Sums over the block's samples.
    count: int = 0
    body_sum: Vector = ZERO
    world_sum: Vector = ZERO  # with the hard iron taken out
    rotation_sum: Matrix = ZERO_MATRIX  # of the body-to-world matrix
    sweep_sum: Vector = ZERO  # of rate x field in world axes, which is what a delay changes
    variance_sum: float = 0.0

    # The samples.
    strength: float = 0.0  # in their own unit
    age: float = 0.0  # s since the last block that had one
    out_of_range: int = 0  # in a row
    in_range_at: float = 0.0
    chi2: float = 0.0  # of the latest update, with three degrees of freedom

    # The disturbance.
    residual: Vector = ZERO
    smoothed_residual: Vector = ZERO
    noise_density: float = 0.0
    disturbance: float = 0.0  # the squared residual that nothing else explains

    # The reference: the field and the hard iron as they are when undisturbed.
    is_known: bool = False
    reference_field: Vector = ZERO
    reference_iron: Vector = ZERO
    reference_iron_variance: float = 0.0
    reference_field_age: float = 0.0  # s in motion for which it has held

    # Alignment, and candidates for another north.
    is_aligning: bool = False
    tilt_to_heading: float = 0.0  # the ratio of their variances, once aligned while levelling
    candidate_age: float = 0.0  # s in motion for which the field has pointed elsewhere
    plain_field: Vector = ZERO  # as it would be seen with the reference's hard iron
    slip_time: float = 0.0  # s for which that has been the reference, turned
    heading_reset_is_due: bool = False
    heading_resets: int = 0


def declare_states(mag: Magnetometer, allocator: StateAllocator) -> None:
    mag.hard_iron, mag.field, mag.delay = map(allocator.take, (3, 3, 1))


@inner_kernel
def start_block(mag: Magnetometer) -> None:
    mag.count, mag.variance_sum = 0, 0.0
    mag.body_sum = mag.world_sum = mag.sweep_sum = ZERO
    mag.rotation_sum = ZERO_MATRIX


@leaf_kernel
def reset(core: Core, mag: Magnetometer) -> None:
    """Put the states and the memory back to where they start, but for the count of resets."""
    settings = core.settings
    reset_states(core, mag.hard_iron, 3, settings.hard_iron_sigma)
    reset_states(core, mag.field, 1, settings.mag_wander)
    reset_states(core, mag.field + 1, 2, UNKNOWN_FIELD_SIGMA)
    reset_states(core, mag.delay, 1, settings.mag_delay_sigma)
    start_block(mag)
    mag.strength = mag.age = mag.in_range_at = mag.chi2 = 0.0
    mag.out_of_range = 0
    mag.residual = mag.smoothed_residual = mag.plain_field = ZERO
    mag.noise_density = mag.disturbance = 0.0
    mag.reference_field = mag.reference_iron = ZERO
    mag.reference_iron_variance = mag.reference_field_age = 0.0
    mag.tilt_to_heading = mag.candidate_age = mag.slip_time = 0.0
    mag.is_known = mag.is_aligning = mag.heading_reset_is_due = False


@inner_kernel
def block_mean(mag: Magnetometer, total: Vector) -> Vector:
    return scale(total, 1.0 / mag.count)


@inner_kernel
def turn_sums(mag: Magnetometer, rotation: Quaternion) -> None:
    """Keep this block's samples in step with a jump of the attitude."""
    mag.world_sum, mag.sweep_sum = rotate(rotation, mag.world_sum), rotate(rotation, mag.sweep_sum)
    mag.rotation_sum = matrix_product(to_matrix(rotation), mag.rotation_sum)


@inner_kernel
def summarise_field(mag: Magnetometer) -> FieldSummary:
    mean = block_mean(mag, mag.body_sum) if mag.count else ZERO
    return FieldSummary(mag.is_known, mag.age, mag.count > 0, mean, mag.noise_density)


@inner_kernel
def count_events(mag: Magnetometer) -> int:
    """The times that the heading has gone over to another north."""
    return mag.heading_resets


def latest_chi2(mag: Magnetometer) -> float:
    return mag.chi2


def local_field(core: Core, mag: Magnetometer) -> Vector | None:
    """What the samples are compared with, in world axes; None before the first alignment."""
    return read_vector(core.value, mag.field) if mag.is_known else None


def saved_states(mag: Magnetometer) -> dict[str, slice]:
    return {
        "hard_iron": slice(mag.hard_iron, mag.hard_iron + 3),
        "mag_delay": slice(mag.delay, mag.delay + 1),
    }


def learned_strength(mag: Magnetometer) -> float:
    """The unit of the hard iron, or zero while nothing has been learned."""
    return mag.strength if mag.is_known else 0.0


def assume_strength(mag: Magnetometer, strength: float) -> None:
    mag.strength = strength


def reverse_time(core: Core, mag: Magnetometer) -> None:
    negate_states(core, mag.delay, 1)


def start_from(core: Core, mag: Magnetometer, earlier_core: Core, earlier: Magnetometer) -> None:
    """Keep the reference that an earlier pass over the same recording found."""
    mag.strength, mag.noise_density = earlier.strength, earlier.noise_density
    mag.is_known, mag.is_aligning = earlier.is_known, earlier.is_aligning
    mag.reference_field = earlier.reference_field
    mag.reference_field_age = earlier.reference_field_age
    for i in range(mag.hard_iron, mag.field + 1):
        east = earlier_core.value[i] ** 2 if i == mag.field else 0.0
        core.covariance[i, i] += earlier_core.covariance[i, i] + east
