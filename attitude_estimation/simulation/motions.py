"""Motions near the ground, in ENU, and an IMU's record of one as arrays."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.spatial.transform import Rotation

from attitude_estimation.errors import InputError
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.parameters.inputs import GRAVITY
from attitude_estimation.simulation.inertial import ImuErrors, ImuModel
from attitude_estimation.simulation.truth import Motion


class Cycle:
    """A smooth curve through (time, value) points, which repeats and never overshoots."""

    def __init__(self, *points: tuple[float, float]) -> None:
        times, values = zip(*points, strict=True)
        self._period = times[-1]
        self._curve = PchipInterpolator(times, values)
        self._area = self._curve.antiderivative()

    def __call__(self, t: Array) -> Array:
        return self._curve(t % self._period)

    def integral(self, t: Array) -> Array:
        laps, rest = np.divmod(t, self._period)
        return laps * self._area(self._period) + self._area(rest)


class Waves:
    """Three channels, each a sum of sines of random phase with frequencies in a band (Hz)."""

    def __init__(
        self, rms: Sequence[float], band: tuple[float, float], random: np.random.Generator
    ) -> None:
        count = 4
        self._amplitude = np.array(rms) * np.sqrt(2 / count)
        self._speed = 2 * np.pi * random.uniform(*band, (3, count))
        self._phase = random.uniform(0.0, 2 * np.pi, (3, count))

    def __call__(self, t: Array) -> Array:
        return self._amplitude * np.sin(t[:, None, None] * self._speed + self._phase).sum(axis=2)


class GroundMotion(Motion):
    def __init__(self, random: np.random.Generator) -> None:
        self.heading = random.uniform(-np.pi, np.pi)

    def shaking(self, t: Array) -> Array:
        """RMS of the vibration, m/s². It is too quick to show in the attitude."""
        return np.zeros(len(t))


class HandHeld(GroundMotion):
    """Each minute: 3 s on a table, then turned and waved about, with a pause half way."""

    def __init__(self, random: np.random.Generator) -> None:
        super().__init__(random)
        self._effort = Cycle(
            (0, 0), (3, 0), (6, 1), (27, 1), (30, 0), (33, 0), (36, 1), (56, 1), (59, 0), (60, 0)
        )
        self._angles = Waves((0.5, 0.4, 0.9), (0.04, 0.35), random)
        self._velocity = Waves((0.25, 0.25, 0.2), (0.3, 1.2), random)

    def attitude(self, t: Array) -> Rotation:
        angles = self._effort(t)[:, None] * self._angles(t)
        return Rotation.from_euler("xyz", angles + (0.0, 0.0, self.heading))

    def velocity(self, t: Array) -> Array:
        return self._effort(t)[:, None] * self._velocity(t)


class GroundRobot(GroundMotion):
    """Every two minutes: a 30 s turn, hard braking, a stop, a 10° hill and a slow turn."""

    def __init__(self, random: np.random.Generator) -> None:
        super().__init__(random)
        self._speed = Cycle(
            *((0, 0), (5, 0), (8, 2), (48, 2), (49, 0), (55, 0), (58, 1.5)),
            *((115, 1.5), (117, 0), (120, 0)),
        )
        self._turn = Cycle(
            *((0, 0), (12, 0), (14, 0.25), (44, 0.25), (46, 0), (88, 0), (90, -0.03)),
            *((112, -0.03), (114, 0), (120, 0)),
        )
        self._pitch = Cycle(
            *((0, 0), (60, 0), (62, -0.175), (72, -0.175), (76, 0.175), (86, 0.175)),
            *((88, 0), (120, 0)),
        )
        self._bumps = Waves((0.004, 0.004, 0.001), (0.5, 3.0), random)

    def attitude(self, t: Array) -> Rotation:
        angles = self._speed(t)[:, None] * self._bumps(t)
        angles[:, 1] += self._pitch(t)
        angles[:, 2] += self.heading + self._turn.integral(t)
        return Rotation.from_euler("xyz", angles)

    def velocity(self, t: Array) -> Array:
        return self._speed(t)[:, None] * self.attitude(t).apply((1.0, 0.0, 0.0))

    def shaking(self, t: Array) -> Array:
        return 0.15 * self._speed(t)


class Drone(GroundMotion):
    """A multirotor. Every two minutes: take-off, a dash, two long banked turns, and landing."""

    _DRAG = 0.2
    """Deceleration per unit of speed, 1/s."""

    def __init__(self, random: np.random.Generator) -> None:
        super().__init__(random)
        self._rotors = Cycle((0, 0), (4, 0), (6, 1), (116, 1), (118, 0), (120, 0))
        self._climb = Cycle(
            (0, 0), (6, 0), (9, 2), (12, 0), (108, 0), (112, -1.5), (116, 0), (120, 0)
        )
        self._ahead = Cycle(
            *((0, 0), (12, 0), (14, 3), (16, 3), (18, 0), (55, 0), (57, -3), (59, -3), (61, 0)),
            *((66, 0), (68, 2), (70, 2), (72, 0), (102, 0), (104, -2), (106, -2), (108, 0)),
            (120, 0),
        )
        self._turn = Cycle(
            *((0, 0), (21, 0), (24, 0.3), (50, 0.3), (53, 0), (74, 0), (77, -0.5), (97, -0.5)),
            *((100, 0), (120, 0)),
        )
        self._gusts = Waves((0.1, 0.1, 0.05), (0.1, 0.8), random)

    def _forward(self, t: Array) -> Array:
        yaw = self.heading + self._turn.integral(t)
        return np.column_stack([np.cos(yaw), np.sin(yaw), np.zeros(len(t))])

    def velocity(self, t: Array) -> Array:
        velocity = self._ahead.integral(t)[:, None] * self._forward(t)
        velocity[:, 2] = self._climb(t)
        return velocity + self._rotors(t)[:, None] ** 3 * self._gusts(t)

    def attitude(self, t: Array) -> Rotation:
        up = self.acceleration(t) + self._DRAG * self.velocity(t) + (0.0, 0.0, GRAVITY)
        return from_axes(up, self._forward(t))  # thrust is along the body's z

    def shaking(self, t: Array) -> Array:
        return 2.0 * self._rotors(t)


def from_axes(z: Array, towards_x: Array) -> Rotation:
    """Attitudes with the body's z along ``z``, and its x as near ``towards_x`` as it can be."""
    y = np.cross(z, towards_x)
    axes = np.stack([np.cross(y, z), y, z], axis=2)
    return Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True))


