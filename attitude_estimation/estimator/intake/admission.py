"""From the rows of a ``Chunk`` to clean ones, by the same kernels for one row or a million."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_estimation import chunks as raw
from attitude_estimation.chunks import Chunk
from attitude_estimation.compilation.kernels import inline_kernel, inner_kernel, leaf_kernel
from attitude_estimation.estimator.health import next_period
from attitude_estimation.estimator.intake import gravity_check, held_force
from attitude_estimation.estimator.intake.cadence import NUDGE, Cadence, field_is_bunched
from attitude_estimation.estimator.intake.faults import (
    BAD_FORCE,
    CAME_BACK,
    EMPTY,
    HELD,
    IGNORED,
    JUMPS,
    LEFT_OUT,
    NO_TRANSFORM,
    NOT_A_TIME,
    REFUSED,
    REPEATED_STAMP,
    STUCK_ACCEL,
    STUCK_FIELD,
    STUCK_GYRO,
)
from attitude_estimation.estimator.intake.gravity_check import GravityCheck
from attitude_estimation.estimator.intake.held_force import HeldForce
from attitude_estimation.estimator.intake.instant_rates import InstantRates, mean_rate
from attitude_estimation.estimator.intake.readings import (
    ImuInput,
    MagInput,
    Row,
    reading_at,
    sample_variance,
    take_field,
    take_force,
    take_rate,
)
from attitude_estimation.estimator.intake.stamps import (
    Clock,
    StampGuard,
    imu_stamp,
    is_time,
    observation_stamp,
)
from attitude_estimation.estimator.intake.stuck import (
    SUDDEN_STOP,
    Repeats,
    is_stuck,
    reads_no_turn,
    stopped_with,
)
from attitude_estimation.filters import samples as clean
from attitude_estimation.geometry.algebra import ZERO, Array, Vector, norm

# A clean row has the columns of ``Samples``, and then these, counted from its end.
STAMP = -1  # the time that an estimate carries
FAULTS = -2
SIZE = -3  # ``gravity_check.typical_size``, or the field's size, for a notice
PERIOD = GYRO_LEADS = -4  # for a step, the IMU's usual one; for a field, ``Clock.gyro_leads``
JUMP = -5  # for a step, ``StampGuard.jump``
STEP_COLUMNS, FIELD_COLUMNS = clean.STEP_COLUMNS + 5, clean.FIELD_COLUMNS + 4

_NO_RATE: Vector = (math.nan, math.nan, math.nan)


class Rules(NamedTuple):
    """All that the rules need to know, and all that they remember."""

    clock: Clock
    guard: StampGuard
    """Of the IMU's stamps."""
    imu: ImuInput
    mag: MagInput
    cadence: Cadence
    held: HeldForce
    gravity: GravityCheck
    gyro_repeats: Repeats
    accel_repeats: Repeats
    field_repeats: Repeats
    instants: InstantRates


def new_rules(imu: ImuInput, mag: MagInput) -> Rules:
    memory = Cadence(), HeldForce(), GravityCheck(), Repeats(), Repeats(), Repeats()
    return Rules(Clock(), StampGuard(), imu, mag, *memory, InstantRates())


@dataclass(frozen=True)
class Admitted:
    """A clean row for each row of the chunk. That of a refused message holds no reading."""

    chunk: Chunk
    steps: Array
    fields: Array


def faults_of(rows: Array) -> Array:
    return rows[:, FAULTS].astype(np.int64)


def is_accepted(rows: Array) -> Array:
    return np.asarray(faults_of(rows) & REFUSED == 0)


@inner_kernel
def _real_rate(rules: Rules) -> Vector:
    """The latest, if it is of a gyro that has shown noise."""
    return rules.imu.rate if rules.gyro_repeats.is_noisy else ZERO


@inner_kernel
def _screen_rate(rules: Rules, reading: Vector, rate: Vector, time: float) -> tuple[Vector, int]:
    """Many gyros round a small rate to zero, so that is stuck only after a sudden stop."""
    repeats, imu = rules.gyro_repeats, rules.imu
    if reading != repeats.reading:
        repeats.stopped_short = reading == ZERO and norm(imu.rate) > SUDDEN_STOP
    has_stopped = is_stuck(repeats, reading, time, rate, ZERO)
    if (has_stopped or stopped_with(repeats, rules.accel_repeats)) and not reads_no_turn(repeats):
        imu.rate = ZERO
        return _NO_RATE, STUCK_GYRO
    imu.rate, imu.has_turned = rate, imu.has_turned or reading != ZERO
    return rate, 0


