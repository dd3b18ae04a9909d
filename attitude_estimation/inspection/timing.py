"""A sensor's rate, jitter and gaps."""

import math
from dataclasses import dataclass

import numpy as np

from attitude_estimation.compilation.kernels import leaf_kernel
from attitude_estimation.estimator.intake.cadence import NUDGE, Cadence, steady_time
from attitude_estimation.geometry.algebra import Array

GAP_STEPS = 2.5  # usual ones


@leaf_kernel
def _steady(cadence: Cadence, stamps: Array, times: Array) -> int:
    """As the estimator would. Returns how many samples came in bunches."""
    bunched = 0
    for i in range(len(stamps)):
        if stamps[i] < cadence.stamp:
            cadence.time = math.nan
        times[i] = steady_time(cadence, stamps[i])
        bunched += cadence.is_bunched
    return bunched


@dataclass
class Timing:
    count: int = 0
    steps: int = 0  # that are neither gaps nor faults
    duration: float = 0.0  # of those
    squares: float = 0.0  # of those, less the usual step
    bunched: int = 0
    repeated: int = 0
    backward: int = 0
    gaps: int = 0
    longest_gap: float = 0.0
    last: float = math.nan

    def add(self, stamps: Array) -> Array:
        """Returns the times that the estimator would use."""
        times = np.empty(len(stamps))
        bunched = _steady(Cadence(), np.ascontiguousarray(stamps), times)
        self.count, self.bunched = self.count + len(stamps), self.bunched + bunched
        is_bunched = bunched > 0.5 * len(stamps)
        steps = np.diff(stamps, prepend=self.last)[int(math.isnan(self.last)) :]
        self.last = stamps.item(-1) if len(stamps) else self.last
        self.repeated += int((steps == 0.0).sum())
        self.backward += int((steps < 0.0).sum())
        if not (steps > 0.0).any():
            return times
        usual = float(np.median(steps[steps > 0.0]))
        longest = GAP_STEPS * usual
        if is_bunched:
            usual = float(np.median(np.diff(times)))
            longest = GAP_STEPS * float(np.median(steps[steps > 0.5 * usual]))
        is_gap = steps > longest
        self.gaps += int(is_gap.sum())
        self.longest_gap = max(self.longest_gap, float(steps[is_gap].max(initial=0.0)))
        steps = steps[~is_gap & (steps >= 0.0 if is_bunched else steps > 0.0)]
        self.steps, self.duration = self.steps + len(steps), self.duration + float(steps.sum())
        self.squares += float(np.sum((steps - steps.mean()) ** 2))
        return times

    @property
    def period(self) -> float:
        return self.duration / self.steps if self.duration else math.nan

    def describe(self) -> str:
        if not self.duration:
            return f"{self.count} samples, whose stamps do not advance"
        jitter = math.sqrt(self.squares / self.steps)
        parts = [f"{1.0 / self.period:.4g} Hz, {self.count} samples"]
        if self.bunched > 0.5 * self.count:
            parts.append("stamps come in bunches, which the estimator spaces evenly")
        else:
            parts.append(f"jitter {1e3 * jitter:.2g} ms" if jitter > NUDGE else "no jitter")
        gaps = f"{self.gaps} gaps, the longest of {self.longest_gap:.3g} s"
        parts.append(gaps if self.gaps > 1 else f"a gap of {self.longest_gap:.3g} s")
        parts[-1] = parts[-1] if self.gaps else "no gaps"
        for number, fault in ((self.repeated, "repeat"), (self.backward, "go back")):
            parts += [f"{number} stamps {fault}"] if number else []
        return "; ".join(parts)
