"""What a CSV column's name and unit suggest that it holds."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from attitude_estimation.recordings.units import find_unit

AXES = {"time": "", "gyro": "xyz", "accel": "xyz", "mag": "xyz", "truth": "xyzw"}
AXES |= {"speed": "x", "body_velocity": "xyz", "world_velocity": "xyz"}
AXES |= {"orientation": "xyzw", "euler": "xyz"}  # a device's own attitude

_WORDS = {
    "gyro": "gyroscope gyro gyr angular_velocity angular_rate ang_vel rotation_rate omega rate "
    "w_rs_s gy g w",
    "accel": "linear_acceleration accelerometer acceleration specific_force accel accl acc "
    "a_rs_s g_force gf ac a",
    "mag": "magnetic_field magnetometer mag_field magnetic magnet compass magn mag m b",
    "truth": "quaternion orientation attitude rotation quat q_rs q",
    "euler": "euler angle",
    # A plain "velocity" or "speed" could be along any axes, or another filter's output.
    "body_velocity": "body_velocity body_vel",
    "world_velocity": "world_velocity world_vel",
}
_QUANTITIES = {
    word.replace("_", ""): quantity for quantity, words in _WORDS.items() for word in words.split()
}
_WORD = "|".join(sorted(" ".join(_WORDS.values()).replace("_", "_?").split(), key=len)[::-1])
_LONG_WORD = "gyroscope|gyro|accelerometer|accel|magnetometer|mag"  # these outrank a stray "a1"
_PATTERNS = [
    re.compile(rf"(?P<before>.*?_)??{middle}(?:_(?P<after>.*))?")
    for middle in (
        rf"(?P<word>(?=[a-z]{{3}})(?:{_LONG_WORD}))(?P<between>\d?(?:_.+?_|_)?)(?P<axis>[xyz])",
        rf"(?P<word>{_WORD})(?P<between>\d?(?:_.+?_|_)?)(?P<axis>[xyzw])",
        rf"(?P<axis>[xyzw])(?P<between>_axis_|_)?(?P<word>(?=\w\w\w)(?:{_WORD}))",
        rf"(?P<word>(?=\w\w\w)(?:{_WORD}))(?P<between>_.+?_|_)(?P<axis>[012])",
    )
]
_TIME = re.compile(
    r"(?P<before>.*?_)??(?P<word>time_?stamp|date_?time|time|stamp|elapsed|epoch?|utc|ts|t"
    r"|seconds|secs?|millis|micros|nanos|sample_?time_?fine)(?:(?:_|(?=[mun]s$))(?P<after>.*))?"
)
_WHEEL_SPEED = re.compile(r"wheel_?speed(?:_(.*))?")
_DERIVED = re.compile(r"bias|offset|cov|var|std|sigma|err|free|delta|(^|_)(diff|step|zone)(_|$)")
_NUMBERED_QUATERNION = re.compile(r"((?:.*_)?(?:quaternion|quat|q))_?([0-3])")
_EULER = re.compile(r"((?:.*_)?)(roll|pitch|yaw)")
_CAPITAL = re.compile(r"(?<=[a-z])(?=[A-Z])")
_BARE_AXIS = re.compile(r"([xyzw])(?:_(?:axis|element))?")
_ANY_AXIS = re.compile(r"(.*?)_?([xyz])(?:_axis)?|([xyz])_?(.*)")
_SECOND_CHOICE = re.compile(r"grav|uncal|raw|linear|(^|_)lin|user|earth|world|euler|filt")
_FILE_WORDS = {
    "gyro": r"gyr|angular|rotation_?rate",
    "accel": r"(^|_)acc|accel|gravity",
    "mag": r"(^|_)mag|compass",
    "truth": r"quat|truth",
}
_TELLING_UNITS = {
    "gyro": ("rad/s", "deg/s", "mrad/s", "mdeg/s"),
    "accel": ("m/s^2", "g", "mg"),
    "mag": ("T", "mT", "uT", "nT", "gauss", "milligauss"),
}
_BRACKETS = re.compile(r"[(\[{<]\s*([^\d\s(\[{<][^(\[{<]*?)\s*[)\]}>]\s*$")
_TELEMETRY = re.compile(r"\w*(sun|nadir|tracker|eci|ecef|gcrs|itrs)\w*[xyzw]")
_MAX_NAME = 200


class Name(NamedTuple):
    """Columns of one ``group`` belong together. One that is not named shows only by its unit."""

    quantity: str
    group: str
    axis: str
    unit: str
    is_named: bool = True


def plain(name: str) -> str:
    """Lower case, with an underscore between words."""
    text = unicodedata.normalize("NFKC", name[:_MAX_NAME]).lower()
    return re.sub(r"[\W_]+", "_", text.replace("μ", "u").replace("°", "deg")).strip("_")


def split_unit(name: str) -> tuple[str, str]:
    name = unicodedata.normalize("NFKC", name[:_MAX_NAME])
    match = _BRACKETS.search(name)
    if match and match[1].lower() not in ("x", "y", "z", "w"):
        return name[: match.start()], match[1]
    return name, ""


def _quantity_of_unit(unit: str) -> str:
    """Degrees or radians alone are an angle's, though a gyro's column may be marked so."""
    if plain(unit) in ("deg", "rad"):
        return ""
    found = (name for name, units in _TELLING_UNITS.items() if find_unit(name, unit) in units)
    return next(found, "")


def parse_name(name: str, hint: str = "") -> Name | None:
    """``hint`` is the quantity of a column that is called only by its axis.

    >>> parse_name("Gyroscope X (deg/s)")[::2], parse_name("AsY(°/s)")[::2]
    (('gyro', 'x', True), ('gyro', 'y', False))
    """
    name, unit = split_unit(name)
    text = plain(name)
    if _DERIVED.search(text):
        return None
    by_unit = _quantity_of_unit(unit)
    if match := _BARE_AXIS.fullmatch(text):
        is_hinted = hint and (not unit or find_unit(hint, unit))
        quantity = hint if is_hinted else by_unit or hint or "unknown"
        return (
            Name(quantity, "", match[1], unit, False)
            if match[1] in AXES.get(quantity, "xyzw")
            else None
        )
    if match := _NUMBERED_QUATERNION.fullmatch(text):  # counted from zero, the scalar is first
        return Name("truth", match[1], "wxyz"[int(match[2])], "", False)
    if match := _EULER.fullmatch(text):
        return Name("euler", match[1], "xyz"["rpy".index(match[2][0])], unit, False)
    words = plain(_CAPITAL.sub("_", name))
    named = _parse_words(text, unit) or (
        None if _DERIVED.search(words) else _parse_words(words, unit)
    )
    if by_unit and not (named and find_unit(named.quantity, unit)):
        match = _ANY_AXIS.fullmatch(text)
        if match:
            return Name(by_unit, match[1] or match[4] or "", match[2] or match[3], unit, False)
    return named


def _parse_words(text: str, unit: str) -> Name | None:
    speed = _WHEEL_SPEED.fullmatch(text)
    if speed and (not speed[1] or find_unit("speed", speed[1])):
        return Name("speed", "", "x", unit or speed[1] or "")
    for pattern in (*_PATTERNS, _TIME):
        if match := pattern.fullmatch(text):
            break
    else:
        return None
    parts = {key: (value or "").strip("_") for key, value in match.groupdict().items()}
    quantity = _QUANTITIES.get(parts["word"].replace("_", ""), "time")
    axis = parts.pop("axis", "").translate(str.maketrans("012", "xyz"))
    if axis not in AXES[quantity] or (quantity == "truth" and pattern is _PATTERNS[-1]):
        return None
    places = ("after", "between") + (("word", "before") if quantity == "time" else ())
    for spelling in (parts.get(place, "").removeprefix("in_") for place in places):
        if not unit and find_unit(quantity, spelling):
            unit = spelling
    return Name(quantity, "_".join(filter(None, parts.values())), axis, unit)


def _is_known(name: str) -> bool:
    return parse_name(name) is not None or bool(_TELEMETRY.fullmatch(plain(split_unit(name)[0])))


def count_known(header: Sequence[str], asked: Mapping[str, Sequence[str]]) -> int:
    """How much a row looks like the header."""
    given = (name for names in asked.values() for name in names if not name.isdecimal())
    names = {plain(form) for name in given for form in (name, name.partition(":")[0])}
    return sum(plain(cell) in names or _is_known(cell) for cell in header)


def quantity_of_file(stem: str) -> str:
    """The one that a file's name suggests, or none."""
    found = [quantity for quantity, words in _FILE_WORDS.items() if re.search(words, plain(stem))]
    return found[0] if len(found) == 1 else ""


def is_second_choice(name: str) -> bool:
    """Whether it seems to be a reading before calibration, or one made from other readings."""
    return bool(_SECOND_CHOICE.search(plain(name)))
