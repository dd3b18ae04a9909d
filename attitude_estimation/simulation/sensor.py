"""What every simulated sensor shares: a rate, a delay, a mounting and outages."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.geometry.algebra import Array, Vector
from attitude_estimation.measurements import ImuSample, MagSample, Measurement
from attitude_estimation.recordings.recording import Truth
from attitude_estimation.references.sky import Sky
from attitude_estimation.simulation.inertial import ImuErrors, ImuModel
from attitude_estimation.simulation.truth import START, Motion

Item = Measurement | Truth
Sampler = Callable[[Array], Iterable[Item]]
"""Takes successive runs of sample times, in seconds since ``START``."""


@dataclass(frozen=True)
class World:
    """One run's truth, and one sensor's own random numbers."""

    motion: Motion
    sky: Sky
    random: np.random.Generator
    shared_random: np.random.Generator
    """It gives every sensor the same numbers, for what is the world's and not its own."""


@dataclass(frozen=True, kw_only=True)
class Sensor(ABC):
    """A sensor's specification. It keeps no state, so that runs can share it."""

    rate: float
    """Hz"""
    frame: str = ""
    mounting: Vector | None = None
    """Roll, pitch and yaw of its axes in the body, rad. None: it uses the body's axes."""
    misalignment: Vector = (0.0, 0.0, 0.0)
    """A further turn about its own axes, rad, which the estimator is not told: a pointing bias."""
    offset: float = 0.0
    """Time of its first sample, s."""
    delay: float = 0.0
    """From a sample's stamp to its arrival, s."""
    outages: tuple[tuple[float, float], ...] = ()
    """Start and end of each silence, s."""

    @property
    def to_body(self) -> Rotation:
        return Rotation.from_euler("xyz", self.mounting or (0.0, 0.0, 0.0))

    @property
    def true_to_body(self) -> Rotation:
        return self.to_body * Rotation.from_rotvec(self.misalignment)

    def poses(self, world: World, t: Array) -> Iterable[tuple[float, Array]]:
        """The Unix time and the sensor-to-world matrix of each sample."""
        to_world = world.motion.attitude(t) * self.true_to_body
        return zip((START + t).tolist(), to_world.as_matrix(), strict=True)

    def silent(self, t: float) -> bool:
        return any(start <= t < end for start, end in self.outages)

    @abstractmethod
    def start(self, world: World) -> Sampler:
        """Switch on for one run."""


def truths(motion: Motion, t: Array, bias: Array) -> list[Truth]:
    columns = (START + t).tolist(), motion.attitude(t).as_quat(), motion.rate(t), bias
    return [Truth(*row) for row in zip(*columns, strict=True)]


@dataclass(frozen=True, kw_only=True)
class TruthOnly(Sensor):
    """The truth of a body without a gyro."""

    def start(self, world: World) -> Sampler:
        return lambda t: truths(world.motion, t, np.zeros((len(t), 3)))


@dataclass(frozen=True, kw_only=True)
class Imu(Sensor):
    """A gyro, and on the ground an accelerometer. The truth goes out with each sample."""

    errors: ImuErrors = ImuErrors()
    accelerometer: bool = True

    def start(self, world: World) -> Sampler:
        model = ImuModel(self.errors, 1.0 / self.rate, world.random)
        to_sensor = self.true_to_body.inv()

        def sample(t: Array) -> Iterable[Item]:
            gyro, bias = model.gyro(world.motion, t)
            if world.sky.has_site:
                gyro += world.motion.attitude(t).inv().apply(world.sky.world_rate())
            gyro = to_sensor.apply(gyro)
            accel = to_sensor.apply(model.accel(world.motion, t)) if self.accelerometer else None
            for row, truth in enumerate(truths(world.motion, t, bias)):
                yield truth
                force = None if accel is None else accel[row]
                yield ImuSample(truth.time, gyro[row], force, frame=self.frame)

        return sample


@dataclass(frozen=True, kw_only=True)
class Compass(Sensor):
    """A magnetometer in the steady field of a room."""

    errors: ImuErrors = ImuErrors()

    def start(self, world: World) -> Sampler:
        model = ImuModel(self.errors, 1.0 / self.rate, world.random)

        def sample(t: Array) -> Iterable[Item]:
            fields = self.true_to_body.inv().apply(model.mag(world.motion, t))
            for time, field in zip((START + t).tolist(), fields, strict=True):
                yield MagSample(time, field, frame=self.frame)

        return sample
