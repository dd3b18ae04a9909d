"""What a CSV file's columns hold, from their names."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from attitude_estimation.errors import InputError
from attitude_estimation.parameters.declaration import closest
from attitude_estimation.recordings.units import find_unit

AXES = {"time": "", "gyro": "xyz", "accel": "xyz", "mag": "xyz", "truth": "xyzw"}
AXES |= {"speed": "x", "body_velocity": "xyz", "world_velocity": "xyz"}

_WORDS = {
    "gyro": "gyroscope gyro gyr angular_velocity angular_rate ang_vel rotation_rate omega rate "
    "w_rs_s g w",
    "accel": "linear_acceleration accelerometer acceleration specific_force accel accl acc "
    "a_rs_s a",
    "mag": "magnetic_field magnetometer mag_field magnetic magnet compass magn mag m b",
    "truth": "quaternion orientation attitude rotation quat q_rs q",
    # A plain "velocity" or "speed" could be along any axes, or another filter's output.
    "body_velocity": "body_velocity body_vel",
    "world_velocity": "world_velocity world_vel",
}
_QUANTITIES = {
    word.replace("_", ""): quantity for quantity, words in _WORDS.items() for word in words.split()
}
_WORD = "|".join(sorted(" ".join(_WORDS.values()).replace("_", "_?").split(), key=len)[::-1])
_PATTERNS = [
    re.compile(rf"(?P<before>.*?_)??{middle}(?:_(?P<after>.*))?")
    for middle in (
        rf"(?P<word>{_WORD})(?P<between>\d?(?:_.+?_|_)?)(?P<axis>[xyzw])",
        rf"(?P<axis>[xyzw])(?P<between>_axis_|_)?(?P<word>(?=\w\w\w)(?:{_WORD}))",
        rf"(?P<word>(?=\w\w\w)(?:{_WORD}))(?P<between>_.+?_|_)(?P<axis>[012])",
    )
]
_TIME = re.compile(
    r"(?P<before>.*?_)??(?P<word>time_?stamp|date_?time|time|stamp|elapsed|epoch|utc|ts|t"
    r"|seconds|secs?|millis|micros|nanos)(?:_(?P<after>.*))?"
)
_WHEEL_SPEED = re.compile(r"wheel_?speed(?:_(.*))?")
_NANOSECONDS = re.compile(r".*?(nanosec|nsecs?)")
_DERIVED = re.compile(r"bias|offset|cov|var|std|sigma|err|free|delta|(^|_)(diff|step|zone)(_|$)")
_TRUE = re.compile(r"truth|true|mocap|(^|_)(gt|ref)(_|$)")
_BRACKETS = re.compile(r"[(\[{<]\s*([^\d\s(\[{<][^(\[{<]*?)\s*[)\]}>]\s*$")
_MAX_NAME = 200


class Columns(NamedTuple):
    """One quantity's columns. ``units`` holds each spelling that their names give."""

    indices: tuple[int, ...]
    units: frozenset[str]


class _Name(NamedTuple):
    quantity: str
    group: str
    axis: str
    unit: str


def plain(name: str) -> str:
    """Lower case, with an underscore between words."""
    text = unicodedata.normalize("NFKC", name[:_MAX_NAME]).lower()
    return re.sub(r"[\W_]+", "_", text.replace("μ", "u").replace("°", "deg")).strip("_")


def _split_unit(name: str) -> tuple[str, str]:
    match = _BRACKETS.search(name[:_MAX_NAME])
    if match and match[1].lower() not in ("x", "y", "z", "w"):
        return name[: match.start()], match[1]
    return name, ""


def parse_name(name: str) -> _Name | None:
    name, unit = _split_unit(name)
    text = plain(name)
    if _DERIVED.search(text):
        return None
    speed = _WHEEL_SPEED.fullmatch(text)
    if speed and (not speed[1] or find_unit("speed", speed[1])):
        return _Name("speed", "", "x", unit or speed[1] or "")
    for pattern in (*_PATTERNS, _TIME):
        if match := pattern.fullmatch(text):
            break
    else:
        return None
    parts = {key: (value or "").strip("_") for key, value in match.groupdict().items()}
    quantity = _QUANTITIES.get(parts["word"].replace("_", ""), "time")
    axis = parts.pop("axis", "").translate(str.maketrans("012", "xyz"))
    if axis not in AXES[quantity] or (quantity == "truth" and pattern is _PATTERNS[2]):
        return None  # numbered quaternions come in two orders
    places = ("after", "between") + (("word", "before") if quantity == "time" else ())
    for spelling in (parts.get(place, "").removeprefix("in_") for place in places):
        if not unit and find_unit(quantity, spelling):
            unit = spelling
    return _Name(quantity, "_".join(filter(None, parts.values())), axis, unit)


