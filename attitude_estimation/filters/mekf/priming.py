"""A good first state for the smoother, found by filtering to the end and back again.

The smoother is linear about the filter's track. Primed, that track is right from its first
sample, even if the recording starts in motion, beside a magnet or with a large hard iron.
"""

import math

import numpy as np

from attitude_estimation.filters.mekf import cycle
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.batch import Samples, run_filter
from attitude_estimation.filters.mekf.core import (
    attitude,
    turn_heading,
    variance_along,
    vertical,
)
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.filters.mekf.levelling import SAMPLING_DOUBT
from attitude_estimation.filters.mekf.output import attitude_covariance
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import to_matrix

TILT_SIGMA, HEADING_SIGMA = 0.05, 0.3  # rad; wide, so that the data hardly count twice
UNLEARNED_BIAS = 0.003  # rad/s

_ODD_STATES = [*range(at.BIAS, at.BIAS + 3), at.VELOCITY, at.VELOCITY + 1]
_ODD_STATES += [at.HEADING_DRIFT, at.ACCEL_DELAY, at.MAG_DELAY]
_ODD_VECTORS = at.RATE, at.LAST_GYRO, at.LAST_TURN, at.STEADY_GYRO
_KEPT = [*range(at.QUATERNION, at.QUATERNION + 4), *range(at.USUAL_FIELD, at.USUAL_FIELD + 3)]
_KEPT += [at.HAS_ATTITUDE, at.PERIOD, at.PEAK_RATE, at.HEADING_AIDED, at.FIELD_KNOWN]
_KEPT += [at.ALIGNING, at.FIELD_STRENGTH, at.MAG_SCATTER, at.TRUST]


def copy_of(core: Core) -> Core:
    return Core(*(array.copy() for array in core))


def _reverse_time(core: Core) -> None:
    cycle.close_block(core)
    core.value[_ODD_STATES] *= -1.0
    core.covariance[_ODD_STATES] *= -1.0
    core.covariance[:, _ODD_STATES] *= -1.0
    for start in _ODD_VECTORS:
        core.memory[start : start + 3] *= -1.0
    core.memory[at.TIME] *= -1.0
    core.tuning[at.WORLD_RATE : at.WORLD_RATE + 3] *= -1.0


def _backwards(samples: Samples, first: int) -> Samples:
    """A rate belongs to the step before its stamp, so going back it takes the earlier stamp."""
    used = first + np.flatnonzero(~np.isnan(samples.gyro[first:, 0]))[::-1]
    time, gyro, accel = -samples.time[used[1:]], -samples.gyro[used[:-1]], samples.accel[used[:-1]]
    mag = samples.mag[::-1].copy()
    return Samples(time, gyro, accel, -samples.mag_time[::-1], mag, samples.variances)


def primed(prior: Core, samples: Samples, first: int, scratch: Array) -> Core:
    """``prior``, moved to the state that the whole recording suggests for sample ``first``."""
    scout = copy_of(prior)
    run_filter(scout, samples, scratch)
    _reverse_time(scout)
    backwards = _backwards(samples, first)
    run_filter(scout, backwards, scratch[: len(backwards.time)])
    _reverse_time(scout)

    core, up = copy_of(prior), np.array(vertical(scout))
    core.value[:] = scout.value
    core.value[at.BIAS : at.BIAS + 3] += up * scout.value[at.HEADING_DRIFT]
    core.value[at.HEADING_DRIFT] = 0.0
    core.memory[_KEPT] = scout.memory[_KEPT]
    covariance, learned = core.covariance, scout.covariance.diagonal()
    for i in range(at.HARD_IRON, at.FIELD + 1):
        covariance[i, i] += learned[i] + (scout.value[i] ** 2 if i == at.FIELD else 0.0)
    covariance[at.ACCEL_DELAY, at.ACCEL_DELAY] += (SAMPLING_DOUBT * core.memory[at.PERIOD]) ** 2
    world = attitude_covariance(scout)
    for i in range(2):
        covariance[i, i] = TILT_SIGMA**2 + world[4 * i]
    if scout.memory[at.HEADING_AIDED]:
        covariance[at.HEADING, at.HEADING] = HEADING_SIGMA**2 + world[8]
        return core
    matrix = to_matrix(attitude(core))
    zero = prior.tuning[at.INITIAL_YAW] + prior.tuning[at.DECLINATION]
    turn_heading(core, zero - math.atan2(matrix[3], matrix[0]))
    if variance_along(scout.covariance, at.BIAS, tuple(up)) > UNLEARNED_BIAS**2:
        # Hold what the filter declined to learn, as the smoother cannot spare a state.
        across, bias = np.eye(3) - 0.999 * np.outer(up, up), slice(at.BIAS, at.BIAS + 3)
        covariance[bias, bias] = across @ covariance[bias, bias] @ across
    return core
