"""Sensors of velocity: wheels, and a satellite receiver."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from attitude_estimation.geometry.algebra import Array, Vector
from attitude_estimation.measurements import Odometry, Velocity
from attitude_estimation.simulation.sensor import Item, Sampler, Sensor, World
from attitude_estimation.simulation.truth import START


@dataclass(frozen=True, kw_only=True)
class Wheels(Sensor):
    """They count the speed ahead, and report none sideways or upwards."""

    sigma: float = 0.03
    """m/s"""
    scale: float = 1.0
    slips: tuple[tuple[float, float, float], ...] = ()
    """The start and end (s) of each, and how much too fast the wheels turn (m/s)."""

    def start(self, world: World) -> Sampler:
        def sample(t: Array) -> Iterable[Item]:
            to_sensor = (world.motion.attitude(t) * self.true_to_body).inv()
            speeds = self.scale * to_sensor.apply(world.motion.velocity(t))[:, 0]
            speeds += self.sigma * world.random.standard_normal(len(t))
            for start, end, excess in self.slips:
                speeds += excess * ((start <= t) & (t < end))
            for time, speed in zip((START + t).tolist(), speeds.tolist(), strict=True):
                yield Odometry(time, (speed, 0.0, 0.0), self.sigma, frame=self.frame)

        return sample


@dataclass(frozen=True, kw_only=True)
class GnssVelocity(Sensor):
    """An antenna's velocity, in the world's axes."""

    sigma: float = 0.05
    """m/s"""
    lever_arm: Vector = (0.0, 0.0, 0.0)
    """From the IMU to the antenna, in body axes, m."""

    def start(self, world: World) -> Sampler:
        def sample(t: Array) -> Iterable[Item]:
            motion = world.motion
            swing = motion.attitude(t).apply(np.cross(motion.rate(t), self.lever_arm))
            noise = self.sigma * world.random.standard_normal((len(t), 3))
            velocities = motion.velocity(t) + swing + noise
            for time, velocity in zip((START + t).tolist(), velocities, strict=True):
                yield Velocity(time, velocity, self.sigma, frame=self.frame)

        return sample
