"""Short flights with known truth, fed straight to a filter. They share no code with the filters."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from attitude_estimation.estimates import Estimate
from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.registry import ESTIMATORS
from attitude_estimation.filters.base import Angles, Attitude, Directions, Filter, Step
from attitude_estimation.geometry.algebra import Array

GYRO = {"gyro_noise": 1e-3, "gyro_bias_walk": 1e-4, "gyro_bias_sigma": 5e-3}
SIGMA = 0.01  # rad, of a direction


@dataclass(frozen=True)
class Flight:
    """The truth at each time. ``gyro`` is what was measured over the step before, or None."""

    time: Array
    attitude: Rotation
    rate: Array
    bias: Array
    gyro: Array | None


Sensor = Callable[[Flight, np.random.Generator], list[Any]]
"""Gives an observation, or None, for each time."""


def with_gyro(
    random: np.random.Generator,
    steps: int = 30,
    dt: float = 1.0,
    start: Rotation | None = None,
    speed: float = 0.05,
    **errors: float,
) -> Flight:
    """A steady turn about a random axis, from a random attitude."""
    noise, walk, sigma = ({**GYRO, **errors}[name] for name in GYRO)
    time = dt * np.arange(steps)
    rate = random.normal(0.0, speed, 3)
    start = Rotation.from_quat(random.normal(size=4)) if start is None else start
    changes = random.normal(0.0, walk * dt**0.5, (steps, 3))
    bias = random.normal(0.0, sigma, 3) + changes.cumsum(axis=0) - changes[0]
    white = random.normal(0.0, (noise**2 / dt + walk**2 * dt / 12) ** 0.5, (steps, 3))
    attitude = start * Rotation.from_rotvec(np.outer(time, rate))
    return Flight(
        time, attitude, np.tile(rate, (steps, 1)), bias, rate + bias - changes / 2 + white
    )


def rigid_body(
    start: Rotation,
    rate: Array,
    time: Array,
    inertia: Array,
    torque: Callable[[float], Array] = lambda _: np.zeros(3),
    wheels: Callable[[float], Array] = lambda _: np.zeros(3),
) -> Flight:
    """Euler's equations by SciPy, in terms of the whole angular momentum."""
    inverse = np.linalg.inv(inertia)

    def slope(now: float, state: Array) -> Array:
        x, y, z, w, a, b, c = state.tolist()
        p, q, r = (inverse @ (state[4:] - wheels(now))).tolist()
        turning = w * p + y * r - z * q, w * q + z * p - x * r, w * r + x * q - y * p
        gyroscopic = torque(now) + (b * r - c * q, c * p - a * r, a * q - b * p)
        return np.array([*turning, -x * p - y * q - z * r, *(2 * gyroscopic)]) / 2

    first = np.concatenate((start.as_quat(), inertia @ rate + wheels(time[0])))
    span = time[0], time[-1]
    states = solve_ivp(slope, span, first, "DOP853", time, rtol=1e-10, atol=1e-13).y.T
    rates = (states[:, 4:] - [wheels(now) for now in time]) @ inverse
    return Flight(time, Rotation.from_quat(states[:, :4]), rates, 0 * rates, None)


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def directions(references: Any, sigma: Any = SIGMA, name: str = "vectors") -> Sensor:
    """``references`` is (n, 3), or a function from the times to (times, n, 3)."""

    def sensor(flight: Flight, random: np.random.Generator) -> list[Any]:
        world = references(flight.time) if callable(references) else np.array(references, float)
        world = unit(np.broadcast_to(world, (len(flight.time), *world.shape[-2:])))
        sigmas = np.full(world.shape[1], sigma)
        noise = random.normal(size=world.shape) * sigmas[:, None]
        body = unit(world @ flight.attitude.as_matrix() + noise)
        rows = zip(flight.time.tolist(), body, world, strict=True)
        return [Directions(time, (name, ""), b, r, sigmas) for time, b, r in rows]

    return sensor


def in_turn(time: Array) -> Array:
    """One direction at a time."""
    return np.array([[1.0, 0.0, 0.0], [0.5, 0.8, 0.0]])[np.arange(len(time)) % 2, None]


def orbit_field(time: Array) -> Array:
    """A tilted dipole's direction around a 95 minute polar orbit."""
    angle = 2 * np.pi * time / 5700.0
    up = np.stack([np.cos(angle), 0.13 * np.sin(angle), 0.99 * np.sin(angle)], axis=1)
    pole = np.array([0.05, -0.17, 0.98])
    return np.asarray(pole - 3 * (up @ pole)[:, None] * up)[:, None]


