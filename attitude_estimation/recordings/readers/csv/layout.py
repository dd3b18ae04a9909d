"""Where a CSV file's data start, what separates its cells, and what its columns are called."""

import csv
import re
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.files import detect_encoding
from attitude_estimation.recordings.readers.csv import values
from attitude_estimation.recordings.readers.csv.names import count_known, plain
from attitude_estimation.recordings.units import UNITS, find_unit

MAX_COLUMNS = 2000
MAX_TITLE_LINES = 200
CLEAN_FORM = "time,gx,gy,gz,ax,ay,az,mx,my,mz"

_HEAD_BYTES = 2**18
_DELIMITERS = ",;\t| "
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|#+)")
_BRACKET = re.compile(r"[()\[\]]")
_SENSOR_ID = re.compile(r"i|(sensor|device|imu)(_?(id|name))?|instance")
_RATE = re.compile(r"(?:rate|frequency)\W{0,9}(\d{1,6}(?:\.\d+)?)\s*hz", re.IGNORECASE)

Row = list[str]


def _echoed(*fields: tuple[str, str]) -> Row:
    names = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
    for name, axes in fields:
        names += [*(f"{name}.{axis}" for axis in axes), *[f"{name}_covariance"] * 9]
    return names


_ECHOES = (
    _echoed(("orientation", "xyzw"), ("angular_velocity", "xyz"), ("linear_acceleration", "xyz")),
    _echoed(("magnetic_field", "xyz")),
)
"""What ``ros2 topic echo --csv`` writes, with no header, for an Imu and a MagneticField."""


def split(lines: Any, delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def is_data(row: Row) -> bool:
    if not any(map(str.strip, row)):
        return False
    is_comment = row[0].startswith(("#", "//", "\x1a"))
    return not is_comment or (len(row) > 1 and bool(_SPREADSHEET_ERROR.fullmatch(row[0].strip())))


def _cells(line: str, delimiter: str) -> Row:
    try:
        return next(split([line.lstrip("#%/ ") if line[1:2] == " " else line], delimiter), [])
    except csv.Error:
        return []


def _count_numbers(cells: Row) -> int:
    return len(values.readable(cells, partial(values.parse_number, decimal_comma=True)))


def _is_units(row: Row) -> bool:
    cells = [cell.strip("()[] ") for cell in row]
    return not _count_numbers(row) and any(find_unit(q, cell) for cell in cells for q in UNITS)


def _echoed_header(cells: Row) -> Row | None:
    has_stamp = cells[0].isdecimal() and cells[1].isdecimal() and not _count_numbers(cells[2:3])
    return next((names for names in _ECHOES if has_stamp and len(names) == len(cells)), None)


def _find_header(lines: Sequence[str], asked: Mapping[str, Sequence[str]]) -> tuple[int, str, Row]:
    """The number of lines before the data, the delimiter, and the columns' names."""
    best: tuple[int, int, str, Row] = (1, 0, "", [])
    first_data = None
    for number, line in enumerate(lines[:MAX_TITLE_LINES]):
        for delimiter in (mark for mark in _DELIMITERS if mark in line):
            cells = _cells(line, delimiter)
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"line {number + 1} has more than {MAX_COLUMNS} columns")
            if 2 * _count_numbers(cells) > max(len(cells), 4):
                if delimiter != "," or ";" not in line and "\t" not in line:
                    first_data = first_data or (number, delimiter, cells)
                continue
            # Prose can hold a few names too, so spaces count only where little else does.
            known = count_known(cells, asked)
            is_spaced = 2 * known > len(cells) and not first_data and best[1] != number + 1
            if known > best[0] and (delimiter != " " or is_spaced):
                best = known, number + 1, delimiter, cells
        if best[2] and first_data and first_data[0] >= best[1]:
            break
    if best[2]:
        return best[1:]
    if first_data and ((echoed := _echoed_header(first_data[2])) or asked):
        return *first_data[:2], echoed or [""] * len(first_data[2])
    start = next((line for line in lines if line.strip()), "")
    raise InputError(
        f"found no header like {CLEAN_FORM} (it starts {start[:80]!r}); "
        "name or number the columns, as in --columns gyro=2,3,4"
    )


class Layout:
    """``names`` are the header's, with any row of units. ``sample`` is the first rows."""

    def __init__(self, path: Path, asked: Mapping[str, Sequence[str]]) -> None:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        self.encoding = detect_encoding(head)
        text = head.decode(self.encoding, errors="replace")
        if not text.strip():
            raise InputError("it is empty")
        if text.startswith(("PK\x03", "\x1f")) or "\0" in text.rstrip("\0")[:1000]:
            raise InputError(
                "it is not a bag, a ULog, a BROAD trial or CSV text; unpack it, or save as CSV"
            )
        lines = re.split(r"\r\n|\r|\n", text)
        self.skip, self.delimiter, self.header = _find_header(lines, asked)
        rate = _RATE.search("\n".join(line[:1000] for line in lines[: self.skip]))
        self.title_rate = float(rate[1]) if rate else 0.0
        is_cut = len(head) == _HEAD_BYTES and len(lines) > self.skip + 1
        rows = (_cells(line, self.delimiter) for line in lines[self.skip : -1 if is_cut else None])
        self.sample, self.names = list(filter(is_data, rows)), self.header
        self.unit_row = self.sample.pop(0) if self.sample and _is_units(self.sample[0]) else None
        if self.unit_row:
            pairs = zip_longest(self.header, self.unit_row[: len(self.header)], fillvalue="")
            self.names = [
                n if values.is_missing(u) else f"{n} ({_BRACKET.sub('', u)})" for n, u in pairs
            ]
        if not self.sample:
            raise InputError("it has a header but no rows")
        self.only = self._first_sensor()
        """Where several sensors' rows take turns: the column that names them, and the first."""
        self.sample = [row for row in self.sample if self.is_wanted(row)]

    def _first_sensor(self) -> tuple[int, str] | None:
        for column, name in enumerate(self.header):
            cells = self.cells(column) if _SENSOR_ID.fullmatch(plain(name)) else []
            if 1 < len(set(cells)) <= min(16, len(cells) // 10):
                return column, cells[0]
        return None

    def is_wanted(self, row: Row) -> bool:
        return not self.only or row[self.only[0] : self.only[0] + 1] == [self.only[1]]

    def cells(self, column: int) -> list[str]:
        """Of the sample, with an empty one where a row is short."""
        return [row[column] if column < len(row) else "" for row in self.sample]

    def titles(self, columns: Sequence[int]) -> str:
        return ", ".join(self.header[i].strip() or f"column {i + 1}" for i in columns)
