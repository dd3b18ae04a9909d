"""Laying out a recording for the smoother that takes every sensor."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.estimator.intake.pace import IMU_TIMEOUT
from attitude_estimation.filters.base import Actuation, Field, Observation, Speeds
from attitude_estimation.filters.samples import (
    IS_WORLD,
    RATE,
    STEP_COLUMNS,
    TIME,
    as_field,
    in_time_order,
)
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import MAG, SOURCES, Velocity


class Layout(NamedTuple):
    steps: Array
    stamps: Array
    """NaN for a step that gives no estimate."""
    observations: list[Observation]
    period: float


def _as_observations(fields: Array, velocities: Array) -> list[Observation]:
    mag, speed = (MAG, ""), (SOURCES[Velocity], "")
    changes = np.flatnonzero(np.diff(velocities[:, [TIME, IS_WORLD]], axis=0).any(axis=1)) + 1
    speeds = [Speeds(v.item(0, TIME), speed, v) for v in np.split(velocities, changes) if len(v)]
    return [*(as_field(row, mag) for row in fields.tolist()), *speeds]


def lay_out(
    steps: Array, stamps: Array, fields: Array, velocities: Array, others: Sequence[Observation]
) -> Layout:
    """Where there is no gyro, each observation makes a step of its own, as it does live."""
    observations = sorted([*_as_observations(fields, velocities), *others], key=lambda o: o.time)
    gyro = steps[~np.isnan(steps[:, RATE]), TIME]
    period = float(np.median(np.diff(gyro))) if len(gyro) > 1 else 0.0
    leading = [seen for seen in observations if not isinstance(seen, Field | Speeds)]
    times = np.setdiff1d([seen.time for seen in leading], steps[:, TIME])
    if len(gyro):
        bounds, after = np.r_[-math.inf, gyro, math.inf], np.searchsorted(gyro, times)
        since, until = times - bounds[after], bounds[after + 1] - times
        silence = np.where(np.isfinite(since + until), since + until, np.minimum(since, until))
        times = times[silence > max(IMU_TIMEOUT, 5.0 * period)]
    more = np.zeros((len(times), STEP_COLUMNS))
    more[:, TIME], more[:, RATE : RATE + 3] = times, math.nan
    answered = np.isin(times, [seen.time for seen in leading if not isinstance(seen, Actuation)])
    stamps = np.append(stamps, np.where(answered, times, math.nan))
    table = in_time_order(np.column_stack((np.vstack((steps, more)), stamps)))
    return Layout(table[:, :-1], table[:, -1], observations, period)
