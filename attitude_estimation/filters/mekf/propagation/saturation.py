"""Noticing that the gyro has saturated, and the process noise that this adds."""

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.geometry.algebra import ZERO, Vector, dot
from attitude_estimation.parameters.inputs import LOWEST_GYRO_RANGE

LONGEST_HOLD = 20  # rows; a longer run is a steady motion


class Saturation:
    """A part of the gyro's record."""

    peak_rate: float = 0.0
    flat_counts: Vector = ZERO  # for each axis, how many samples have repeated a peak
    saturated_time: float = 0.0  # of the present saturation
    saturations: int = 0
    same_rows: int = 0  # in a row, on all three axes
    hold: float = 1.0  # the rows for which a logger repeats each reading


@inner_kernel
def _flat_count(count: float, rate: float, last: float, largest: float, peak: float) -> float:
    """For one axis. One marks a steep step up to the peak, and minus one the step after it."""
    change = abs(rate - last)
    if abs(rate) < 0.95 * peak:
        return 0.0
    if change > 0.0:
        # A smooth peak also repeats a quantised value, but it arrives in small steps.
        steep = change > 0.004 * largest
        return 1.0 if steep else -1.0 if count == 1.0 else 0.0
    return abs(count) + 1.0 if count != 0.0 else 0.0


@inner_kernel
def _reads_its_limit(saturation: Saturation, gyro: Vector, last: Vector, limit: float) -> bool:
    """Whether an axis is at its stated range, or has run up to its highest rate and stuck."""
    largest = max(abs(gyro[0]), abs(gyro[1]), abs(gyro[2]))
    if limit > 0.0:
        return largest >= 0.99 * limit
    if gyro != last:
        rows = saturation.same_rows + 1 if saturation.same_rows < LONGEST_HOLD else 1
        saturation.hold = max(rows, 1.0, 0.95 * saturation.hold)
    saturation.same_rows = saturation.same_rows + 1 if gyro == last else 0
    if largest < LOWEST_GYRO_RANGE:
        return False
    peak = saturation.peak_rate = max(saturation.peak_rate, largest)
    x, y, z = saturation.flat_counts
    x = _flat_count(x, gyro[0], last[0], largest, peak)
    y = _flat_count(y, gyro[1], last[1], largest, peak)
    z = _flat_count(z, gyro[2], last[2], largest, peak)
    saturation.flat_counts = x, y, z
    return max(x, y, z) >= 3.0 * saturation.hold


@inner_kernel
def saturation_noise(
    saturation: Saturation, gyro: Vector, last: Vector, limit: float, dt: float
) -> float:
    """The growth in the variance of the unseen angle, if the true rate is half as much again."""
    before = saturation.saturated_time
    if not _reads_its_limit(saturation, gyro, last, limit):
        saturation.saturated_time = 0.0
        return 0.0
    if before == 0.0:
        saturation.saturations += 1
    saturation.saturated_time = before + dt
    return 0.25 * dot(gyro, gyro) * dt * (2.0 * before + dt)
