"""A good first state for the smoother, found by filtering to the end and back again.

The smoother is linear about the filter's track. From this state, that track is right from its
first sample, even if the recording starts in motion, beside a magnet or with a large hard iron.
"""

import math

import numpy as np

from attitude_estimation.compilation.records import copy_record
from attitude_estimation.filters.base import Samples
from attitude_estimation.filters.mekf import cycle
from attitude_estimation.filters.mekf.aiding.magnetometer import memory as magnetometer
from attitude_estimation.filters.mekf.aiding.motion import levelling, memory as accelerometer, rest
from attitude_estimation.filters.mekf.arrays import run_filter
from attitude_estimation.filters.mekf.core.covariance import variance_along
from attitude_estimation.filters.mekf.core.state import BIAS, HEADING, vertical
from attitude_estimation.filters.mekf.core.update import turn_heading
from attitude_estimation.filters.mekf.output import attitude_covariance
from attitude_estimation.filters.mekf.propagation import gyro
from attitude_estimation.filters.mekf.sources import FilterState, copy_state
from attitude_estimation.filters.samples import RATE, TIME
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import to_matrix

TILT_SIGMA, HEADING_SIGMA = 0.05, 0.3  # rad; wide, so that the data hardly count twice
UNLEARNED_BIAS = 0.003  # rad/s


def with_own_settings(state: FilterState) -> FilterState:
    """A copy whose settings can change without reaching the original."""
    twin = copy_state(state)
    return twin._replace(core=twin.core._replace(settings=copy_record(state.core.settings)))


def _reverse_time(state: FilterState) -> None:
    cycle.close_block(state)
    gyro.reverse_time(state.core, state.gyro)
    accelerometer.reverse_time(state.core, state.accel)
    rest.reverse_time(state.rest)
    magnetometer.reverse_time(state.core, state.mag)


def _backwards(samples: Samples, first: int) -> Samples:
    """A rate belongs to the step before its stamp, so going back it takes the earlier stamp."""
    used = first + np.flatnonzero(~np.isnan(samples.steps[first:, RATE]))[::-1]
    steps, fields = samples.steps[used[:-1]], samples.fields[::-1].copy()
    steps[:, TIME] = -samples.steps[used[1:], TIME]
    steps[:, RATE : RATE + 3] *= -1.0
    fields[:, TIME] *= -1.0
    return Samples(steps, fields)


def first_state(prior: FilterState, samples: Samples, first: int, scratch: Array) -> FilterState:
    """``prior``, moved to the state that the whole recording suggests for step ``first``."""
    earlier = with_own_settings(prior)
    run_filter(earlier, samples, scratch)
    _reverse_time(earlier)
    backwards = _backwards(samples, first)
    run_filter(earlier, backwards, scratch[: len(backwards.steps)])
    _reverse_time(earlier)

    state, found = with_own_settings(prior), earlier.core.nominal
    core, up = state.core, np.array(vertical(found))
    nominal, covariance, drift = core.nominal, core.covariance, core.settings.heading_drift
    core.value[:] = earlier.core.value
    core.value[BIAS : BIAS + 3] += up * core.value[drift]
    core.value[drift] = 0.0
    nominal.quaternion, nominal.period = found.quaternion, found.period
    nominal.has_attitude, nominal.heading_aided = found.has_attitude, found.heading_aided
    gyro.start_from(state.gyro, earlier.gyro)
    magnetometer.start_from(core, state.mag, earlier.core, earlier.mag)
    levelling.allow_for_sampling(core, state.accel)
    world = attitude_covariance(earlier)
    for i in range(2):
        covariance[i, i] = TILT_SIGMA**2 + world[4 * i]
    if nominal.heading_aided:
        covariance[HEADING, HEADING] = HEADING_SIGMA**2 + world[8]
        return state
    matrix = to_matrix(nominal.quaternion)
    zero = core.settings.initial_yaw + core.settings.declination
    turn_heading(core, zero - math.atan2(matrix[3], matrix[0]))
    if variance_along(earlier.core.covariance, BIAS, vertical(found)) > UNLEARNED_BIAS**2:
        # Hold what the filter declined to learn, as the smoother cannot spare a state.
        across, bias = np.eye(3) - 0.999 * np.outer(up, up), slice(BIAS, BIAS + 3)
        covariance[bias, bias] = across @ covariance[bias, bias] @ across
    return state
