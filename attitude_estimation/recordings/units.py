"""Units, as people spell them in headers and flags."""

import re
import unicodedata
from typing import NamedTuple

from attitude_estimation.errors import InputError
from attitude_estimation.parameters.inputs import ACCEL_UNITS, GYRO_UNITS, MAG_UNITS

VELOCITIES = ("speed", "body_velocity", "world_velocity")
_SPEED_UNITS = {
    "m/s": 1.0,
    "cm/s": 0.01,
    "mm/s": 1e-3,
    "km/h": 1 / 3.6,
    "mph": 0.44704,
    "kn": 1852 / 3600,
}

UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "gyro": GYRO_UNITS,
    "accel": ACCEL_UNITS,
    "mag": {**MAG_UNITS, "a.u.": 1.0},
    **dict.fromkeys(VELOCITIES, _SPEED_UNITS),
}

_SPELLINGS = {
    "time": {
        "s": "sec secs second seconds",
        "ms": "msec millis millisecond milliseconds",
        "us": "usec micros microsecond microseconds",
        "ns": "nsec nanos nanosecond nanoseconds",
    },
    "gyro": {
        "rad/s": "rad rads-1 radsec radps radianss radianssecond",
        "deg/s": "deg dps degs-1 degsec degps degreess degreessecond",
        "mdeg/s": "mdps",
    },
    "accel": {"m/s^2": "mss ms-2 mps2 msec2", "g": "gs gn"},
    "mag": {
        "T": "tesla",
        "uT": "microtesla",
        "nT": "nanotesla",
        "gauss": "g gs ga",
        "milligauss": "mg mgauss mga",
        "a.u.": "raw counts lsb",
    },
    **dict.fromkeys(VELOCITIES, {"m/s": "mps ms-1", "km/h": "kph kmph", "kn": "kt kts knots"}),
}


class Finding(NamedTuple):
    """A unit that was found from the values, and why. Each value is ``factor`` of that unit."""

    unit: str
    reason: str
    factor: float = 1.0
    is_by_device: bool = False
    """Whether the device's own attitude showed it."""

    @property
    def name(self) -> str:
        return self.unit if self.factor == 1.0 else f"steps of {self.factor:.4g} {self.unit}"


def _plain(spelling: str) -> str:
    text = unicodedata.normalize("NFKC", spelling.replace("º", "°")).lower()
    text = text.replace("μ", "u").replace("°", "deg").replace("−", "-").replace("per", "")
    return re.sub(r"[\s_/^*.·]", "", text)


_NAMES = {
    quantity: {
        _plain(spelling): name
        for name in units
        for spelling in [name, *_SPELLINGS[quantity].get(name, "").split()]
    }
    for quantity, units in UNITS.items()
}


def find_unit(quantity: str, spelling: str) -> str | None:
    """The key in ``UNITS[quantity]`` that this spelling means."""
    return _NAMES.get(quantity, {}).get(_plain(spelling))


def checked_unit(quantity: str, spelling: str) -> str:
    if quantity not in UNITS:
        raise InputError(f"--unit takes one of {', '.join(UNITS)}, not {quantity!r}")
    name = find_unit(quantity, spelling)
    if name is None:
        raise InputError(
            f"{spelling!r} is not a known unit for {quantity}; "
            f"pass --unit {quantity}=UNIT with one of {', '.join(UNITS[quantity])}"
        )
    return name
