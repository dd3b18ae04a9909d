"""Two-line element sets, as people save or paste them, and the orbit that they give."""

import bisect
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.errors import InputError, require
from attitude_estimation.files import read_text
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.references.earth import DAY, UNIX_EPOCH, date, gcrs_from_teme

_MAX_BYTES = 16 * 2**20

# Web pages and editors squeeze the spaces that the format counts, so find the fields by shape.
_EXPONENT = r"([-+]?\d{5}[-+ ]\d)"
_ANGLE = r"(\d{1,3}\.\d{4})"
_FIRST = re.compile(
    r"1 (\w{1,5}?) ?([UCS]) (?:(\w{1,5} ?\w{0,3}) )?(\d\d ?\d{1,3}\.\d{8}) ([-+0]?\.\d{8}) "
    rf"{_EXPONENT} {_EXPONENT} (?:(\d) )?(\d{{1,5}})",
    re.ASCII,
)
_SECOND = re.compile(
    rf"2 (\w{{1,5}}) {_ANGLE} {_ANGLE} (\d{{7}}) {_ANGLE} {_ANGLE} "
    rf"(\d{{1,2}}\.\d{{8}}) ?(\d{{1,6}})",
    re.ASCII,
)
_FIRST_COLUMNS = "1 {:0>5}{} {:<8} {:>14} {:>10} {:>8} {:>8} {:1} {:>5}"
_SECOND_COLUMNS = "2 {:0>5} {:>8} {:>8} {} {:>8} {:>8} {:>11}{:>6}"
_DATA_LINE = re.compile(r"[12] \w{1,6} .*\d\.\d{4}")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\ufeff": "", "\u200b": "", '"': ""})


@dataclass(frozen=True)
class _Elements:
    name: str
    number: str
    lines: tuple[tuple[int, str], tuple[int, str]]
    """Each with its place in the file."""

    def answers_to(self, wanted: str) -> bool:
        wanted = " ".join(wanted.upper().split())
        return wanted == self.name.upper() or wanted.rstrip("UCS").lstrip("0") == self.number


def _number(line: str) -> str:
    return line.split()[1].rstrip("UCS").lstrip("0")


def _find_sets(text: str, where: str) -> list[_Elements]:
    # Lines that YAML or a shell has folded into one are parted again.
    text = re.sub(r"(?<=\d)(?:[ \t]+|\\n)(?=2 +\w{5} +\d+\.\d{4} )", "\n", text)
    sets, name, first = [], "", None
    for place, raw in enumerate(text.translate(_TYPOGRAPHY).splitlines(), start=1):
        line = " ".join(raw.split())
        if not _DATA_LINE.match(line[:80]):
            name = line.removeprefix("0 ") if line and line[0] != "#" else name
        elif line[0] == "1" and first is None:
            first = (place, line)
        elif line[0] == "2" and first is not None and _number(line) == _number(first[1]):
            sets.append(_Elements(name, _number(line), (first, (place, line))))
            name, first = "", None
        else:
            raise InputError(
                f"{where}, line {place}: a TLE is line 1, then line 2 of one satellite"
            )
    if first is not None:
        raise InputError(f"{where}, line {first[0]}: the TLE's second line is missing")
    if not sets:
        raise InputError(f"{where} holds no TLE: two lines that start with '1 ' and '2 '")
    return sets


def _in_columns(place: int, line: str, where: str) -> str:
    shape, columns = (_FIRST, _FIRST_COLUMNS) if line[0] == "1" else (_SECOND, _SECOND_COLUMNS)
    fields = shape.fullmatch(line)
    if fields is None:
        raise InputError(f"{where}, line {place}: not a whole TLE line; copy it again")
    if sum(int(c) if c.isdigit() else c == "-" for c in line[:-1]) % 10 != int(line[-1]):
        raise InputError(f"{where}, line {place}: the checksum is wrong or missing; copy it again")
    return columns.format(*fields.groups(""))


class TleOrbit:
    """One satellite. Of several sets for it, each time uses the nearest."""

    def __init__(self, tle: str, satellite: str = "") -> None:
        """``tle`` is a file's name, or the lines themselves."""
        inline = "\n" in tle.strip() or _DATA_LINE.match(" ".join(tle.split())[:80])
        where = "the parameter tle" if inline else tle
        sets = _find_sets(tle if inline else read_text(tle.strip(), _MAX_BYTES), where)
        names = {item.number: f"{item.number}U {item.name}".strip() for item in sets}
        numbers = {item.number for item in sets if not satellite or item.answers_to(satellite)}
        if len(numbers) != 1:
            listed = ", ".join(list(names.values())[:5]) + (", ..." if len(names) > 5 else "")
            raise InputError(f"set tle_satellite to one of the satellites in {where}: {listed}")

        self._sgp4 = require("sgp4.api", "An orbit from a TLE")
        by_epoch: dict[float, Any] = {}
        for item in sets:
            if item.number in numbers:
                lines = [_in_columns(place, line, where) for place, line in item.lines]
                record = self._sgp4.Satrec.twoline2rv(*lines)
                if record.error:
                    raise InputError(f"{where}: {self._sgp4.SGP4_ERRORS[record.error]}")
                by_epoch[(record.jdsatepoch - UNIX_EPOCH + record.jdsatepochF) * DAY] = record
        self._epochs = sorted(by_epoch)
        self._records = [by_epoch[epoch] for epoch in self._epochs]
        self._handovers = [
            0.5 * (a + b) for a, b in zip(self._epochs, self._epochs[1:], strict=False)
        ]

    def epoch(self, time: float) -> float:
        """Unix time of the set that is used at ``time``."""
        return self._epochs[bisect.bisect(self._handovers, time)]

    def _teme(self, time: float) -> tuple[Any, Any]:
        days, seconds = divmod(time, DAY)
        record = self._records[bisect.bisect(self._handovers, time)]
        error, position, velocity = record.sgp4(UNIX_EPOCH + days, seconds / DAY)
        if error:
            raise InputError(
                f"the TLE of {date(self.epoch(time))} gives no orbit on {date(time)} "
                f"({self._sgp4.SGP4_ERRORS[error]}): check the clock, or use a nearer TLE"
            )
        return position, velocity

    def state(self, time: float) -> Array:
        """Position (m) and velocity (m/s) in GCRS, as the rows of (2, 3)."""
        return 1e3 * np.array(self._teme(time)) @ gcrs_from_teme(time).T

    def states(self, times: Array) -> Array:
        """The same, (n, 2, 3), at many times."""
        teme = np.array([self._teme(time) for time in times.tolist()]).reshape(-1, 2, 3)
        return 1e3 * teme @ np.swapaxes(gcrs_from_teme(times), 1, 2)
