"""The rows of ``Samples``, which a filter takes in one compiled loop. They may be wider."""

import math
from collections.abc import Sequence

import numpy as np

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.base import Field, Step
from attitude_estimation.geometry.algebra import ZERO, Array

# Columns of ``Samples.steps``. A rate of NaN skips the row, and a force of zero is no force.
TIME = 0
RATE, FORCE = 1, 4
RATE_VARIANCE, FORCE_VARIANCE = 7, 8
FIELDS_BEFORE = 9  # how many of the fields had arrived before this step did
STEP_COLUMNS = 10

# Columns of ``Samples.fields``, after the time. A field of zero is no sample.
FIELD, FIELD_VARIANCE = 1, 4
FIELD_COLUMNS = 5

# Columns of velocities, after the time. Each row is one component, along a unit vector.
AXIS, SPEED, SPEED_VARIANCE, IS_WORLD = 1, 4, 5, 6
VELOCITY_COLUMNS = 7
NO_VELOCITIES = np.empty((0, VELOCITY_COLUMNS))

LONGEST_LAG = 0.1  # s, unless steps are longer; further back, the rate is not known


@inner_kernel
def is_stale(lag: float, period: float) -> bool:
    """Whether an observation was made too long before its step to be carried forward to it."""
    return lag > max(LONGEST_LAG, 2.0 * period)


def as_step(row: Sequence[float]) -> Step:
    rate = row[RATE], row[RATE + 1], row[RATE + 2]
    force = row[FORCE], row[FORCE + 1], row[FORCE + 2]
    gyro, accel = None if math.isnan(rate[0]) else rate, None if force == ZERO else force
    return Step(row[TIME], gyro, accel, row[RATE_VARIANCE], row[FORCE_VARIANCE])


def as_field(row: Sequence[float], sensor: tuple[str, str]) -> Field:
    field = row[FIELD], row[FIELD + 1], row[FIELD + 2]
    return Field(row[TIME], sensor, field, row[FIELD_VARIANCE])


def step_row(step: Step) -> tuple[float, ...]:
    """Of a step that all the fields arrived before."""
    rate = step.gyro or (math.nan, math.nan, math.nan)
    readings = *rate, *(step.accel or ZERO), step.gyro_variance, step.accel_variance
    return step.time, *readings, math.inf


def field_row(field: Field) -> tuple[float, ...]:
    return field.time, *field.field, field.variance


def in_time_order(rows: Array) -> Array:
    return rows[np.argsort(rows[:, TIME], kind="stable")]
