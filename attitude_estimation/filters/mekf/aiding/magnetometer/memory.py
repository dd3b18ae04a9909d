"""The states and the memory of the magnetometer's source.

It has none of the core's error states. Each explanation of the field is a small filter of its
own, which works in the core's world axes and in the samples' own unit.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import copy_record, record
from attitude_estimation.filters.mekf.aiding.summaries import FieldSummary
from attitude_estimation.filters.mekf.core.covariance import negate_states
from attitude_estimation.filters.mekf.core.state import BIAS, CORRECTION, Core
from attitude_estimation.geometry.algebra import (
    ZERO,
    ZERO_MATRIX,
    Array,
    Matrix,
    Vector,
    matrix_product,
    norm,
    read_vector,
    scale,
)
from attitude_estimation.geometry.quaternion import Quaternion, rotate, to_matrix

MOST_RIVALS = 8

# The states of each explanation. The gyro's bias is at ``BIAS``, as it is in the core.
FIELD = 0  # 3; the Earth's, whose level part points north
WANDER = 6  # 3; how the field here differs from it
HARD_IRON = 9  # 3, in body axes
DELAY = 12  # behind the gyro
STATES = 13

# Columns of ``Compass.standing``.
KIND = 0  # what it holds to have changed, when it began; zero marks a free place
LOG_WEIGHT = 1
EARNED = 2  # the part of the log weight that its own predictions gave it
FIT = 3  # from zero to one, over the last moments
DISTURBANCE = 4  # the squared residual that it cannot explain, over its squared field
STANDING_COLUMNS = 5


@record
class Magnetometer:
    # Sums over the block's samples.
    count: int = 0
    body_sum: Vector = ZERO
    world_sum: Vector = ZERO
    rotation_sum: Matrix = ZERO_MATRIX  # of the body-to-world matrix
    sweep_sum: Vector = ZERO  # of rate x field in world axes, which is what a delay changes
    variance_sum: float = 0.0
    age: float = 0.0  # s since the last block that had one
    chi2: float = 0.0  # of the latest update, with three degrees of freedom

    # What a state file gave, or else what is assumed. The hard iron's unit is ``strength``.
    strength: float = 0.0
    first_iron: Vector = ZERO
    first_delay: float = 0.0
    first_delay_sigma: float = 0.0

    # The core's bias and its covariance, when they were last looked at.
    core_bias: Vector = ZERO
    core_bias_covariance: Matrix = ZERO_MATRIX

    # The contest.
    has_started: bool = False
    has_settled: bool = False  # the tilt has been levelled, so a start would now lose something
    leader: int = 0
    heading_resets: int = 0

    # The contest with a heading that another sensor gave the core.
    is_contrary: bool = False
    dispute: float = 0.0  # rad²; zero unless that contest is open
    dispute_odds: float = 0.0

    # What is published; see ``HeadingSummary``.
    has_heading: bool = False
    is_ambiguous: bool = False
    is_disturbed: bool = False
    offset: float = 0.0
    variance: float = 0.0
    drift: float = 0.0
    drift_variance: float = 0.0
    covariance: float = 0.0


class Compass(NamedTuple):
    """The arrays have an entry for each explanation."""

    value: Array
    covariance: Array
    standing: Array
    work: Array
    mag: Magnetometer


def new_compass(core: Core, rivals: int) -> Compass:
    mag = Magnetometer()
    mag.first_delay_sigma = core.settings.mag_delay_sigma
    shapes = (STATES,), (STATES, STATES), (STANDING_COLUMNS,)
    value, covariance, standing = (np.zeros((rivals, *shape)) for shape in shapes)
    return Compass(value, covariance, standing, np.zeros((CORRECTION + 1, STATES)), mag)


def copy_compass(compass: Compass) -> Compass:
    value, covariance, standing, work, mag = compass
    return Compass(value.copy(), covariance.copy(), standing.copy(), work, copy_record(mag))


@inner_kernel
def explanation(core: Core, compass: Compass, index: int) -> Core:
    """One explanation in the core's own form, so that the core's algebra serves it too."""
    value, covariance = compass.value[index], compass.covariance[index]
    return Core(value, covariance, compass.work, core.nominal, core.settings)


@inner_kernel
def start_block(mag: Magnetometer) -> None:
    mag.count, mag.variance_sum = 0, 0.0
    mag.body_sum = mag.world_sum = mag.sweep_sum = ZERO
    mag.rotation_sum = ZERO_MATRIX


@inner_kernel
def block_mean(mag: Magnetometer, total: Vector) -> Vector:
    return scale(total, 1.0 / mag.count)


@inner_kernel
def turn_sums(mag: Magnetometer, rotation: Quaternion) -> None:
    """Keep this block's samples in step with a correction of the attitude."""
    mag.world_sum, mag.sweep_sum = rotate(rotation, mag.world_sum), rotate(rotation, mag.sweep_sum)
    mag.rotation_sum = matrix_product(to_matrix(rotation), mag.rotation_sum)


@inner_kernel
def summarise_field(mag: Magnetometer) -> FieldSummary:
    mean = block_mean(mag, mag.body_sum) if mag.count else ZERO
    return FieldSummary(mag.age, mag.count > 0, mean)


@inner_kernel
def count_events(mag: Magnetometer) -> int:
    """The times that the heading has gone over to another north."""
    return mag.heading_resets


def latest_chi2(mag: Magnetometer) -> float:
    return mag.chi2


def local_field(compass: Compass) -> Vector | None:
    """What the samples are compared with, in the published world axes; None before the first."""
    if not compass.mag.has_heading:
        return None
    x, y, z = read_vector(compass.value[compass.mag.leader], FIELD)
    return 0.0, float(np.hypot(x, y)), z


def assume_iron(mag: Magnetometer, iron: Vector, strength: float) -> None:
    """Before the first sample. The hard iron's unit is ``strength``."""
    mag.first_iron, mag.strength = iron, strength


def assume_delay(mag: Magnetometer, delay: float, variance: float) -> None:
    mag.first_delay, mag.first_delay_sigma = delay, variance**0.5


def learned(compass: Compass) -> tuple[float, dict[str, tuple[Array, Array]]]:
    """The unit of the hard iron, then each error's value and covariance. Zero before a start."""
    mag = compass.mag
    if not mag.has_settled:
        return 0.0, {}
    value, covariance = compass.value[mag.leader], compass.covariance[mag.leader]
    strength = mag.strength or norm(read_vector(value, FIELD))
    iron, delay = slice(HARD_IRON, HARD_IRON + 3), slice(DELAY, DELAY + 1)
    return strength, {
        "hard_iron": (value[iron] / strength, covariance[iron, iron] / strength**2),
        "mag_delay": (value[delay], covariance[delay, delay]),
    }


def reverse_time(core: Core, compass: Compass) -> None:
    for index in range(len(compass.value)):
        negate_states(explanation(core, compass, index), BIAS, 3)
        negate_states(explanation(core, compass, index), DELAY, 1)
    mag = compass.mag
    mag.core_bias, mag.drift = scale(mag.core_bias, -1.0), -mag.drift