def camera(flight: Flight, random: np.random.Generator) -> list[Any]:
    """Five stars in a wide field, with their noise in the focal plane."""
    mounting, sigma = Rotation.from_rotvec([0.4, -1.0, 0.2]).as_matrix(), np.full(5, 0.003)
    plane = random.uniform(-0.7, 0.7, (len(flight.time), 5, 2))
    true, seen = (
        unit(np.dstack((points, np.ones(plane.shape[:2])))) @ mounting.T
        for points in (plane, plane + random.normal(0.0, sigma[0], plane.shape))
    )
    rows = zip(flight.time.tolist(), seen, true @ flight.attitude.inv().as_matrix(), strict=True)
    return [Directions(time, ("stars", ""), b, r, sigma, mounting) for time, b, r in rows]


def angles(flight: Flight, random: np.random.Generator) -> list[Any]:
    """Four dot products, with correlated noise."""
    axes, references = unit(random.normal(size=(2, len(flight.time), 4, 3)))
    covariance = SIGMA**2 * (0.4 * np.eye(4) + 0.6)
    values = np.sum(axes * (references @ flight.attitude.as_matrix()), axis=2)
    values += random.normal(size=values.shape) @ np.linalg.cholesky(covariance).T
    rows = zip(flight.time.tolist(), axes, references, values, strict=True)
    return [Angles(time, ("angles", ""), *row, covariance) for time, *row in rows]


def tracker(flight: Flight, random: np.random.Generator) -> list[Any]:
    """A whole attitude, six times worse about its boresight, and of either sign."""
    root = Rotation.from_rotvec([0.7, 0.2, -0.5]).as_matrix() * [0.002, 0.002, 0.012]
    errors = Rotation.from_rotvec(random.normal(size=(len(flight.time), 3)) @ root.T)
    seen = (flight.attitude * errors).as_quat() * random.choice([-1, 1], (len(errors), 1))
    rows = zip(flight.time.tolist(), seen, strict=True)
    return [Attitude(time, ("quaternion", ""), q, root @ root.T) for time, q in rows]


def during(sensor: Sensor, start: float, end: float = np.inf) -> Sensor:
    return lambda flight, random: [
        seen if start <= seen.time < end else None for seen in sensor(flight, random)
    ]


def make_filter(**parameters: Any) -> Filter:
    config = Config(**{"world_frame": "gcrs", "gyro_scale_sigma": 0.0, **GYRO, **parameters})
    return ESTIMATORS[config.estimator].make_filter(config)


def epochs(
    flight: Flight, sensors: Sequence[Sensor], random: np.random.Generator
) -> Iterator[tuple[Step, list[Any]]]:
    streams = [sensor(flight, random) for sensor in sensors]
    rates = [None] * len(flight.time) if flight.gyro is None else map(tuple, flight.gyro.tolist())
    for time, gyro, *seen in zip(flight.time.tolist(), rates, *streams, strict=True):
        yield Step(time, gyro), [observation for observation in seen if observation]


def _squares(errors: Array, covariances: Array) -> Array:
    return np.asarray(np.sum(errors * np.linalg.solve(covariances, errors[..., None])[..., 0], -1))


@dataclass(frozen=True)
class Result:
    """An estimate for each time of a flight, and what the filter said of the observations."""

    flight: Flight
    estimates: list[Estimate]
    outcomes: list[Any]

    def stack(self, name: str) -> Array:
        return np.array([getattr(estimate, name) for estimate in self.estimates])

    @property
    def error(self) -> Array:
        estimated = Rotation.from_quat(self.stack("quaternion"))
        return np.asarray((estimated.inv() * self.flight.attitude).as_rotvec())

    @property
    def angle(self) -> Array:
        return np.asarray(np.linalg.norm(self.error, axis=1))

    @property
    def nees(self) -> Array:
        return _squares(self.error, self.stack("covariance"))

    @property
    def rate_nees(self) -> Array:
        errors = self.flight.rate - self.stack("angular_velocity")
        return _squares(errors, self.stack("angular_velocity_covariance"))

    @property
    def joint_nees(self) -> Array:
        """Of attitude and bias together."""
        shared = self.stack("attitude_bias_covariance")
        top = np.dstack((self.stack("covariance"), shared))
        bottom = np.dstack((shared.transpose(0, 2, 1), self.stack("gyro_bias_covariance")))
        errors = np.hstack((self.error, self.flight.bias - self.stack("gyro_bias")))
        return _squares(errors, np.hstack((top, bottom)))


def fly(
    estimator: Filter, flight: Flight, sensors: Sequence[Sensor], random: np.random.Generator
) -> Result:
    estimates, outcomes = [], []
    for step, observations in epochs(flight, sensors, random):
        estimator.step(step)
        outcomes += [estimator.fuse(observation) for observation in observations]
        row = estimator.row()
        if row is None:
            raise RuntimeError(f"no estimate at {step.time} s: {outcomes}")
        estimates.append(Estimate(step.time, row))
    return Result(flight, estimates, outcomes)
