"""Decimation that keeps every spike, in bounded memory."""

import numpy as np

from attitude_estimation.geometry.algebra import Array

# A bucket holds, for each channel, these numbers.
_FIRST_TIME, _FIRST, _LOW_TIME, _LOW, _HIGH_TIME, _HIGH = range(6)


def _merge(groups: Array) -> Array:
    """(buckets, members, channels, 6) to (buckets, channels, 6). NaN loses to any number."""
    merged: Array = groups[:, 0].copy()
    for time, value, sign in ((_LOW_TIME, _LOW, 1.0), (_HIGH_TIME, _HIGH, -1.0)):
        winner = np.fmin(sign * groups[..., value], np.inf).argmin(axis=1)[:, None]
        for part in (time, value):
            merged[..., part] = np.take_along_axis(groups[..., part], winner, axis=1)[:, 0]
    return merged


class Envelope:
    """Each channel's first, lowest and highest sample in each of at most ``size`` buckets.

    The buckets hold equal numbers of samples, and are merged in pairs when there are too many.
    """

    def __init__(self, channels: int, size: int) -> None:
        self._size = size
        self.stride = 1
        """Samples in a full bucket."""
        self._buckets = np.empty((0, channels, 6))
        self._count = 0

    def add(self, time: Array, values: Array) -> None:
        """``values`` is (n, channels)."""
        while self._count + len(time) > self._size * self.stride:
            self._buckets = self._grouped(self._buckets, 2)
            self.stride *= 2
        samples = np.empty((*values.shape, 6))
        samples[..., 0::2], samples[..., 1::2] = time[:, None, None], values[..., None]
        if room := -self._count % self.stride:
            self._buckets[-1] = _merge(np.concatenate([self._buckets[-1:], samples[:room]])[None])[
                0
            ]
        self._buckets = np.concatenate([self._buckets, self._grouped(samples[room:], self.stride)])
        self._count += len(time)

    @staticmethod
    def _grouped(buckets: Array, members: int) -> Array:
        whole = len(buckets) // members * members
        parts = [_merge(buckets[:whole].reshape(-1, members, *buckets.shape[1:]))]
        if whole < len(buckets):
            parts.append(_merge(buckets[None, whole:]))
        return np.concatenate(parts)

    def extremes(self, channel: int) -> tuple[Array, Array]:
        """Times and values of the lowest and highest samples, in their order of time."""
        pairs = self._buckets[:, channel, _LOW_TIME:].reshape(-1, 2, 2)
        swapped = pairs[:, 0, 0] > pairs[:, 1, 0]
        points = np.where(swapped[:, None, None], pairs[:, ::-1], pairs).reshape(-1, 2)
        points = points[np.diff(points[:, 0], prepend=np.nan) != 0]
        return points[:, 0], points[:, 1]

    def peaks(self, channel: int) -> tuple[Array, Array]:
        """Each bucket's first time, and its highest value."""
        return self._buckets[:, channel, _FIRST_TIME], self._buckets[:, channel, _HIGH]

    def firsts(self, channels: slice) -> tuple[Array, Array]:
        """Whole samples, evenly spaced."""
        return self._buckets[:, 0, _FIRST_TIME], self._buckets[:, channels, _FIRST]
