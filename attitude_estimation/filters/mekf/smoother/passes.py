"""The two-filter smoother: the live filter, run through the recording in both directions.

A first pass learns the sensors' errors and the field. The filter then goes back to the start, and
on to the end again. Each estimate blends those last two passes, one of which has seen what follows.
"""

import math
from bisect import bisect_right

import numpy as np

from attitude_estimation import estimates as out
from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.filters.base import Samples
from attitude_estimation.filters.mekf import cycle, output, rival_motions
from attitude_estimation.filters.mekf.aiding.magnetometer import memory as magnetometer
from attitude_estimation.filters.mekf.aiding.motion import (
    gravity,
    levelling,
    memory as accelerometer,
    rest,
    vertical_bias,
)
from attitude_estimation.filters.mekf.aiding.velocity import memory as velocity
from attitude_estimation.filters.mekf.arrays import (
    read_step,
    run_filter,
    take_fields,
    take_velocities,
)
from attitude_estimation.filters.mekf.core.covariance import inflate_covariance
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    CRUISE,
    SURGE,
    VELOCITY,
    Core,
    copy_core,
)
from attitude_estimation.filters.mekf.propagation import gyro
from attitude_estimation.filters.mekf.smoother import blend
from attitude_estimation.filters.mekf.sources import FilterState
from attitude_estimation.filters.samples import RATE, SPEED, TIME
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import write_quaternion

SEGMENT_STEPS = 4096
# What is forgotten at each end, so that a pass does not repeat the error of the one before.
FORGOTTEN_ANGLE = 0.05  # rad


@inner_kernel
def _with_swing(p: Array, axis: int, state: int) -> float:
    """A state's covariance with the velocity less its lasting parts, along a level axis."""
    return float(p[VELOCITY + axis, state] - p[CRUISE + axis, state] - p[SURGE + axis, state])


@inner_kernel
def _write_log(state: FilterState, log: Array) -> None:
    core, nominal, p = state.core, state.core.nominal, state.core.covariance
    summary = output.summarise_heading(state)
    world = output.attitude_covariance(state, summary)
    write_quaternion(log, blend.QUATERNION, nominal.quaternion)
    east, north, _ = gravity.velocity(core, state.accel)
    log[blend.VELOCITY] = east - core.value[CRUISE] - core.value[SURGE]
    log[blend.VELOCITY + 1] = north - core.value[CRUISE + 1] - core.value[SURGE + 1]
    log[blend.OFFSET] = summary.offset
    log[blend.HEADING_VARIANCE] = math.nan
    if summary.is_measured:
        log[blend.HEADING_VARIANCE] = world[8] + nominal.block_noise
    at, is_levelling = blend.COVARIANCE, levelling.is_levelling(state.accel)
    log[at], log[at + 1] = world[0] + nominal.block_noise, world[1]
    log[at + 2] = world[4] + nominal.block_noise
    for i in range(2):
        at += 3
        for j in range(2):
            log[at + j] = 0.0 if is_levelling else _with_swing(p, i, ATTITUDE + j)
        for j in range(i + 1):
            lasting = _with_swing(p, i, CRUISE + j) + _with_swing(p, i, SURGE + j)
            log[at + 2 + j] = _with_swing(p, i, VELOCITY + j) - lasting


@leaf_kernel
def _run(
    state: FilterState, samples: Samples, velocities: Array, taken: int, rows: Array, log: Array
) -> int:
    """As ``run_filter``, from the field ``taken``, and with a row of the log for each step."""
    heard = 0
    for i in range(len(samples.steps)):
        if not math.isnan(samples.steps[i, RATE]):
            cycle.add_imu_sample(state, *read_step(samples.steps[i]))
            taken = take_fields(state, samples.fields, taken, math.inf)
            heard = take_velocities(state, velocities, heard)
        output.write_row(state, rows[i])
        _write_log(state, log[i])
    return taken


def _still_to_come(state: FilterState, velocities: Array) -> Array:
    return velocities[bisect_right(velocities[:, TIME], state.core.nominal.time) :]


def _reverse_time(state: FilterState, prior: Core) -> None:
    core = state.core
    cycle.close_block(state)
    rival_motions.stop(state)
    vertical_bias.reverse_time(state.accel)
    gyro.reverse_time(core, state.gyro)
    accelerometer.reverse_time(core, state.accel)
    rest.reverse_time(state.rest)
    magnetometer.reverse_time(core, state.compass)
    velocity.reverse_time(core, state.body)
    velocity.reverse_time(core, state.world)
    inflate_covariance(core.covariance, ATTITUDE, 2, FORGOTTEN_ANGLE**2)
    inflate_covariance(core.covariance, VELOCITY, 3, gravity.FASTEST_SWING**2)
    core.nominal.heading_noise += FORGOTTEN_ANGLE**2
    # With each pass, more of the way in which the sensor was held would pass for its bias.
    accelerometer.restore_bias(core, state.accel, prior)
    core.nominal.block_ends = True
    cycle.close_block(state)


def _go_back(state: FilterState, samples: Samples, velocities: Array, scratch: Array) -> Array:
    """The log for each step. A rate is of the time before its stamp, so it takes the last one."""
    steps, fields = samples.steps, samples.fields[::-1].copy()
    fields[:, TIME] *= -1.0
    velocities = velocities[::-1].copy()
    velocities[:, [TIME, SPEED]] *= -1.0
    used, log = np.flatnonzero(~np.isnan(steps[:, RATE])), np.empty((len(steps), blend.COLUMNS))
    _write_log(state, log[used[-1]])
    taken = int(np.searchsorted(fields[:, TIME], state.core.nominal.time))
    for end in range(len(used) - 1, 0, -SEGMENT_STEPS):
        indices = used[max(end - SEGMENT_STEPS, 0) : end + 1][::-1]
        part, logged = steps[indices[:-1]], np.empty((len(indices) - 1, blend.COLUMNS))
        part[:, TIME] = -steps[indices[1:], TIME]
        part[:, RATE : RATE + 3] *= -1.0
        velocities = _still_to_come(state, velocities)
        taken = _run(state, Samples(part, fields), velocities, taken, scratch, logged)
        log[indices[1:]] = logged
    for skipped in np.flatnonzero(np.isnan(steps[:, RATE])).tolist():
        log[skipped] = log[skipped - 1]
    return log


def run_smoother(
    state: FilterState, samples: Samples, velocities: Array, first: int, rows: Array
) -> None:
    """``first`` is the first step with a rate and a force. Rows before it know nothing."""
    prior = copy_core(state.core)
    run_filter(state, samples, velocities, rows)
    steps, fields, rows = samples.steps[first:], samples.fields, rows[first:]
    _reverse_time(state, prior)
    backward = _go_back(state, Samples(steps, fields), velocities, rows)
    _reverse_time(state, prior)
    taken = int(np.searchsorted(fields[:, TIME], steps[0, TIME]))
    for start in range(0, len(steps), SEGMENT_STEPS):
        part = slice(start, start + SEGMENT_STEPS)
        forward = np.empty_like(backward[part])
        velocities = _still_to_come(state, velocities)
        taken = _run(state, Samples(steps[part], fields), velocities, taken, rows[part], forward)
        blend.blend(rows[part], forward, backward[part])
    if (rows[:, out.STATUS].astype(int) & int(out.Status.HEADING_UNOBSERVED)).all():
        settings = state.core.settings
        blend.start_yaw_at(rows, settings.initial_yaw + settings.declination)
