"""One measurement as a row of a ``Chunk``."""

import math
import reprlib
from collections.abc import Sequence
from typing import Any

from numpy import ndarray

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.intake.faults import StampError, not_a_time
from attitude_estimation.geometry.algebra import ZERO, Vector
from attitude_estimation.measurements import ImuSample, MagSample

_NOT_A_NUMBER = TypeError, ValueError, OverflowError


def as_seconds(stamp: float) -> float:
    try:
        return float(stamp)
    except _NOT_A_NUMBER:
        raise StampError("wild_stamp", not_a_time(reprlib.repr(stamp))) from None


def as_number(value: float) -> float:
    """NaN for what is no number. The rules then pass over it, or refuse it if it is needed."""
    try:
        return float(value)
    except _NOT_A_NUMBER:
        return math.nan


def _three_numbers(values: Any, what: str) -> Vector:
    """Of whatever a caller has put in a measurement."""
    try:
        x, y, z = values.tolist() if type(values) is ndarray and values.size == 3 else values
        return float(x), float(y), float(z)
    except _NOT_A_NUMBER:
        raise InputError(f"the {what} must be three numbers") from None


def imu_row(
    sample: ImuSample, arrival: float, mag_before: int = 0, uses_force: bool = True
) -> tuple[float, ...]:
    time, gyro, accel = as_seconds(sample.time), sample.gyro, sample.accel if uses_force else None
    gx, gy, gz = ZERO if gyro is None else _three_numbers(gyro, "angular velocity")
    ax, ay, az = ZERO if accel is None else _three_numbers(accel, "acceleration")
    return (
        time, arrival, gx, gy, gz, ax, ay, az,
        as_number(sample.gyro_variance), as_number(sample.accel_variance),
        0.0 if gyro is None else 1.0, 0.0 if accel is None else 1.0, float(mag_before),
    )  # fmt: skip


def mag_row(sample: MagSample, arrival: float) -> tuple[float, ...]:
    time, field = as_seconds(sample.time), sample.field
    x, y, z = ZERO if field is None else _three_numbers(field, "magnetic field")
    return time, arrival, x, y, z, as_number(sample.variance), 0.0 if field is None else 1.0


def vector_at(row: Sequence[float], start: int, unit: float = 1.0) -> Vector:
    return row[start] * unit, row[start + 1] * unit, row[start + 2] * unit
