"""The filter over arrays of samples, in one compiled loop."""

import math

from attitude_estimation.compilation.kernels import inline_kernel, inner_kernel, leaf_kernel
from attitude_estimation.filters.base import Samples
from attitude_estimation.filters.mekf import cycle, output
from attitude_estimation.filters.mekf.sources import FilterState
from attitude_estimation.filters.samples import (
    FIELD,
    FIELD_VARIANCE,
    FIELDS_BEFORE,
    FORCE,
    FORCE_VARIANCE,
    RATE,
    RATE_VARIANCE,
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
def run_filter(state: FilterState, samples: Samples, rows: Array) -> int:
    """Fill a row for each of the first steps. Returns how many of the fields were taken.

    A field that arrived after its step is taken after that step's row, as it would be live.
    """
    steps, fields = samples
    taken = 0
    for i in range(len(rows)):
        if not math.isnan(steps[i, RATE]):
            cycle.add_imu_sample(state, *read_step(steps[i]))
            taken = take_fields(state, fields, taken, steps[i, FIELDS_BEFORE])
        output.write_row(state, rows[i])
        if state.core.nominal.started:
            taken = take_fields(state, fields, taken, math.inf)
    return taken
