"""Putting stamps that come in bunches, or with jitter, back on the sensor's own period.

Such a stamp is the sample's true time plus a delay that is never negative. So the true times lie
on a line under the stamps, through the least delayed sample of each window. Stamps are left as
they are until they show one of two patterns, which lost samples and uneven sampling do not:
many steps far shorter than the mean, or long and short steps that undo each other.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import record

NUDGE = 1e-6  # s; the least that a Unix time in a float can be relied on to change by
WINDOW_TIME, WINDOW_SAMPLES = 0.5, 16
MEMORY = 0.95  # of the sums, from one window to the next
SHORT_STEP, BUNCHED_SHARE = 0.25, 0.4  # of the period, and of the steps
LEAST_JITTER = 0.1  # of the period
JITTER_SAMPLES = 200  # before which independent steps could pass for jitter
SLEW = 0.05  # the most that a step is changed by, to come back to the line


@record
class Cadence:
    is_steadied: bool = False
    is_bunched: bool = False
    period: float = 0.0
    stamp: float = math.nan  # the latest sample's, with its time and the line's
    time: float = math.nan
    line: float = math.nan
    spread: float = 0.0  # of the delays
    field_share: float = 0.0  # of the magnetometer's stamps that fall within a bunch

    # This window. A residual is a stamp less the time that the period gives.
    start: float = math.nan
    count: int = 0
    short_steps: int = 0
    lowest: float = 0.0
    highest: float = 0.0
    low_stamp: float = math.nan
    low_count: int = 0

    # The period, from one window's least delayed sample to the next one's.
    last_low_stamp: float = math.nan
    last_low_count: int = 0  # counted from this window's start
    span: float = 0.0
    samples: float = 0.0

    # Of each step less the period: the sums of squares, and of products with the one before.
    last_excess: float = 0.0
    squares: float = 0.0
    products: float = 0.0
    steps: float = 0.0


@inner_kernel
def _open_window(cadence: Cadence, stamp: float) -> None:
    cadence.start, cadence.count, cadence.short_steps = stamp, 0, 0
    cadence.lowest, cadence.highest = math.inf, -math.inf


@inner_kernel
def restart(cadence: Cadence, stamp: float) -> None:
    """At a gap. The sample after one is the first of a bunch, and so the most delayed."""
    _open_window(cadence, stamp)
    cadence.stamp, cadence.last_low_stamp = stamp, math.nan
    cadence.time = cadence.line = stamp - cadence.spread if cadence.is_steadied else stamp


@inner_kernel
def _has_jitter(cadence: Cadence) -> bool:
    """Jitter gives neighbouring steps a correlation of minus a half."""
    share = 0.2 if cadence.is_steadied else 0.3
    least = max(share * cadence.squares, cadence.steps * (LEAST_JITTER * cadence.period) ** 2)
    return cadence.steps >= JITTER_SAMPLES and -cadence.products > least


@inner_kernel
def _close_window(cadence: Cadence, stamp: float) -> None:
    count, length = cadence.count, stamp - cadence.start
    if not 0.7 * length < count * cadence.period < 1.4 * length:
        cadence.period, cadence.span, cadence.samples = length / count, length, count
        cadence.is_steadied = cadence.is_bunched = False
        cadence.squares = cadence.products = cadence.steps = cadence.spread = 0.0
        cadence.last_low_stamp = math.nan
        return
    if not math.isnan(cadence.last_low_stamp):
        cadence.span = MEMORY * cadence.span + cadence.low_stamp - cadence.last_low_stamp
        cadence.samples = MEMORY * cadence.samples + cadence.low_count - cadence.last_low_count
        cadence.period = cadence.span / cadence.samples
    cadence.last_low_stamp, cadence.last_low_count = cadence.low_stamp, cadence.low_count - count
    cadence.line = cadence.low_stamp + (count - cadence.low_count) * cadence.period
    cadence.spread = max(cadence.highest - cadence.lowest, 0.8 * cadence.spread)
    cadence.is_bunched = cadence.short_steps > BUNCHED_SHARE * count
    cadence.is_steadied = cadence.is_bunched or _has_jitter(cadence)
    cadence.squares, cadence.products = MEMORY * cadence.squares, MEMORY * cadence.products
    cadence.steps = max(MEMORY * cadence.steps, min(cadence.steps, JITTER_SAMPLES))


@inner_kernel
def note_stamp(cadence: Cadence, stamp: float) -> None:
    """Count a sample, whose stamp is not before the last."""
    step, period = stamp - cadence.stamp, cadence.period
    cadence.stamp, cadence.count = stamp, cadence.count + 1
    cadence.line += period
    cadence.short_steps += step < SHORT_STEP * period
    excess = step - period if step < 4.0 * period else 0.0
    cadence.squares += excess * excess
    cadence.products += excess * cadence.last_excess
    cadence.last_excess, cadence.steps = excess, cadence.steps + 1.0
    length = stamp - cadence.start
    residual = length - cadence.count * period
    cadence.highest = max(cadence.highest, residual)
    if residual < cadence.lowest:
        cadence.lowest, cadence.low_stamp, cadence.low_count = residual, stamp, cadence.count
    is_long = length >= WINDOW_TIME and cadence.count >= WINDOW_SAMPLES
    if is_long and step * cadence.count > 0.5 * length:  # so it holds whole bunches
        _close_window(cadence, stamp)
        _open_window(cadence, stamp)


@inner_kernel
def steady_time(cadence: Cadence, stamp: float) -> float:
    """The time that the sample stands for. It is never after the stamp."""
    last, period = cadence.time, cadence.period
    delay = stamp - cadence.line - period
    if math.isnan(last) or (cadence.is_steadied and delay > 1.5 * cadence.spread + 0.5 * period):
        restart(cadence, stamp)
        return cadence.time
    note_stamp(cadence, stamp)
    cadence.time = stamp
    if cadence.is_steadied:
        cadence.line, period = min(cadence.line, stamp), cadence.period
        slew = min(max(cadence.line - last - period, -SLEW * period), SLEW * period)
        cadence.time = min(last + period + slew, stamp)
    return cadence.time


@inner_kernel
def field_is_bunched(cadence: Cadence, stamp: float) -> bool:
    """Whether the magnetometer's samples come in the IMU's bunches."""
    if not cadence.is_bunched:
        return False
    is_within = abs(stamp - cadence.stamp) < SHORT_STEP * cadence.period
    cadence.field_share += 0.05 * (is_within - cadence.field_share)
    return cadence.field_share > BUNCHED_SHARE
