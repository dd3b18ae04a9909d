"""How a closed gate reopens.

A sensor that keeps failing the gate is either faulty, or right about a filter that has gone
wrong. To tell which, a fresh start is run beside the filter as its rival. It takes over only if
it fits that sensor far better, and fits no other sensor worse. If it fails as well, and no other
sensor objects, the sensor is noisier than it says, and its gate is widened.
"""

from dataclasses import dataclass, replace

from attitude_estimation.filters.mekf.aiding.motion.memory import horizontal_force
from attitude_estimation.filters.mekf.core import contest
from attitude_estimation.filters.mekf.hypotheses.mixture import Mixture
from attitude_estimation.filters.mekf.sources import FilterState

STREAK = 3
"""Observations in a row with a failed item that open a trial, and the fewest that close one."""
NOISY = 1 / 3  # the share of a fresh start's items that fail, where the noise is understated
LEAN = 0.5  # m/s²; a tilt of 3°
CALM = 5  # clean observations in a row that end a trial
FEWEST_ROWS = 12  # twice the unknowns, as a fresh start fits the first few whatever they say


def next_streak(streak: float, failed: bool) -> float:
    """A pass only wears a streak down: a wrong attitude may still fit every other message."""
    return streak + 1.0 if failed else 0.85 * streak if streak > 0.5 else 0.0


def defies_gravity(fresh: FilterState, leader: FilterState) -> bool:
    """The accelerometer has a say too, though it passes through no gate."""
    return horizontal_force(fresh.accel) > horizontal_force(leader.accel) + LEAN


@dataclass
class Candidate:
    """A fresh start on trial, and its record against the filter on the sensor that began it."""

    fresh: Mixture
    sensor: tuple[str, str]
    end: float
    observations: int = 0
    rows: int = 0
    calm: int = 0
    failures: int = 0
    fresh_failures: int = 0

    def copy(self) -> "Candidate":
        return replace(self, fresh=self.fresh.copy())

    @property
    def log_odds(self) -> float:
        """Each item that fails counts against whichever predicted it. A fresh start is free to fit
        anything, so its failures count for more."""
        return self.failures - 3.0 * self.fresh_failures - 1.0

    @property
    def winning(self) -> bool:
        return self.observations >= STREAK and contest.has_won(self.log_odds)

    def score(self, sensor: tuple[str, str], rows: int, failed: int, fresh_failed: int) -> bool:
        """Count one observation. Returns whether the trial goes on."""
        if sensor != self.sensor:
            return fresh_failed <= failed
        self.observations += 1
        self.rows += rows
        self.calm = 0 if failed else self.calm + 1
        self.failures += failed
        self.fresh_failures += fresh_failed
        return self.calm < CALM

    def is_over(self, sensor: tuple[str, str], time: float) -> bool:
        enough = self.observations >= STREAK and self.rows >= FEWEST_ROWS
        return sensor == self.sensor and time >= self.end and enough
