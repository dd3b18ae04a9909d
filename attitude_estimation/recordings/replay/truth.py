"""The true attitude at the estimates' times."""

from collections import deque

import numpy as np

from attitude_estimation.geometry.algebra import Array

MAX_GAP_PERIODS = 5.0
"""Truth is not interpolated across a gap longer than this many of its usual steps."""

_SAME_TIME = 1e-6


class TruthWindow:
    """Holds the last ``length`` groups of truth that it was given, or with None, all of them."""

    def __init__(self, length: int | None) -> None:
        self._groups: deque[Array] = deque(maxlen=length)
        self._table: Array | None = None
        self._longest_gap = 0.0

    def extend(self, rows: Array) -> None:
        """(n, 5): each time and quaternion."""
        if len(rows):
            self._groups.append(rows)
            self._table = None

    def at(self, time: Array) -> Array:
        """Unit quaternions (n, 4), and NaN where there is no truth."""
        if not self._groups:
            return np.full((len(time), 4), np.nan)
        table = self._sorted()
        after = np.searchsorted(table[:, 0], time).clip(max=len(table) - 1)
        earlier, later = table[(after - 1).clip(min=0)], table[after]
        gap = later[:, 0] - earlier[:, 0]
        with np.errstate(invalid="ignore", divide="ignore"):
            fraction = (time - earlier[:, 0]) / gap
            quaternion = _slerp(earlier[:, 1:], later[:, 1:], fraction)
        quaternion[~((fraction >= 0) & (fraction <= 1) & (gap <= self._longest_gap))] = np.nan
        for neighbour in (earlier, later):
            same = np.abs(neighbour[:, 0] - time) <= _SAME_TIME
            quaternion[same] = neighbour[same, 1:]
        return quaternion

    def _sorted(self) -> Array:
        if self._table is None:
            table = np.concatenate(self._groups)
            table = table[np.unique(table[:, 0], return_index=True)[1]]
            with np.errstate(all="ignore"):
                length = np.linalg.norm(table[:, 1:], axis=1, keepdims=True)
                # Trackers send zeros while they have lost their target.
                table[:, 1:] /= np.where(np.abs(length - 1) < 0.1, length, np.nan)
            steps = np.diff(table[:, 0])
            self._longest_gap = MAX_GAP_PERIODS * float(np.median(steps)) if len(steps) else 0.0
            self._table = table
        return self._table


def _slerp(start: Array, end: Array, fraction: Array) -> Array:
    """Row by row, and NaN where either end is: SciPy's takes one unbroken track."""
    dot = np.sum(start * end, axis=1)
    angle = np.arccos(np.abs(dot).clip(max=1.0)).clip(min=1e-9)
    weights = np.sin((1 - fraction) * angle), np.copysign(1.0, dot) * np.sin(fraction * angle)
    blend: Array = weights[0][:, None] * start + weights[1][:, None] * end
    return blend / np.linalg.norm(blend, axis=1, keepdims=True)
