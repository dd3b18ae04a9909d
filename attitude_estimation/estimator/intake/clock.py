"""What time each measurement stands for, when stamps may be zero, repeated or wild."""

import math
import reprlib
from collections.abc import Callable
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.intake.readings import Say
from attitude_estimation.estimator.intake.stamps import StampGuard, Verdict
from attitude_estimation.measurements import SOURCES, ImuSample

LARGEST_STAMP = 1e11  # s; past the year 5000
IMU_TIMEOUT = 2.0  # s of other sensors' stamps with no IMU sample among them
MAX_AT_ZERO = 16  # messages on one topic that may really be of time zero
NUDGE = 1e-6  # s; the least that a Unix time in a float can be relied on to change by
_IMU = SOURCES[ImuSample]


class StampError(InputError):
    """A measurement is dropped for its stamp."""

    def __init__(self, code: str, text: str) -> None:
        super().__init__(text)
        self.code = code


def checked_stamp(value: Any) -> float:
    try:
        time = float(value)
    except (TypeError, ValueError, OverflowError):
        time = math.nan
    if not abs(time) < LARGEST_STAMP:
        raise StampError("wild_stamp", f"the stamp {reprlib.repr(value)} is not a time in seconds")
    return time


class Clock:
    """The IMU sets the pace while its gyro is heard, and the other sensors otherwise.

    ``restart`` is called when time has gone back.
    """

    def __init__(self, constant_dt: float, history: float, say: Say, restart: Callable[[], None]):
        self._constant_dt, self._say, self._restart = constant_dt, say, restart
        self._history = history
        self.imu = StampGuard(ahead=0.25, behind=0.25, first_step=10.0, confirmations=1)
        self._others = self._guard_for_others()
        self.gyro_leads = False
        self.offset = 0.0
        """The filter's time less the stamps. Zero, unless ``constant_dt`` is set."""
        self.imu_count = 0
        self._steady_time = math.nan
        self._unanswered: dict[str, tuple[float, int]] = {}
        self._zeros: dict[str, int] = {}

    def _guard_for_others(self) -> StampGuard:
        behind = max(self._history, 0.25)
        return StampGuard(ahead=10.0, behind=behind, first_step=1e3, confirmations=3)

    def set_history(self, history: float) -> None:
        self._history = history
        self._others.behind = self._guard_for_others().behind

    def _follow(self, guard: StampGuard, source: str, verdict: Verdict | None) -> None:
        if verdict is Verdict.SUSPECT:
            text = f"a stamp is {guard.jump:+.3f} s from the last, so the message is dropped"
            raise StampError("wild_stamp", f"{text}; check the publisher's clock")
        if verdict is Verdict.JUMPED_BACK:
            text = f"time went back by {-guard.jump:.3f} s, as when a bag loops; starting afresh"
            self._say(source, "time_went_back", text)
            self._restart()
        elif verdict is Verdict.JUMPED_AHEAD:
            self._say(source, "time_jumped", f"time jumped ahead by {guard.jump:.3f} s")

    def imu_stamp(self, stamp: float, arrival: float | None) -> float:
        """The time that an IMU sample's estimate carries."""
        guard = self.imu
        if stamp == 0.0 and (arrival or self.imu_count):
            stamp = self._instead_of_zero(arrival)
        verdict = guard.check(stamp)
        if verdict is not None:
            if verdict is not Verdict.EARLIER:
                self._follow(guard, _IMU, verdict)
                self._steady_time = math.nan  # a jump is a gap, even with constant_dt
            elif self._constant_dt:  # coarse stamps are why it is set, so every sample counts
                stamp = guard.last = guard.last + max(NUDGE, math.ulp(guard.last))
            else:
                text = f"a stamp is {guard.last - stamp:.6f} s before the last, or repeats it"
                fix = "if the driver's stamps are coarse, set constant_dt"
                raise StampError("repeated_stamp", f"{text}, so the sample is dropped; {fix}")
        self.imu_count += 1
        if self._constant_dt:
            steady = self._steady_time + self._constant_dt
            self._steady_time = stamp + self.offset if math.isnan(steady) else steady
            self.offset = self._steady_time - stamp
        if self._unanswered:
            self._unanswered.clear()
        return stamp

    def _instead_of_zero(self, arrival: float | None) -> float:
        if not (arrival or self._constant_dt):
            raise StampError(
                "zero_stamp", "stamps are zero; stamp the messages, or set constant_dt"
            )
        used = "constant_dt" if self._constant_dt else "the time of arrival"
        self._say(_IMU, "zero_stamp", f"stamps are zero, so {used} is used; stamp the messages")
        return checked_stamp(arrival) if arrival else self.imu.last + self._constant_dt

    def observation_stamp(self, source: str, stamp: float, arrival: float | None) -> float:
        if stamp != 0.0:
            if self._zeros:
                self._zeros.pop(source, None)
            return stamp
        zeros = self._zeros[source] = self._zeros.get(source, 0) + 1
        if arrival or self.imu.last > (0.0 if zeros > 1 else 1e3):
            text = "stamps are zero, so the time of arrival is used; stamp the messages"
            self._say(source, "zero_stamp", text)
            return self.imu.last if self.gyro_leads or not arrival else checked_stamp(arrival)
        if zeros > MAX_AT_ZERO:
            raise StampError("zero_stamp", "stamps are zero; stamp the messages")
        return stamp

    def check_imu_is_heard(self, source: str, stamp: float) -> None:
        """Hand the pace to the other sensors if the IMU has fallen silent."""
        first, count = self._unanswered.get(source, (stamp, 0))
        self._unanswered[source] = first, count + 1
        timeout = max(IMU_TIMEOUT, 5.0 * self.imu.period)
        if count >= 2 and abs(stamp - first) > timeout:
            self.gyro_leads, self._steady_time = False, math.nan
            self._others = self._guard_for_others()
            self._others.last = self.imu.last
            self._say(_IMU, "no_gyro", "the gyro has fallen silent; carrying on without it")

    def lead(self, source: str, stamp: float) -> None:
        """Check the stamp of an observation that has no gyro to wait for."""
        self._follow(self._others, source, self._others.check(stamp))
