"""From the rows of a ``Chunk`` to clean ones, by the same kernels for one row or a million."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_estimation import chunks as raw
from attitude_estimation.chunks import Chunk
from attitude_estimation.compilation.kernels import inline_kernel, inner_kernel, leaf_kernel
from attitude_estimation.estimator.health import next_period
from attitude_estimation.estimator.intake.faults import (
    EMPTY,
    IGNORED,
    NO_TRANSFORM,
    NOT_A_TIME,
    REFUSED,
    REPEATED_STAMP,
)
from attitude_estimation.estimator.intake.readings import (
    ImuInput,
    MagInput,
    sample_variance,
    take_field,
    take_force,
    take_rate,
)
from attitude_estimation.estimator.intake.stamps import (
    Clock,
    StampGuard,
    imu_stamp,
    is_time,
    observation_stamp,
)
from attitude_estimation.filters import samples as clean
from attitude_estimation.geometry.algebra import ZERO, Array, Vector

# A clean row has the columns of ``Samples``, and then these, counted from its end.
STAMP = -1  # the time that an estimate carries
FAULTS = -2
SIZE = -3  # the mean force or the field's size, for a notice
PERIOD = GYRO_LEADS = -4  # for a step, the IMU's usual one; for a field, ``Clock.gyro_leads``
JUMP = -5  # for a step, ``StampGuard.jump``
STEP_COLUMNS, FIELD_COLUMNS = clean.STEP_COLUMNS + 5, clean.FIELD_COLUMNS + 4

Row = Array | tuple[float, ...]

_NO_RATE: Vector = (math.nan, math.nan, math.nan)


class Rules(NamedTuple):
    """All that the rules need to know, and all that they remember."""

    clock: Clock
    guard: StampGuard
    """Of the IMU's stamps."""
    imu: ImuInput
    mag: MagInput


@dataclass(frozen=True)
class Admitted:
    """A clean row for each row of the chunk. That of a refused message holds no reading."""

    chunk: Chunk
    steps: Array
    fields: Array


def faults_of(rows: Array) -> Array:
    return rows[:, FAULTS].astype(np.int64)


def is_accepted(rows: Array) -> Array:
    return np.asarray(faults_of(rows) & REFUSED == 0)


@inner_kernel
def _reading(row: Row, start: int) -> Vector:
    """Without Numba, Python's floats overflow quietly where NumPy's would warn."""
    return float(row[start]), float(row[start + 1]), float(row[start + 2])


@inner_kernel
def _imu_readings(imu: ImuInput, row: Row) -> tuple[Vector, Vector, int]:
    rate, force, faults = _NO_RATE, ZERO, 0 if imu.has_transform else NO_TRANSFORM
    if row[raw.HAS_GYRO]:
        rate, found = take_rate(imu, _reading(row, raw.GYRO))
        faults |= found
    if row[raw.HAS_ACCEL] and imu.uses_force and not faults & REFUSED:
        force, found = take_force(imu, _reading(row, raw.ACCEL))
        faults |= found
    return rate, force, faults | EMPTY if not row[raw.HAS_GYRO] and force == ZERO else faults


@inline_kernel
def admit_imu(rules: Rules, row: Row) -> tuple[float, ...]:
    """The clean row for a raw one."""
    clock, guard, imu, _ = rules
    stamp = time = float(row[raw.TIME])
    rate, force, faults = _NO_RATE, ZERO, NOT_A_TIME
    if is_time(stamp):
        rate, force, faults = _imu_readings(imu, row)
    if not faults & REFUSED:
        stamp, found = imu_stamp(clock, guard, stamp, float(row[raw.ARRIVAL]))
        faults |= found
    if faults & REFUSED:
        rate, force = _NO_RATE, ZERO
    else:
        time, clock.gyro_leads = stamp + clock.offset, row[raw.HAS_GYRO] != 0.0
    given = float(row[raw.GYRO_VARIANCE]), float(row[raw.ACCEL_VARIANCE])
    return (
        time, rate[0], rate[1], rate[2], force[0], force[1], force[2],
        sample_variance(imu.gyro_variance, given[0], imu.gyro_unit, 1.0),
        sample_variance(imu.accel_variance, given[1], imu.accel_unit, 100.0),
        float(row[raw.MAG_BEFORE]),
        guard.jump, guard.period, imu.recent_mean, float(faults), stamp,
    )  # fmt: skip


@inline_kernel
def admit_field(rules: Rules, row: Row) -> tuple[float, ...]:
    clock, guard, imu, mag = rules
    given, field = float(row[raw.TIME]), ZERO
    zeros = clock.zero_field_stamps = 0 if given else clock.zero_field_stamps + 1
    stamp, faults = observation_stamp(clock, guard, given, float(row[raw.ARRIVAL]), zeros)
    if not mag.is_used:
        faults = IGNORED
    if not faults & REFUSED:
        found = EMPTY
        if row[raw.HAS_FIELD]:
            field, found = take_field(mag, _reading(row, raw.FIELD), imu.forces > 0)
        faults |= found if mag.has_transform else found | NO_TRANSFORM
    if not faults & REFUSED:
        if mag.gives_north and given != 0.0 and given == clock.last_field_stamp:
            field, faults = ZERO, faults | REPEATED_STAMP
        clock.last_field_stamp = stamp
    variance, most = float(row[raw.FIELD_VARIANCE]), mag.size * mag.size
    return (
        stamp + clock.offset, field[0], field[1], field[2],
        sample_variance(mag.variance, variance, mag.unit, most),
        1.0 if clock.gyro_leads else 0.0, mag.size, float(faults), stamp,
    )  # fmt: skip


@leaf_kernel
def _admit_in_order(rules: Rules, imu: Array, mag: Array, steps: Array, fields: Array) -> None:
    taken = 0
    for i in range(len(imu) + 1):
        while taken < (imu[i, raw.MAG_BEFORE] if i < len(imu) else len(mag)):
            for k, number in enumerate(admit_field(rules, mag[taken])):
                fields[taken, k] = number
            taken += 1
        if i < len(imu):
            for k, number in enumerate(admit_imu(rules, imu[i])):
                steps[i, k] = number


@leaf_kernel
def tally(rows: Array, period: float, last_time: float) -> tuple[float, float, int]:
    """A sensor's period and last time after these clean rows, and all their faults."""
    faults = 0
    for i in range(len(rows)):
        faults |= int(rows[i, FAULTS])
        if not int(rows[i, FAULTS]) & REFUSED:
            period, last_time = next_period(period, rows[i, STAMP] - last_time), rows[i, STAMP]
    return period, last_time, faults


def admit_chunk(rules: Rules, chunk: Chunk) -> Admitted:
    steps = np.empty((len(chunk.imu), STEP_COLUMNS))
    fields = np.empty((len(chunk.mag), FIELD_COLUMNS))
    _admit_in_order(rules, chunk.imu, chunk.mag, steps, fields)
    return Admitted(chunk, steps, fields)
