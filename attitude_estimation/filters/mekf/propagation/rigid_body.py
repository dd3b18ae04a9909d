"""Propagation without a gyro: three more states hold the body rate.

With an inertia the rate follows Euler's equations, and without one it is a random walk.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.errors import InputError
from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.base import Actuation
from attitude_estimation.filters.mekf.core.covariance import inflate_covariance, transpose_in_place
from attitude_estimation.filters.mekf.core.state import ATTITUDE, Core
from attitude_estimation.geometry.algebra import (
    ZERO,
    ZERO_MATRIX,
    Array,
    Matrix,
    Vector,
    add,
    apply,
    cross,
    matrix_product,
    norm,
    read_vector,
    scale,
    subtract,
    transpose,
    write_vector,
)
from attitude_estimation.geometry.quaternion import (
    conjugate,
    from_rotation_vector,
    multiply,
    normalize,
    rotate,
    to_matrix,
)
from attitude_estimation.parameters.groups import Parameters

LONGEST_TURN = 0.1  # rad in one step of the integration
MOST_STEPS = 2000
CURVATURE = 0.25  # found by simulation: less is overconfident, and more is slow to converge
FOLLOWED_TURN = 0.35  # rad between observations
FASTEST_RATE = 100.0  # rad/s; an estimate beyond this has diverged
FIRST_WALK, FIRST_WALK_WITH_INERTIA = 0.1, 1e-5  # rad/s/√s
WALK_LIMITS = 1e-7, 30.0
LEAST_IMU_WALK = 0.5


@dataclass(frozen=True)
class RigidBody:
    """The inertia and its inverse, both zero if unknown, and what acts on the body."""

    inertia: Matrix = ZERO_MATRIX
    inverse: Matrix = ZERO_MATRIX
    torque_noise: float = 0.0
    walk: float = 0.0
    learns_walk: bool = False
    least_walk: float = WALK_LIMITS[0]
    torque: Vector = ZERO
    momentum: Vector = ZERO
    momentum_time: float = -math.inf

    @property
    def known(self) -> bool:
        return self.inertia != ZERO_MATRIX

    def configured(self, config: Parameters) -> "RigidBody":
        inertia = np.array(config.inertia)
        inertia = np.diag(inertia) if len(inertia) == 3 else inertia.reshape(3, 3)
        inverse, torque_noise, first_walk = inertia, 0.0, FIRST_WALK
        if inertia.any():
            moments = np.linalg.eigvalsh(inertia)
            lopsided = np.abs(inertia - inertia.T).max() > 1e-6 * moments[2]
            if lopsided or moments[0] < max(1e-6 * moments[2], 1e-15):
                raise InputError("inertia must be symmetric and positive definite, or all zero")
            inverse, torque_noise = np.linalg.inv(inertia), config.torque_noise
            first_walk = FIRST_WALK_WITH_INERTIA
        learns = config.rate_walk == 0.0 and torque_noise == 0.0
        learned = self.walk if self.learns_walk and self.known == inertia.any() else first_walk
        return replace(
            self,
            inertia=tuple(inertia.ravel().tolist()),
            inverse=tuple(inverse.ravel().tolist()),
            torque_noise=torque_noise,
            walk=learned if learns else config.rate_walk,
            learns_walk=learns,
        )

    def adapted(self, chi2: float, dof: int, surprised: bool) -> "RigidBody":
        """With the walk moved towards the value at which chi-square averages its freedom."""
        if surprised:
            factor = min(math.sqrt(chi2 / dof), 30.0)
        else:
            factor = math.exp((0.01 if self.known else 0.1) * (min(chi2 / dof, 8.0) - 1.0))
        return replace(self, walk=min(max(self.walk * factor, self.least_walk), WALK_LIMITS[1]))

    def following_an_imu(self) -> "RigidBody":
        """An IMU's errors last, so its small innovations are no sign of a steady rate."""
        if self.known or not self.learns_walk or self.least_walk == LEAST_IMU_WALK:
            return self
        return replace(self, walk=max(self.walk, LEAST_IMU_WALK), least_walk=LEAST_IMU_WALK)

    def advance(self, core: Core, first: int, time: float) -> None:
        acting = self.torque, self.momentum
        propagate(
            core, first, time, self.inertia, self.inverse, *acting, self.torque_noise, self.walk
        )

    def actuated(self, actuation: Actuation, cores: Iterable[Core], first: int) -> "RigidBody":
        """With this torque or momentum. ``cores`` are those whose rate it moves."""
        body = self if actuation.torque is None else replace(self, torque=actuation.torque)
        if actuation.momentum is None:
            return body
        for core in cores:
            if core.nominal.has_attitude:
                body._exchange_momentum(core, first, actuation.time, actuation.momentum)
        return replace(body, momentum=actuation.momentum, momentum_time=actuation.time)

    def _exchange_momentum(self, core: Core, first: int, time: float, momentum: Vector) -> None:
        """What the wheels have gained since their last report, the body lost at a steady pace."""
        if self.momentum_time == -math.inf:
            return
        change = apply(self.inverse, subtract(self.momentum, momentum))
        elapsed = min(time - self.momentum_time, 2.0)
        missed = from_rotation_vector(scale(change, 0.5 * elapsed))
        core.nominal.quaternion = multiply(core.nominal.quaternion, missed)
        total = add(apply(self.inertia, read_vector(core.value, first)), self.momentum)
        total = rotate(conjugate(missed), total)  # it is fixed in the world, and the body turned
        core.value[first : first + 3] = apply(self.inverse, subtract(total, momentum))


