"""Finding the stretches of a chunk in which nothing happens but punctual steps and their fields.

In such a stretch the timeline would only pass each sample on, so the filter can take them all in
one compiled loop. Every other sample is left to go singly.
"""

import math
from typing import NamedTuple

import numpy as np

from attitude_estimation.compilation.kernels import inner_kernel, kernel, leaf_kernel
from attitude_estimation.estimator.intake.admission import FAULTS, PERIOD, STAMP, Admitted
from attitude_estimation.estimator.intake.faults import JUMPS, REFUSED, RESTARTS
from attitude_estimation.filters.base import Samples
from attitude_estimation.filters.samples import (
    FIELD_COLUMNS,
    FIELDS_BEFORE,
    LONGEST_LAG,
    RATE,
    STEP_COLUMNS,
    TIME,
)
from attitude_estimation.geometry.algebra import Array

SHORTEST = 4  # steps; fewer are quicker singly


class Room(NamedTuple):
    """How far a stretch may go. The times are the filter's."""

    now: float
    until: float  # the first step at or after this is not part of it
    last_field: float  # of those that wait; later ones must not be before it
    furthest_lead: float  # s by which a field may be ahead of the steps
    messages: int  # the most steps, and the most fields


class Stretch(NamedTuple):
    """The accepted samples from one of a chunk's IMU rows up to another, ``stop``."""

    samples: Samples
    stamps: Array
    period: float
    stop: int


@inner_kernel
def _fields_before(steps: Array, fields: Array, i: int) -> int:
    return int(steps[i, FIELDS_BEFORE]) if i < len(steps) else len(fields)


@leaf_kernel
def _end_of_stretch(steps: Array, fields: Array, first: int, room: Room, last_stamp: float) -> int:
    now, last_field, start = room.now, room.last_field, int(steps[first, FIELDS_BEFORE])
    before = now
    for i in range(first, min(first + room.messages, len(steps))):
        step = steps[i]
        if int(step[FAULTS]) & (JUMPS | RESTARTS):
            return i
        if not int(step[FAULTS]) & REFUSED:
            if math.isnan(step[RATE]):
                return i
            before, now = now, step[TIME]
            if not (0.0 < now - before <= LONGEST_LAG and now < room.until):
                return i
            if step[STAMP] >= last_stamp:
                return i
        elif i == first:
            return i
        end = _fields_before(steps, fields, i + 1)
        if end - start > room.messages:
            return i
        for j in range(int(step[FIELDS_BEFORE]), end):
            if not int(fields[j, FAULTS]) & REFUSED:
                time = fields[j, TIME]
                if time <= before or time < last_field or time - now > room.furthest_lead:
                    return i
                last_field = time
    return min(first + room.messages, len(steps))


@kernel
def _accepted_rows(
    steps: Array, fields: Array, first: int, stop: int
) -> tuple[Array, Array, Array]:
    """Of these steps and the fields after each: the rows as ``Samples``, and the steps' places."""
    start = int(steps[first, FIELDS_BEFORE])
    kept_steps, places = np.empty((stop - first, STEP_COLUMNS)), np.empty(stop - first, np.int64)
    kept_fields = np.empty((_fields_before(steps, fields, stop) - start, FIELD_COLUMNS))
    n = m = 0
    for i in range(first, stop):
        if not int(steps[i, FAULTS]) & REFUSED:
            for k in range(STEP_COLUMNS):
                kept_steps[n, k] = steps[i, k]
            kept_steps[n, FIELDS_BEFORE], places[n] = m, i
            n += 1
        for j in range(int(steps[i, FIELDS_BEFORE]), _fields_before(steps, fields, i + 1)):
            if not int(fields[j, FAULTS]) & REFUSED:
                for k in range(FIELD_COLUMNS):
                    kept_fields[m, k] = fields[j, k]
                m += 1
    return kept_steps[:n], kept_fields[:m], places[:n]


def find_stretch(admitted: Admitted, first: int, room: Room, last_stamp: float) -> Stretch | None:
    """The one that starts at this IMU row, and ends before any stamp reaches ``last_stamp``."""
    stop = _end_of_stretch(admitted.steps, admitted.fields, first, room, last_stamp)
    if stop - first < SHORTEST:
        return None
    steps, fields, places = _accepted_rows(admitted.steps, admitted.fields, first, stop)
    if len(steps) < SHORTEST:
        return None
    stamps, period = admitted.steps[places, STAMP], admitted.steps.item(places[-1], PERIOD)
    return Stretch(Samples(steps, fields), stamps, period, stop)
