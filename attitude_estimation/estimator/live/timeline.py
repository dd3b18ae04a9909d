"""Feeds a filter in time order, whatever the order of arrival.

An observation belongs after the first step that is not before it. One that comes early waits
for that step. One that comes late is put in its place, and the filter is run again from there.
"""

import math
from bisect import insort
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from attitude_estimation.filters.base import Field, Filter, Observation, Outcome, Step
from attitude_estimation.geometry.algebra import Array

SNAPSHOT_INTERVAL = 0.02  # s
MAX_STEPS = 20_000
MAX_WAITING = 4096
MAX_PER_STEP = 256
MAX_BYTES = 16 * 2**20  # of the observations that wait, and again of those in the history
OLDEST_IN_STEP = 0.1  # s, unless steps are longer; further back, the rate is not known

Report = Callable[[Observation, Outcome], None]

_MISSED = Outcome(False, problem="it fell in a gap of the IMU's samples")
_CROWDED = Outcome(False, problem="too many measurements wait for the IMU, or arrive late")
_BEFORE_START = Outcome(False)


@dataclass(slots=True)
class _Entry:
    observation: Observation
    size: int
    """Roughly, in bytes."""
    reported: bool = False


@dataclass(slots=True)
class _Epoch:
    step: Step
    entries: list[_Entry]
    before: Any
    """The filter's state before this step, or None."""


_time_of = attrgetter("observation.time")


def _entry(observation: Observation) -> _Entry:
    if type(observation) is Field:
        return _Entry(observation, 400)
    parts = (getattr(observation, name) for name in observation.__slots__)
    return _Entry(observation, 1000 + sum(getattr(part, "nbytes", 0) for part in parts))


class Timeline:
    def __init__(self, estimator: Filter, history: float, report: Report) -> None:
        self.filter, self.history, self._report = estimator, history, report
        self.time = -math.inf
        self.period = 0.0
        self._epochs: deque[_Epoch] = deque()
        self._snapshot_times: deque[float] = deque()
        self._snapshot_due = self._forgotten_until = -math.inf
        self._waiting: list[_Entry] = []
        self._waiting_bytes = self._history_bytes = 0
        self._stale_from = math.inf
        self._rerun_at = -math.inf

    def advance(self, step: Step) -> Array | None:
        """Take a step that is not before the last, and return the estimate's row."""
        time, before = step.time, None
        if time >= self._snapshot_due or len(self._epochs) >= MAX_STEPS:
            before = self._snapshot(time)
        epoch = _Epoch(step, self._due(time) if self._waiting else [], before)
        self._epochs.append(epoch)
        self.time = time
        self.filter.step(step)
        if epoch.entries:
            self._fuse(epoch)
        if self._stale_from < math.inf:
            self._rerun_if_due()
        return self.filter.row()

    def _snapshot(self, time: float) -> Any:
        """The filter's state, once whatever is too old to keep has been forgotten."""
        times, epochs, oldest = self._snapshot_times, self._epochs, time - self.history
        times.append(time)
        self._snapshot_due = time + SNAPSHOT_INTERVAL
        while len(times) > 1 and (
            times[1] < oldest or len(epochs) >= MAX_STEPS or self._history_bytes > MAX_BYTES // 2
        ):
            if times[1] >= self._stale_from:
                self._rerun()
            times.popleft()
            while True:
                epoch = epochs.popleft()
                for entry in epoch.entries:
                    self._history_bytes -= entry.size
                if not epochs or epochs[0].before is not None:
                    break
            self._forgotten_until = epoch.step.time
        return self.filter.snapshot()

    def _longest_lag(self) -> float:
        return max(OLDEST_IN_STEP, 2.0 * self.period)

    def _due(self, time: float) -> list[_Entry]:
        due, waiting = [], self._waiting
        while waiting and (lag := time - waiting[0].observation.time) >= 0.0:
            entry = waiting.pop(0)
            self._waiting_bytes -= entry.size
            if lag <= OLDEST_IN_STEP or lag <= self._longest_lag():
                due.append(entry)
                self._history_bytes += entry.size
            else:
                self._report(entry.observation, _MISSED if self._epochs else _BEFORE_START)
        if self._history_bytes > MAX_BYTES:
            self._snapshot_due = time
        return due

    def _fuse(self, epoch: _Epoch) -> None:
        for entry in epoch.entries:
            outcome = self.filter.fuse(entry.observation)
            if not entry.reported:
                entry.reported = True
                self._report(entry.observation, outcome)

    def wait(self, observation: Observation) -> None:
        """Hold an observation for a step that has not come yet."""
        waiting, entry = self._waiting, _entry(observation)
        insort(waiting, entry, key=_time_of)
        self._waiting_bytes += entry.size
        while len(waiting) > MAX_WAITING or self._waiting_bytes > MAX_BYTES:
            # The oldest goes, unless stamps from the far future are what fills the queue.
            entry = waiting.pop(-1 if _time_of(waiting[-1]) > observation.time + 1.0 else 0)
            self._waiting_bytes -= entry.size
            self._report(entry.observation, _CROWDED if self._epochs else _BEFORE_START)

    def can_place(self, time: float) -> bool:
        return time >= self.time - max(self.history, self.period) and time > self._forgotten_until

    def place(self, observation: Observation) -> None:
        """Use an observation that is not after the last step, and for which ``can_place``."""
        epochs, time, entry = self._epochs, observation.time, _entry(observation)
        index = len(epochs)
        for epoch in reversed(epochs):
            if epoch.step.time < time:
                break
            found = epoch
            index -= 1
        if len(found.entries) >= MAX_PER_STEP or self._history_bytes > MAX_BYTES:
            return self._report(observation, _CROWDED)
        if found.step.gyro is None and found.step.time > time:
            found = _Epoch(Step(time), [], found.before if index == 0 else None)
            epochs.insert(index, found)
            if index == 0:
                epochs[1].before = None
        elif found.step.time - time > self._longest_lag():
            started = index > 0 or self._forgotten_until > -math.inf
            return self._report(observation, _MISSED if started else _BEFORE_START)
        self._history_bytes += entry.size
        if found is epochs[-1] and (not found.entries or _time_of(found.entries[-1]) <= time):
            entry.reported = True
            found.entries.append(entry)
            return self._report(observation, self.filter.fuse(observation))
        insort(found.entries, entry, key=_time_of)
        self._stale_from = min(self._stale_from, found.step.time)
        return self._rerun_if_due() if type(observation) is Field else self._rerun()

    def _rerun_if_due(self) -> None:
        # A magnetometer that is always late is caught up with in batches, to bound the work.
        if 4.0 * (self.time - self._rerun_at) >= self.time - self._stale_from:
            self._rerun()

    def _rerun(self) -> None:
        again = []
        for epoch in reversed(self._epochs):
            again.append(epoch)
            if epoch.before is not None and epoch.step.time <= self._stale_from:
                break
        self._stale_from, self._rerun_at = math.inf, self.time
        first = again[-1]
        self.filter.restore(first.before)
        for epoch in reversed(again):
            if epoch.before is not None and epoch is not first:
                epoch.before = self.filter.snapshot()
            self.filter.step(epoch.step)
            if epoch.entries:
                self._fuse(epoch)
