"""Fitting a magnetometer's samples to a known attitude:

    R(t - lag) (order sample - hard iron) = field

The field is free in each window of time, which allows for a heading that drifts and for a field
that differs from place to place. The rest is robust least squares.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.estimates import as_rotation
from attitude_estimation.geometry.algebra import Array

SAMPLE_PERIOD = 0.04  # s; the least between the samples that are fitted
EDGE = 0.3  # s at each end of a track, which is more than any lag
ROUNDS = 6


class Stretch(NamedTuple):
    """An attitude through time, and the magnetometer's samples within it."""

    time: Array
    quaternion: Array
    field_time: Array
    field: Array

    def thinned(self) -> "Stretch":
        inside = (self.field_time > self.time[0] + EDGE) & (self.field_time < self.time[-1] - EDGE)
        time, field = self.field_time[inside], self.field[inside]
        kept = np.unique(np.floor(time / SAMPLE_PERIOD), return_index=True)[1]
        return self._replace(field_time=time[kept], field=field[kept])

    def rotations(self, lag: float) -> Array:
        time = self.field_time - lag
        after = np.searchsorted(self.time, time).clip(1, len(self.time) - 1)
        first, second = self.quaternion[after - 1], self.quaternion[after]
        share = (time - self.time[after - 1]) / (self.time[after] - self.time[after - 1])
        second = second * np.where(np.sum(first * second, axis=1) < 0.0, -1.0, 1.0)[:, None]
        return np.asarray(as_rotation(first + share[:, None] * (second - first)).as_matrix())


class Solution(NamedTuple):
    """``squares`` are the residuals', and ``fields`` each sample's window's, in the world."""

    iron: Array
    squares: Array
    fields: Array

    @property
    def noise(self) -> float:
        """The squared residual where nothing disturbs the field."""
        return float(np.quantile(self.squares, 0.3)) + 1e-6 * self.strength**2 + 1e-300

    @property
    def strength(self) -> float:
        return float(np.median(np.linalg.norm(self.fields, axis=1)))

    def cost(self, noise: float) -> float:
        return float(np.log1p(self.squares / (2.0 * noise)).sum())


def windows_of(stretches: Sequence[Stretch], length: float) -> Array:
    """Where each starts, among all the samples."""
    labels = [np.floor((each.field_time - each.time[0]) / length) for each in stretches]
    return np.flatnonzero(np.concatenate([np.diff(each, prepend=-1.0) for each in labels]))


def solve(rotations: Array, samples: Array, starts: Array, weight: Array | None = None) -> Solution:
    """``samples`` are in the body's axes. A first ``weight`` of zero leaves a sample out."""
    counts, seen = np.diff(starts, append=len(samples)), (rotations @ samples[:, :, None])
    both = np.concatenate((rotations, seen), axis=2)
    kept = np.ones(len(samples)) if weight is None else weight
    weight = kept + 1e-12
    for _ in range(ROUNDS):
        sums = np.add.reduceat(both * weight[:, None, None], starts)
        means = (sums / np.add.reduceat(weight, starts)[:, None, None]).repeat(counts, axis=0)
        rest = both - means
        rows = (rest * np.sqrt(weight)[:, None, None]).reshape(-1, 4)
        normal = rows.T @ rows
        ridge = 1e-7 * weight.sum() * np.eye(3)
        iron = np.linalg.solve(normal[:3, :3] + ridge, normal[:3, 3])
        squares = np.sum((rest @ np.append(-iron, 1.0)) ** 2, axis=1)
        noise = 4.0 * np.quantile(squares, 0.3) + 1e-300
        weight = kept / (1.0 + np.minimum(squares, 1e12 * noise) / noise) ** 1.5 + 1e-12
    return Solution(iron, squares, means @ np.append(-iron, 1.0))
