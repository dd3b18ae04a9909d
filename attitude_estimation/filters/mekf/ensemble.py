"""Every copy of the filter that is running: its hypotheses, and any fresh start on trial."""

from collections.abc import Callable
from typing import NamedTuple

from attitude_estimation.filters.mekf.aiding import Aiding
from attitude_estimation.filters.mekf.hypotheses import Hypotheses
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.filters.mekf.recovery import (
    NOISY,
    STREAK,
    Trial,
    defies_gravity,
    next_streak,
)

MOST_SENSORS = 64
MOST_SLACK = 100.0
SILENCE = 100.0  # s beyond its end, after which a trial is given up


BySensor = dict[tuple[str, str], float]


def _with(values: BySensor, sensor: tuple[str, str], value: float) -> BySensor:
    """A changed copy, as snapshots share the original. Zeros are left out."""
    if not value and sensor not in values:
        return values
    others = [item for item in values.items() if item[0] != sensor]
    return dict(others[-MOST_SENSORS:] + [(sensor, value)] * (value > 0.0))


class Verdict(NamedTuple):
    chi2: float
    failed: int
    streak: float
    restarted: bool


class Ensemble:
    __slots__ = ("hypotheses", "slack", "streaks", "trial")

    def __init__(self, hypotheses: Hypotheses) -> None:
        self.hypotheses = hypotheses
        self.trial: Trial | None = None
        self.streaks: BySensor = {}
        self.slack: BySensor = {}  # the gate is wider by this many times itself

    def copy(self) -> "Ensemble":
        other = Ensemble(self.hypotheses.copy())
        other.trial = self.trial and self.trial.copy()
        other.streaks, other.slack = self.streaks, self.slack
        return other

    @property
    def groups(self) -> list[list[Core]]:
        """The leader is the first of the first."""
        return [self.hypotheses.cores, *([self.trial.fresh.cores] if self.trial else [])]

    def fuse(
        self,
        aiding: Aiding,
        sensor: tuple[str, str],
        form: int,
        gate: float,
        drift: int,
        timeout: float,
        fresh_start: Callable[[Core, Aiding, float], Core],
    ) -> Verdict:
        """As ``Hypotheses.fuse``. ``fresh_start`` is given the leader, and last the streak."""
        slack, rows = self.slack.get(sensor, 0.0), len(aiding.data) * aiding.item_rows
        settings = form, gate * (1.0 + slack), drift
        chi2, failed = self.hypotheses.fuse(aiding, *settings)
        streak = next_streak(self.streaks.get(sensor, 0.0), failed > 0)
        self.streaks = _with(self.streaks, sensor, streak)
        if slack and not failed and chi2 < 2.0 * rows:
            self.slack = _with(self.slack, sensor, max(0.8 * slack - 0.1, 0.0))
        if failed and streak >= STREAK and self.trial is None:
            fresh = Hypotheses(fresh_start(self.hypotheses.cores[0], aiding, streak))
            self.trial = Trial(fresh, sensor, aiding.time + timeout)
        if trial := self.trial:
            fresh_chi2, fresh_failed = trial.fresh.fuse(aiding, *settings)
            silent = trial.sensor != sensor and aiding.time > trial.end + timeout + SILENCE
            if silent or not trial.score(sensor, rows, failed, fresh_failed):
                self.trial = None
            elif trial.is_over(sensor, aiding.time):
                upright = not defies_gravity(trial.fresh.cores[0], self.hypotheses.cores[0])
                if upright and trial.winning and fresh_failed < failed:
                    self.hypotheses, self.trial, self.streaks = trial.fresh, None, {}
                    return Verdict(fresh_chi2, fresh_failed, streak, True)
                if trial.fresh_failures * aiding.item_rows > NOISY * trial.rows:
                    self.slack = _with(self.slack, sensor, min(2.0 * slack + 1.0, MOST_SLACK))
                    self.streaks = _with(self.streaks, sensor, 0.0)
                if not (upright and trial.winning):
                    self.trial = None
        return Verdict(chi2, failed, streak, False)
