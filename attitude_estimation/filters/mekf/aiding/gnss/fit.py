"""One epoch of carrier phases set against the filter's prediction. Nothing here changes a filter.

The unknowns are the attitude error about world axes, and then each baseline's line bias. An
array of integers is (b, m), with NaN where one is not known.

Measurement, in cycles: phase = integer + line bias + (R baseline) . sightline.
Jacobian: (R baseline) x sightline for the attitude, and one for that baseline's line bias.
Noise: each channel's own sigma, independent of the others.
"""

import math
from dataclasses import dataclass

import numpy as np

from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import (
    IDENTITY,
    Quaternion,
    from_rotation_vector,
    multiply,
    to_matrix,
    to_rotation_vector,
)
from attitude_estimation.solvers.gnss.epoch import Epoch
from attitude_estimation.solvers.gnss.integers import MARGIN

PLAUSIBLE = 4.0
"""Standard deviations from the prediction, beyond which no new integer is accepted."""

MOST_PASSES = 10


@dataclass(frozen=True)
class Prediction:
    """The attitude at the epoch, the line biases (b,), and their covariance (3 + b, 3 + b).

    ``coupling`` takes the filter's errors to the attitude's, and to those of any bias states.
    With ``has_own_clocks`` it has none: they could be anything at each epoch.
    """

    quaternion: Quaternion
    biases: Array
    covariance: Array
    coupling: Array
    has_own_clocks: bool


class Fit:
    """The channels whose integers agree with each other and with the prediction.

    ``rows`` and ``residuals`` are for every channel, in units of its sigma, and are taken about
    the prediction after ``turn``. ``refused`` marks the channels that were tested and failed.
    """

    def __init__(self, epoch: Epoch, prediction: Prediction, integers: Array) -> None:
        self._epoch, self.prediction = epoch, prediction
        self.integers = np.where(epoch.locked, integers, math.nan)
        self.refused = np.zeros(integers.shape, dtype=bool)
        self.turn = IDENTITY
        self.chi2 = 0.0
        self._linearize()

    @property
    def used(self) -> Array:
        return np.asarray(np.isfinite(self.integers))

    @property
    def lacks_a_baseline(self) -> bool:
        """Whether some baseline has phases, but no integer that could even be tested."""
        spent = int(self.prediction.has_own_clocks)
        tested = (self.used | self.refused).sum(axis=1) > spent
        return bool(((self._epoch.locked.sum(axis=1) > spent) & ~tested).any())

    @property
    def dof(self) -> int:
        clocks = self.used.any(axis=1).sum() if self.prediction.has_own_clocks else 0
        return int(self.used.sum() - clocks)

    @property
    def offset(self) -> Array:
        """``turn`` as a value of the unknowns."""
        offset = np.zeros(len(self.prediction.covariance))
        offset[:3] = to_rotation_vector(self.turn)
        return offset

    def _linearize(self) -> None:
        epoch, prediction = self._epoch, self.prediction
        rotation = np.reshape(to_matrix(multiply(self.turn, prediction.quaternion)), (3, 3))
        self._world = world = epoch.baselines @ rotation.T
        u, s, count = world[:, None], epoch.sightlines, len(world)
        rows = np.empty((*epoch.phase.shape, 3 + count))
        rows[..., :3] = u[..., [1, 2, 0]] * s[:, [2, 0, 1]] - u[..., [2, 0, 1]] * s[:, [1, 2, 0]]
        rows[..., 3:] = np.eye(count)[:, None]
        self.rows = rows / epoch.sigma[..., None]
        self._floats = epoch.phase - world @ s.T - prediction.biases[:, None]

    @property
    def residuals(self) -> Array:
        return np.asarray((self._floats - self.integers) / self._epoch.sigma)

    def _solve(self) -> None:
        """The most likely step from ``turn``, and its covariance, from the channels in use."""
        used, prior, offset = self.used, self.prediction.covariance, self.offset
        rows = self.rows[used]
        innovations = self.residuals[used] + rows @ offset
        # In square-root form, since the prior may be singular, or far wider than the result.
        variances, axes = np.linalg.eigh(prior)
        root = axes * np.sqrt(np.maximum(variances, 0.0))
        stacked = np.linalg.qr(np.vstack([rows @ root, np.eye(len(prior))]))[0]
        seen, kept = stacked[: len(rows)], stacked[len(rows) :]
        explained = innovations @ seen
        self._root = root @ kept
        self._step = self._root @ explained - offset
        self._left = innovations - seen @ explained
        self._freedom = np.maximum(1.0 - (seen * seen).sum(axis=1), 1e-12)
        self.chi2 = float(self._left @ self._left + np.sum((kept @ explained) ** 2))

    def screen(self, gate: float) -> None:
        """Converge, and refuse one at a time each channel that the rest contradict."""
        steepest = math.sqrt(np.square(self.rows[self._epoch.locked, :3]).sum(axis=1).max())
        passes = 0
        while True:
            self._solve()
            x, y, z = self._step[:3].tolist()
            square = x * x + y * y + z * z
            if square * steepest > 0.1 and passes < MOST_PASSES:
                shorten = 1.0 / max(1.0, 2.0 * math.sqrt(square))
                step = from_rotation_vector((x * shorten, y * shorten, z * shorten))
                self.turn = multiply(step, self.turn)
                self._linearize()
                passes += 1
                continue
            used = self.used
            sigmas = np.abs(self._left) / np.sqrt(self._freedom)
            cycles = np.abs(self._left) / self._freedom * self._epoch.sigma[used]
            failing = (sigmas > gate) | ((sigmas > PLAUSIBLE) & (cycles > 0.5))
            if not failing.any():
                return
            worst = tuple(np.argwhere(used)[np.argmax(sigmas * failing)])
            self.integers[worst], self.refused[worst] = math.nan, True
            passes = min(passes, MOST_PASSES - 3)

    def round_missing(self) -> bool:
        """After ``screen``: take each integer that is beyond doubt, the best predicted first.

        Each one sharpens the prediction of the next. Returns whether any was found.
        """
        epoch, step, covariance = self._epoch, self._step, self._root @ self._root.T
        waiting, found = epoch.locked & ~self.used, False
        rows = self.rows * epoch.sigma[..., None]
        squares = (self._world * self._world).sum(axis=1)
        while waiting.any():
            variances = ((rows @ covariance) * rows).sum(axis=2) + epoch.sigma**2
            # A baseline that may swing far also moves along itself, which the rows leave out.
            along = ((self._world @ covariance[:3, :3]) * self._world).sum(axis=1) / squares
            curved = squares * (covariance[:3, :3].trace() - along) ** 2
            totals = np.where(waiting, variances + curved[:, None], math.inf)
            channel = np.unravel_index(np.argmin(totals), totals.shape)
            total, waiting[channel] = totals[channel], False
            if total * MARGIN > 1.0:
                break
            value = self._floats[channel] - rows[channel] @ step
            innovation = value - round(value)
            if innovation**2 > PLAUSIBLE**2 * total:
                self.refused[channel] = True
            elif 1.0 - 2.0 * abs(innovation) > MARGIN * total:  # the next integer's extra cost
                self.integers[channel], self.refused[channel], found = round(value), False, True
                shared = covariance @ rows[channel]
                step = step + shared * (innovation / variances[channel])
                covariance = covariance - np.outer(shared, shared / variances[channel])
        return found
