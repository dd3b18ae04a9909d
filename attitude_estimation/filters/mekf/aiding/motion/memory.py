"""The states and the memory of the accelerometer's source."""

import math

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.filters.mekf.aiding.motion.models import CARRIED
from attitude_estimation.filters.mekf.core.contest import HOPELESS_ODDS
from attitude_estimation.filters.mekf.core.covariance import (
    inflate_covariance,
    negate_states,
    reset_states,
    set_states,
)
from attitude_estimation.filters.mekf.core.state import (
    CRUISE,
    SURGE,
    VELOCITY,
    Core,
    StateAllocator,
)
from attitude_estimation.filters.mekf.propagation.gyro import reset_matrix
from attitude_estimation.geometry.algebra import ZERO, Vector
from attitude_estimation.parameters.inputs import GRAVITY, LOWEST_ACCEL_RANGE

ACCEL_DELAY_SIGMA = 0.001  # s
LEVER_ARM_SIGMA = 0.1  # m
CRUISE_SIGMA = 1.0  # m/s
GRAVITY_SIGMA = 0.25  # m/s²; from the sensor's scale, and the place
UPRIGHT: Vector = (0.0, 0.0, GRAVITY)


@record
class Accelerometer:
    # Where its error states start.
    lever_arm: int = 0  # 3; from the point that the body turns about, to the sensor
    bias: int = 0  # 3
    delay: int = 0  # 1; behind the gyro
    gravity: int = 0  # 1; how much more than one g it reads at rest

    # Integrals over the block.
    block_time: float = 0.0  # for which there was a force
    force_sum: Vector = ZERO
    world_force_sum: Vector = ZERO
    sweep_sum: Vector = ZERO  # of rate x force in world axes, which is what a delay changes
    variance_sum: float = 0.0
    count: int = 0
    rate_step_sum: float = 0.0  # of the squared changes from one sample to the next
    force_step_sum: float = 0.0
    is_clipping: bool = False

    # Fusion.
    chi2: float = 0.0  # of the latest update, with two degrees of freedom
    mean_force: Vector = ZERO  # in world axes
    forward_speed_variance: float = 0.0
    lateral_speed_variance: float = 0.0
    vertical_speed_variance: float = 0.0
    runaway: float = 0.0  # the largest squared speed of late, over the one that is allowed
    turn_rate: float = 0.0  # of the cruise
    has_steady_speed: bool = False

    # The model of motion.
    model: int = CARRIED
    thrust_square: float = 0.0  # of the accelerations that the turn does not explain, of late
    misfit: float = 0.0  # the forward speed's variance, over a longer time
    assumes_usual_bias: bool = False  # and no fresh start has yet tried a larger one
    is_absolute: bool = False  # a sensor has given the velocity its true value
    model_spread: Vector = ZERO  # xx, xy and yy of the tilt's covariance, beyond the filter's

    # The sample before.
    last_rate: Vector = ZERO
    last_force: Vector = ZERO

    # Clipping.
    peak_force: float = LOWEST_ACCEL_RANGE  # of any one axis
    top_times: Vector = ZERO  # for each axis, how long it has been near that peak
    top_slopes: Vector = ZERO  # and how fast it got there
    ceiling: float = 0.0  # the peak at which it last seemed to clip
    ceiling_hits: int = 0  # the blocks in which it has done so there
    clips: int = 0  # those of which the user is told

    # The contest between a small and a large gyro bias about the vertical.
    prior_bias: Vector = ZERO
    prior_bias_variance: float = 0.0  # zero once the contest is over
    large_bias_odds: float = HOPELESS_ODDS
    has_large_bias: bool = False  # that one leads
    weighs_bias: bool = False
    yaw_drift: float = 0.0  # the small bias, less the core's
    yaw_offset: float = 0.0  # from the core's yaw to the one that the small bias gives

    # The rival that has another tilt.
    rival_tilt_odds: float = HOPELESS_ODDS
    rival_tilt_spread: Vector = ZERO
    rival_force_sum: Vector = ZERO  # the integral in world axes, since the contest opened
    rival_time: float = 0.0
    rival_evidence: float = 0.0  # the part of the odds that comes from the force's size
    tilt_resets: int = 0

    # Levelling.
    is_levelling: bool = False
    level_variance: float = 0.0  # of the tilt that it gives; zero while it gives none
    levelled_at: float = 0.0
    level_time: float = 0.0
    level_sum: Vector = ZERO  # the integral of the force in world axes
    level_squares: float = 0.0  # and of its square


