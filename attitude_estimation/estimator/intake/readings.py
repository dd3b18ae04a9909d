"""The values in IMU and magnetometer samples: their checks, units, calibration and mounting."""

import math
from typing import cast

import numpy as np

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.estimator.intake.faults import (
    BAD_FORCE,
    BAD_VALUE,
    FIELD_POINTS_DOWN,
    FIELD_POINTS_UP,
    GYRO_UNIT,
    MAG_UNIT,
    NO_GRAVITY,
    UPSIDE_DOWN,
)
from attitude_estimation.geometry.algebra import (
    IDENTITY_MATRIX,
    ZERO,
    Array,
    Matrix,
    Vector,
    apply,
    dot,
    norm,
    scale,
    subtract,
)
from attitude_estimation.geometry.quaternion import IDENTITY, Quaternion, to_matrix
from attitude_estimation.parameters.axis_order import USUAL_ORDER, order_matrix
from attitude_estimation.parameters.groups import Parameters, field_gives_north, has_gravity
from attitude_estimation.parameters.inputs import GRAVITY, MAG_UNITS, si_factors

MAX_RATE = 1e4  # rad/s
MAX_FORCE = 1e5  # m/s²
FIELD_RANGE = 1e-15, 1e15  # in any unit
LIKELY_DEGREES = 40.0  # rad/s
LARGEST_TESLA = 5e-3
CHECK_EVERY = 50  # samples


Row = Array | tuple[float, ...]


class Mounted:
    """A part of each sensor's record."""

    has_transform: bool = True
    is_turned: bool = False
    to_body: Matrix = IDENTITY_MATRIX


@record
class ImuInput(Mounted):
    gyro_unit: float = 1.0
    accel_unit: float = 1.0
    uses_force: bool = True
    upright: float = 1.0  # the sign of the force along z when the body is upright
    gyro_variance: float = 0.0  # above zero, these two override the message's
    accel_variance: float = 0.0
    forces: int = 0  # taken so far
    force_total: float = 0.0  # of their sizes
    is_reordered: bool = False
    gyro_order: Matrix = IDENTITY_MATRIX
    accel_order: Matrix = IDENTITY_MATRIX
    rate: Vector = ZERO  # the latest that could be used, in body axes
    is_instant: bool = False  # a rate is that of its stamp, and not a mean
    has_turned: bool = False  # some rate has not been zero


@record
class MagInput(Mounted):
    is_used: bool = True
    unit: float = 1.0
    offset: Vector = ZERO
    has_soft_iron: bool = False
    soft_iron: Matrix = IDENTITY_MATRIX
    live_axes: Vector = (1.0, 1.0, 1.0)
    gives_north: bool = True  # rather than being compared with a known field
    variance: float = 0.0  # above zero, it overrides the message's
    fields: int = 0  # taken so far
    size: float = 0.0  # of the latest
    field: Vector = ZERO  # the latest
    delay: float = 0.0


def _flat(matrix: Array) -> Matrix:
    return cast(Matrix, tuple(matrix.ravel().tolist()))


def imu_input(config: Parameters) -> ImuInput:
    imu = ImuInput()
    imu.gyro_unit, imu.accel_unit = si_factors(config)
    imu.uses_force = has_gravity(config)
    imu.is_instant = config.gyro_sampling == "instant"
    imu.upright = -1.0 if config.world_frame == "ned" else 1.0
    imu.gyro_variance = config.angular_velocity_stddev**2
    imu.accel_variance = config.linear_acceleration_stddev**2
    orders = config.gyro_axis_order, config.accel_axis_order
    imu.gyro_order, imu.accel_order = (_flat(order_matrix(order)) for order in orders)
    imu.is_reordered = orders != (USUAL_ORDER, USUAL_ORDER)
    return imu


def mag_input(config: Parameters) -> MagInput:
    mag = MagInput()
    mag.unit, mag.variance = MAG_UNITS[config.mag_unit], config.magnetic_field_stddev**2
    mag.offset = config.mag_bias_x, config.mag_bias_y, config.mag_bias_z
    soft_iron = np.reshape(config.mag_matrix, (3, 3))
    mag.soft_iron = _flat(order_matrix(config.mag_axis_order) @ soft_iron)
    mag.delay = config.mag_delay
    mag.has_soft_iron = mag.soft_iron != IDENTITY_MATRIX
    x, y, z = (float(axis in config.mag_axes) for axis in "xyz")
    mag.live_axes = x, y, z
    mag.is_used, mag.gives_north = config.use_mag, field_gives_north(config)
    return mag


