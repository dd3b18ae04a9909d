"""Every copy of the filter that is running: its hypotheses, and any fresh start on trial."""

from collections.abc import Callable
from typing import NamedTuple

from attitude_estimation.filters.mekf.aiding import Aiding
from attitude_estimation.filters.mekf.hypotheses import Hypotheses
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.filters.mekf.recovery import STREAK, Trial, next_streak

MOST_STREAKS = 64
SILENCE = 100.0  # s beyond its end, after which a trial is given up


class Verdict(NamedTuple):
    chi2: float
    failed: int
    streak: float
    restarted: bool


class Ensemble:
    __slots__ = ("hypotheses", "streaks", "trial")

    def __init__(self, hypotheses: Hypotheses) -> None:
        self.hypotheses = hypotheses
        self.trial: Trial | None = None
        self.streaks: dict[tuple[str, str], float] = {}  # replaced, not changed: copies share it

    def copy(self) -> "Ensemble":
        other = Ensemble(self.hypotheses.copy())
        other.trial, other.streaks = self.trial and self.trial.copy(), self.streaks
        return other

    @property
    def groups(self) -> list[list[Core]]:
        """The leader is the first of the first."""
        return [self.hypotheses.cores, *([self.trial.fresh.cores] if self.trial else [])]

    def fuse(
        self,
        aiding: Aiding,
        sensor: tuple[str, str],
        settings: tuple[int, float, int],
        timeout: float,
        fresh_start: Callable[[Core, float], Core],
    ) -> Verdict:
        """``settings`` are those of ``Hypotheses.fuse``. A fresh start is told of the streak."""
        chi2, failed = self.hypotheses.fuse(aiding, *settings)
        streak = next_streak(self.streaks.get(sensor, 0.0), failed > 0)
        if streak or sensor in self.streaks:
            others = [item for item in self.streaks.items() if item[0] != sensor]
            self.streaks = dict(others[-MOST_STREAKS:] + [(sensor, streak)] * (streak > 0))
        if failed and streak >= STREAK and self.trial is None:
            fresh = Hypotheses(fresh_start(self.hypotheses.cores[0], streak))
            self.trial = Trial(fresh, sensor, aiding.time + timeout)
        if trial := self.trial:
            fresh_chi2, fresh_failed = trial.fresh.fuse(aiding, *settings)
            silent = trial.sensor != sensor and aiding.time > trial.end + timeout + SILENCE
            rows = len(aiding.data) * aiding.item_rows
            if silent or not trial.score(sensor, rows, failed, fresh_failed):
                self.trial = None
            elif trial.is_over(sensor, aiding.time):
                if trial.winning and fresh_failed < failed:
                    self.hypotheses, self.trial, self.streaks = trial.fresh, None, {}
                    return Verdict(fresh_chi2, fresh_failed, streak, True)
                if not trial.winning:
                    self.trial = None
        return Verdict(chi2, failed, streak, False)
