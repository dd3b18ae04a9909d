"""The filter over arrays of samples, in one compiled loop."""

import math

from attitude_estimation.compilation.kernels import inline_kernel, inner_kernel, leaf_kernel
from attitude_estimation.filters.base import Samples
from attitude_estimation.filters.mekf import cycle, output
from attitude_estimation.filters.mekf.sources import FilterState
from attitude_estimation.filters.samples import (
    AXIS,
    FIELD,
    FIELD_VARIANCE,
    FIELDS_BEFORE,
    FORCE,
    FORCE_VARIANCE,
    IS_WORLD,
    RATE,
    RATE_VARIANCE,
    SPEED,
    SPEED_VARIANCE,
    TIME,
    is_stale,
)
from attitude_estimation.geometry.algebra import ZERO, Array, Vector, read_vector


@inner_kernel
def read_step(step: Array) -> tuple[float, Vector, Vector, float, float]:
    """The arguments of ``cycle.add_imu_sample``."""
    rate, force = read_vector(step, RATE), read_vector(step, FORCE)
    return step[TIME], rate, force, step[RATE_VARIANCE], step[FORCE_VARIANCE]


@inline_kernel
def take_fields(state: FilterState, fields: Array, first: int, arrived: float) -> int:
    """Take those from ``first`` that have arrived, up to the filter's time. Returns the next."""
    nominal = state.core.nominal
    while first < min(len(fields), arrived) and fields[first, TIME] <= nominal.time:
        time, field = fields[first, TIME], read_vector(fields[first], FIELD)
        if field != ZERO and not is_stale(nominal.time - time, nominal.period):
            cycle.add_field_sample(state, time, field, fields[first, FIELD_VARIANCE])
        first += 1
    return first


@leaf_kernel
def add_velocities(state: FilterState, velocities: Array) -> None:
    for i in range(len(velocities)):
        row = velocities[i]
        axis, is_world = read_vector(row, AXIS), row[IS_WORLD] != 0.0
        cycle.add_velocity_sample(state, row[TIME], is_world, axis, row[SPEED], row[SPEED_VARIANCE])


@inline_kernel
def take_velocities(state: FilterState, velocities: Array, first: int) -> int:
    """Take those from ``first``, up to the filter's time. Returns the next."""
    nominal = state.core.nominal
    while first < len(velocities) and velocities[first, TIME] <= nominal.time:
        if not is_stale(nominal.time - velocities[first, TIME], nominal.period):
            add_velocities(state, velocities[first : first + 1])
        first += 1
    return first


@leaf_kernel
def run_filter(state: FilterState, samples: Samples, velocities: Array, rows: Array) -> int:
    """Fill a row for each of the first steps. Returns how many of the fields were taken.

    A field that arrived after its step is taken after that step's row, as it would be live.
    """
    steps, fields = samples
    taken = heard = 0
    for i in range(len(rows)):
        if not math.isnan(steps[i, RATE]):
            cycle.add_imu_sample(state, *read_step(steps[i]))
            taken = take_fields(state, fields, taken, steps[i, FIELDS_BEFORE])
            heard = take_velocities(state, velocities, heard)
        output.write_row(state, rows[i])
        if state.core.nominal.started:
            taken = take_fields(state, fields, taken, math.inf)
    return taken