MOTIONS: dict[str, Callable[[np.random.Generator], GroundMotion]] = {
    "hand_held": HandHeld,
    "ground_robot": GroundRobot,
    "drone": Drone,
}

_GYRO_SHAKING = 0.01
"""Vibration in the gyro per unit in the accelerometer, (rad/s) / (m/s²)."""


class ImuRun(NamedTuple):
    """Time (N,) from zero; readings (N, 3) in SI units; true quaternion (N, 4) and bias (N, 3)."""

    time: Array
    gyro: Array
    accel: Array
    mag: Array
    quaternion: Array
    gyro_bias: Array


def imu_run(
    kind: str,
    duration: float = 120.0,
    rate: float = 100.0,
    seed: int = 0,
    *,
    start: float = 0.0,
    vibration: float = 1.0,
    **errors: Any,
) -> ImuRun:
    """An IMU carried through one of ``MOTIONS``, from ``start`` seconds into it.

    ``vibration`` scales the vehicle's own. Other keywords are the fields of ``ImuErrors``.
    """
    if kind not in MOTIONS:
        raise InputError(f"there is no motion {kind!r} (it is one of {', '.join(MOTIONS)})")
    random = np.random.default_rng(seed)
    motion = MOTIONS[kind](random)
    imu = ImuModel(ImuErrors(**errors), 1.0 / rate, random)
    time = np.arange(round(duration * rate)) / rate
    t = time + start
    gyro, bias = imu.gyro(motion, t)
    shaking = vibration * motion.shaking(t)[:, None]
    # Tones that the sensor's own filter lets through, so none aliases to a steady offset.
    band = (0.15 * rate, 0.45 * rate)
    gyro += _GYRO_SHAKING * shaking * Waves((1.0, 1.0, 0.5), band, random)(t)
    accel = imu.accel(motion, t) + shaking * Waves((0.8, 0.8, 1.3), band, random)(t)
    return ImuRun(time, gyro, accel, imu.mag(motion, t), motion.attitude(t).as_quat(), bias)
