"""Feeds a filter in time order, whatever the order of arrival.

An observation belongs after the first step that is not before it. One that comes early waits
for that step. One that comes late is put in its place, and the filter is run again from there.
"""

import math
from bisect import insort
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from attitude_estimation.filters.base import Field, Filter, Observation, Outcome, Step
from attitude_estimation.geometry.algebra import Array

SNAPSHOT_INTERVAL = 0.02  # s
MAX_STEPS = 20_000
MAX_WAITING = 4096
MAX_PER_STEP = 256
OLDEST_IN_STEP = 0.1  # s, unless steps are longer; further back, the rate is not known

Report = Callable[[Observation, Outcome], None]

_MISSED = Outcome(False, problem="it fell in a gap of the IMU's samples")
_CROWDED = Outcome(False, problem="too many measurements wait for one IMU sample")


@dataclass(slots=True)
class _Entry:
    observation: Observation
    reported: bool = False


@dataclass(slots=True)
class _Epoch:
    step: Step
    entries: list[_Entry]
    before: Any
    """The filter's state before this step, or None."""


def _time_of(entry: _Entry) -> float:
    return entry.observation.time


class Timeline:
    def __init__(self, estimator: Filter, history: float, report: Report) -> None:
        self.filter, self.history, self._report = estimator, history, report
        self.time = -math.inf
        self.period = 0.0
        self._epochs: deque[_Epoch] = deque()
        self._snapshot_times: deque[float] = deque()
        self._waiting: list[_Entry] = []
        self._stale_from = math.inf
        self._rerun_at = -math.inf

    def advance(self, step: Step) -> Array | None:
        """Take a step that is not before the last, and return the estimate's row."""
        time = step.time
        before = None
        times = self._snapshot_times
        if not times or time - times[-1] >= SNAPSHOT_INTERVAL or len(self._epochs) >= MAX_STEPS:
            before = self.filter.snapshot()
            times.append(time)
            self._forget(time - self.history)
        epoch = _Epoch(step, self._due(time) if self._waiting else [], before)
        self._epochs.append(epoch)
        self.time = time
        self._run(epoch)
        if self._stale_from < math.inf:
            self._rerun_if_due()
        return self.filter.row()

    def _forget(self, oldest: float) -> None:
        times, epochs = self._snapshot_times, self._epochs
        while len(times) > 1 and (times[1] < oldest or len(epochs) >= MAX_STEPS):
            if times[1] >= self._stale_from:
                self._rerun()
            times.popleft()
            epochs.popleft()
            while epochs and epochs[0].before is None:
                epochs.popleft()

    def _due(self, time: float) -> list[_Entry]:
        due = []
        oldest = time - max(OLDEST_IN_STEP, 2.0 * self.period)
        while self._waiting and self._waiting[0].observation.time <= time:
            entry = self._waiting.pop(0)
            if entry.observation.time >= oldest:
                due.append(entry)
            else:
                self._report(entry.observation, _MISSED if self._epochs else Outcome(False))
        return due

    def _run(self, epoch: _Epoch) -> None:
        self.filter.step(epoch.step)
        for entry in epoch.entries:
            outcome = self.filter.fuse(entry.observation)
            if not entry.reported:
                entry.reported = True
                self._report(entry.observation, outcome)

    def wait(self, observation: Observation) -> None:
        """Hold an observation for a step that has not come yet."""
        insort(self._waiting, _Entry(observation), key=_time_of)
        if len(self._waiting) > MAX_WAITING:
            self._report(
                self._waiting.pop(0).observation, _CROWDED if self._epochs else Outcome(False)
            )

    def can_place(self, time: float) -> bool:
        if not self._epochs or time < self.time - max(self.history, self.period):
            return False
        return time >= self._epochs[0].step.time - OLDEST_IN_STEP

    def place(self, observation: Observation) -> None:
        """Use an observation that is not after the last step, and for which ``can_place``."""
        epochs, time = self._epochs, observation.time
        index = len(epochs) - 1
        for epoch in reversed(epochs):
            if epoch.step.time < time:
                break
            found = epoch
            index -= 1
        index += 1
        if found.step.gyro is None and found.step.time > time:
            found = _Epoch(Step(time), [], found.before if index == 0 else None)
            epochs.insert(index, found)
            if index == 0:
                epochs[1].before = None
        elif found.step.time - time > max(OLDEST_IN_STEP, 2.0 * self.period):
            return self._report(observation, _MISSED)
        if len(found.entries) >= MAX_PER_STEP:
            return self._report(observation, _CROWDED)
        in_order = not found.entries or _time_of(found.entries[-1]) <= time
        if found is epochs[-1] and in_order:
            found.entries.append(_Entry(observation, True))
            return self._report(observation, self.filter.fuse(observation))
        insort(found.entries, _Entry(observation), key=_time_of)
        self._stale_from = min(self._stale_from, found.step.time)
        return self._rerun_if_due() if isinstance(observation, Field) else self._rerun()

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
        self.filter.restore(again[-1].before)
        for epoch in reversed(again):
            if epoch.before is not None:
                epoch.before = self.filter.snapshot()
            self._run(epoch)