def mount(sensor: Mounted, rotation: Quaternion | None) -> None:
    """None is for a sensor that no transform joins to the body. It is taken as aligned."""
    sensor.has_transform = rotation is not None
    sensor.is_turned = rotation not in (None, IDENTITY)
    sensor.to_body = to_matrix(rotation or IDENTITY)


@inner_kernel
def _length(v: Vector) -> float:
    """Infinite for a vector that is not finite, or whose square would overflow."""
    return norm(v) if abs(v[0]) + abs(v[1]) + abs(v[2]) < 1e100 else math.inf


@inner_kernel
def sample_variance(configured: float, given: float, unit: float, most: float) -> float:
    """A nonsensical variance counts as none: drivers often leave rubbish there."""
    variance = given * unit * unit
    return configured if configured else variance if 1e-30 < variance < most else 0.0


@inner_kernel
def take_rate(imu: ImuInput, reading: Vector) -> tuple[Vector, int]:
    """In rad/s and body axes, with its faults."""
    rate = scale(reading, imu.gyro_unit)
    size = _length(rate)
    if not size < MAX_RATE:
        return rate, BAD_VALUE
    faults = GYRO_UNIT if size > LIKELY_DEGREES else 0
    if imu.is_reordered:
        rate = apply(imu.gyro_order, rate)
    return apply(imu.to_body, rate) if imu.is_turned else rate, faults


@inner_kernel
def take_force(imu: ImuInput, place: Mounted, reading: Vector, field: Vector) -> tuple[Vector, int]:
    """In m/s² and body axes, with its faults. Zero if it cannot be used.

    ``field`` is the latest, or zero. North of the magnetic equator it points below the horizon.
    """
    force = scale(reading, imu.accel_unit)
    size = _length(force)
    if not 1e-9 < size < MAX_FORCE:
        return ZERO, BAD_FORCE
    if imu.is_reordered:
        force = apply(imu.accel_order, force)
    if place.is_turned:
        force = apply(place.to_body, force)
    imu.forces += 1
    imu.force_total += size
    if imu.forces != CHECK_EVERY or imu.upright * force[2] > -0.9 * size:
        return force, 0
    if not 0.7 * GRAVITY < size < 1.3 * GRAVITY:
        return force, 0
    rise = dot(field, force)
    return force, UPSIDE_DOWN | FIELD_POINTS_UP * (rise > 0.0) | FIELD_POINTS_DOWN * (rise < 0.0)


@inner_kernel
def take_field(mag: MagInput, reading: Vector, has_force: bool) -> tuple[Vector, int]:
    """Calibrated and in tesla, with its faults. A dead axis reads zero.

    It is in body axes if it gives north. Otherwise it stays in its own, where the dead ones are.
    """
    live, offset = mag.live_axes, mag.offset
    reading = (
        reading[0] if live[0] else offset[0],
        reading[1] if live[1] else offset[1],
        reading[2] if live[2] else offset[2],
    )
    field = scale(subtract(reading, offset), mag.unit)
    if mag.has_soft_iron:
        field = apply(mag.soft_iron, field)
    mag.size = _length(field)
    if not FIELD_RANGE[0] < mag.size < FIELD_RANGE[1] or reading == ZERO:
        return ZERO, BAD_VALUE
    mag.fields += 1
    faults = 0
    if mag.fields == CHECK_EVERY:
        faults |= MAG_UNIT if mag.size > LARGEST_TESLA else 0
        faults |= NO_GRAVITY if mag.gives_north and not has_force else 0
    mag.field = apply(mag.to_body, field) if mag.is_turned and mag.gives_north else field
    return mag.field, faults


@inner_kernel
def reading_at(row: Row, start: int) -> Vector:
    """Without Numba, Python's floats overflow quietly where NumPy's would warn."""
    return float(row[start]), float(row[start + 1]), float(row[start + 2])
