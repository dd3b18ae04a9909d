"""One epoch of GNSS carrier phases, and its measurement model."""

import math
from dataclasses import dataclass

import numpy as np

from attitude_estimation.geometry.algebra import Array
from attitude_estimation.solvers.angles.minimum import dot_product_rows, rotation_matrix

UNKNOWN_BIAS = 0.1
"""A line bias less certain than this (cycles) cannot be told from the integers."""


@dataclass(frozen=True)
class Epoch:
    """phase = integer + line bias + (R baseline) . sightline, with everything in cycles.

    Baselines are (b, 3), unit sightlines (m, 3), and ``phase``, ``sigma`` and ``locked`` (b, m).
    Each line bias has zero mean and a standard deviation in ``bias_sigma`` (b,), which may be
    zero or infinite.
    """

    baselines: Array
    sightlines: Array
    phase: Array
    sigma: Array
    locked: Array
    bias_sigma: Array

    @property
    def measurements(self) -> int:
        """The locked channels, less one for each wholly unknown bias."""
        free = np.isinf(self.bias_sigma) & self.locked.any(axis=1)
        return int(self.locked.sum() - free.sum())

    def whitener(self) -> Array:
        """The matrix that makes the errors of the locked channels independent, with sigma one."""
        owner = np.nonzero(self.locked)[0]
        inverse = 1.0 / self.sigma[self.locked]
        matrix = np.eye(len(owner))
        for baseline in np.flatnonzero(self.bias_sigma):
            common = inverse * (owner == baseline)
            total = float(common @ common)
            if total > 0.0:
                share = 1.0 - 1.0 / math.sqrt(1.0 + total * float(self.bias_sigma[baseline]) ** 2)
                matrix -= share / total * np.outer(common, common)
        return np.asarray(matrix * inverse)

    def rows(self) -> Array:
        baseline, satellite = np.nonzero(self.locked)
        return dot_product_rows(self.baselines[baseline], self.sightlines[satellite])

    def predict(self, quaternion: Array) -> Array:
        """The phases (b, m), without integers or biases."""
        return np.asarray(self.baselines @ rotation_matrix(quaternion).T @ self.sightlines.T)

    def information(self, quaternion: Array) -> Array:
        """What the phases tell of the attitude error, about world axes."""
        baseline, satellite = np.nonzero(self.locked)
        world = self.baselines[baseline] @ rotation_matrix(quaternion).T
        rows = self.whitener() @ np.cross(world, self.sightlines[satellite])
        return np.asarray(rows.T @ rows)

    def line_bias(self, quaternion: Array, integers: Array) -> Array:
        """The most likely biases (b,) at this attitude."""
        weights = self.locked / self.sigma**2
        residuals = self.phase - integers - self.predict(quaternion)
        prior = 1.0 / np.clip(self.bias_sigma, 1e-100, 1e100) ** 2
        return np.asarray((weights * residuals).sum(axis=1) / (weights.sum(axis=1) + prior))
