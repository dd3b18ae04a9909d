"""The stamps of the sensors other than an IMU, which set the pace while there is no gyro."""

import math

from attitude_estimation.estimator.intake.faults import REPEATED_STAMP
from attitude_estimation.estimator.intake.stamps import (
    Clock,
    StampGuard,
    check_stamp,
    observation_stamp,
)

IMU_TIMEOUT = 2.0  # s of other sensors' stamps with no IMU sample among them


class Pace:
    def __init__(self, clock: Clock, imu: StampGuard, history: float) -> None:
        self._clock, self._imu = clock, imu
        self._guard = _new_guard(history)
        self._zeros: dict[str, int] = {}
        self._unanswered: dict[str, tuple[float, int]] = {}
        self._imu_count = 0

    def set_history(self, history: float) -> None:
        self._guard.behind = _new_guard(history).behind

    def stamp(self, source: str, given: float, arrival: float) -> tuple[float, int]:
        """The time that a message stands for, and the faults of its stamp."""
        zeros = self._zeros[source] = 0 if given else self._zeros.get(source, 0) + 1
        return observation_stamp(self._clock, self._imu, given, arrival, zeros)

    def take_over_if_imu_is_silent(self, source: str, stamp: float) -> bool:
        """Whether this message is the one that shows the IMU to have fallen silent."""
        clock = self._clock
        if clock.imu_count != self._imu_count:
            self._imu_count, self._unanswered = clock.imu_count, {}
        first, count = self._unanswered.get(source, (stamp, 0))
        self._unanswered[source] = first, count + 1
        if count < 2 or abs(stamp - first) <= max(IMU_TIMEOUT, 5.0 * self._imu.period):
            return False
        clock.gyro_leads, clock.steady_time = False, math.nan
        self._guard = _new_guard(self._guard.behind)
        self._guard.last = self._imu.last
        return True

    def lead(self, stamp: float) -> tuple[int, float]:
        """The fault of a stamp that has no gyro to wait for, and how far it is from the last."""
        fault = check_stamp(self._guard, stamp)
        return 0 if fault == REPEATED_STAMP else fault, self._guard.jump  # it may just be late


def _new_guard(history: float) -> StampGuard:
    guard = StampGuard()
    guard.ahead, guard.behind = 10.0, max(history, guard.behind)
    guard.first_step, guard.confirmations = 1e3, 3
    return guard
