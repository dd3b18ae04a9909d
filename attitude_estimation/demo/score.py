"""Compare the estimates that the demo hears with the simulator's truth."""

from bisect import bisect_left
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from attitude_estimation.geometry.algebra import Array

# Loose enough for the luck of one run. The Monte Carlo tests hold the covariance to far more.
_LEAST_INSIDE = 0.8
_WIDEST_BOUND = 45.0  # degrees


class Heard(NamedTuple):
    """An estimate. Its sigmas (rad) are about body axes."""

    time: float
    quaternion: Array
    sigmas: Array


class Summary(NamedTuple):
    """Of the second half of a run: RMS error and 3-sigma in degrees, and the share of errors,
    taken axis by axis, that lie within their 3-sigma. Then the last 3-sigma of all."""

    error: float
    bound: float
    inside: float
    last_bound: float

    @property
    def problem(self) -> str | None:
        if not self.inside >= _LEAST_INSIDE:
            return f"under {_LEAST_INSIDE:.0%} of the errors lie within the published 3-sigma"
        if not self.last_bound <= _WIDEST_BOUND:
            return f"the estimate did not settle: its 3-sigma ends over {_WIDEST_BOUND:g} degrees"
        return None


class Score:
    """Rows of ``errors`` and ``bounds`` (3-sigma) are about body axes, in degrees."""

    def __init__(self) -> None:
        self.times = np.empty(0)
        self.errors = np.empty((0, 3))
        self.bounds = np.empty((0, 3))
        self.estimated = self.true = Rotation.identity()
        self._waiting: deque[Heard] = deque()
        self._truth_times: list[float] = []
        self._truths: list[Array] = []

    def add_estimate(self, estimate: Heard) -> None:
        self._waiting.append(estimate)

    def add_truth(self, time: float, quaternion: Array) -> None:
        if not self._truth_times or time > self._truth_times[-1]:
            self._truth_times.append(time)
            self._truths.append(quaternion)

    def update(self) -> None:
        """Score the estimates whose truth has arrived: the two topics keep no common order."""
        known, ready = self._truth_times, []
        while len(known) > 1 and self._waiting and self._waiting[0].time <= known[-1]:
            if (heard := self._waiting.popleft()).time >= known[0]:
                ready.append(heard)
        if not ready:
            return
        times, quaternions, sigmas = map(np.array, zip(*ready, strict=True))
        first = max(bisect_left(known, times.min()) - 1, 0)
        true = Slerp(known[first:], Rotation.from_quat(self._truths[first:]))(times)
        estimated = Rotation.from_quat(quaternions)
        self.times = np.append(self.times, times)
        self.errors = np.vstack([self.errors, np.degrees((estimated.inv() * true).as_rotvec())])
        self.bounds = np.vstack([self.bounds, 3 * np.degrees(sigmas)])
        self.estimated, self.true = estimated[-1], true[-1]

    def summary(self) -> Summary:
        late = self.times >= (self.times[0] + self.times[-1]) / 2
        errors, bounds = self.errors[late], self.bounds[late]
        inside = float(np.mean(np.abs(errors) <= bounds))
        return Summary(rms(errors), rms(bounds), inside, rms(bounds[-1:]))


def rms(vectors: Array) -> float:
    """Of the rows' lengths."""
    return float(np.sqrt(np.mean(np.sum(np.square(vectors), axis=1))))
