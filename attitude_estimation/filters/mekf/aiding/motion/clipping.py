"""Noticing that the accelerometer clips, and the velocity that is lost meanwhile.

A clipped axis runs up to the highest reading so far, and stays near it. Some sensors filter after
they clip, so the top need not be flat. The force is taken to go on rising as it did, which for a
smooth peak adds nothing. What it adds is counted in the velocity, with a sigma as large as itself.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.motion.memory import Accelerometer
from attitude_estimation.filters.mekf.core.covariance import inflate_along
from attitude_estimation.filters.mekf.core.state import VELOCITY, Core
from attitude_estimation.geometry.algebra import ZERO, Matrix, Vector, add_scaled

TOP = 0.1  # of the highest reading; a smooth peak rises by four times this while it stays there
FEWEST_HITS = 4
REPEATS = 2.0  # times the variance, since each stride or stroke brings the same error


@inner_kernel
def _count(accel: Accelerometer) -> None:
    """A blunt peak may look clipped, but only a range stops the reading there again and again."""
    if accel.ceiling < (1.0 - TOP) * accel.peak_force:
        accel.ceiling, accel.ceiling_hits = accel.peak_force, 0
    accel.ceiling_hits += 1
    accel.clips += accel.ceiling_hits >= FEWEST_HITS
    accel.is_clipping = True


@inner_kernel
def _follow_axis(
    core: Core, accel: Accelerometer, matrix: Matrix, axis: int, reading: float, dt: float
) -> tuple[float, float]:
    """The time that this axis has been at the top, and the slope at which it got there."""
    before, slope = accel.top_times[axis], accel.top_slopes[axis]
    if abs(reading) < (1.0 - TOP) * accel.peak_force or reading * accel.last_force[axis] <= 0.0:
        return 0.0, abs(reading - accel.last_force[axis]) / dt
    if before == 0.0:
        slope = max(slope, abs(reading - accel.last_force[axis]) / dt)
    rise = min(slope * before, 2.0 * accel.peak_force) - 4.0 * TOP * accel.peak_force
    if rise > 0.0:
        direction = matrix[axis], matrix[3 + axis], matrix[6 + axis]
        variance = REPEATS * rise * rise * dt * (2.0 * before + dt)
        inflate_along(core.covariance, VELOCITY, direction, variance)
        impulse = math.copysign(rise * dt, reading)
        accel.world_force_sum = add_scaled(accel.world_force_sum, direction, impulse)
        if not accel.is_clipping:
            _count(accel)
    return before + dt, slope


@inner_kernel
def watch(core: Core, accel: Accelerometer, matrix: Matrix, reading: Vector, dt: float) -> None:
    """``matrix`` is from body to world."""
    largest = max(abs(reading[0]), abs(reading[1]), abs(reading[2]))
    if largest < (1.0 - TOP) * accel.peak_force:
        accel.top_times = accel.top_slopes = ZERO
    else:
        accel.peak_force = max(accel.peak_force, largest)
        x, x_slope = _follow_axis(core, accel, matrix, 0, reading[0], dt)
        y, y_slope = _follow_axis(core, accel, matrix, 1, reading[1], dt)
        z, z_slope = _follow_axis(core, accel, matrix, 2, reading[2], dt)
        accel.top_times, accel.top_slopes = (x, y, z), (x_slope, y_slope, z_slope)
