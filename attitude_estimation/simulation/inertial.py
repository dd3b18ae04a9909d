"""The errors of a gyro, an accelerometer and a magnetometer, on arrays of samples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from attitude_estimation.geometry.algebra import ZERO_MATRIX, Array, Matrix, Vector
from attitude_estimation.parameters.inputs import GRAVITY
from attitude_estimation.simulation.truth import Motion

FIELD = (0.0, 20e-6, -44e-6)
"""The field on the ground, in tesla: ENU with magnetic north, at a middle latitude."""


@dataclass(frozen=True, kw_only=True)
class ImuErrors:
    """The defaults are those of a consumer MEMS part. A bias, scale or hard iron given as one
    number is the sigma of a random draw per axis; given as three, it is the value itself."""

    gyro_noise: float = 2e-4
    """rad/s/√Hz"""
    gyro_bias: float | Vector = 5e-3
    """rad/s"""
    gyro_bias_walk: float = 1e-5
    """rad/s/√s"""
    gyro_scale: float | Vector = 0.0
    gyro_matrix: Matrix = ZERO_MATRIX
    """Further errors of scale and axes, row by row: it reads (I + this) times the rate."""
    gyro_is_instant: bool = False
    """It gives the rate at its stamp, and not the mean since the last."""
    accel_noise: float = 3e-3
    """m/s²/√Hz"""
    accel_bias: float | Vector = 0.0
    """m/s²"""
    mag_noise: float = 0.4e-6
    """T per sample"""
    hard_iron: float | Vector = 0.0
    """T"""


def draw(error: float | Vector, random: np.random.Generator) -> Array:
    unit = random.standard_normal(3)  # always drawn, so that one setting leaves the rest alone
    return np.array(error, float) if np.ndim(error) else np.multiply(error, unit)


def gauss_markov(
    random: np.random.Generator, shape: tuple[int, ...], step: float
) -> Iterator[Array]:
    """Of unit variance. ``step`` is from one value to the next, in correlation times."""
    value, keep = random.standard_normal(shape), math.exp(-step)
    while True:
        yield value
        value = keep * value + math.sqrt(1.0 - keep * keep) * random.standard_normal(shape)


class ImuModel:
    """One device. Call each method with successive runs of sample times."""

    def __init__(self, errors: ImuErrors, period: float, random: np.random.Generator) -> None:
        self._errors, self._period, self._random = errors, period, random
        self._bias = draw(errors.gyro_bias, random)
        self._scale = 1.0 + draw(errors.gyro_scale, random)
        self._accel_bias = draw(errors.accel_bias, random)
        self._hard_iron = draw(errors.hard_iron, random)

    def _noise(self, sigma: float, t: Array) -> Array:
        return sigma * self._random.standard_normal((len(t), 3))

    def gyro(self, motion: Motion, t: Array) -> tuple[Array, Array]:
        """The readings, and the true bias at each."""
        errors, period = self._errors, self._period
        steps = self._noise(errors.gyro_bias_walk * math.sqrt(period), t)
        bias = self._bias + np.cumsum(steps, axis=0)
        self._bias = bias[-1]
        # The mean of a random walk over a period: the midpoint of its ends, plus a little noise.
        sigma = math.sqrt(errors.gyro_noise**2 / period + errors.gyro_bias_walk**2 * period / 12)
        rate = motion.rate(t) if errors.gyro_is_instant else motion.mean_rate(t, period)
        rate = self._scale * rate + rate @ np.reshape(errors.gyro_matrix, (3, 3)).T
        return rate + bias - 0.5 * steps + self._noise(sigma, t), bias

    def accel(self, motion: Motion, t: Array) -> Array:
        force = motion.attitude(t).inv().apply(motion.acceleration(t) + (0.0, 0.0, GRAVITY))
        noise = self._noise(self._errors.accel_noise / math.sqrt(self._period), t)
        return force + self._accel_bias + noise

    def mag(self, motion: Motion, t: Array, field: Array | Vector = FIELD) -> Array:
        seen = motion.attitude(t).inv().apply(field)
        return seen + self._hard_iron + self._noise(self._errors.mag_noise, t)
