"""The states and the memory of the accelerometer's source."""

import math

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.filters.mekf.core.covariance import (
    inflate_covariance,
    negate_states,
    reset_states,
)
from attitude_estimation.filters.mekf.core.state import (
    GYRO_MATRIX,
    VELOCITY,
    Core,
    StateAllocator,
    set_parameter,
)
from attitude_estimation.filters.mekf.propagation.gyro import reset_matrix
from attitude_estimation.geometry.algebra import ZERO, Vector
from attitude_estimation.parameters.inputs import GRAVITY

ACCEL_DELAY_SIGMA = 0.001  # s
LEVER_ARM_SIGMA = 0.1  # m
UPRIGHT: Vector = (0.0, 0.0, GRAVITY)


@record
class Accelerometer:
    # Where its error states start.
    lever_arm: int = 0  # 3; from the point that the body turns about, to the sensor
    bias: int = 0  # 3
    delay: int = 0  # 1; behind the gyro

    # Integrals over the block.
    block_time: float = 0.0  # for which there was a force
    force_sum: Vector = ZERO
    world_force_sum: Vector = ZERO
    sweep_sum: Vector = ZERO  # of rate x force in world axes, which is what a delay changes
    variance_sum: float = 0.0
    tilt_is_suspect: bool = False

    # Fusion.
    chi2: float = 0.0  # of the latest update, with two degrees of freedom
    mean_force: Vector = ZERO  # in world axes
    mean_vertical: Vector = ZERO  # in body axes
    vertical_variance: float = 0.0  # how far the vertical has lately been from that mean
    forward_speed_variance: float = 0.0
    lateral_speed_variance: float = 0.0
    has_steady_speed: bool = False
    tilt_resets: int = 0
    tilt_reset_at: float = 0.0

    # Levelling.
    is_levelling: bool = False
    level_variance: float = 0.0  # of the tilt that it gives; zero while it gives none
    level_time: float = 0.0
    level_sum: Vector = ZERO  # the integral of the force in world axes
    level_squares: float = 0.0  # and of its square


def declare_states(accel: Accelerometer, allocator: StateAllocator) -> None:
    accel.lever_arm, accel.bias, accel.delay = map(allocator.take, (3, 3, 1))


@leaf_kernel
def reset_calibration(core: Core, accel: Accelerometer) -> None:
    """Put what only gravity can teach back to where it starts."""
    reset_matrix(core)
    reset_states(core, accel.lever_arm, 3, LEVER_ARM_SIGMA)
    reset_states(core, accel.bias, 3, core.settings.accel_bias_sigma)
    reset_states(core, accel.delay, 1, ACCEL_DELAY_SIGMA)


@inner_kernel
def reset_velocity(core: Core) -> None:
    """Count the velocity from whatever it is now, which is not known."""
    core.value[VELOCITY] = core.value[VELOCITY + 1] = 0.0
    inflate_covariance(core.covariance, VELOCITY, 2, core.settings.max_speed**2)


@inner_kernel
def start_block(accel: Accelerometer) -> None:
    accel.block_time = accel.variance_sum = 0.0
    accel.force_sum = accel.world_force_sum = accel.sweep_sum = ZERO
    accel.tilt_is_suspect = False


@inner_kernel
def count_events(accel: Accelerometer) -> int:
    """The times that the tilt has been lost."""
    return accel.tilt_resets


def latest_chi2(accel: Accelerometer) -> float:
    return accel.chi2


def horizontal_force(accel: Accelerometer) -> float:
    """The size of the mean force across the estimated vertical, m/s²."""
    return math.hypot(*accel.mean_force[:2])


def saved_states(accel: Accelerometer) -> dict[str, slice]:
    return {
        "gyro_matrix": slice(GYRO_MATRIX, GYRO_MATRIX + 9),
        "accel_bias": slice(accel.bias, accel.bias + 3),
    }


def halve_bias_sigma(core: Core, accel: Accelerometer) -> None:
    """Of a filter that has not started, and whose settings are its own."""
    set_parameter(core.settings, "accel_bias_sigma", 0.5 * core.settings.accel_bias_sigma)
    core.covariance[accel.bias : accel.bias + 3] *= 0.25


def reverse_time(core: Core, accel: Accelerometer) -> None:
    negate_states(core, VELOCITY, 2)
    negate_states(core, accel.delay, 1)
