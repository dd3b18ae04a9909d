"""Telling a wild stamp from a clock that has really jumped."""

import math
from enum import Enum, auto


class Verdict(Enum):
    EARLIER = auto()  # not after the last, but close to it
    SUSPECT = auto()  # far off, and not yet confirmed
    JUMPED_AHEAD = auto()
    JUMPED_BACK = auto()


class StampGuard:
    """A stamp far from the last is believed only when those that follow carry on from it.

    Far is more than ``ahead`` and ten usual steps after it, or more than ``behind`` and three
    before it. Until the usual step is known, ``first_step`` stands for those ten.
    """

    def __init__(self, ahead: float, behind: float, first_step: float, confirmations: int) -> None:
        self._ahead, self.behind = ahead, behind
        self._first_step, self._confirmations = first_step, confirmations
        self.last = math.nan
        self.period = 0.0
        self.jump = 0.0
        self._suspect = math.nan
        self._confirmed = 0
        self._last_pause = math.nan

    def check(self, time: float) -> Verdict | None:
        """None is for a stamp that simply comes next."""
        step = time - self.last
        period = self.period
        if step > 0.0 and (step <= self._ahead or step <= (10.0 * period or self._first_step)):
            self.period = period + 0.05 * (step - period) if period else step
            self.last, self._suspect = time, math.nan
            return None
        if math.isnan(step):
            self.last = time
            return None
        if -max(self.behind, 3.0 * period) <= step <= 0.0:
            return Verdict.EARLIER
        self.jump = step
        since = time - self._suspect
        follows = 0.0 < since <= max(self._ahead, 0.75 * abs(step))
        self._confirmed = self._confirmed + 1 if follows else 0
        self._suspect = time
        if self._confirmed < (1 if step > 0.0 else self._confirmations):
            return Verdict.SUSPECT
        self.last, self._suspect, self.period = time, math.nan, min(since, 1e3)
        if step < 0.0:
            return Verdict.JUMPED_BACK
        if 0.5 < step / self._last_pause < 2.0 and step < self._first_step:
            self._ahead = 2.0 * step  # the same pause again: this sensor sends in bursts
        self._last_pause = step
        return Verdict.JUMPED_AHEAD
