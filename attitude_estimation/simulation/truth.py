"""A body's true motion."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.geometry.algebra import Array

START = 1_774_008_000.0
"""The Unix time at which every simulation starts: noon UTC on 20 March 2026."""

_SUBSTEPS = 4
_NUDGE = 1e-3


class Motion(ABC):
    """A body's attitude as a smooth function of the seconds since ``START``."""

    @abstractmethod
    def attitude(self, t: Array) -> Rotation: ...

    def velocity(self, t: Array) -> Array:
        """In world axes, m/s. Only an accelerometer needs it."""
        return np.zeros((len(t), 3))

    def acceleration(self, t: Array) -> Array:
        return (self.velocity(t + _NUDGE) - self.velocity(t - _NUDGE)) / (2 * _NUDGE)

    def rate(self, t: Array) -> Array:
        turn = self.attitude(t - _NUDGE).inv() * self.attitude(t + _NUDGE)
        return turn.as_rotvec() / (2 * _NUDGE)

    def mean_rate(self, t: Array, period: float) -> Array:
        """Over the period before each of some times that are one period apart.

        Summing short turns leaves in the coning error that a real gyro's mean has.
        """
        attitude = self.attitude(np.linspace(t[0] - period, t[-1], _SUBSTEPS * len(t) + 1))
        turns = (attitude[:-1].inv() * attitude[1:]).as_rotvec()
        return turns.reshape(len(t), _SUBSTEPS, 3).sum(axis=1) / period
