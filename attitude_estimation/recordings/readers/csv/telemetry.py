"""A spacecraft's columns: directions, photodiodes, a tracker's quaternion and a position."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import (
    AngleObservations,
    Measurement,
    Position,
    QuaternionObservation,
    VectorObservations,
)
from attitude_estimation.recordings.readers.csv.names import plain, split_unit
from attitude_estimation.recordings.recording import Selection

KINDS: dict[str, type] = {
    "position": Position,
    "earth_position": Position,
    "sun": VectorObservations,
    "nadir": VectorObservations,
    "vector": VectorObservations,
    "photodiodes": AngleObservations,
    "tracker": QuaternionObservation,
}
SIGMAS = dict.fromkeys(("sun", "nadir", "vector"), math.radians(3.0))
SIGMAS |= {"photodiodes": 0.1, "tracker": math.radians(0.1)}
"""For a sensor of which nothing is known, so they are wide."""
LIT = 0.35  # of full sunlight; the Earth's glow can give a photodiode nearly this much
MOST_KILOMETRES = 2e6  # any position in metres is larger

_FORMS = {"vector": "X,Y,Z,RX,RY,RZ", "tracker": "X,Y,Z,W", "photodiodes": "NAME:-x,NAME:0:0.6:0.8"}
_KEY = re.compile(rf"({'|'.join(KINDS)})(?:_?\d+)?")
_DIODE = re.compile(r"(.+?):(?:([-+]?)([xyz])|([^:]+):([^:]+):([^:]+))", re.IGNORECASE)
_COLUMN = re.compile(r"(.*?)_?([xyzw0-3])(?:_(k?m))?")
_INERTIAL, _EARTH_FIXED = "eci|gcrs|gcrf|icrf|j2000|inertial", "ecef|itrs|itrf|wgs_?84"
_GROUPS = {
    "position": rf"((pos|position|r)_)?({_INERTIAL})(_(pos|position|r))?",
    "earth_position": rf"((pos|position|r|gps|gnss)_)*({_EARTH_FIXED})(_(pos|position|r))?",
    "sun": r"sun(_?(sensor|vec|vector|dir|direction|body|b|meas))*",
    "nadir": r"(nadir|horizon)(_?(sensor|vec|vector|dir|direction|body|b|meas))*",
    "tracker": r"(q_)?(st|str|(star_?)?tracker)(_?(q|quat|quaternion))?",
}


def kind_of(key: str) -> str:
    """A second sensor of a kind has a number, as in sun2. Empty if the key is not telemetry's."""
    return match[1] if (match := _KEY.fullmatch(key)) else ""


class Channel(NamedTuple):
    """One sensor's columns. ``normals`` (n, 3) are its photodiodes'."""

    key: str
    indices: tuple[int, ...]
    normals: Array | None = None


def _normal(match: re.Match[str]) -> Array:
    if match[3]:
        return np.eye(3)["xyz".index(match[3].lower())] * float(f"{match[2]}1")
    with suppress(ValueError):
        normal = np.array([float(part) for part in match.groups()[3:]])
        if 1e-6 < math.hypot(*normal) < 1e6:
            return normal / math.hypot(*normal)
    raise InputError(f"{match[0]!r} gives no direction for a photodiode")


def _given(key: str, names: Sequence[str], index_of: Callable[[str], int]) -> Channel:
    kind = kind_of(key)
    form = _FORMS.get(kind, "X,Y,Z")
    diodes = [match for name in names if (match := _DIODE.fullmatch(name))]
    if len(names) != (len(diodes) if kind == "photodiodes" else form.count(",") + 1):
        raise InputError(f"write the columns of {key} as --columns {key}={form}")
    if kind != "photodiodes":
        return Channel(key, tuple(map(index_of, names)))
    indices = tuple(index_of(match[1]) for match in diodes)
    return Channel(key, indices, np.array([_normal(match) for match in diodes]))


