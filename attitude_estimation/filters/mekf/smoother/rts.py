"""The Rauch-Tung-Striebel smoother, over the filter's blocks.

The filter runs once and leaves a checkpoint for each segment. Then, last segment first, it runs
again with a log, which is read backwards. So no covariance is kept for more than a segment.
"""

import math
from typing import NamedTuple

import numpy as np

from attitude_estimation import estimates as out
from attitude_estimation.compilation.kernels import inner_kernel, kernel, leaf_kernel
from attitude_estimation.estimates import Status
from attitude_estimation.filters.base import Samples
from attitude_estimation.filters.mekf import cycle, output
from attitude_estimation.filters.mekf.aiding.motion.memory import halve_bias_sigma
from attitude_estimation.filters.mekf.arrays import read_step, run_filter, take_fields
from attitude_estimation.filters.mekf.core.covariance import block, turn_error_axes
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    BIAS,
    CONVERGED_VARIANCE,
    HEADING,
    VELOCITY,
    Core,
)
from attitude_estimation.filters.mekf.smoother.first_state import first_state, with_own_settings
from attitude_estimation.filters.mekf.sources import FilterState, copy_state
from attitude_estimation.filters.samples import FIELD, RATE, TIME
from attitude_estimation.geometry.algebra import (
    Array,
    Vector,
    matrix_product,
    read_vector,
    transpose,
    write_vector,
)
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    conjugate,
    from_rotation_vector,
    multiply,
    normalize,
    read_quaternion,
    to_matrix,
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


@inner_kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            target[i, j] = source[i, j]


@inner_kernel
def _log_transition(state: FilterState, log: Log, k: int) -> None:
    _copy(state.core.covariance, log.start[k])
    _copy(state.core.covariance, log.carried[k])
    cycle.apply_transition(state, log.carried[k])


@inner_kernel
def _log_prediction(core: Core, log: Log, k: int) -> None:
    _copy(core.covariance, log.predicted[k])
    for i in range(len(core.value)):
        log.before[k, i] = core.value[i]


@inner_kernel
def _log_correction(core: Core, log: Log, k: int, predicted: Quaternion) -> None:
    for i in range(len(core.value)):
        log.after[k, i] = core.value[i]
    write_quaternion(log.marks[k], _TURN, multiply(core.nominal.quaternion, conjugate(predicted)))
    log.marks[k, _HEADING_JUMP] = core.nominal.heading_jump


@leaf_kernel
def _filter_segment(
    state: FilterState, samples: Samples, first: int, next_field: int, log: Log, rows: Array
) -> tuple[int, int, int]:
    """Filter until the log is full. Returns the next step, the next field, and the blocks."""
    nominal, steps = state.core.nominal, samples.steps
    blocks, i, count = 0, first, len(rows)
    started = nominal.time if nominal.started else steps[first, TIME]
    while True:
        is_used = i < count and not math.isnan(steps[i, RATE])
        if i == count or (is_used and cycle.block_is_due(state.core, steps[i, TIME])):
            marks = log.marks[blocks]
            marks[_FIRST], marks[_END] = first, i
            marks[_START_TIME], marks[_END_TIME] = started, nominal.time
            _log_transition(state, log, blocks)
            cycle.predict(state)
            _log_prediction(state.core, log, blocks)
            predicted = nominal.quaternion
            cycle.correct(state)
            _log_correction(state.core, log, blocks, predicted)
            blocks, first, started = blocks + 1, i, nominal.time
            if i == count or blocks == len(log.marks):
                return i, next_field, blocks
        if is_used:
            cycle.add_imu_sample(state, *read_step(steps[i]))
            next_field = take_fields(state, samples.fields, next_field, math.inf)
        # The backward pass needs the rate, and then puts the bias in its place.
        write_quaternion(rows[i], out.QUATERNION, nominal.quaternion)
        write_vector(rows[i], out.GYRO_BIAS, nominal.rate)
        rows[i, out.STATUS] = output.status(state)
        i += 1


