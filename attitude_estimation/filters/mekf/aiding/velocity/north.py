"""Heading from the world's velocity, from any start.

The core's heading is arbitrary. Two states hold the direction of north in the core's axes. Until
it is found they may be any vector, and the measurement is then linear in them:

    core's velocity = (eastward speed) (north turned to the right) + (northward speed) north

So no first guess is needed. A steady velocity says nothing of north, and a change in it does.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.mekf.aiding.summaries import HeadingSummary
from attitude_estimation.filters.mekf.aiding.velocity.memory import NORTH, Velocimeter
from attitude_estimation.filters.mekf.core.covariance import (
    inflate_level,
    reset_states,
    variance_along,
)
from attitude_estimation.filters.mekf.core.state import (
    BIAS,
    HEADING,
    JACOBIAN,
    VELOCITY,
    Core,
    vertical,
)
from attitude_estimation.filters.mekf.core.update import scalar_update, turn_heading
from attitude_estimation.geometry.algebra import Vector

LOST_VARIANCE = 0.5**2  # rad²
FOUND_VARIANCE = 0.2**2
CAUTION = 70.0  # times a sample's variance until then, or its noise would pass for acceleration
LASTING_ERROR = 0.006  # rad²·m²/s³; over the squared accelerations that both sensors have shown
LONGEST_TRUST = 100.0  # s of silence for which it still overrules a field


@inner_kernel
def direction(core: Core, meter: Velocimeter) -> tuple[float, float]:
    return core.value[meter.first + NORTH], core.value[meter.first + NORTH + 1]


@inner_kernel
def forget(core: Core, meter: Velocimeter) -> None:
    reset_states(core, meter.first + NORTH, 2, math.sqrt(0.5))
    meter.has_north = meter.is_anchored = False
    meter.variance = 0.0


@inner_kernel
def doubt(core: Core, meter: Velocimeter) -> None:
    """North will be forgotten, once this much variance has been published."""
    if meter.has_north:
        x, y = direction(core, meter)
        inflate_level(core.covariance, meter.first + NORTH, (y, -x, 0.0), 4.0 * LOST_VARIANCE)
    else:
        forget(core, meter)


@inner_kernel
def _angle_variance(core: Core, meter: Velocimeter) -> float:
    (x, y), p, i = direction(core, meter), core.covariance, meter.first + NORTH
    square = x * x + y * y
    across = y * y * p[i, i] - 2.0 * x * y * p[i, i + 1] + x * x * p[i + 1, i + 1]
    return float(across / (square * min(square, 1.0))) if square > 1e-6 else math.inf


@inner_kernel
def keep_unit_length(core: Core, meter: Velocimeter, measured: Vector) -> None:
    """Noise in the samples draws the states towards zero. So their mean square is made up to one,
    by a change that leaves the predicted velocity as it is."""
    (x, y), p, i = direction(core, meter), core.covariance, meter.first + NORTH
    missing = 0.5 * max(1.0 - x * x - y * y - p[i, i] - p[i + 1, i + 1], 0.0)
    east, north, _ = measured
    places = i, i + 1, VELOCITY, VELOCITY + 1
    for change in ((1.0, 0.0, north, -east), (0.0, 1.0, east, north)):
        for a in range(4):
            for b in range(4):
                p[places[a], places[b]] += missing * change[a] * change[b]


@inner_kernel
def settle(core: Core, meter: Velocimeter) -> None:
    """Once the direction is known, tell the filter that the length is one."""
    variance = _angle_variance(core, meter)
    if not meter.has_north and variance < FOUND_VARIANCE:
        x, y = direction(core, meter)
        length, i = math.hypot(x, y), meter.first + NORTH
        core.work[JACOBIAN, i], core.work[JACOBIAN, i + 1] = x / length, y / length
        scalar_update(core, 1.0 - length, variance * variance + 1e-6)
        meter.has_north = True


@inner_kernel
def publish(core: Core, meter: Velocimeter) -> None:
    if not meter.has_north:
        return
    (x, y), variance = direction(core, meter), _angle_variance(core, meter)
    if meter.variance > LOST_VARIANCE:
        forget(core, meter)
        return
    offset, meter.variance = math.atan2(x, y), min(variance, UNKNOWN_ANGLE_VARIANCE)
    core.value[meter.first + NORTH] = math.sin(offset)
    core.value[meter.first + NORTH + 1] = math.cos(offset)


@inner_kernel
def has_heading(meter: Velocimeter) -> bool:
    return meter.has_north


@inner_kernel
def unproven_variance(meter: Velocimeter) -> float:
    """On a straight, the filter takes the samples' noise for acceleration and grows too sure."""
    shown = math.hypot(meter.along, meter.across)
    return LASTING_ERROR / (shown + LASTING_ERROR / LOST_VARIANCE)


@inner_kernel
def summarise_heading(core: Core, meter: Velocimeter) -> HeadingSummary:
    """The core learns its own bias from this heading, so there is no drift beyond that."""
    drift_variance = variance_along(core.covariance, BIAS, vertical(core.nominal))
    x, y = direction(core, meter)
    return HeadingSummary(True, 1.0, math.atan2(x, y), meter.variance, 0.0, drift_variance, 0.0)


@inner_kernel
def staleness(core: Core, meter: Velocimeter) -> float:
    """From zero to one, when the sensor has been silent for as long as it had fitted."""
    silence = core.nominal.time - meter.fitted_at
    return min(silence / min(meter.fitted_for + 1.0, LONGEST_TRUST), 1.0) ** 2


def hand_over(core: Core, meter: Velocimeter) -> None:
    """Make this heading the core's own, for a sensor that updates the core. Call between blocks."""
    if meter.has_north and not core.nominal.heading_aided:
        turn_heading(core, summarise_heading(core, meter).offset)
        reset_states(core, HEADING, 1, math.sqrt(meter.variance + unproven_variance(meter)))
        core.nominal.heading_aided = True


def note_lost_gyro(core: Core, meter: Velocimeter) -> None:
    if meter.has_north:
        hand_over(core, meter)
        forget(core, meter)
