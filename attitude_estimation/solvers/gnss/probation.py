"""When a set of integers has earned belief.

Phases that have more error than their sigmas say fit some wrong set now and then, by chance. So a
set must be found again in several epochs, and must be far likelier than such a chance. Errors can
last from epoch to epoch, so repeating a fit adds nothing to that; only the satellites' motion does.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from attitude_estimation.geometry.algebra import Array
from attitude_estimation.solvers.angles.minimum import rotation_matrix
from attitude_estimation.solvers.gnss.epoch import Epoch
from attitude_estimation.solvers.gnss.integers import MISFIT, Fix

FEWEST_EPOCHS = 3
PATIENCE = 10  # epochs, after which the wait is reported
LEAST_EVIDENCE, OVERWHELMING = math.log(1e3), math.log(1e9)
PER_FAILURE, MOST_FAILURES = math.log(10.0), 5
SAME_PLACE = 0.5  # cycles
UNABSORBED = 0.3  # the share of a wrong set's drift that no other attitude can take up

WAITING = "a set of integers fits, but might by chance, so it waits for the satellites to move"


def with_advice(problem: str, common_clock: bool) -> str:
    """For phases that fit nothing."""
    if common_clock:
        return f"{problem}; if each antenna has its own receiver, set gnss_common_clock to false"
    return f"{problem}; separate receivers' phases must be brought to one sampling instant"


@dataclass(frozen=True)
class _Fixed:
    satellites: Array
    sightlines: Array
    integers: Array  # NaN where there is no lock
    baselines: Array  # in world axes

    def shared(self, other: "_Fixed") -> tuple[Array, Array]:
        """The columns of the satellites that both have."""
        _, mine, theirs = np.intersect1d(self.satellites, other.satellites, return_indices=True)
        return mine, theirs

    def agrees(self, other: "_Fixed") -> bool:
        """But for a few slips, and for what is common to a baseline."""
        if np.abs(self.baselines - other.baselines).max() < SAME_PLACE:
            return True
        mine, theirs = self.shared(other)
        same = total = 0
        for changes in self.integers[:, mine] - other.integers[:, theirs]:
            counts = np.unique(changes[np.isfinite(changes)], return_counts=True)[1]
            same, total = same + counts.max(initial=1) - 1, total + max(counts.sum() - 1, 0)
        return bool(same >= max(0.75 * total, 2))


@dataclass(frozen=True)
class Probation:
    """Give it the result of each search."""

    failures: int = 0
    epochs: int = 0
    evidence: float = 0.0  # the sum over those epochs
    has_passed: bool = False
    first: _Fixed | None = None
    last: _Fixed | None = None

    @property
    def problem(self) -> str:
        return WAITING if self.epochs > PATIENCE and not self.has_passed else ""

    def after(self, fix: Fix, epoch: Epoch, satellites: Array, common_clock: bool) -> "Probation":
        """With a common clock, a fix that chance could hardly give passes at once."""
        failures = min(self.failures + 1, MOST_FAILURES)
        if fix.integers is None or fix.quaternion is None:
            if fix.problem != MISFIT:
                return self
            return replace(self, failures=failures) if self.has_passed else Probation(failures)
        integers = np.where(epoch.locked, fix.integers, math.nan)
        baselines = epoch.baselines @ rotation_matrix(fix.quaternion).T
        now, old = _Fixed(satellites, epoch.sightlines, integers, baselines), self
        if self.last and not now.agrees(self.last):
            old = Probation(failures)
        first, epochs, evidence = old.first or now, old.epochs + 1, old.evidence + fix.evidence
        weight = evidence / epochs + _motion_evidence(first, now, epoch)
        has_held = epochs >= FEWEST_EPOCHS and weight > LEAST_EVIDENCE + PER_FAILURE * old.failures
        is_plain = common_clock and fix.evidence > OVERWHELMING + PER_FAILURE * old.failures
        has_passed = old.has_passed or has_held or is_plain
        return Probation(
            0 if has_passed else old.failures, epochs, evidence, has_passed, first, now
        )


def _motion_evidence(first: _Fixed, now: _Fixed, epoch: Epoch) -> float:
    """A wrong baseline is off by about its length, so its phases drift as the sightlines move."""
    then, columns = first.shared(now)
    if not len(columns):
        return 0.0
    moved = np.median(np.linalg.norm(now.sightlines[columns] - first.sightlines[then], axis=1))
    held = np.isfinite(first.integers[:, then] + now.integers[:, columns])
    sigma = np.where(held, epoch.sigma[:, columns], 0.0).max(axis=1) + 1e-300
    drift = np.minimum(UNABSORBED * moved * np.linalg.norm(epoch.baselines, axis=1), 0.3) / sigma
    spare = np.maximum(held.sum(axis=1) - 3, 0)
    return float(spare @ np.log(np.hypot(1.0, drift)))
