"""Sensors of the Sun, the geomagnetic field and the Earth's horizon."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from attitude_estimation.geometry.algebra import Array, Vector
from attitude_estimation.measurements import AngleObservations, MagSample, VectorObservations
from attitude_estimation.references.sky import Eclipse
from attitude_estimation.simulation.inertial import draw, gauss_markov
from attitude_estimation.simulation.sensor import Item, Sampler, Sensor, World
from attitude_estimation.simulation.truth import START


def _reference(world: World, name: str, time: float) -> Array:
    try:
        return world.sky.direction(name, time)
    except Eclipse:
        return np.zeros(3)


@dataclass(frozen=True, kw_only=True)
class DirectionSensor(Sensor):
    """A Sun or horizon sensor that looks along its z, and is silent with nothing in view."""

    reference: str
    sigma: float
    half_angle: float = math.pi

    def start(self, world: World) -> Sampler:
        def sample(t: Array) -> Iterable[Item]:
            for time, to_world in self.poses(world, t):
                true = _reference(world, self.reference, time) @ to_world
                seen = true + world.random.normal(0.0, self.sigma, 3)
                if true.any() and true[2] >= math.cos(self.half_angle):
                    yield VectorObservations(
                        time,
                        seen[None] / math.hypot(*seen),
                        np.empty((0, 3)),
                        np.array([self.sigma]),
                        reference_names=(self.reference,),
                        frame=self.frame,
                    )

        return sample


@dataclass(frozen=True, kw_only=True)
class Magnetometer(Sensor):
    """In the model's field. ``sigma``, ``bias`` and ``model_error`` are in tesla."""

    sigma: float
    bias: float | Vector = 0.0
    model_error: float = 0.0
    """How far the true field is from the model's on each axis, for about ``model_time`` (s)."""
    model_time: float = 300.0

    def start(self, world: World) -> Sampler:
        bias = draw(self.bias, world.random)
        errors = gauss_markov(world.shared_random, (3,), 1.0 / self.model_time)
        error, second = np.zeros(3), 0  # it steps once a second, whatever the sensor's rate

        def sample(t: Array) -> Iterable[Item]:
            nonlocal error, second
            for time, to_world in self.poses(world, t):
                while self.model_error and second <= time - START:
                    error, second = self.model_error * next(errors), second + 1
                field = (world.sky.magnetic_field(time) + error) @ to_world
                field += world.random.normal(bias, self.sigma)
                yield MagSample(time, field, frame=self.frame, variance=self.sigma**2)

        return sample


@dataclass(frozen=True)
class Channel:
    """The cosine between an axis and a named reference. It gives none under ``threshold``."""

    reference: str
    axis: Vector
    sigma: float
    threshold: float = -math.inf


@dataclass(frozen=True, kw_only=True)
class SingleAxisSensors(Sensor):
    """Photodiodes, or any other channels, read out together."""

    channels: tuple[Channel, ...]

    def start(self, world: World) -> Sampler:
        names = [channel.reference for channel in self.channels]
        axes = np.array([channel.axis for channel in self.channels], float)
        sigmas = np.array([channel.sigma for channel in self.channels])
        thresholds = np.array([channel.threshold for channel in self.channels])

        def sample(t: Array) -> Iterable[Item]:
            for time, to_world in self.poses(world, t):
                known = {name: _reference(world, name, time) @ to_world for name in set(names)}
                directions = np.array([known[name] for name in names])
                cosines = (axes * directions).sum(axis=1)
                values = world.random.normal(cosines, sigmas)
                live = np.flatnonzero(directions.any(axis=1) & (cosines > thresholds))
                if len(live):
                    yield AngleObservations(
                        time,
                        axes[live],
                        np.empty((0, 3)),
                        values[live],
                        sigmas[live] ** 2,
                        reference_names=[names[row] for row in live],
                        frame=self.frame,
                    )

        return sample