def _named(kind: str, header: Sequence[str], stem: str) -> Channel | None:
    """Those whose names, or whose file's name, leave no doubt. Numbered from zero, w is first."""
    groups: dict[str, dict[str, int]] = {}
    for index, name in enumerate(header):
        if match := _COLUMN.fullmatch(plain(split_unit(name)[0])):
            group = f"{plain(stem)}_{match[1]}".strip("_") if match[1] in ("", "q") else match[1]
            if re.fullmatch(_GROUPS[kind], group):
                groups.setdefault(group, {})[match[2]] = index
    orders = ("xyzw", "1230") if kind == "tracker" else ("xyz",)
    whole = [(axes, order) for axes in groups.values() for order in orders if {*order} == {*axes}]
    if len(whole) > 1:
        raise InputError(f"{kind} could be in several sets of columns; choose with --columns")
    return Channel(kind, tuple(whole[0][0][axis] for axis in whole[0][1])) if whole else None


class Telemetry:
    """Columns are found by name only in orbit, since a robot's log may use the same words."""

    def __init__(
        self, header: Sequence[str], stem: str, selection: Selection, index_of: Callable[[str], int]
    ) -> None:
        self._selection, self.channels = selection, list[Channel]()
        for key, names in selection.columns.items():
            if names and kind_of(key):
                try:
                    self.channels.append(_given(key, names, index_of))
                except InputError:
                    if not selection.is_one_of_several:
                        raise
        taken = {index for channel in self.channels for index in channel.indices}
        for kind in _GROUPS if selection.world_frame == "gcrs" else ():
            channel = None if kind in selection.columns else _named(kind, header, stem)
            if channel and taken.isdisjoint(channel.indices):
                self.channels.append(channel)
        self.channels = [each for each in self.channels if self.kind(each) in selection.inputs]
        self.channels.sort(key=lambda each: self.kind(each) is not Position)  # the rest need it

    @staticmethod
    def kind(channel: Channel) -> type:
        return KINDS[kind_of(channel.key)]

    def _sigma(self, key: str) -> float:
        return self._selection.sigmas.get(key) or SIGMAS[kind_of(key)]

    def describe(self, channel: Channel) -> str:
        """What is assumed of it."""
        key, kind = channel.key, kind_of(channel.key)
        if self.kind(channel) is Position:
            return f" in {'GCRS' if kind == 'position' else 'ITRS'}"
        sigma = self._sigma(key)
        text = f"{sigma:.3g}" if kind == "photodiodes" else f"{math.degrees(sigma):.3g}°"
        advice = (
            "" if key in self._selection.sigmas else f"; to change it, pass --sigma {key}=SIGMA"
        )
        return f"{' as x, y, z, w' * (kind == 'tracker')} with a sigma of {text}{advice}"

    def check(self, channel: Channel, readings: Array) -> None:
        """Of the first rows, with NaN where there is none."""
        readings, full = readings[np.isfinite(readings)], self._selection.full_sun
        peak = np.quantile(readings, 0.99) if len(readings) else 0.0
        if channel.normals is not None and peak > 1.5 * full:
            raise InputError(
                f"the photodiodes read up to {peak:.4g}, where full sunlight is taken to give "
                f"{full:g}; pass --full-sun with the reading of one that faces the Sun"
            )

    def measurements(
        self, time: float, readings: Sequence[tuple[float, ...] | None]
    ) -> Iterator[Measurement]:
        """From each channel's cells in one row. A sensor that reads all zero sees nothing."""
        for (key, _, normals), values in zip(self.channels, readings, strict=True):
            if not (values and any(values[:3] if kind_of(key) == "vector" else values)):
                continue
            kind, frame = kind_of(key), key if key in self._selection.mounted_frames else ""
            if KINDS[kind] is Position:
                unit = 1e3 if math.hypot(*values) < MOST_KILOMETRES else 1.0
                place = [unit * value for value in values]
                yield Position(time, place, frame="gcrs" if kind == "position" else "itrs")
                continue
            sigma = self._sigma(key)
            if kind == "tracker":
                yield QuaternionObservation(time, values, sigma**2 * np.eye(3), frame=frame)
            elif kind == "vector":
                yield VectorObservations(time, [values[:3]], [values[3:]], sigma, frame=frame)
            elif normals is None:
                yield VectorObservations(
                    time, [values], None, sigma, reference_names=[kind], frame=frame
                )
            else:
                cosines = np.array([value / self._selection.full_sun for value in values])
                if names := ["sun"] * int((lit := cosines > LIT).sum()):
                    seen = normals[lit], None, cosines[lit], sigma**2
                    yield AngleObservations(time, *seen, reference_names=names, frame=frame)
