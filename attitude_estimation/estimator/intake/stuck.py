"""Noticing a sensor that keeps repeating its last reading, bit for bit.

That alone is no fault. A noiseless simulator repeats, and so do a coarse sensor at rest and a slow
one whose readings are held. So the sensor must have shown a noise well above its resolution, or a
real gyro must have turned it meanwhile. And it must repeat for far longer than it ever has.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.geometry.algebra import ZERO, Vector, blend, cross, dot, norm, subtract

SHORTEST_TIME, SHORTEST_COUNT = 0.5, 10
LONGER = 4.0  # times the longest hold so far
NOISY_SHARE = 0.4  # of the second differences that turn back; white noise has 0.9
LEAST_NOISE = 1e-5  # of the reading's size; less is the rounding of a simulator
RESOLVED = 2.5  # steps of the resolution, in a change of all three axes
AXIS_TIME, AXIS_RESOLVED = 1.5, 2.0  # the same two, for one axis alone
SUDDEN_STOP = 0.1  # rad/s; far above any dead band
TURN, TURN_TIME = 0.5, 2.0  # rad and s


@record
class Repeats:
    reading: Vector = ZERO
    time: float = math.nan
    count: int = 0  # of this reading's repeats
    held_for: float = 0.0
    longest_hold: float = 0.0
    is_stuck: bool = False
    stopped_short: bool = False  # a gyro has gone from a fast turn straight to zero

    change: Vector = ZERO
    bend: Vector = ZERO  # the change in that
    mean_change: float = 0.0  # of late
    resolution: float = math.inf
    reversals: float = 0.0  # as a share, of late
    is_noisy: bool = False

    axis_holds: Vector = ZERO  # s for which each axis has stayed, while another has changed
    axis_changes: Vector = ZERO  # the mean size of each one's changes, of late

    turned: float = 0.0  # across the reading, while it has been held
    mean_rate: Vector = ZERO  # a steady rate may only be a bias


@inner_kernel
def _note_change(repeats: Repeats, reading: Vector) -> None:
    change = subtract(reading, repeats.reading)
    size = abs(change[0]) + abs(change[1]) + abs(change[2])
    for part in change:
        if part != 0.0:
            repeats.resolution = min(repeats.resolution, abs(part))
    repeats.mean_change += 0.3 * (size - repeats.mean_change)
    if not repeats.is_noisy:
        bend = subtract(change, repeats.change)  # which a smooth motion hardly adds to
        turns_back = dot(bend, repeats.bend) < 0.0 and norm(bend) > LEAST_NOISE * norm(reading)
        repeats.reversals += 0.02 * (turns_back - repeats.reversals)
        repeats.is_noisy = repeats.reversals > NOISY_SHARE
        repeats.change, repeats.bend = change, bend
    if not repeats.is_stuck:
        repeats.longest_hold = max(repeats.longest_hold, repeats.held_for)
    repeats.reading, repeats.count, repeats.is_stuck = reading, 0, False
    repeats.held_for = repeats.turned = 0.0


@inner_kernel
def _follow_axis(hold: float, mean: float, change: float, dt: float) -> tuple[float, float]:
    if change == 0.0:
        return hold + dt, mean * (1.0 - 0.3 * (hold == 0.0))
    return 0.0, mean + 0.1 * (abs(change) - mean)


@inner_kernel
def _has_stuck_axis(repeats: Repeats, reading: Vector, dt: float) -> bool:
    """Call before the change is noted. An axis at zero may be in a dead band."""
    holds, means, change = (
        repeats.axis_holds,
        repeats.axis_changes,
        subtract(reading, repeats.reading),
    )
    x, x_mean = _follow_axis(holds[0], means[0], change[0], dt)
    y, y_mean = _follow_axis(holds[1], means[1], change[1], dt)
    z, z_mean = _follow_axis(holds[2], means[2], change[2], dt)
    repeats.axis_holds, repeats.axis_changes = (x, y, z), (x_mean, y_mean, z_mean)
    shortest = max(AXIS_TIME, LONGER * repeats.longest_hold, SHORTEST_COUNT * dt)
    if not repeats.is_noisy or max(x, y, z) < shortest:
        return False
    axis = 0 if x >= max(y, z) else 1 if y >= z else 2
    is_resolved = repeats.axis_changes[axis] > AXIS_RESOLVED * repeats.resolution
    return is_resolved and reading[axis] != 0.0


@inner_kernel
def is_stuck(repeats: Repeats, reading: Vector, time: float, vector: Vector, rate: Vector) -> bool:
    """``vector`` is the raw reading in body axes. ``rate`` is a real gyro's, or else zero."""
    dt, repeats.time = time - repeats.time, time
    dt = dt if 0.0 < dt < TURN_TIME else 0.0
    if reading != repeats.reading:
        has_stuck_axis = _has_stuck_axis(repeats, reading, dt + repeats.held_for)
        _note_change(repeats, reading)
        return has_stuck_axis
    repeats.count, repeats.held_for = repeats.count + 1, repeats.held_for + dt
    if rate != ZERO:
        repeats.mean_rate = blend(repeats.mean_rate, rate, max(1.0 / repeats.count, 0.1 * dt))
        varying = subtract(rate, repeats.mean_rate)
        across = min(norm(cross(rate, vector)), norm(cross(varying, vector))) / norm(vector)
        repeats.turned += dt * across if across > 0.1 * TURN else 0.0
    has_noise = repeats.is_noisy and repeats.mean_change > RESOLVED * repeats.resolution
    has_turned = repeats.turned > TURN and repeats.held_for > TURN_TIME
    is_long = repeats.held_for > max(SHORTEST_TIME, LONGER * repeats.longest_hold)
    if repeats.count >= SHORTEST_COUNT and ((has_noise and is_long) or has_turned):
        repeats.is_stuck = True
    return repeats.is_stuck


@inner_kernel
def stopped_with(repeats: Repeats, other: Repeats) -> bool:
    """A driver that hangs stops both of an IMU's sensors, though only one may show it."""
    return other.is_stuck and not reads_no_turn(other) and repeats.count >= other.count


@inner_kernel
def reads_no_turn(gyro: Repeats) -> bool:
    """A gyro that keeps reading exactly zero may be a simulator's, whose other sensors stop too."""
    return gyro.reading == ZERO and gyro.count > 1 and not gyro.stopped_short