@inner_kernel
def _as_rotation(error: Vector) -> Quaternion:
    """Tilt, and then heading. In this order the heading may be of any size."""
    tilt = from_rotation_vector((error[0], error[1], 0.0))
    return multiply(from_rotation_vector((0.0, 0.0, error[2])), tilt)


@inner_kernel
def _undo_correction(log: Log, k: int, error: Array, covariance: Array) -> None:
    """Take an error from the corrected estimate, and make it one from the predicted estimate."""
    jump = log.marks[k, _HEADING_JUMP]
    applied = read_quaternion(log.marks[k], _TURN)
    total = multiply(_as_rotation(read_vector(error, ATTITUDE)), applied)
    heading = 2.0 * math.atan2(total[2], total[3])
    tilt = to_rotation_vector(multiply(from_rotation_vector((0.0, 0.0, -heading)), total))
    laps = math.floor((error[HEADING] + jump - heading) / (2.0 * math.pi) + 0.5)
    write_vector(error, ATTITUDE, (tilt[0], tilt[1], heading + 2.0 * math.pi * laps))
    for i in range(BIAS, len(error)):
        error[i] += log.after[k, i]
    twist = 2.0 * math.atan2(applied[2], applied[3])
    east, north = error[VELOCITY], error[VELOCITY + 1]
    error[VELOCITY] = math.cos(twist) * east + math.sin(twist) * north
    error[VELOCITY + 1] = math.cos(twist) * north - math.sin(twist) * east
    for i in range(BIAS, len(error)):
        error[i] -= log.before[k, i]
    if jump != 0.0:
        turn_error_axes(covariance, -jump)


@inner_kernel
def _write_rows(
    final: FilterState,
    steps: Array,
    marks: Array,
    errors: Array,
    covariances: Array,
    bias: Vector,
    rows: Array,
) -> None:
    """Blend between the errors and covariances at a block's start [0] and its end [1]."""
    span = marks[_END_TIME] - marks[_START_TIME]
    for i in range(int(marks[_FIRST]), int(marks[_END])):
        row = rows[i]
        late = min((steps[i, TIME] - marks[_START_TIME]) / span, 1.0) if span > 0.0 else 1.0
        for j in range(3):
            errors[2, j] = (1.0 - late) * errors[0, j] + late * errors[1, j]
            for m in range(3):
                start, end = covariances[0, j, m], covariances[1, j, m]
                covariances[2, j, m] = (1.0 - late) * start + late * end
        q = read_quaternion(row, out.QUATERNION)
        smoothed = multiply(_as_rotation(read_vector(errors[2], 0)), q)
        twist = to_matrix(from_rotation_vector((0.0, 0.0, errors[2, 2])))
        world = matrix_product(twist, matrix_product(block(covariances[2], 0, 0), transpose(twist)))
        output.write_attitude(
            final, smoothed, world, LEAST_SIGMA**2, read_vector(row, out.GYRO_BIAS), row
        )
        write_vector(row, out.GYRO_BIAS, bias)
        status = int(row[out.STATUS]) & _KEPT_STATUS
        if not final.core.nominal.heading_aided:
            status |= _HEADING_UNOBSERVED
        if max(world[0], world[4]) > CONVERGED_VARIANCE:
            status |= _CONVERGING
        row[out.STATUS] = status


@kernel
def _smooth_segment(
    final: FilterState,
    steps: Array,
    log: Log,
    gains: Array,
    error: Array,
    covariance: Array,
    rows: Array,
) -> tuple[Array, Array]:
    """From the smoothed error and covariance at the segment's end to those at its start."""
    errors, covariances = np.empty((3, 3)), np.empty((3, 3, 3))
    for k in range(len(gains) - 1, -1, -1):
        _undo_correction(log, k, error, covariance)
        b = BIAS
        before = log.before[k]
        bias = (before[b] + error[b], before[b + 1] + error[b + 1], before[b + 2] + error[b + 2])
        _keep_attitude(error, covariance, errors[1], covariances[1])
        error = gains[k] @ error
        covariance = log.start[k] + gains[k] @ (covariance - log.predicted[k]) @ gains[k].T
        _keep_attitude(error, covariance, errors[0], covariances[0])
        _write_rows(final, steps, log.marks[k], errors, covariances, bias, rows)
    return error, covariance