@inner_kernel
def _keep_force(rules: Rules, row: Row, force: Vector, time: float) -> int:
    """Hold it for a step, unless it is stuck or holds no gravity. Returns its faults."""
    repeats, imu = rules.accel_repeats, rules.imu
    has_stopped = is_stuck(repeats, reading_at(row, raw.ACCEL), time, force, _real_rate(rules))
    gyro = rules.gyro_repeats
    if (has_stopped and not reads_no_turn(gyro)) or stopped_with(repeats, gyro):
        return STUCK_ACCEL
    has_gravity, faults = gravity_check.weigh(rules.gravity, force, imu.rate, time)
    if has_gravity:
        given = float(row[raw.ACCEL_VARIANCE])
        variance = sample_variance(imu.accel_variance, given, imu.accel_unit, 100.0)
        held_force.hold(rules.held, force, variance, time)
    else:
        rules.held.measured_at = math.nan
    return faults


@inner_kernel
def _clean_step(
    rules: Rules, row: Row, time: float, stamp: float, rate: Vector, force: Vector, faults: int
) -> tuple[float, ...]:
    imu, guard, cadence = rules.imu, rules.guard, rules.cadence
    return (
        time, rate[0], rate[1], rate[2], force[0], force[1], force[2],
        sample_variance(imu.gyro_variance, float(row[raw.GYRO_VARIANCE]), imu.gyro_unit, 1.0),
        rules.held.variance, float(row[raw.MAG_BEFORE]),
        guard.jump, cadence.period if cadence.is_steadied else guard.period,
        gravity_check.typical_size(rules.gravity), float(faults), stamp,
    )  # fmt: skip


@inner_kernel
def _hold_force(rules: Rules, row: Row, force: Vector, faults: int) -> tuple[float, ...]:
    """For a message that has only a force. With no stamp, it is of the last step's time."""
    stamp = float(row[raw.TIME])
    if not is_time(stamp):
        return _clean_step(rules, row, stamp, stamp, _NO_RATE, ZERO, NOT_A_TIME)
    if stamp == 0.0 and rules.guard.last > 1.0:
        stamp = rules.guard.last
    if force != ZERO:
        faults |= _keep_force(rules, row, force, stamp + rules.clock.offset)
    faults |= LEFT_OUT if faults & (BAD_FORCE | STUCK_ACCEL) else HELD
    return _clean_step(rules, row, stamp, stamp, _NO_RATE, ZERO, faults)


@leaf_kernel
def admit_force(rules: Rules, row: Row) -> tuple[float, ...]:
    """The clean row for a message of an accelerometer that has a topic or a frame of its own."""
    force, faults = take_force(rules.imu, rules.held, reading_at(row, raw.ACCEL), rules.mag.field)
    return _hold_force(rules, row, force, faults)


@inner_kernel
def rate_comes_apart(rules: Rules, stamp: float) -> bool:
    """Whether a gyro that sends no force is being heard at this time."""
    reach = max(held_force.LONGEST_HOLD, 3.0 * rules.guard.period)
    is_near = stamp == 0.0 or abs(stamp - rules.guard.last) < reach
    return rules.held.rate_is_alone and rules.clock.gyro_leads and is_near