def declare_states(accel: Accelerometer, allocator: StateAllocator, model: int) -> None:
    accel.model = model
    accel.lever_arm, accel.bias, accel.delay = map(allocator.take, (3, 3, 1))
    accel.gravity = allocator.take(1)


@inner_kernel
def reset_sensor_errors(core: Core, accel: Accelerometer) -> None:
    """The two that can hold a wrong tilt in place."""
    reset_matrix(core)
    reset_states(core, accel.bias, 3, core.settings.accel_bias_sigma)


@leaf_kernel
def reset_calibration(core: Core, accel: Accelerometer) -> None:
    """Put what only gravity can teach back to where it starts."""
    reset_sensor_errors(core, accel)
    reset_states(core, accel.lever_arm, 3, LEVER_ARM_SIGMA)
    reset_states(core, accel.delay, 1, ACCEL_DELAY_SIGMA)
    reset_states(core, CRUISE, 2, CRUISE_SIGMA)
    reset_states(core, accel.gravity, 1, GRAVITY_SIGMA)


@inner_kernel
def reset_velocity(core: Core) -> None:
    """Count the velocity from whatever it is now, which is not known."""
    core.value[VELOCITY] = core.value[VELOCITY + 1] = core.value[VELOCITY + 2] = 0.0
    inflate_covariance(core.covariance, VELOCITY, 3, core.settings.max_speed**2)


@inner_kernel
def start_block(accel: Accelerometer) -> None:
    accel.block_time = accel.variance_sum = 0.0
    accel.force_sum = accel.world_force_sum = accel.sweep_sum = ZERO
    accel.count, accel.rate_step_sum, accel.force_step_sum = 0, 0.0, 0.0
    accel.is_clipping = False


@inner_kernel
def count_events(accel: Accelerometer) -> tuple[int, int]:
    """The times that the tilt has been lost, and that the sensor has clipped."""
    return accel.tilt_resets, accel.clips


@inner_kernel
def model_of(accel: Accelerometer) -> int:
    return accel.model


@inner_kernel
def take_up_model(accel: Accelerometer, model: int) -> None:
    """For a copy of the leader's record."""
    accel.model, accel.runaway, accel.assumes_usual_bias = model, 0.0, False


@inner_kernel
def start_afresh(core: Core, accel: Accelerometer) -> None:
    """A vehicle keeps its speed, as only its first seconds can have misled it."""
    accel.forward_speed_variance = accel.vertical_speed_variance = 0.0
    if accel.model == CARRIED:
        reset_calibration(core, accel)
        reset_states(core, SURGE, 2, 0.0)
        if not accel.is_absolute:
            reset_states(core, VELOCITY, 3, core.settings.max_speed)


@inner_kernel
def inherit(winner: Accelerometer, old: Accelerometer) -> None:
    """What is published goes on as it was, when a rival takes over."""
    winner.yaw_offset, winner.tilt_resets, winner.clips = old.yaw_offset, old.tilt_resets, old.clips


@inner_kernel
def take_bias_assumption(accel: Accelerometer) -> bool:
    """True once, after the model has assumed that the gyro's bias is a usual one."""
    assumes, accel.assumes_usual_bias = accel.assumes_usual_bias, False
    return assumes


@inner_kernel
def set_model_spread(accel: Accelerometer, spread: Vector) -> None:
    accel.model_spread = spread


def latest_chi2(accel: Accelerometer) -> float:
    return accel.chi2


@inner_kernel
def horizontal_force(accel: Accelerometer) -> float:
    """The size of the mean force across the estimated vertical, m/s²."""
    return math.hypot(accel.mean_force[0], accel.mean_force[1])


def saved_states(accel: Accelerometer) -> dict[str, slice]:
    return {"accel_bias": slice(accel.bias, accel.bias + 3)}


def restore_bias(core: Core, accel: Accelerometer, earlier: Core) -> None:
    """Put the bias back to what it was in an earlier state of this filter."""
    for i in range(accel.bias, accel.bias + 3):
        set_states(core, i, (earlier.value[i],), earlier.covariance[i, i])


def reverse_time(core: Core, accel: Accelerometer) -> None:
    negate_states(core, VELOCITY, 3)
    negate_states(core, CRUISE, 2)
    negate_states(core, SURGE, 2)
    negate_states(core, accel.delay, 1)
    accel.levelled_at, accel.turn_rate = -accel.levelled_at, -accel.turn_rate
