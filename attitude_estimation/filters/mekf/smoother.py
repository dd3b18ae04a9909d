"""The Rauch-Tung-Striebel smoother, over the filter's blocks.

The filter runs once and leaves a checkpoint for each segment. Then, last segment first, it runs
again with a log, which is read backwards. So no covariance is kept for more than a segment.
"""

import math
from typing import NamedTuple

import numpy as np

from attitude_estimation import estimates as out
from attitude_estimation.compilation import kernel, leaf_kernel
from attitude_estimation.estimates import Status
from attitude_estimation.filters.mekf import cycle, gyro, local_field, output
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.batch import Samples, run_filter, take_sample
from attitude_estimation.filters.mekf.core import attitude, turn_error_axes
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.filters.mekf.priming import copy_of, primed
from attitude_estimation.geometry.algebra import Array, Vector, read_vector, write_vector
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    conjugate,
    from_rotation_vector,
    multiply,
    normalize,
    read_quaternion,
    to_rotation_vector,
    write_quaternion,
)

SEGMENT_BLOCKS = 512
LEAST_SIGMA = 0.002  # rad; an accelerometer's scale and cross-axis errors, which are not states

# Columns of ``Log.marks``: a block's rows and times, and the turn that its correction made.
_FIRST, _END, _START_TIME, _END_TIME, _HEADING_JUMP, _TURN = range(6)
_KEPT_STATUS = int(Status.AT_REST | Status.FIELD_DISTURBED)
_CONVERGING = int(Status.CONVERGING)
_HEADING_UNOBSERVED = int(Status.HEADING_UNOBSERVED)


class Log(NamedTuple):
    """For each block: P at its start, F P, F P F' + Q, and the values around its correction."""

    start: Array
    carried: Array
    predicted: Array
    before: Array
    after: Array
    marks: Array


@leaf_kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            target[i, j] = source[i, j]


@leaf_kernel
def _close_block(core: Core, log: Log, k: int) -> None:
    _copy(core.covariance, log.start[k])
    _copy(core.covariance, log.carried[k])
    gyro.apply_transition(core.memory, log.carried[k])
    local_field.apply_transition(core, log.carried[k])
    cycle.predict(core)
    _copy(core.covariance, log.predicted[k])
    for i in range(len(core.value)):
        log.before[k, i] = core.value[i]
    q = attitude(core)
    cycle.correct(core)
    for i in range(len(core.value)):
        log.after[k, i] = core.value[i]
    write_quaternion(log.marks[k], _TURN, multiply(attitude(core), conjugate(q)))
    log.marks[k, _HEADING_JUMP] = core.memory[at.HEADING_JUMP]


@leaf_kernel
def _filter_segment(
    core: Core, samples: Samples, first: int, next_mag: int, log: Log, rows: Array
) -> tuple[int, int, int]:
    """Filter until the log is full. Returns the next sample, the next field, and the blocks."""
    blocks, i, count = 0, first, len(rows)
    started = core.memory[at.TIME] if core.memory[at.STARTED] else samples.time[first]
    while True:
        if i == count or (
            not math.isnan(samples.gyro[i, 0]) and cycle.block_is_due(core, samples.time[i])
        ):
            marks = log.marks[blocks]
            marks[_FIRST], marks[_END] = first, i
            marks[_START_TIME], marks[_END_TIME] = started, core.memory[at.TIME]
            _close_block(core, log, blocks)
            blocks, first, started = blocks + 1, i, core.memory[at.TIME]
            if i == count or blocks == len(log.marks):
                return i, next_mag, blocks
        next_mag = take_sample(core, samples, i, next_mag)
        # The backward pass needs the rate, and then puts the bias in its place.
        write_quaternion(rows[i], out.QUATERNION, attitude(core))
        write_vector(rows[i], out.GYRO_BIAS, read_vector(core.memory, at.RATE))
        rows[i, out.STATUS] = output.status(core)
        i += 1


@leaf_kernel
def _as_rotation(error: Vector) -> Quaternion:
    """Tilt, and then heading. In this order the heading may be of any size."""
    tilt = from_rotation_vector((error[0], error[1], 0.0))
    return multiply(from_rotation_vector((0.0, 0.0, error[2])), tilt)


@leaf_kernel
def _undo_correction(log: Log, k: int, error: Array, covariance: Array) -> None:
    """Take an error from the corrected estimate, and make it one from the predicted estimate."""
    jump = log.marks[k, _HEADING_JUMP]
    turn = read_quaternion(log.marks[k], _TURN)
    total = multiply(_as_rotation(read_vector(error, at.ATTITUDE)), turn)
    heading = 2.0 * math.atan2(total[2], total[3])
    tilt = to_rotation_vector(multiply(from_rotation_vector((0.0, 0.0, -heading)), total))
    laps = math.floor((error[at.HEADING] + jump - heading) / (2.0 * math.pi) + 0.5)
    write_vector(error, at.ATTITUDE, (tilt[0], tilt[1], heading + 2.0 * math.pi * laps))
    for i in range(at.BIAS, len(error)):
        error[i] += log.after[k, i]
    twist = 2.0 * math.atan2(turn[2], turn[3])
    east, north = error[at.VELOCITY], error[at.VELOCITY + 1]
    error[at.VELOCITY] = math.cos(twist) * east + math.sin(twist) * north
    error[at.VELOCITY + 1] = math.cos(twist) * north - math.sin(twist) * east
    for i in range(at.BIAS, len(error)):
        error[i] -= log.before[k, i]
    if jump != 0.0:
        turn_error_axes(covariance, -jump)