@inline_kernel
def admit_imu(rules: Rules, row: Row) -> tuple[float, ...]:
    """The clean row for a raw one."""
    clock, imu, held, stamp = rules.clock, rules.imu, rules.held, float(row[raw.TIME])
    if not is_time(stamp):
        return _clean_step(rules, row, stamp, stamp, _NO_RATE, ZERO, NOT_A_TIME)
    gyro, accel = reading_at(row, raw.GYRO), reading_at(row, raw.ACCEL)
    is_turning = held_force.has_rate(held, row)
    rate, force, faults = _NO_RATE, ZERO, 0 if imu.has_transform else NO_TRANSFORM
    if is_turning:
        rate, found = take_rate(imu, gyro)
        faults |= found
    if row[raw.HAS_ACCEL] and imu.uses_force and not faults & REFUSED:
        force, found = take_force(imu, imu, accel, rules.mag.field)
        faults |= found
    if not is_turning and rate_comes_apart(rules, stamp):
        return _hold_force(rules, row, force, faults)
    if not is_turning and force == ZERO:
        faults |= EMPTY
    if not faults & REFUSED:
        is_new = gyro != rules.gyro_repeats.reading or accel != rules.accel_repeats.reading
        arrival, joins = float(row[raw.ARRIVAL]), is_turning and not clock.gyro_leads
        if joins and not math.isnan(held.measured_at):  # the forces have gone on alone so far
            held.waiting = max(held.waiting, 1)
            if stamp != 0.0 and -held_force.SHORTEST_HOLD < stamp - rules.guard.last <= 0.0:
                stamp = rules.guard.last + NUDGE
        stamp, found = imu_stamp(clock, rules.guard, rules.cadence, stamp, arrival, is_new)
        faults |= found
    if faults & REFUSED:
        return _clean_step(rules, row, stamp, stamp, _NO_RATE, ZERO, faults)

    time = stamp + clock.offset
    if is_turning:
        rate, found = _screen_rate(rules, gyro, rate, time)
        faults = held_force.note_rate(held, row, faults) | found
    if force != ZERO:
        faults |= _keep_force(rules, row, force, time)
    clock.gyro_leads = not math.isnan(rate[0])
    if imu.is_instant and clock.gyro_leads:
        if faults & (JUMPS | CAME_BACK):
            rules.instants.time = math.nan
        rate = mean_rate(rules.instants, rate, time)
    force = ZERO if faults & STUCK_ACCEL else held_force.take(held, imu.rate, time)
    if force == ZERO and not clock.gyro_leads:
        faults |= LEFT_OUT
    return _clean_step(rules, row, time, stamp, rate, force, faults)


@inline_kernel
def admit_field(rules: Rules, row: Row) -> tuple[float, ...]:
    clock, mag, cadence = rules.clock, rules.mag, rules.cadence
    given, field, reading = float(row[raw.TIME]), ZERO, reading_at(row, raw.FIELD)
    zeros = clock.zero_field_stamps = 0 if given else clock.zero_field_stamps + 1
    stamp, faults = observation_stamp(clock, rules.guard, given, float(row[raw.ARRIVAL]), zeros)
    if not mag.is_used:
        faults = IGNORED
    if not faults & REFUSED:
        found = EMPTY
        if row[raw.HAS_FIELD]:
            field, found = take_field(mag, reading, rules.imu.forces > 0)
        faults |= found if mag.has_transform else found | NO_TRANSFORM
    time = stamp + clock.offset
    if not faults & REFUSED:
        if field_is_bunched(cadence, stamp):
            time = min(time, cadence.time + cadence.period)
        elif mag.gives_north and given != 0.0 and given == clock.last_field_stamp:
            field, faults = ZERO, faults | REPEATED_STAMP
        clock.last_field_stamp = stamp
    if not faults & REFUSED:
        rate = _real_rate(rules) if mag.gives_north else ZERO
        has_stopped = is_stuck(rules.field_repeats, reading, time, field, rate)
        if has_stopped and not reads_no_turn(rules.gyro_repeats):
            field, faults = ZERO, faults | STUCK_FIELD | LEFT_OUT
    variance, most = float(row[raw.FIELD_VARIANCE]), mag.size * mag.size
    return (
        time - mag.delay, field[0], field[1], field[2],
        sample_variance(mag.variance, variance, mag.unit, most),
        1.0 if clock.gyro_leads else 0.0, mag.size, float(faults), stamp - mag.delay,
    )  # fmt: skip


@leaf_kernel
def _admit_in_order(rules: Rules, imu: Array, mag: Array, steps: Array, fields: Array) -> None:
    taken = 0
    for i in range(len(imu) + 1):
        while taken < (imu[i, raw.MAG_BEFORE] if i < len(imu) else len(mag)):
            for k, number in enumerate(admit_field(rules, mag[taken])):
                fields[taken, k] = number
            taken += 1
        if i < len(imu):
            for k, number in enumerate(admit_imu(rules, imu[i])):
                steps[i, k] = number


@leaf_kernel
def tally(rows: Array, period: float, last_time: float) -> tuple[float, float, int]:
    """A sensor's period and last time after these clean rows, and all their faults."""
    faults = 0
    for i in range(len(rows)):
        faults |= int(rows[i, FAULTS])
        if not int(rows[i, FAULTS]) & REFUSED:
            period, last_time = next_period(period, rows[i, STAMP] - last_time), rows[i, STAMP]
    return period, last_time, faults


def admit_chunk(rules: Rules, chunk: Chunk) -> Admitted:
    steps = np.empty((len(chunk.imu), STEP_COLUMNS))
    fields = np.empty((len(chunk.mag), FIELD_COLUMNS))
    _admit_in_order(rules, chunk.imu, chunk.mag, steps, fields)
    return Admitted(chunk, steps, fields)
