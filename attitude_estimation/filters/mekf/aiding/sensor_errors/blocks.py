"""Errors of three components, each a constant, a random walk or a Gauss-Markov process."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from attitude_estimation.filters.mekf.core.covariance import inflate_covariance
from attitude_estimation.geometry.algebra import Array

MOUNTING, MAG_BIAS, FIELD_MODEL, PHASE_NOISE = "mounting", "mag_bias", "field_model", "phase_noise"

Key = tuple[str, str]
"""The kind of error, and the frame of the sensor that has it."""


@dataclass(frozen=True)
class Block:
    """``prior`` is the variance that it would have by now with no measurement."""

    first: int
    prior: float
    time: float
    walk: float = 0.0  # per √s
    lifetime: float = math.inf  # s

    @property
    def states(self) -> slice:
        return slice(self.first, self.first + 3)

    def advance(self, value: Array, covariance: Array, time: float) -> None:
        """Bring its states up to this time."""
        elapsed, states = max(time - self.time, 0.0), self.states
        keep = math.exp(-elapsed / self.lifetime)
        if keep < 1.0:
            value[states] *= keep
            covariance[states] *= keep
            covariance[:, states] *= keep
        noise = self.prior * (1.0 - keep * keep) + self.walk**2 * elapsed
        inflate_covariance(covariance, self.first, 3, noise)

    def at(self, time: float) -> "Block":
        """What it is once it has been advanced."""
        if time <= self.time:
            return self
        return replace(self, prior=self.prior + self.walk**2 * (time - self.time), time=time)


Blocks = Mapping[Key, Block]
"""It is replaced and never changed, for snapshots."""