@inner_kernel
def _acceleration(
    rate: Vector, inertia: Matrix, inverse: Matrix, torque: Vector, momentum: Vector
) -> Vector:
    return apply(inverse, subtract(torque, cross(rate, add(apply(inertia, rate), momentum))))


@inner_kernel
def _skew(v: Vector) -> Matrix:
    return 0.0, -v[2], v[1], v[2], 0.0, -v[0], -v[1], v[0], 0.0


@inner_kernel
def _transition(rows: Array, first: int, to_world: Matrix, a: Matrix, b: Matrix, dt: float) -> None:
    """Multiply from the left by the transition matrix, and transpose. a - b is the Jacobian."""
    for j in range(len(rows)):
        error = (rows[first, j], rows[first + 1, j], rows[first + 2, j])
        end, mean, term = error, error, error
        for order in range(1, 5):
            term = scale(subtract(apply(a, term), apply(b, term)), dt / order)
            end, mean = add(end, term), add(mean, scale(term, 1.0 / (order + 1)))
        turned = apply(to_world, mean)
        for i in range(3):
            rows[ATTITUDE + i, j] += turned[i] * dt
            rows[first + i, j] = end[i]
    transpose_in_place(rows)


@inner_kernel
def _add_noise(
    covariance: Array, first: int, to_world: Matrix, root: Matrix, density: float, dt: float
) -> None:
    """White noise of this density, which reaches the rate's slope through ``root``."""
    body = matrix_product(root, transpose(root))
    shared = matrix_product(to_world, body)
    world = matrix_product(shared, transpose(to_world))
    for i in range(3):
        for j in range(3):
            covariance[i, j] += density * world[3 * i + j] * dt**3 / 3.0
            covariance[i, first + j] += density * shared[3 * i + j] * dt**2 / 2.0
            covariance[first + j, i] = covariance[i, first + j]
            covariance[first + i, first + j] += density * body[3 * i + j] * dt


@leaf_kernel
def propagate(
    core: Core,
    first: int,
    time: float,
    inertia: Matrix,
    inverse: Matrix,
    torque: Vector,
    momentum: Vector,
    torque_noise: float,
    walk: float,
) -> None:
    """Advance to ``time``. The rate w is at ``first`` among the states.

    Model: J dw/dt = torque - w x (J w + momentum), by Runge-Kutta's fourth order.
    Jacobian: inv(J) (skew(J w + momentum) - skew(w) J). Noise: white, in the torque and in dw/dt.
    """
    nominal, covariance = core.nominal, core.covariance
    remaining = min(time - nominal.time, 1e6) if nominal.started else 0.0
    nominal.time, nominal.started = time, True
    rate = read_vector(core.value, first)
    coupling = norm(
        apply(inverse, (inertia[4] - inertia[8], inertia[8] - inertia[0], inertia[0] - inertia[4]))
    )
    nutation = norm(momentum) * (inverse[0] + inverse[4] + inverse[8])
    push = norm(apply(inverse, torque))
    # Any more would open every axis between observations, and so would keep itself going.
    most_variance = min(1.0, (FOLLOWED_TURN / max(remaining, 1e-9)) ** 2)
    for _ in range(MOST_STEPS):
        speed = norm(rate) * max(coupling, 1.0) + nutation + math.sqrt(push)
        if remaining <= 0.0 or not norm(rate) < FASTEST_RATE:
            break
        dt = remaining / math.ceil(remaining * speed / LONGEST_TURN + 1e-9)
        remaining -= dt
        k1 = _acceleration(rate, inertia, inverse, torque, momentum)
        k2 = _acceleration(add(rate, scale(k1, 0.5 * dt)), inertia, inverse, torque, momentum)
        k3 = _acceleration(add(rate, scale(k2, 0.5 * dt)), inertia, inverse, torque, momentum)
        k4 = _acceleration(add(rate, scale(k3, dt)), inertia, inverse, torque, momentum)
        end = add(rate, scale(add(add(k1, k4), scale(add(k2, k3), 2.0)), dt / 6.0))
        mean = add(rate, scale(add(k1, add(k2, k3)), dt / 6.0))
        angle = add(scale(mean, dt), scale(cross(rate, end), dt * dt / 12.0))
        half = from_rotation_vector(scale(angle, 0.5))
        middle = multiply(nominal.quaternion, half)
        frame = from_rotation_vector(scale(core.settings.world_rate, -dt))
        nominal.quaternion = normalize(multiply(frame, multiply(middle, half)))
        rate = end

        to_world = to_matrix(middle)
        a = matrix_product(inverse, _skew(add(apply(inertia, mean), momentum)))
        b = matrix_product(inverse, matrix_product(_skew(mean), inertia))
        _transition(covariance, first, to_world, a, b, dt)
        _transition(covariance, first, to_world, a, b, dt)
        # Euler's equations are quadratic, so a poorly known rate is a noise of its own.
        variance = covariance[first, first] + covariance[first + 1, first + 1]
        variance = min(variance + covariance[first + 2, first + 2], most_variance)
        density = walk * walk + coupling**2 * variance * math.sqrt(max(variance, 0.0)) * CURVATURE
        _add_noise(covariance, first, to_world, to_world, density, dt)
        _add_noise(covariance, first, to_world, inverse, torque_noise * torque_noise, dt)
    if remaining > 0.0:  # too long or too fast to follow
        inflate_covariance(covariance, ATTITUDE, 3, UNKNOWN_ANGLE_VARIANCE)
        inflate_covariance(covariance, first, 3, min(norm(rate), 1.0) ** 2)
        if not norm(rate) < FASTEST_RATE:
            rate = ZERO
    write_vector(core.value, first, rate)
    nominal.rate = rate
