"""Time scales, and the rotations between the Earth's frames and GCRS.

Times are Unix seconds, one or an array. UT1 is taken as UTC and polar motion as zero, since
both would need a download. That costs at most 0.004° in anything fixed to the Earth.
"""

import math
from datetime import datetime, timezone
from functools import cache
from types import ModuleType

import numpy as np

from attitude_estimation.errors import InputError, require
from attitude_estimation.geometry.algebra import Array

DAY = 86400.0
UNIX_EPOCH = 2440587.5
"""As a Julian date."""
RADIUS = 6378137.0
GRAVITY_CONSTANT = 3.986004418e14
SPIN = 7.292115e-5

Times = float | Array

# Exact since 2017. Nothing that depends on TT moves by 0.05 arcsecond in a leap second.
_TT_MINUS_UTC = 69.184
_YEAR_1980, _YEAR_2100 = 315532800.0, 4102444800.0


@cache
def erfa() -> ModuleType:
    return require("erfa", "A model of the Sun, the field, the orbit or the stars", "pyerfa")


def date(time: float) -> str:
    return datetime.fromtimestamp(time, timezone.utc).strftime("%Y-%m-%d")


def check_time(time: float) -> None:
    """Refuse stamps that count from boot or from zero: they would pass for dates in the 1970s."""
    if not _YEAR_1980 <= time < _YEAR_2100:
        raise InputError(
            f"the stamp {time:.6g} s is outside the reference models' dates (1980 to 2099): "
            "stamp measurements with Unix time, or give fixed reference vectors"
        )


def terrestrial_time(time: Times) -> tuple[float, Times]:
    """As a Julian date in two parts."""
    return UNIX_EPOCH, (time + _TT_MINUS_UTC) / DAY


def itrs_from_gcrs(time: Times) -> Array:
    return erfa().c2t00b(*terrestrial_time(time), UNIX_EPOCH, time / DAY, 0.0, 0.0)


def gcrs_from_teme(time: Times) -> Array:
    """TEME, the frame of SGP4, is ITRS turned back by the 1982 sidereal time."""
    sidereal = erfa().gmst82(UNIX_EPOCH, time / DAY)
    return np.swapaxes(itrs_from_gcrs(time), -1, -2) @ erfa().rz(sidereal, np.eye(3))


def enu_from_itrs(latitude: float, longitude: float) -> Array:
    """At a geodetic latitude and longitude, in radians."""
    east = (-math.sin(longitude), math.cos(longitude), 0.0)
    level = math.cos(latitude)
    up = (level * math.cos(longitude), level * math.sin(longitude), math.sin(latitude))
    return np.array([east, np.cross(up, east), up])


def fixed_point(itrs: Array, time: float) -> tuple[Array, Array]:
    """GCRS position and velocity of a point that turns with the Earth."""
    rotation = itrs_from_gcrs(time)
    return itrs @ rotation, np.array([-SPIN * itrs[1], SPIN * itrs[0], 0.0]) @ rotation
