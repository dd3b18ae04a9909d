"""From rates at instants to the mean rate over each step, which is what the filters integrate."""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.geometry.algebra import ZERO, Vector, add_scaled, blend, scale, subtract

MOST_UNEVEN = 2.5  # times the step before; beyond it, that one says little of the rate's curve


@record
class InstantRates:
    rate: Vector = ZERO
    slope: Vector = ZERO  # over the last step
    time: float = math.nan
    step: float = math.nan


@inner_kernel
def mean_rate(last: InstantRates, rate: Vector, time: float) -> Vector:
    """That of the parabola through the last three samples, or else of the line through two."""
    step, mean = time - last.time, rate
    if step > 0.0:
        slope = scale(subtract(rate, last.rate), 1.0 / step)
        mean = blend(last.rate, rate, 0.5)
        if step < MOST_UNEVEN * last.step and last.step < MOST_UNEVEN * step:
            mean = add_scaled(mean, subtract(last.slope, slope), step**2 / (6 * (step + last.step)))
        last.slope = slope
    last.rate, last.time, last.step = rate, time, step
    return mean
