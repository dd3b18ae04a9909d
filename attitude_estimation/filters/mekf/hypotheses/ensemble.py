"""Every copy of the filter that is running: its hypotheses, and any fresh start on trial."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from attitude_estimation import estimates as out
from attitude_estimation.estimates import Status
from attitude_estimation.filters.mekf.aiding.rows import Aiding
from attitude_estimation.filters.mekf.core import contest
from attitude_estimation.filters.mekf.hypotheses.candidate import (
    NOISY,
    STREAK,
    Candidate,
    defies_gravity,
    next_streak,
)
from attitude_estimation.filters.mekf.hypotheses.mixture import Mixture
from attitude_estimation.filters.mekf.sources import FilterState
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import to_matrix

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
    __slots__ = ("candidate", "gate_slack", "mixture", "streaks")

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture
        self.candidate: Candidate | None = None
        self.streaks: BySensor = {}
        self.gate_slack: BySensor = {}  # the gate is wider by this many times itself

    def copy(self) -> "Ensemble":
        other = Ensemble(self.mixture.copy())
        other.candidate = self.candidate and self.candidate.copy()
        other.streaks, other.gate_slack = self.streaks, self.gate_slack
        return other

    @property
    def groups(self) -> list[list[FilterState]]:
        """The leader is the first of the first."""
        return [self.mixture.states, *([self.candidate.fresh.states] if self.candidate else [])]

    def cover_rivals(self, row: Array) -> int:
        """Widen the covariance in the leader's row to cover the others. Returns status bits."""
        leader, scatter, candidate = self.mixture.states[0], self.mixture.scatter(), self.candidate
        status = 0 if scatter is None else Status.AMBIGUOUS | Status.CONVERGING
        if candidate and candidate.winning:
            spread = contest.share(candidate.log_odds) * candidate.fresh.scatter_about(leader)
            scatter, status = (
                spread if scatter is None else scatter + spread,
                status | Status.AMBIGUOUS,
            )
        if scatter is None:
            return status
        to_world = np.reshape(to_matrix(leader.core.nominal.quaternion), (3, 3))
        body = to_world.T @ scatter @ to_world
        row[out.COVARIANCE : out.COVARIANCE + 9] += (0.5 * (body + body.T)).ravel()
        row[out.COVARIANCE : out.COVARIANCE + 9 : 4] += 1e-14 * body.trace()
        return status

    def fuse(
        self,
        aiding: Aiding,
        sensor: tuple[str, str],
        form: int,
        gate: float,
        drift: int,
        timeout: float,
        fresh_start: Callable[[FilterState, Aiding, float], FilterState],
    ) -> Verdict:
        """As ``Mixture.fuse``. ``fresh_start`` is given the leader, and last the streak."""
        slack, rows = self.gate_slack.get(sensor, 0.0), len(aiding.data) * aiding.item_rows
        settings = form, gate * (1.0 + slack), drift
        chi2, failed = self.mixture.fuse(aiding, *settings)
        streak = next_streak(self.streaks.get(sensor, 0.0), failed > 0)
        self.streaks = _with(self.streaks, sensor, streak)
        if slack and not failed and chi2 < 2.0 * rows:
            self.gate_slack = _with(self.gate_slack, sensor, max(0.8 * slack - 0.1, 0.0))
        if failed and streak >= STREAK and self.candidate is None:
            fresh = Mixture(fresh_start(self.mixture.states[0], aiding, streak))
            self.candidate = Candidate(fresh, sensor, aiding.time + timeout)
        if candidate := self.candidate:
            fresh_chi2, fresh_failed = candidate.fresh.fuse(aiding, *settings)
            silent = candidate.sensor != sensor and aiding.time > candidate.end + timeout + SILENCE
            if silent or not candidate.score(sensor, rows, failed, fresh_failed):
                self.candidate = None
            elif candidate.is_over(sensor, aiding.time):
                upright = not defies_gravity(candidate.fresh.states[0], self.mixture.states[0])
                if upright and candidate.winning and fresh_failed < failed:
                    self.mixture, self.candidate, self.streaks = candidate.fresh, None, {}
                    return Verdict(fresh_chi2, fresh_failed, streak, True)
                if candidate.fresh_failures * aiding.item_rows > NOISY * candidate.rows:
                    wider = min(2.0 * slack + 1.0, MOST_SLACK)
                    self.gate_slack = _with(self.gate_slack, sensor, wider)
                    self.streaks = _with(self.streaks, sensor, 0.0)
                if not (upright and candidate.winning):
                    self.candidate = None
        return Verdict(chi2, failed, streak, False)
