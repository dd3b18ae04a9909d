"""The states and the memory of one kind of velocity: the body's, or the world's.

A filter has no states for a kind until its first sample comes.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.filters.mekf.core.covariance import negate_states, reset_states
from attitude_estimation.filters.mekf.core.state import Core
from attitude_estimation.geometry.algebra import (
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add_outer,
    add_scaled,
)

# Its states, from ``Velocimeter.first``.
LEVER_ARM = 0  # 3; from the IMU to the sensor, in body axes
DELAY = 3  # behind its stamps
SCALE, MOUNTING = 4, 5  # 1 and 3, for the body's
NORTH = 4  # 2, for the world's: the level unit vector that points north, in the core's axes
BODY_STATES, WORLD_STATES = 8, 6

LEVER_ARM_SIGMA = 0.5  # m
DELAY_SIGMA = 0.1  # s
SCALE_SIGMA = 0.03
MOUNTING_SIGMA = 0.1  # rad
LONGEST_SILENCE = 1.5  # s for which an axis still counts as measured


@record
class Velocimeter:
    is_world: bool = False
    first: int = 0  # of its states; zero while it has none

    # The block's samples in information form, so that each may be along any axes.
    information: Matrix = ZERO_MATRIX
    weighted_sum: Vector = ZERO
    weight: float = 0.0
    mean_time: float = 0.0

    is_anchored: bool = False  # the core's velocity has been set from it
    is_vertical: bool = False  # but only along the vertical
    has_lone_axis: bool = False  # the latest block had one level axis of the world's, and no north
    heard_at: float = -math.inf
    fitted_at: float = -math.inf  # when all of a block last passed the gate
    fitted_for: float = 0.0  # s in all
    span: Matrix = ZERO_MATRIX  # projects onto the axes that passed
    slips: Vector = ZERO  # the innovation of each row that failed
    chi2: float = 0.0
    dof: int = 0
    failed: int = 0

    # The heading that the world's gives.
    has_north: bool = False
    variance: float = 0.0

    # The monitor's.
    is_believed: bool = True
    reading: Vector = ZERO
    reading_axes: Matrix = ZERO_MATRIX
    reading_age: float = math.inf
    imu_change: Vector = ZERO  # of the velocity, since that reading
    sensor_band: Matrix = ZERO_MATRIX
    imu_band: Matrix = ZERO_MATRIX
    band_age: float = 0.0
    sensor_square: float = 0.0
    imu_square: float = 0.0
    along: float = 0.0  # the sums of their dot product, and of their cross product's z
    across: float = 0.0


def new_velocimeters() -> tuple[Velocimeter, Velocimeter]:
    """The body's, and the world's."""
    body, world = Velocimeter(), Velocimeter()
    world.is_world = True
    return body, world


@inner_kernel
def has_states(meter: Velocimeter) -> bool:
    return meter.first > 0


@inner_kernel
def is_new(meter: Velocimeter) -> bool:
    return meter.heard_at == -math.inf


def count_states(meter: Velocimeter) -> int:
    return WORLD_STATES if meter.is_world else BODY_STATES


def declare_states(core: Core, meter: Velocimeter, first: int) -> None:
    meter.first = first
    reset_states(core, first + LEVER_ARM, 3, LEVER_ARM_SIGMA)
    reset_states(core, first + DELAY, 1, DELAY_SIGMA)
    if meter.is_world:
        core.nominal.north_states = first + NORTH
    else:
        reset_states(core, first + SCALE, 1, SCALE_SIGMA)
        reset_states(core, first + MOUNTING, 3, MOUNTING_SIGMA)


@inner_kernel
def add_sample(
    meter: Velocimeter, time: float, axis: Vector, speed: float, variance: float
) -> None:
    """One component of a velocity, along a unit vector."""
    weighted = axis[0] / variance, axis[1] / variance, axis[2] / variance
    meter.information = add_outer(meter.information, axis, weighted)
    meter.weighted_sum = add_scaled(meter.weighted_sum, weighted, speed)
    meter.weight += 1.0 / variance
    meter.mean_time += (time - meter.mean_time) / (variance * meter.weight)


@inner_kernel
def start_block(meter: Velocimeter) -> None:
    meter.information, meter.weighted_sum = ZERO_MATRIX, ZERO
    meter.weight = meter.mean_time = 0.0


def reverse_time(core: Core, meter: Velocimeter) -> None:
    if meter.first:
        negate_states(core, meter.first + DELAY, 1)
    if not is_new(meter):
        meter.heard_at = meter.fitted_at = core.nominal.time
    meter.reading_age, meter.band_age = math.inf, 0.0
