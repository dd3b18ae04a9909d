"""What the attitude does across a gap in the gyro's samples."""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.mekf.core.covariance import inflate_covariance
from attitude_estimation.filters.mekf.core.state import ATTITUDE, BIAS, Core
from attitude_estimation.filters.mekf.propagation.gyro import (
    Gyro,
    add_turn,
    corrected_rate,
    next_period,
    turn_by,
)
from attitude_estimation.geometry.algebra import (
    ZERO,
    Vector,
    blend,
    dot,
    matrix_row,
    norm,
    scale,
    subtract,
)

UNSEEN_ACCELERATION = 2.0  # rad/s²; of a hand or a robot while samples are missing
BRIDGE_TURN, MOST_BRIDGE_STEPS = 0.5, 2000  # rad in each step across a gap


@inner_kernel
def _bridge_gap(core: Core, gyro: Gyro, rate: Vector, dt: float) -> bool:
    """Carry a steady rate across a gap, as of a spacecraft. False if it has not been steady.

    An error of the rate is fixed in the body, so across a spin most of it averages out.
    """
    nominal = core.nominal
    mean, change = blend(nominal.rate, rate, 0.5), subtract(rate, nominal.rate)
    steps = math.ceil(norm(mean) * dt / BRIDGE_TURN + 1e-9)
    if core.settings.is_inertial or gyro.watched_time <= 0.0 or steps > MOST_BRIDGE_STEPS:
        return False
    variance = max(gyro.rate_spread / 3.0, nominal.rate_variance)
    variance = variance * (1.0 + dt / gyro.watched_time) ** 4 + 0.25 * dot(change, change)
    if variance > dot(mean, mean):
        return False
    for _ in range(steps):
        matrix = turn_by(core, gyro, scale(mean, dt / steps), dt / steps)
        add_turn(gyro, matrix, scale(gyro.held_rate, dt / steps))
    for i in range(3):
        for j in range(3):
            shared = dot(matrix_row(gyro.rotation_sum, i), matrix_row(gyro.rotation_sum, j))
            core.covariance[ATTITUDE + i, ATTITUDE + j] += variance * shared
    nominal.block_noise += min(0.1 * variance * dt * dt, UNKNOWN_ANGLE_VARIANCE)
    return True


@inner_kernel
def skip_gap(core: Core, gyro: Gyro, reading: Vector, dt: float) -> None:
    """Unless it can be bridged, hold the attitude, and admit that the body may have turned."""
    nominal = core.nominal
    rate = corrected_rate(core, reading)
    dt = min(dt, 1e6)
    if not _bridge_gap(core, gyro, rate, dt):
        speed = max(norm(rate), norm(nominal.rate))
        if nominal.has_gravity:
            speed += 0.5 * UNSEEN_ACCELERATION * dt
        else:
            speed += math.sqrt(core.covariance[BIAS, BIAS] + nominal.rate_variance)
        nominal.block_noise += min((speed * dt) ** 2, UNKNOWN_ANGLE_VARIANCE)
        walk = min(core.settings.gyro_bias_walk**2 * dt, 1e-4)
        inflate_covariance(core.covariance, BIAS, 3, walk)
    nominal.block_ends = True
    nominal.rate, nominal.period = rate, next_period(nominal.period, dt)
    gyro.gaps += 1
    gyro.last_reading, gyro.last_turn = reading, ZERO
