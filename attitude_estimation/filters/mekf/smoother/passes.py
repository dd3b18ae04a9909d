"""The two-filter smoother: the live filter, run through the recording in both directions.

A first pass learns the sensors' errors and the field. The filter then goes back to the start, and
on to the end again. Each estimate blends those last two passes, one of which has seen what follows.
"""

import math

import numpy as np

from attitude_estimation import estimates as out
from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.filters.base import Samples
from attitude_estimation.filters.mekf import cycle, output
from attitude_estimation.filters.mekf.aiding.magnetometer import memory as magnetometer
from attitude_estimation.filters.mekf.aiding.motion import (
    gravity,
    levelling,
    memory as accelerometer,
    rest,
    vertical_bias,
)
from attitude_estimation.filters.mekf.arrays import read_step, run_filter, take_fields
from attitude_estimation.filters.mekf.core.covariance import inflate_covariance
from attitude_estimation.filters.mekf.core.state import ATTITUDE, CRUISE, VELOCITY, Core, copy_core
from attitude_estimation.filters.mekf.propagation import gyro
from attitude_estimation.filters.mekf.smoother import blend
from attitude_estimation.filters.mekf.sources import FilterState
from attitude_estimation.filters.samples import RATE, TIME
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import write_quaternion

SEGMENT_STEPS = 4096
# What is forgotten at each end, so that a pass does not repeat the error of the one before.
FORGOTTEN_ANGLE = 0.05  # rad


@inner_kernel
def _write_log(state: FilterState, log: Array) -> None:
    core, nominal, p = state.core, state.core.nominal, state.core.covariance
    summary = output.summarise_heading(state)
    world = output.attitude_covariance(state, summary)
    write_quaternion(log, blend.QUATERNION, nominal.quaternion)
    east, north, _ = gravity.velocity(core, state.accel)
    log[blend.VELOCITY] = east - core.value[CRUISE]
    log[blend.VELOCITY + 1] = north - core.value[CRUISE + 1]
    log[blend.OFFSET] = summary.offset
    log[blend.HEADING_VARIANCE] = math.nan
    if summary.is_measured:
        log[blend.HEADING_VARIANCE] = world[8] + nominal.block_noise
    at, is_levelling = blend.COVARIANCE, levelling.is_levelling(state.accel)
    log[at], log[at + 1] = world[0] + nominal.block_noise, world[1]
    log[at + 2] = world[4] + nominal.block_noise
    for i in range(2):
        at, v, u = at + 3, VELOCITY + i, CRUISE + i
        for j in range(2):
            log[at + j] = 0.0 if is_levelling else p[v, ATTITUDE + j] - p[u, ATTITUDE + j]
        for j in range(i + 1):
            log[at + 2 + j] = p[v, VELOCITY + j] - p[u, VELOCITY + j]
            log[at + 2 + j] += p[u, CRUISE + j] - p[v, CRUISE + j]


@leaf_kernel
def _run(state: FilterState, samples: Samples, taken: int, rows: Array, log: Array) -> int:
    """As ``run_filter``, from the field ``taken``, and with a row of the log for each step."""
    for i in range(len(samples.steps)):
        if not math.isnan(samples.steps[i, RATE]):
            cycle.add_imu_sample(state, *read_step(samples.steps[i]))
            taken = take_fields(state, samples.fields, taken, math.inf)
        output.write_row(state, rows[i])
        _write_log(state, log[i])
    return taken


def _reverse_time(state: FilterState, prior: Core) -> None:
    core = state.core
    cycle.close_block(state)
    vertical_bias.reverse_time(state.accel)
    gyro.reverse_time(core, state.gyro)
    accelerometer.reverse_time(core, state.accel)
    rest.reverse_time(state.rest)
    magnetometer.reverse_time(core, state.compass)
    inflate_covariance(core.covariance, ATTITUDE, 2, FORGOTTEN_ANGLE**2)
    inflate_covariance(core.covariance, VELOCITY, 3, gravity.FASTEST_SWING**2)
    core.nominal.heading_noise += FORGOTTEN_ANGLE**2
    # With each pass, more of the way in which the sensor was held would pass for its bias.
    accelerometer.restore_bias(core, state.accel, prior)
    core.nominal.block_ends = True
    cycle.close_block(state)


def _go_back(state: FilterState, samples: Samples, scratch: Array) -> Array:
    """The log for each step. A rate is of the time before its stamp, so it takes the last one."""
    steps, fields = samples.steps, samples.fields[::-1].copy()
    fields[:, TIME] *= -1.0
    used, log = np.flatnonzero(~np.isnan(steps[:, RATE])), np.empty((len(steps), blend.COLUMNS))
    _write_log(state, log[used[-1]])
    taken = int(np.searchsorted(fields[:, TIME], state.core.nominal.time))
    for end in range(len(used) - 1, 0, -SEGMENT_STEPS):
        indices = used[max(end - SEGMENT_STEPS, 0) : end + 1][::-1]
        part, logged = steps[indices[:-1]], np.empty((len(indices) - 1, blend.COLUMNS))
        part[:, TIME] = -steps[indices[1:], TIME]
        part[:, RATE : RATE + 3] *= -1.0
        taken = _run(state, Samples(part, fields), taken, scratch, logged)
        log[indices[1:]] = logged
    for skipped in np.flatnonzero(np.isnan(steps[:, RATE])).tolist():
        log[skipped] = log[skipped - 1]
    return log


def run_smoother(state: FilterState, samples: Samples, first: int, rows: Array) -> None:
    """``first`` is the first step with a rate and a force. Rows before it know nothing."""
    prior = copy_core(state.core)
    run_filter(state, samples, rows)
    steps, fields, rows = samples.steps[first:], samples.fields, rows[first:]
    _reverse_time(state, prior)
    backward = _go_back(state, Samples(steps, fields), rows)
    _reverse_time(state, prior)
    taken = int(np.searchsorted(fields[:, TIME], steps[0, TIME]))
    for start in range(0, len(steps), SEGMENT_STEPS):
        part = slice(start, start + SEGMENT_STEPS)
        forward = np.empty_like(backward[part])
        taken = _run(state, Samples(steps[part], fields), taken, rows[part], forward)
        blend.blend(rows[part], forward, backward[part])
    if int(rows[0, out.STATUS]) & out.Status.HEADING_UNOBSERVED:
        settings = state.core.settings
        blend.start_yaw_at(rows, settings.initial_yaw + settings.declination)
