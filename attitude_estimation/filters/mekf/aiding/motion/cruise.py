"""The velocity that lasts: that of a body which is going somewhere.

    d(cruise)/dt = turn rate (up x cruise) - cruise / CRUISE_TIME + noise

It turns as the body does, so going round a bend needs no tilt to explain it. The harder the body
moves, the faster it may change.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.motion.memory import Accelerometer
from attitude_estimation.filters.mekf.core.covariance import (
    inflate_covariance,
    turn_rows,
    turn_values,
)
from attitude_estimation.filters.mekf.core.state import CRUISE, Core, low_pass_weight
from attitude_estimation.geometry.algebra import Array, dot, subtract
from attitude_estimation.parameters.inputs import GRAVITY

CRUISE_TIME = 100.0  # s
TURN_TIME = 0.1  # s; the course does not follow every twist of the sensor
FORCE_WALK = 0.015  # √s; the random walk for each m/s² of acceleration
SPEED_WALK = 0.2  # per √s, of the speed that it leaves unexplained


@inner_kernel
def note_turn(accel: Accelerometer, angle: float, elapsed: float) -> None:
    """``angle`` is the block's turn about the vertical."""
    accel.turn_rate += (angle - accel.turn_rate * elapsed) / (elapsed + TURN_TIME)


@inner_kernel
def _transition(accel: Accelerometer) -> tuple[float, float]:
    keep = 1.0 - low_pass_weight(accel.block_time, CRUISE_TIME)
    angle = accel.turn_rate * accel.block_time
    return keep * math.cos(angle), keep * math.sin(angle)


@inner_kernel
def apply_transition(accel: Accelerometer, rows: Array) -> None:
    turn_rows(rows, CRUISE, *_transition(accel))


@inner_kernel
def predict(core: Core, accel: Accelerometer) -> None:
    duration = accel.block_time
    if duration > 0.0:
        turn_values(core.value, CRUISE, *_transition(accel))
        change = subtract(accel.world_force_sum, (0.0, 0.0, GRAVITY * duration))
        walk = FORCE_WALK**2 * dot(change, change) / duration
        walk += SPEED_WALK**2 * accel.forward_speed_variance * duration
        inflate_covariance(core.covariance, CRUISE, 2, walk)
