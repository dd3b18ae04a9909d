"""Telling a wild stamp from a clock that has really jumped."""

import math
from enum import Enum, auto


class Verdict(Enum):
    NEXT = auto()
    EARLIER = auto()  # not after the last, but close to it
    SUSPECT = auto()  # far off, and not yet confirmed
    JUMPED_AHEAD = auto()
    JUMPED_BACK = auto()


class StampGuard:
    """A stamp far from the last is believed only when those that follow carry on from it."""

    def __init__(self, ahead: float, behind: float, confirmations: int) -> None:
        self._ahead, self._behind, self._confirmations = ahead, behind, confirmations
        self.last = math.nan
        self.period = 0.0
        self.jump = 0.0
        self._suspect = math.nan
        self._confirmed = 0

    def check(self, time: float) -> Verdict:
        step = time - self.last
        period = self.period
        if step > 0.0 and (step <= self._ahead or step <= (10.0 * period if period else 10.0)):
            self.period = period + 0.05 * (step - period) if period else step
            self.last, self._suspect = time, math.nan
            return Verdict.NEXT
        if math.isnan(step):
            self.last = time
            return Verdict.NEXT
        if -max(self._behind, 3.0 * period) <= step <= 0.0:
            return Verdict.EARLIER
        self.jump = step
        since = time - self._suspect
        follows = 0.0 < since <= max(self._ahead, 0.75 * abs(step))
        self._confirmed = self._confirmed + 1 if follows else 0
        self._suspect = time
        if self._confirmed < (1 if step > 0.0 else self._confirmations):
            return Verdict.SUSPECT
        self.last, self._suspect, self.period = time, math.nan, min(since, 1e3)
        return Verdict.JUMPED_AHEAD if step > 0.0 else Verdict.JUMPED_BACK
