"""A receiver with several antennas, under a constellation of GPS's size and shape."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.geometry.algebra import Array, Vector
from attitude_estimation.measurements import GnssPhases
from attitude_estimation.references.apparent import behind_earth
from attitude_estimation.references.earth import GRAVITY_CONSTANT
from attitude_estimation.simulation.sensor import Item, Sampler, Sensor, World
from attitude_estimation.simulation.truth import START

_RADIUS = 26_560e3
_PLANES, _SATELLITES = 6, 30
_WAVELENGTH = 0.1903
_LARGEST_INTEGER = 1000


def constellation(t: float) -> Array:
    """GCRS positions (m) in circular orbits inclined at 55°, ``t`` seconds after ``START``."""
    number = np.arange(_SATELLITES)
    node = 2 * np.pi * (number % _PLANES) / _PLANES
    along = 2 * np.pi * number / _SATELLITES + math.sqrt(GRAVITY_CONSTANT / _RADIUS**3) * t
    angles = np.column_stack([node, np.full(_SATELLITES, math.radians(55.0)), along])
    return Rotation.from_euler("ZXZ", angles).apply((_RADIUS, 0.0, 0.0))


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

    def start(self, world: World) -> Sampler:
        random, baselines = world.random, np.array(self.baselines, float)
        shape = (len(baselines), _SATELLITES)
        line_bias = random.normal(0.0, self.line_bias, (len(baselines), 1))
        integers, held = np.zeros(shape), np.zeros(shape, bool)

        def sample(t: Array) -> Iterable[Item]:
            for time, to_world in self.poses(world, t):
                position = world.sky.position(time)
                lines = constellation(time - START) - position
                lines /= np.linalg.norm(lines, axis=1, keepdims=True)
                hidden = behind_earth(position, lines) | self.silent(time - START)
                lines = world.sky.from_gcrs(lines, time)
                seen = (lines @ to_world[:, 2] > math.sin(self.mask)) & ~hidden

                slips = random.random(shape) < self.slip_rate / self.rate
                locked = seen & ~(slips & (random.random(shape) < self.flagged))
                fresh = locked & ~held
                held[:] = locked
                integers[slips] += random.choice((-2, -1, 1, 2), shape)[slips]
                integers[fresh] = random.integers(-_LARGEST_INTEGER, _LARGEST_INTEGER, shape)[fresh]

                phases = integers + line_bias + baselines @ (lines @ to_world).T / _WAVELENGTH
                phases = np.where(locked, random.normal(phases, self.sigma), 0.0)
                if seen.any():
                    yield GnssPhases(
                        time,
                        baselines,
                        np.flatnonzero(seen) + 1,
                        lines[seen],
                        phases[:, seen],
                        self.sigma,
                        wavelength=_WAVELENGTH,
                        locked=locked[:, seen],
                        slipped=fresh[:, seen],
                        frame=self.frame,
                    )

        return sample