@inner_kernel
def _keep_attitude(error: Array, covariance: Array, angles: Array, kept: Array) -> None:
    for i in range(3):
        angles[i] = error[i]
        for j in range(3):
            kept[i, j] = 0.5 * (covariance[i, j] + covariance[j, i])


def _gains(log: Log, blocks: int) -> Array:
    """P F' inv(F P F' + Q), scaled so that states of any size, or switched off, invert well."""
    predicted = log.predicted[:blocks]
    variance = np.diagonal(predicted, axis1=1, axis2=2)
    factors = (1.0 / np.sqrt(np.where(variance > 0.0, variance, np.inf)))[:, :, None]
    correlation = predicted * factors * factors.transpose(0, 2, 1)
    diagonal = np.arange(variance.shape[1])
    correlation[:, diagonal, diagonal] = 1.0 + 1e-15
    solved = factors * np.linalg.solve(correlation, factors * log.carried[:blocks])
    return np.ascontiguousarray(solved.transpose(0, 2, 1))


def _smooth(prior: FilterState, samples: Samples, first: int, rows: Array) -> None:
    state = first_state(prior, samples, first, rows)
    state.core.settings.smoothing = True
    size = len(state.core.value)
    shapes = [(size, size)] * 3 + [(size,)] * 2 + [(_TURN + 4,)]
    log = Log(*(np.empty((SEGMENT_BLOCKS, *shape)) for shape in shapes))
    next_field = int(np.searchsorted(samples.fields[:, TIME], samples.steps[first, TIME]))
    checkpoints = []
    while first < len(rows):
        checkpoints.append((copy_state(state), first, next_field))
        first, next_field, _ = _filter_segment(state, samples, first, next_field, log, rows)
    error, covariance = np.zeros(size), state.core.covariance.copy()
    for start, first, next_field in reversed(checkpoints):
        blocks = _filter_segment(start, samples, first, next_field, log, rows)[2]
        gains = _gains(log, blocks)
        error, covariance = _smooth_segment(
            state, samples.steps, log, gains, error, covariance, rows
        )


@leaf_kernel
def _take_tilt(rows: Array, level: Array) -> None:
    """Turn each row by the least that gives it the vertical of the quaternion in ``level``."""
    for i in range(len(rows)):
        q = read_quaternion(rows[i], out.QUATERNION)
        wanted = read_quaternion(level[i], 0)
        _, _, z, w = multiply(q, conjugate(wanted))
        write_quaternion(rows[i], out.QUATERNION, multiply(normalize((0.0, 0.0, z, w)), wanted))


def run_smoother(prior: FilterState, samples: Samples, first: int, rows: Array) -> None:
    """``first`` is the first sample with a rate and an acceleration. Rows before it know nothing.

    The tilt comes from a run without the magnetometer, which therefore cannot disturb it.
    """
    run_filter(copy_state(prior), samples, rows[:first])
    unknown = rows[:first].copy()
    # With no field to tell them apart, a way of holding the sensor passes for accelerometer bias.
    cautious = with_own_settings(prior)
    halve_bias_sigma(cautious.core, cautious.accel)
    _smooth(cautious, Samples(samples.steps, samples.fields[:0]), first, rows)
    if samples.fields[:, FIELD : FIELD + 3].any():
        level = rows[first:, out.QUATERNION : out.QUATERNION + 4].copy()
        _smooth(prior, samples, first, rows)
        _take_tilt(rows[first:], level)
    rows[:first] = unknown
