"""Parameters for the orbit, the site and the reference models."""

from dataclasses import dataclass

from attitude_estimation.parameters.declaration import parameter

_NONE = (0.0, 0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class ReferenceParameters:
    tle: str = parameter(
        "", "", "The orbit: a file of two-line element sets, or the two lines themselves."
    )
    tle_satellite: str = parameter(
        "", "", "The satellite's name, or its number as '52191U', if the file holds several."
    )
    tle_max_age: float = parameter(
        7.0, "day", "A TLE further than this from the stamps is reported.", low=0.0, high=1e4
    )
    star_catalogue: str = parameter(
        "", "", "CSV file of your own stars: id, ra, dec in degrees. Empty: Hipparcos."
    )
    latitude: float = parameter(
        0.0,
        "deg",
        "Of a site on the ground, north. Zero latitude and longitude: no site.",
        low=-90.0,
        high=90.0,
    )
    longitude: float = parameter(0.0, "deg", "Of the site, east.", low=-180.0, high=360.0)
    altitude: float = parameter(
        0.0, "m", "Of the site, above the WGS 84 ellipsoid.", low=-12e3, high=100e3
    )
    reference_sun: tuple[float, ...] = parameter(
        _NONE,
        "",
        "Fixed direction to the Sun or a lamp, in world axes. Zero: use the model.",
        lengths=(3,),
        low=-1e12,
        high=1e12,
    )
    reference_field: tuple[float, ...] = parameter(
        _NONE,
        "T",
        "Fixed magnetic field, in world axes. Zero: use the model.",
        lengths=(3,),
        low=-1.0,
        high=1.0,
    )
    reference_nadir: tuple[float, ...] = parameter(
        _NONE,
        "",
        "Fixed direction to the Earth, in world axes. Zero: use the orbit, or straight down.",
        lengths=(3,),
        low=-1e12,
        high=1e12,
    )
