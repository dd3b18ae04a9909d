"""The part of the filter's state that every source shares.

The attitude error is about world axes, where it does not turn with the body:
true = exp(error) * estimate. A state is switched off by leaving its variance at zero.
"""

import math
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import copy_record, record
from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.geometry.algebra import ZERO, Array, Vector
from attitude_estimation.geometry.quaternion import (
    IDENTITY,
    Quaternion,
    from_rotation_vector,
    multiply,
    to_matrix,
)
from attitude_estimation.parameters.groups import Parameters
from attitude_estimation.parameters.imu import ImuParameters

# Where the navigation states start. Each source's own states follow, from a ``StateAllocator``.
ATTITUDE, HEADING = 0, 2
BIAS = 3
GYRO_STATES = 6
GYRO_MATRIX = 6  # rate = (I - matrix) (gyro - bias); with no gravity, these are optional
GYRO_MATRIX_STATES = 15
# Only a filter that has gravity has the next three.
VELOCITY = 15  # in world axes; its error follows the attitude's, so heading drops out
CRUISE = 18  # east and north; the part of the velocity that lasts, and turns with the body
SURGE = 20  # the same, for the part that lasts for some seconds
INERTIAL_STATES = 22

# Rows of ``Core.work``: H, P H', K, and the sum of K times innovation that is yet to be applied.
JACOBIAN, CROSS_COVARIANCE, GAIN, CORRECTION = range(4)

CONVERGED_VARIANCE = 0.1**2  # rad²


class StateAllocator:
    """Hands out consecutive places among the error states."""

    def __init__(self, size: int) -> None:
        self.size = size

    def take(self, count: int) -> int:
        """The index of the first of ``count`` new states."""
        self.size += count
        return self.size - count


@record
class Settings(ImuParameters):
    """What stays the same from step to step. Hypotheses and snapshots share one."""

    world_rate: Vector = ZERO  # rad/s; how fast the world's axes turn, in those axes
    initial_yaw: float = 0.0
    declination: float = 0.0
    is_inertial: bool = False  # the filter has the states that gravity needs
    has_matrix_alone: bool = False  # of those, it has only the gyro's matrix


@record
class Nominal:
    """The estimate of the attitude, and what propagation and aiding tell each other."""

    quaternion: Quaternion = IDENTITY
    has_attitude: bool = False
    has_gravity: bool = False
    time: float = 0.0
    started: bool = False  # the time is set
    period: float = 0.0  # the usual step
    rate: Vector = ZERO
    rate_variance: float = 0.0
    heading_aided: bool = False  # observations of the attitude have measured this heading
    north: Vector = ZERO  # in these world axes, where only a magnetometer has found it
    north_states: int = 0  # where two states hold north's direction, if there are such
    aided_until: float = -math.inf  # until then, observations of the attitude show slow turns
    aided_span: float = 0.0  # s for which they have fitted, since the last restart
    heading_jump: float = 0.0  # the turns about the vertical since the magnetometer looked
    chi2: float = 0.0  # of the latest update
    dof: int = 0
    # The block: the samples since the covariance was last propagated.
    block_time: float = 0.0
    block_noise: float = 0.0  # rad²; the attitude's process noise over those samples
    heading_noise: float = 0.0  # rad²; more, about the vertical alone
    block_ends: bool = False  # at the next sample, however short it is


class Core(NamedTuple):
    """The arrays have one entry for each error state. The attitude's own value stays zero."""

    value: Array
    covariance: Array
    work: Array
    nominal: Nominal
    settings: Settings


def new_core(size: int, config: Parameters) -> Core:
    """Of an unknown attitude, and with no variance yet for any state after the gyro's bias."""
    sigma = np.zeros(size)
    sigma[ATTITUDE : ATTITUDE + 3] = math.sqrt(UNKNOWN_ANGLE_VARIANCE)
    sigma[BIAS : BIAS + 3] = config.gyro_bias_sigma
    work = np.zeros((CORRECTION + 1, size))
    core = Core(np.zeros(size), np.diag(sigma**2), work, Nominal(), Settings())
    configure(core.settings, config)
    return core


def set_parameter(settings: Settings, name: str, value: float) -> None:
    """The parameters are declared as read-only, which they are to every kernel."""
    setattr(settings, name, value)


def configure(settings: Settings, config: Parameters) -> None:
    for field in fields(ImuParameters):
        set_parameter(settings, field.name, getattr(config, field.name))
    # The filter works in ENU, where a yaw of zero in the other frames points along y.
    settings.initial_yaw = math.pi / 2 if config.world_frame in ("ned", "nwu") else 0.0


def copy_core(core: Core) -> Core:
    """The work rows are empty between updates, so they are shared, like the settings."""
    value, covariance, work, nominal, settings = core
    return Core(value.copy(), covariance.copy(), work, copy_record(nominal), settings)


def with_more_states(core: Core, count: int) -> Core:
    """The new states come last, and start at zero with no variance."""
    return core._replace(
        value=np.pad(core.value, (0, count)),
        covariance=np.pad(core.covariance, (0, count)),
        work=np.pad(core.work, ((0, 0), (0, count))),
    )


def turn_back(core: Core, time: float) -> Quaternion:
    """The turn about body axes from the filter's time to a slightly earlier one."""
    age = core.nominal.time - time
    if age <= 0.0:
        return IDENTITY
    x, y, z = core.nominal.rate
    return from_rotation_vector((-age * x, -age * y, -age * z))


def attitude_at(core: Core, time: float) -> Quaternion:
    """The estimate, turned back to a time within the last step."""
    return multiply(core.nominal.quaternion, turn_back(core, time))


@inner_kernel
def vertical(nominal: Nominal) -> Vector:
    """Up, in body axes."""
    matrix = to_matrix(nominal.quaternion)
    return matrix[6], matrix[7], matrix[8]


@inner_kernel
def level_axes(nominal: Nominal) -> tuple[Vector, Vector]:
    """Ahead and to the left. They follow the body, so that the heading has no say in the tilt."""
    matrix = to_matrix(nominal.quaternion)
    column = 0 if abs(matrix[6]) < 0.95 else 2
    length = math.hypot(matrix[column], matrix[3 + column])
    east, north = matrix[column] / length, matrix[3 + column] / length
    return (east, north, 0.0), (-north, east, 0.0)


@inner_kernel
def is_aided(nominal: Nominal) -> bool:
    """Whether a sensor better than the accelerometer and the magnetometer was lately heard."""
    return nominal.time < nominal.aided_until


@inner_kernel
def low_pass_weight(elapsed: float, time_constant: float) -> float:
    """The weight of a new value in a first-order low-pass filter."""
    return elapsed / (elapsed + time_constant)
