"""A spacecraft that points or tumbles, and what it reports of its own motion."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from attitude_estimation.errors import InputError
from attitude_estimation.geometry.algebra import Array, Vector
from attitude_estimation.geometry.quaternion import Quaternion
from attitude_estimation.measurements import Position, Torque, WheelMomentum
from attitude_estimation.references.earth import itrs_from_gcrs
from attitude_estimation.references.sky import Sky
from attitude_estimation.simulation.motions import Cycle, from_axes
from attitude_estimation.simulation.sensor import Item, Sampler, Sensor, World
from attitude_estimation.simulation.truth import START, Motion

Schedule = Callable[[float], Vector]
"""A vector in body axes, as a function of the seconds since ``START``."""


def nothing(_: float) -> Vector:
    return 0.0, 0.0, 0.0


class Staring(Motion):
    """One attitude in the world's axes, for good."""

    def __init__(self, quaternion: Quaternion) -> None:
        self._quaternion = quaternion

    def attitude(self, t: Array) -> Rotation:
        return Rotation.from_quat(np.tile(self._quaternion, (len(t), 1)))


class EarthPointing(Motion):
    """z away from the Earth and x along the track, with slews in roll and yaw (rad) on top."""

    _KNOT = 8.0

    def __init__(self, sky: Sky, roll: Cycle | None = None, yaw: Cycle | None = None) -> None:
        if sky.orbit is None:
            raise InputError("pointing at the Earth needs an orbit: set tle")
        self._orbit, self._slews = sky.orbit, (roll, None, yaw)

    def attitude(self, t: Array) -> Rotation:
        # A spline, because Unix time is too coarse to differentiate, and it saves most of SGP4.
        knots = self._KNOT * np.arange(t.min() // self._KNOT, t.max() // self._KNOT + 2)
        position, velocity = self._orbit.states(START + knots).swapaxes(0, 1)
        up = CubicHermiteSpline(knots, position, velocity)(t)
        normals = np.cross(position, velocity)
        normal = np.column_stack([np.interp(t, knots, axis) for axis in normals.T])
        slews = np.column_stack([slew(t) if slew else np.zeros(len(t)) for slew in self._slews])
        return from_axes(up, np.cross(normal, up)) * Rotation.from_euler("xyz", slews)


class Tumbling(Motion):
    """A rigid body with wheels, from a random attitude and a random direction of spin.

    ``inertia`` is the principal moments (kg m²), ``rate`` the spin (rad/s), and ``torque_noise``
    the density of an unknown white torque (N m/√Hz). It keeps only the last few minutes.
    """

    _STEP = 0.25
    _KEPT = 2048
    _LEAD_IN = 64

    def __init__(
        self,
        random: np.random.Generator,
        inertia: Vector,
        rate: float,
        torque_noise: float = 0.0,
        torque: Schedule = nothing,
        momentum: Schedule = nothing,
    ) -> None:
        self._random, self._inertia, self._torque_noise = random, inertia, torque_noise
        self.torque, self.momentum = torque, momentum
        quaternion, spin = random.standard_normal(4), random.standard_normal(3)
        total = np.multiply(inertia, rate * spin / np.linalg.norm(spin)) + momentum(0.0)
        self._first = -self._LEAD_IN
        self._states = [[*(quaternion / np.linalg.norm(quaternion)).tolist(), *total.tolist()]]
        self._slopes = [self._slope(self._first * self._STEP, self._states[0], nothing(0.0))]

    def _slope(self, t: float, state: list[float], torque: Vector) -> list[float]:
        """Of the quaternion, and of the total angular momentum in body axes."""
        x, y, z, w, hx, hy, hz = state
        wheels, inertia = self.momentum(t), self._inertia
        a = (hx - wheels[0]) / inertia[0]
        b = (hy - wheels[1]) / inertia[1]
        c = (hz - wheels[2]) / inertia[2]
        return [
            0.5 * (w * a + y * c - z * b),
            0.5 * (w * b + z * a - x * c),
            0.5 * (w * c + x * b - y * a),
            -0.5 * (x * a + y * b + z * c),
            torque[0] - b * hz + c * hy,
            torque[1] - c * hx + a * hz,
            torque[2] - a * hy + b * hx,
        ]

    def _advance(self) -> None:
        """One Runge-Kutta step, with the torque held."""
        step, state = self._STEP, self._states[-1]
        t = (self._first + len(self._states) - 1) * step
        noise = self._random.normal(0.0, self._torque_noise / step**0.5, 3)
        torque = tuple((noise + self.torque(t)).tolist())
        slopes = [self._slope(t, state, torque)]
        for part in (0.5 * step, 0.5 * step, step):
            ahead = [value + part * slope for value, slope in zip(state, slopes[-1], strict=True)]
            slopes.append(self._slope(t + part, ahead, torque))
        state = [
            value + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
            for value, k1, k2, k3, k4 in zip(state, *slopes, strict=True)
        ]
        self._states.append(state)
        self._slopes.append(self._slope(t + step, state, torque))

    def attitude(self, t: Array) -> Rotation:
        first, last = int(t.min() // self._STEP), int(t.max() // self._STEP) + 1
        if first < self._first:
            raise InputError(f"the tumble at {t.min():g} s is no longer kept")
        while self._first + len(self._states) <= last:
            self._advance()
        rows = slice(first - self._first, last - self._first + 1)
        knots = self._STEP * np.arange(first, last + 1)
        states, slopes = np.array(self._states[rows]), np.array(self._slopes[rows])
        stale = max(rows.start - self._KEPT, 0)
        del self._states[:stale], self._slopes[:stale]
        self._first += stale
        return Rotation.from_quat(CubicHermiteSpline(knots, states[:, :4], slopes[:, :4])(t))


@dataclass(frozen=True, kw_only=True)
class Actuators(Sensor):
    """The known torque and wheel momentum of a ``Tumbling`` body."""

    def start(self, world: World) -> Sampler:
        body = world.motion
        if not isinstance(body, Tumbling):
            raise InputError("only a tumbling body reports torque and wheel momentum")

        def sample(t: Array) -> Iterable[Item]:
            for elapsed in t.tolist():
                yield Torque(START + elapsed, body.torque(elapsed))
                yield WheelMomentum(START + elapsed, body.momentum(elapsed))

        return sample


@dataclass(frozen=True, kw_only=True)
class PositionFixes(Sensor):
    """A navigation receiver's positions in ITRS, with ``sigma`` in metres."""

    sigma: float = 10.0

    def start(self, world: World) -> Sampler:
        def sample(t: Array) -> Iterable[Item]:
            for time in (START + t).tolist():
                position = itrs_from_gcrs(time) @ world.sky.position(time)
                yield Position(time, world.random.normal(position, self.sigma), frame="itrs")

        return sample
