"""Joining an accelerometer's samples to a gyro's, where they come apart or at another rate.

The gyro sets the pace. A rate that comes alone takes the mean of the forces since the step before,
or else the last one, turned by what the gyro has measured since.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.estimator.health import next_period
from attitude_estimation.estimator.intake.readings import Mounted
from attitude_estimation.geometry.algebra import ZERO, Vector, blend, scale
from attitude_estimation.geometry.quaternion import from_rotation_vector, rotate

SHORTEST_HOLD, LONGEST_HOLD = 0.05, 0.5  # s


@record
class HeldForce(Mounted):
    """Its mounting is that of an accelerometer with a frame of its own."""

    force: Vector = ZERO  # in the body's axes at ``turned_to``
    variance: float = 0.0
    turned_to: float = math.nan
    measured_at: float = math.nan
    period: float = math.nan
    waiting: int = 0  # forces that no step has taken yet

    rate_is_alone: bool = False  # the latest came with no force
    zero_is_absent: bool = False  # this driver fills the other field with zeros
    zeros: int = 0  # forces of zero in a row, with none to hold


@inner_kernel
def hold(held: HeldForce, force: Vector, variance: float, time: float) -> None:
    held.waiting = held.waiting + 1 if abs(time - held.turned_to) < LONGEST_HOLD else 1
    held.force = blend(held.force, force, 1.0 / held.waiting) if held.waiting > 1 else force
    held.turned_to = time + (held.turned_to - time) * 0.5 if held.waiting > 1 else time
    held.period = next_period(held.period, time - held.measured_at)
    held.variance, held.measured_at, held.zeros = variance, time, 0


@inner_kernel
def take(held: HeldForce, rate: Vector, time: float) -> Vector:
    """The force at this time. Zero if none is recent."""
    limit = max(2.5 * held.period, SHORTEST_HOLD) if held.period > 0.0 else 0.0
    limit, held.waiting = LONGEST_HOLD if held.waiting else min(limit, LONGEST_HOLD), 0
    if not abs(time - held.measured_at) <= limit:
        return ZERO
    if time != held.turned_to:
        held.force = rotate(from_rotation_vector(scale(rate, held.turned_to - time)), held.force)
        held.turned_to = time
    return held.force
