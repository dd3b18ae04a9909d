"""Readings that are clipped or stuck."""

from dataclasses import dataclass, field

import numpy as np

from attitude_estimation.compilation.kernels import leaf_kernel
from attitude_estimation.estimator.intake.stuck import Repeats, is_stuck
from attitude_estimation.geometry.algebra import ZERO, Array, read_vector

TOP = 0.004  # of the largest reading
FEWEST_CLIPS = 3
FEWEST_FOR_DEAD = 200  # samples


@leaf_kernel
def _stuck_time(repeats: Repeats, time: Array, readings: Array) -> float:
    total = 0.0
    for i in range(len(time)):
        reading, before = read_vector(readings[i], 0), repeats.held_for * repeats.is_stuck
        if is_stuck(repeats, reading, time[i], reading, ZERO) and reading != ZERO:
            total += repeats.held_for - before
    return total


def _clips(readings: Array) -> tuple[float, int]:
    """One axis's largest size, and how many times readings pile up against it."""
    sizes = np.abs(readings)
    top = float(sizes.max())
    at_top = sizes >= (1.0 - TOP) * top
    just_under = int((sizes >= (1.0 - 6.0 * TOP) * top).sum() - at_top.sum())
    times = int(np.diff(at_top, prepend=False).sum() + 1) // 2
    is_pile = at_top.sum() > max(2 * just_under, 2 * FEWEST_CLIPS) and at_top.mean() < 0.5
    return top, times if is_pile and times >= FEWEST_CLIPS else 0


@dataclass
class Values:
    """In the recording's own unit."""

    count: int = 0
    unreadable: int = 0
    stuck_time: float = 0.0
    lowest: Array = field(default_factory=lambda: np.full(3, np.inf))
    highest: Array = field(default_factory=lambda: np.full(3, -np.inf))
    clips: list[tuple[float, int]] = field(default_factory=lambda: [(0.0, 0)] * 3)
    repeats: Repeats = field(default_factory=Repeats)

    def add(self, time: Array, readings: Array) -> None:
        if not len(time):
            return
        self.count += len(time)
        self.stuck_time += _stuck_time(self.repeats, time, np.ascontiguousarray(readings))
        self.lowest = np.minimum(self.lowest, readings.min(axis=0))
        self.highest = np.maximum(self.highest, readings.max(axis=0))
        for axis, (old, before) in enumerate(self.clips):
            top, times = _clips(readings[:, axis])
            if top >= (1.0 - TOP) * old:
                self.clips[axis] = top, times + (before if old >= (1.0 - TOP) * top else 0)

    def clipped(self, least: float) -> tuple[float, int]:
        """The limit and the times that it was reached. No sensor's range is under ``least``."""
        found = [(top, times) for top, times in self.clips if times and top >= least]
        return max((top for top, _ in found), default=0.0), sum(times for _, times in found)

    @property
    def is_constant(self) -> bool:
        return bool((self.lowest == self.highest).all())

    def faults(self) -> list[str]:
        found = [f"{self.unreadable} readings are not numbers"] if self.unreadable else []
        if self.stuck_time:
            found.append(f"it is stuck on one reading for {self.stuck_time:.3g} s")
        if self.count >= FEWEST_FOR_DEAD and self.is_constant:
            found.append("they never change, as with a dead sensor or a noiseless one at rest")
        dead = [
            axis
            for axis, is_dead in zip("xyz", self.lowest == self.highest, strict=True)
            if is_dead
        ]
        if dead and self.repeats.is_noisy and self.count >= FEWEST_FOR_DEAD:
            found.append(f"{' and '.join(dead)} never changes, though the rest has noise")
        return found
