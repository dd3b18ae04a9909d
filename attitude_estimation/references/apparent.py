"""The Sun and the stars as a moving observer near the Earth sees them, in GCRS."""

import math
from functools import lru_cache

import numpy as np

from attitude_estimation.geometry.algebra import Array
from attitude_estimation.references import earth

_AU = 149597870700.0
_LIGHT = 299792458.0
_YEAR = 365.25 * earth.DAY
_J2000 = 946727935.816
_GRID = 64.0


@lru_cache(maxsize=8)
def _ephemeris(time: float) -> tuple[Array, Array, Array]:
    heliocentric, barycentric = earth.erfa().epv00(*earth.terrestrial_time(time))
    return heliocentric["p"], barycentric["p"], barycentric["v"] / earth.DAY


class Observer:
    """At a GCRS position (m) and velocity (m/s)."""

    def __init__(self, time: float, position: Array, velocity: Array) -> None:
        # The Earth's path is straight to 12 m over a step of the grid, and the series is long.
        node = _GRID * math.floor(time / _GRID)
        from_sun, from_barycentre, drift = _ephemeris(node)
        offset = drift * (time - node) + position / _AU
        self._years = (time - _J2000) / _YEAR
        self._place = from_barycentre + offset
        self._distance = math.hypot(*(from_sun + offset))
        self._from_sun = (from_sun + offset) / self._distance
        self._velocity = (drift * _AU + velocity) / _LIGHT

    def _aberrate(self, directions: Array) -> Array:
        contraction = math.sqrt(1.0 - self._velocity @ self._velocity)
        return earth.erfa().ufunc.ab(directions, self._velocity, self._distance, contraction)

    def sun(self) -> Array:
        return self._aberrate(-self._from_sun)

    def stars(self, rows: Array) -> Array:
        """Rows of a ``Catalogue``, with proper motion, parallax, light bending and aberration."""
        functions = earth.erfa().ufunc
        ra, dec, ra_rate, dec_rate, parallax, epoch = rows.T
        years = self._years - (epoch - 2000.0)
        moved = functions.pmpx(
            ra, dec, ra_rate / np.cos(dec), dec_rate, parallax, 0.0, years, self._place
        )
        return self._aberrate(functions.ldsun(moved, self._from_sun, self._distance))


def behind_earth(position: Array, direction: Array) -> Array:
    """Whether the Earth hides each unit direction (..., 3) from a position in orbit."""
    return direction @ position < -math.sqrt(max(position @ position - earth.RADIUS**2, 0.0))
