"""A receiver with several antennas, under a constellation of GPS's size and shape."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.geometry.algebra import Array, Vector
from attitude_estimation.measurements import GnssPhases
from attitude_estimation.references.apparent import behind_earth
from attitude_estimation.references.earth import GRAVITY_CONSTANT
from attitude_estimation.simulation.inertial import gauss_markov
from attitude_estimation.simulation.sensor import Item, Sampler, Sensor, World
from attitude_estimation.simulation.truth import START

_RADIUS = 26_560e3
_PLANES, _SATELLITES = 6, 30
_WAVELENGTH = 0.1903
_LARGEST_INTEGER = 1000
_CLOCK_JUMP = 1e4  # cycles from epoch to epoch
_REAL_SIGMA, _REAL_LIFETIME = 0.0076, -30.0 / math.log(0.4)  # cycles, and s


def constellation(t: float) -> Array:
    """GCRS positions (m) in circular orbits inclined at 55°, ``t`` seconds after ``START``."""
    number = np.arange(_SATELLITES)
    node = 2 * np.pi * (number % _PLANES) / _PLANES
    along = 2 * np.pi * number / _SATELLITES + math.sqrt(GRAVITY_CONSTANT / _RADIUS**3) * t
    angles = np.column_stack([node, np.full(_SATELLITES, math.radians(55.0)), along])
    return Rotation.from_euler("ZXZ", angles).apply((_RADIUS, 0.0, 0.0))


def _lines(world: World, time: float) -> Array:
    return constellation(time - START) - world.sky.position(time)


@dataclass(frozen=True, kw_only=True)
class GnssReceiver(Sensor):
    """Its antennas look along its z. A channel takes a new, unknown integer whenever it locks."""

    baselines: tuple[Vector, ...]
    sigma: float = 0.01
    """cycles"""
    line_bias: float = 0.0
    """Sigma of each baseline's constant bias, cycles."""
    mask: float = math.radians(15.0)
    """Least elevation above the antennas' plane."""
    slip_rate: float = 0.0
    """Cycle slips per channel per second."""
    flagged: float = 0.5
    """The share of slips that the receiver notices: it drops the channel for one epoch."""
    separate_clocks: bool = False
    """Each antenna has a receiver of its own, whose clock adds to its phases."""
    double_differences: bool = False
    """The highest satellite's phase is taken off every phase, its own too."""
    sampling_error: float = 0.0
    """Sigma of how much later than the master each other antenna is sampled, s."""
    real_noise: bool = False
    """In place of ``sigma``: noise that grows towards the horizon, and lasts for half a minute."""

    def _add_errors(self, world: World) -> Callable[[float, Array, Array], tuple[Array, Array]]:
        """Gives a function from the time, the elevations' sines and the phases to noisy ones."""
        random, count = world.random, len(self.baselines)
        lasting = gauss_markov(random, (count, _SATELLITES), 1.0 / (self.rate * _REAL_LIFETIME))
        lags = random.normal(0.0, self.sampling_error, (count, 1)) if self.sampling_error else None

        def add(time: float, sines: Array, phases: Array) -> tuple[Array, Array]:
            sigma = np.full(phases.shape, self.sigma)
            if self.real_noise:
                sigma[:] = _REAL_SIGMA * np.sqrt(1.0 + np.maximum(sines, 0.05) ** -2)
                phases = phases + sigma * next(lasting)
            else:
                phases = random.normal(phases, sigma)
            if lags is not None:
                now, next_second = (np.linalg.norm(_lines(world, time + s), axis=1) for s in (0, 1))
                phases -= lags * (next_second - now) / _WAVELENGTH
            if self.separate_clocks:
                phases += random.normal(0.0, _CLOCK_JUMP, (count, 1))
            if self.double_differences:
                phases -= phases[:, [np.argmax(sines)]]
            return phases, sigma

        return add

    def start(self, world: World) -> Sampler:
        random, baselines = world.random, np.array(self.baselines, float)
        shape = (len(baselines), _SATELLITES)
        line_bias = random.normal(0.0, self.line_bias, (len(baselines), 1))
        integers, held = np.zeros(shape), np.zeros(shape, bool)
        add_errors = self._add_errors(world)

        def sample(t: Array) -> Iterable[Item]:
            for time, to_world in self.poses(world, t):
                position, lines = world.sky.position(time), _lines(world, time)
                lines /= np.linalg.norm(lines, axis=1, keepdims=True)
                hidden = behind_earth(position, lines) | self.silent(time - START)
                lines = world.sky.from_gcrs(lines, time)
                sines = np.where(hidden, 0.0, lines @ to_world[:, 2])
                seen = (sines > math.sin(self.mask)) & ~hidden

                slips = random.random(shape) < self.slip_rate / self.rate
                locked = seen & ~(slips & (random.random(shape) < self.flagged))
                fresh = locked & ~held
                held[:] = locked
                integers[slips] += random.choice((-2, -1, 1, 2), shape)[slips]
                integers[fresh] = random.integers(-_LARGEST_INTEGER, _LARGEST_INTEGER, shape)[fresh]

                phases = integers + line_bias + baselines @ (lines @ to_world).T / _WAVELENGTH
                phases, sigma = add_errors(time, sines, phases)
                phases = np.where(locked, phases, 0.0)
                if seen.any():
                    yield GnssPhases(
                        time,
                        baselines,
                        np.flatnonzero(seen) + 1,
                        lines[seen],
                        phases[:, seen],
                        sigma[:, seen] if self.real_noise else self.sigma,
                        wavelength=_WAVELENGTH,
                        locked=locked[:, seen],
                        slipped=fresh[:, seen],
                        frame=self.frame,
                    )

        return sample
