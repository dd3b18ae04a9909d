"""Joining an accelerometer's samples to a gyro's, where they come apart or at another rate.

The gyro sets the pace. A rate that comes alone takes the mean of the forces since the step before,
or else the last one, turned by what the gyro has measured since.
"""

import math

from attitude_estimation import chunks as raw
from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.estimator.health import next_period
from attitude_estimation.estimator.intake.faults import BAD_FORCE
from attitude_estimation.estimator.intake.readings import CHECK_EVERY, Mounted, Row, reading_at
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


@inner_kernel
def has_rate(held: HeldForce, row: Row) -> bool:
    """Some drivers send rate and force apart, and fill the other field with zeros."""
    if not row[raw.HAS_GYRO]:
        return False
    is_filler = held.zero_is_absent and reading_at(row, raw.GYRO) == ZERO
    return not is_filler or reading_at(row, raw.ACCEL) == ZERO


@inner_kernel
def note_rate(held: HeldForce, row: Row, faults: int) -> int:
    """A force of zero is a fault only where no other message brings one. Returns the faults."""
    is_zero = row[raw.HAS_ACCEL] != 0.0 and reading_at(row, raw.ACCEL) == ZERO
    was_alone = held.rate_is_alone or math.isnan(held.measured_at) or held.waiting > 0
    held.rate_is_alone = is_zero or not row[raw.HAS_ACCEL]
    if reading_at(row, raw.GYRO) != ZERO:
        held.zero_is_absent = is_zero
    held.zeros += is_zero
    return faults & ~BAD_FORCE if is_zero and was_alone and held.zeros < CHECK_EVERY else faults