@leaf_kernel
def _write_rows(
    final: Core, time: Array, marks: Array, errors: Array, spreads: Array, bias: Vector, rows: Array
) -> None:
    """Blend between the errors and covariances at a block's start [0] and its end [1]."""
    span = marks[_END_TIME] - marks[_START_TIME]
    for i in range(int(marks[_FIRST]), int(marks[_END])):
        row = rows[i]
        late = min((time[i] - marks[_START_TIME]) / span, 1.0) if span > 0.0 else 1.0
        for j in range(3):
            errors[2, j] = (1.0 - late) * errors[0, j] + late * errors[1, j]
            for m in range(3):
                spreads[2, j, m] = (1.0 - late) * spreads[0, j, m] + late * spreads[1, j, m]
        q = read_quaternion(row, out.QUATERNION)
        smoothed = multiply(_as_rotation(read_vector(errors[2], 0)), q)
        world = output.turned(output.block(spreads[2], 0, 0), errors[2, 2])
        output.write_attitude(
            final, smoothed, world, LEAST_SIGMA**2, read_vector(row, out.GYRO_BIAS), row
        )
        write_vector(row, out.GYRO_BIAS, bias)
        status = int(row[out.STATUS]) & _KEPT_STATUS
        if not final.memory[at.HEADING_AIDED]:
            status |= _HEADING_UNOBSERVED
        if max(world[0], world[4]) > output.CONVERGED_VARIANCE:
            status |= _CONVERGING
        row[out.STATUS] = status


@kernel
def _smooth_segment(
    final: Core, time: Array, log: Log, gains: Array, error: Array, spread: Array, rows: Array
) -> tuple[Array, Array]:
    """From the smoothed error and covariance at the segment's end to those at its start."""
    errors, spreads = np.empty((3, 3)), np.empty((3, 3, 3))
    for k in range(len(gains) - 1, -1, -1):
        _undo_correction(log, k, error, spread)
        b = at.BIAS
        before = log.before[k]
        bias = (before[b] + error[b], before[b + 1] + error[b + 1], before[b + 2] + error[b + 2])
        _keep_attitude(error, spread, errors[1], spreads[1])
        error = gains[k] @ error
        spread = log.start[k] + gains[k] @ (spread - log.predicted[k]) @ gains[k].T
        _keep_attitude(error, spread, errors[0], spreads[0])
        _write_rows(final, time, log.marks[k], errors, spreads, bias, rows)
    return error, spread


@leaf_kernel
def _keep_attitude(error: Array, spread: Array, angles: Array, block: Array) -> None:
    for i in range(3):
        angles[i] = error[i]
        for j in range(3):
            block[i, j] = 0.5 * (spread[i, j] + spread[j, i])


def _gains(log: Log, blocks: int) -> Array:
    """P F' inv(F P F' + Q), scaled so that states of any size, or switched off, invert well."""
    predicted = log.predicted[:blocks]
    variance = np.diagonal(predicted, axis1=1, axis2=2)
    scale = (1.0 / np.sqrt(np.where(variance > 0.0, variance, np.inf)))[:, :, None]
    correlation = predicted * scale * scale.transpose(0, 2, 1)
    diagonal = np.arange(variance.shape[1])
    correlation[:, diagonal, diagonal] = 1.0 + 1e-15
    solved = scale * np.linalg.solve(correlation, scale * log.carried[:blocks])
    return np.ascontiguousarray(solved.transpose(0, 2, 1))


def _smooth(prior: Core, samples: Samples, first: int, rows: Array) -> None:
    core = primed(prior, samples, first, rows)
    core.tuning[at.SMOOTHING] = 1.0
    size = len(core.value)
    shapes = [(size, size)] * 3 + [(size,)] * 2 + [(_TURN + 4,)]
    log = Log(*(np.empty((SEGMENT_BLOCKS, *shape)) for shape in shapes))
    next_mag = int(np.searchsorted(samples.mag_time, samples.time[first]))
    checkpoints = []
    while first < len(rows):
        checkpoints.append((copy_of(core), first, next_mag))
        first, next_mag, _ = _filter_segment(core, samples, first, next_mag, log, rows)
    error, spread = np.zeros(size), core.covariance.copy()
    for start, first, next_mag in reversed(checkpoints):
        blocks = _filter_segment(start, samples, first, next_mag, log, rows)[2]
        gains = _gains(log, blocks)
        error, spread = _smooth_segment(core, samples.time, log, gains, error, spread, rows)


@leaf_kernel
def _take_tilt(rows: Array, level: Array) -> None:
    """Turn each row by the least that gives it the vertical of the quaternion in ``level``."""
    for i in range(len(rows)):
        q = read_quaternion(rows[i], out.QUATERNION)
        wanted = read_quaternion(level[i], 0)
        _, _, z, w = multiply(q, conjugate(wanted))
        write_quaternion(rows[i], out.QUATERNION, multiply(normalize((0.0, 0.0, z, w)), wanted))


def run_smoother(prior: Core, samples: Samples, first: int, rows: Array) -> None:
    """``first`` is the first sample with a rate and an acceleration. Rows before it know nothing.

    The tilt comes from a run without the magnetometer, which therefore cannot disturb it.
    """
    run_filter(copy_of(prior), samples, rows[:first])
    unknown = rows[:first].copy()
    cautious = copy_of(prior)
    # With no field to tell them apart, a way of holding the sensor passes for accelerometer bias.
    cautious.tuning[at.ACCEL_BIAS_SIGMA] *= 0.5
    cautious.covariance[at.ACCEL_BIAS : at.ACCEL_BIAS + 3] *= 0.25
    _smooth(cautious, samples._replace(mag_time=np.zeros(0), mag=np.zeros((0, 3))), first, rows)
    if samples.mag.any():
        level = rows[first:, out.QUATERNION : out.QUATERNION + 4].copy()
        _smooth(prior, samples, first, rows)
        _take_tilt(rows[first:], level)
    rows[:first] = unknown