def count_known(header: Sequence[str], asked: Mapping[str, Sequence[str]]) -> int:
    """How much a row looks like the header."""
    names = {plain(name) for names in asked.values() for name in names if not name.isdecimal()}
    return sum(plain(cell) in names or parse_name(cell) is not None for cell in header)


def choose_columns(
    header: Sequence[str], asked: Mapping[str, Sequence[str]], wanted: Sequence[str]
) -> dict[str, Columns]:
    """The columns of each wanted quantity that is there. ``asked`` is ``Selection.columns``."""
    chosen = {name: _given(header, name, names) for name, names in asked.items() if names}
    taken = {index for columns in chosen.values() for index in columns.indices}
    names = {
        i: parsed for i, n in enumerate(header) if i not in taken and (parsed := parse_name(n))
    }
    for quantity in wanted:
        found = {index: name for index, name in names.items() if name.quantity == quantity}
        if quantity == "truth" and "gyro" in wanted:  # a device's own estimate is not truth
            found = {index: name for index, name in found.items() if _TRUE.search(name.group)}
        if found and quantity not in asked:
            choose = _choose_time if quantity == "time" else _choose_vector
            chosen[quantity] = choose(header, quantity, found)
    return {quantity: chosen[quantity] for quantity in wanted if quantity in chosen}


def _given(header: Sequence[str], quantity: str, names: Sequence[str]) -> Columns:
    if quantity not in AXES:
        raise InputError(f"--columns takes one of {', '.join(AXES)}, not {quantity!r}")
    if len(names) not in ((1, 2) if quantity == "time" else (len(AXES[quantity]),)):
        order = ",".join(AXES[quantity].upper()) or "NAME"
        raise InputError(f"write the columns of {quantity} as --columns {quantity}={order}")
    indices = tuple(_index(header, name) for name in names)
    units = set()
    for index in indices:
        parsed = parse_name(header[index])
        same = parsed and parsed.quantity == quantity
        units.add(parsed.unit if parsed and same else _split_unit(header[index])[1])
    return Columns(indices, frozenset(units - {""}))


def _index(header: Sequence[str], name: str) -> int:
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(header):
        return int(name) - 1
    for simplify in (str.strip, plain, lambda text: plain(_split_unit(text)[0])):
        matches = [index for index, cell in enumerate(header) if simplify(cell) == simplify(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"several columns are called {name!r}; give its number, from 1")
    raise InputError(f"there is no column {name!r}" + closest(name, header))


def _choose_time(header: Sequence[str], quantity: str, found: Mapping[int, _Name]) -> Columns:
    fractions = [i for i, name in enumerate(header) if _NANOSECONDS.fullmatch(plain(name))]
    seconds = [i for i, name in found.items() if re.search(r"(^|_)secs?$", name.group)]
    if len(fractions) == len(seconds) == 1:
        return Columns((seconds[0], fractions[0]), frozenset({"s"}))
    stamps = [index for index, name in found.items() if "header_stamp" in name.group]
    bare = [index for index, name in found.items() if name.group in ("time", "timestamp", "t")]
    for indices in (list(found), stamps, bare):
        if len(indices) == 1:
            return Columns((indices[0],), frozenset({found[indices[0]].unit} - {""}))
    options = " or ".join(repr(header[index]) for index in found)
    raise InputError(f"the time could be {options}; choose with --columns time=NAME")


def _choose_vector(header: Sequence[str], quantity: str, found: Mapping[int, _Name]) -> Columns:
    axes = AXES[quantity]
    flag = f"--columns {quantity}={','.join(axes.upper())}"
    groups: dict[str, list[int]] = {}
    for index, name in sorted(found.items(), key=lambda item: axes.index(item[1].axis)):
        groups.setdefault(name.group, []).append(index)
    if len(found) == len(axes):  # however unevenly they are named, there is no other choice
        groups = {"": sorted(found, key=lambda index: axes.index(found[index].axis))}
    whole = [group for group in groups.values() if {found[i].axis for i in group} == set(axes)]
    names = ", ".join(repr(header[index]) for index in found)
    if not whole:
        raise InputError(
            f"{quantity} has only the columns {names}; name them all with {flag}, "
            f"or leave it out with --columns {quantity}=none"
        )
    if len(whole) > 1 or len(whole[0]) > len(axes):
        raise InputError(f"{quantity} could be any of {names}; choose with {flag}")
    return Columns(tuple(whole[0]), frozenset({found[i].unit for i in whole[0]} - {""}))
