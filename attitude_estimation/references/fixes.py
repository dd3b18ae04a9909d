"""The orbit from a stream of positions, such as a GNSS receiver's."""

import bisect
import math

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import Position
from attitude_estimation.references import earth

_CAPACITY = 256
_SPACING = 0.4
"""Fixes closer in time than this add nothing, s."""
_BASELINE = 10.0
"""Velocity comes from fixes about this far apart, so that their noise matters little, s."""
_COAST = 300.0
"""How long a fix with a velocity serves, s."""
_HOLD = 2.0
"""How long one without a velocity serves, s."""
_TOP_SPEED = 15e3
_LOWEST, _SPACE, _HIGHEST = 6.3e6, earth.RADIUS + 80e3, 2e9


class Fixes:
    """A bounded history. A time uses the fixes up to it, so a late measurement gets the
    reference that it would have had on time."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._positions: list[Array] = []

    def add(self, fix: Position) -> None:
        earth.check_time(fix.time)
        position = _in_gcrs(fix)
        if self._times and fix.time < self._times[-1] - _CAPACITY * _SPACING:
            self._times, self._positions = [], []  # the clock went back
        place = bisect.bisect(self._times, fix.time)
        if place and fix.time - self._times[place - 1] < _SPACING:
            return
        self._times.insert(place, fix.time)
        self._positions.insert(place, position)
        del self._times[:-_CAPACITY], self._positions[:-_CAPACITY]

    def state(self, time: float) -> tuple[Array, Array] | None:
        """Position and velocity in GCRS, or None if no fix is near enough in time."""
        if not self._times:
            return None
        last = max(bisect.bisect(self._times, time) - 1, 0)
        position, age = self._positions[last], time - self._times[last]
        if not -_HOLD <= age <= _COAST:
            return None
        radius = math.hypot(*position)
        if radius < _SPACE:  # on the ground or under a balloon, so not falling
            return earth.fixed_point(earth.itrs_from_gcrs(self._times[last]) @ position, time)
        # Over a short arc, gravity is a spring of this frequency towards the Earth's centre.
        rate = math.sqrt(earth.GRAVITY_CONSTANT / radius**3)
        velocity = self._velocity(last, rate)
        if velocity is None:
            return (position, np.zeros(3)) if age <= _HOLD else None
        cos, sin = math.cos(rate * age), math.sin(rate * age)
        return cos * position + sin / rate * velocity, cos * velocity - sin * rate * position

    def _velocity(self, last: int, rate: float) -> Array | None:
        first = min(bisect.bisect(self._times, self._times[last] - _BASELINE), last - 1)
        span = self._times[last] - self._times[first]
        if first < 0 or not 0.0 < span <= _COAST:
            return None
        chord = math.cos(rate * span) * self._positions[last] - self._positions[first]
        velocity = chord * rate / math.sin(rate * span)
        return velocity if math.hypot(*velocity) < _TOP_SPEED else None


def _in_gcrs(fix: Position) -> Array:
    try:
        position = np.array(fix.position, float).reshape(3)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError("a position must be three numbers") from error
    radius = math.hypot(*position)
    if not _LOWEST <= radius <= _HIGHEST:
        raise InputError(
            f"the position is {radius:.4g} m from the Earth's centre, which is neither on the "
            "ground nor in orbit: give it in metres from the centre"
        )
    frame = str(fix.frame).lstrip("/").lower() or "gcrs"
    if frame not in ("gcrs", "itrs"):
        raise InputError(f"a position's frame must be gcrs or itrs, not {fix.frame!r:.60}")
    return position if frame == "gcrs" else position @ earth.itrs_from_gcrs(fix.time)
