"""What time each measurement stands for, when stamps may be zero, repeated or wild."""

import math

import numpy as np

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.estimator.intake.cadence import NUDGE, Cadence, note_stamp, steady_time
from attitude_estimation.estimator.intake.faults import (
    BUNCHED,
    CAME_BACK,
    JUMPED_AHEAD,
    NOT_A_TIME,
    REFUSED,
    REPEATED_STAMP,
    UNSTAMPED,
    WENT_BACK,
    WILD_STAMP,
    ZERO_STAMP,
)

LARGEST_STAMP = 1e11  # s; past the year 5000
MAX_AT_ZERO = 16  # messages on one topic that may really be of time zero
LONGEST_STRAY = 60.0  # s for which a jump may yet be undone


@record
class StampGuard:
    """A stamp far from the last is believed only when those that follow carry on from it.

    Far is more than ``ahead`` and ten usual steps after it, or more than ``behind`` and three
    before it. Until the usual step is known, ``first_step`` stands for those ten.
    """

    ahead: float = 0.25
    behind: float = 0.25
    first_step: float = 10.0
    confirmations: int = 1  # that a jump back needs
    last: float = math.nan
    period: float = 0.0
    jump: float = 0.0  # from the last to the latest stamp that did not simply come next
    suspect: float = math.nan
    confirmed: int = 0
    last_pause: float = math.nan
    left_at: float = math.nan  # the stamps on each side of the latest jump that was believed
    landed_at: float = math.nan


@record
class Clock:
    """The IMU sets the pace while its gyro is heard, and the other sensors otherwise."""

    constant_dt: float = 0.0
    zero_is_a_time: bool = False  # as in an array of times, where no stamp can be missing
    gyro_leads: bool = False
    offset: float = 0.0  # the filter's time less the stamps; zero while they are used as they are
    steady_time: float = math.nan  # the filter's time, counted in steps of constant_dt
    imu_count: int = 0
    zero_field_stamps: int = 0  # in a row
    last_field_stamp: float = math.nan


@inner_kernel
def is_time(stamp: float) -> bool:
    return abs(stamp) < LARGEST_STAMP


@inner_kernel
def _comes_back(guard: StampGuard, time: float, reach: float) -> bool:
    """Whether it is about where the stamps would be by now, but for their latest jump."""
    away, undone = guard.last - guard.landed_at, abs(guard.landed_at - guard.left_at)
    is_near = 0.0 <= time - (guard.left_at + away) <= min(reach, 0.5 * undone)
    return away < LONGEST_STRAY and is_near


@inner_kernel
def check_stamp(guard: StampGuard, time: float) -> int:
    """The stamp's fault, or zero if it simply comes next."""
    step, period = time - guard.last, guard.period
    reach = 10.0 * period if period else guard.first_step
    if _comes_back(guard, time, max(guard.ahead, reach)):
        guard.last, guard.suspect, guard.landed_at, guard.jump = time, math.nan, math.nan, step
        return CAME_BACK
    if step > 0.0 and (step <= guard.ahead or step <= reach):
        guard.period = period + 0.05 * (step - period) if period else step
        guard.last, guard.suspect = time, math.nan
        return 0
    if math.isnan(step):
        guard.last = time
        return 0
    guard.jump = step
    if -max(guard.behind, 3.0 * period) <= step <= 0.0:
        return REPEATED_STAMP
    since = time - guard.suspect
    follows = 0.0 < since <= max(guard.ahead, 0.75 * abs(step))
    guard.confirmed = guard.confirmed + 1 if follows else 0
    guard.suspect = time
    if guard.confirmed < (1 if step > 0.0 else guard.confirmations):
        return WILD_STAMP
    guard.left_at, guard.landed_at = guard.last, time
    guard.last, guard.suspect, guard.period = time, math.nan, min(since, 1e3)
    if step < 0.0:
        return WENT_BACK
    if 0.5 < step / guard.last_pause < 2.0 and step < guard.first_step:
        guard.ahead = 2.0 * step  # the same pause again: this sensor sends in bursts
    guard.last_pause = step
    return JUMPED_AHEAD


@inner_kernel
def imu_stamp(
    clock: Clock, guard: StampGuard, cadence: Cadence, stamp: float, arrival: float, is_new: bool
) -> tuple[float, int]:
    """The time that an IMU sample's estimate carries, and the stamp's faults.

    ``is_new`` says that its readings differ from the last, so it is no second copy of a message.
    """
    faults = 0
    if stamp == 0.0 and not clock.zero_is_a_time and (arrival != 0.0 or clock.imu_count > 0):
        if arrival == 0.0 and clock.constant_dt == 0.0:
            return stamp, UNSTAMPED
        stamp, faults = arrival if arrival else guard.last + clock.constant_dt, ZERO_STAMP
        if not is_time(stamp):
            return stamp, faults | NOT_A_TIME
    verdict = check_stamp(guard, stamp)
    if verdict == REPEATED_STAMP and (clock.constant_dt or (cadence.is_steadied and is_new)):
        # The stamps are known to be coarse, so every sample counts.
        stamp = guard.last = guard.last + max(NUDGE, float(np.spacing(abs(guard.last))))
    elif verdict & REFUSED:
        if is_new and stamp == cadence.stamp:
            note_stamp(cadence, stamp)
        return stamp, faults | verdict
    elif verdict:
        faults |= verdict
        clock.steady_time = cadence.time = math.nan  # a jump is a gap, even with constant_dt
        if verdict != JUMPED_AHEAD:
            clock.last_field_stamp = math.nan
    clock.imu_count += 1
    if clock.constant_dt:
        steady = clock.steady_time + clock.constant_dt
        clock.steady_time = stamp + clock.offset if math.isnan(steady) else steady
        clock.offset = clock.steady_time - stamp
    else:
        was_bunched = cadence.is_bunched
        clock.offset = steady_time(cadence, stamp) - stamp
        faults |= BUNCHED if cadence.is_bunched and not was_bunched else 0
    return stamp, faults


@inner_kernel
def observation_stamp(
    clock: Clock, imu: StampGuard, stamp: float, arrival: float, zeros: int
) -> tuple[float, int]:
    """The same for any other sensor. ``zeros`` counts its zero stamps in a row, with this one."""
    if stamp != 0.0 or clock.zero_is_a_time:
        return stamp, 0 if is_time(stamp) else NOT_A_TIME
    if arrival == 0.0 and not imu.last > (0.0 if zeros > 1 else 1e3):
        return stamp, UNSTAMPED if zeros > MAX_AT_ZERO else 0
    stamp = imu.last if clock.gyro_leads or arrival == 0.0 else arrival
    return stamp, ZERO_STAMP if is_time(stamp) else ZERO_STAMP | NOT_A_TIME
