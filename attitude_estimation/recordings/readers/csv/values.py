"""Numbers and times, as people and spreadsheets write them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime, timezone
from itertools import pairwise
from statistics import median
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.recordings.units import UNITS

_MISSING = {"", "-", "--", "—", "–", "na", "n/a", "#n/a", "null", "none"}
_NEATER = str.maketrans("−–－．", "---.", "'’ \xa0\u202f")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}(?P<more>(?P=mark)\d{3})*([.,]\d+)?")
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?"
_DATE_TIME = re.compile(
    rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?)[T ]\s*{_CLOCK}\s*(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_BASIC_DATE_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)")
_TIME_OF_DAY = re.compile(r"(\d+):(\d\d):(\d\d)(?:[.,](\d+))?")
_UNIX_TIMES = (6e8, 4.2e9)
_SLOWEST_STEP = 60.0
_USUAL_STEPS = 2.4e-4, 0.15  # s


class AmbiguousValueError(InputError):
    """Skipping such a value would skip the whole file, and guessing could misread it."""


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def uses_decimal_comma(cells: Iterable[str]) -> bool:
    return sum(cell.rfind(",") > cell.rfind(".") or -("." in cell) for cell in cells) > 0


def parse_number(cell: str, decimal_comma: bool) -> float:
    """Raises ``ValueError`` for what is not a number."""
    if not decimal_comma:
        with suppress(ValueError):
            return float(cell)
    text = cell.strip().translate(_NEATER)
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped["more"] or grouped[3]):
        text = text.replace(grouped["mark"], "")
    elif grouped and (grouped["mark"] == ",") != decimal_comma:
        raise AmbiguousValueError(
            f"the mark in {cell.strip()!r} could be decimal or for thousands; "
            "save the file with one decimal mark and no digit grouping"
        )
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{cell.strip()[:40]!r} is not a plain number") from None


def parse_clock(cell: str) -> float:
    """ISO 8601 as Unix time, in UTC unless it gives a zone; or a time of day, in seconds."""
    text = _BASIC_DATE_TIME.sub(r"\1-\2-\3T\4:\5:\6", cell.strip())
    if match := _DATE_TIME.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
        whole = datetime(year, month, day, hour, minute, tzinfo=timezone.utc).timestamp() + second
        if match[8]:
            whole -= int(f"{match[8]}1") * (3600 * int(match[9]) + 60 * int(match[10] or 0))
        return whole + float(f"0.{match[7] or 0}")
    if match := _TIME_OF_DAY.fullmatch(text):
        whole = 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3])
        return float(f"{whole:.0f}.{match[4] or 0}")
    raise ValueError(f"not a time: {cell!r}")


def readable(cells: Iterable[str], parse: Callable[[str], float]) -> list[float]:
    """The finite values of those cells that can be parsed."""
    values = []
    for cell in cells:
        try:
            values.append(parse(cell))
        except (ValueError, OverflowError):
            continue
    return [value for value in values if math.isfinite(value)]


def or_nan(parse: Callable[[Any], float], cell: Any) -> float:
    try:
        return parse(cell)
    except (ValueError, OverflowError, IndexError):
        return math.nan


def infer_time_unit(times: Sequence[float], is_fast: bool) -> str:
    """Unix time shows its unit by its size. Otherwise only one unit gives an IMU's usual rate.

    ``is_fast`` is for a sensor whose rows cannot be seconds apart, as an accelerometer's.
    """
    steps = [abs(later - time) for time, later in pairwise(times) if later != time]
    step = median(steps) if steps else 0.0
    for name, size in UNITS["time"].items():
        if _UNIX_TIMES[0] < median(times) * size < _UNIX_TIMES[1] and step * size <= _SLOWEST_STEP:
            return name
    if step < 0.999 or (step < 1.5 and not is_fast):
        return "s"
    is_slow_too = not is_fast and (step < 250.0 or step in (250.0, 500.0, 1000.0, 2000.0))
    for name, size in UNITS["time"].items():
        if step > 1.5 and not is_slow_too and _USUAL_STEPS[0] < step * size < _USUAL_STEPS[1]:
            return name
    raise InputError(
        f"the time advances by {step:g} a row, in no stated unit; pass --unit time=s, ms, us or ns"
    )
