"""CSV files, as people save them."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, TextIO

from attitude_estimation.errors import InputError
from attitude_estimation.files import detect_encoding
from attitude_estimation.measurements import ImuSample, MagSample, Velocity
from attitude_estimation.recordings.readers.csv import values
from attitude_estimation.recordings.readers.csv.columns import (
    Columns,
    choose_columns,
    count_known,
    plain,
)
from attitude_estimation.recordings.recording import AUTO, NONE, Item, Recording, Selection, Truth
from attitude_estimation.recordings.units import UNITS, VELOCITIES, checked_unit, find_unit

MAX_COLUMNS = 2000
MAX_TITLE_LINES = 200

_HEAD_BYTES = 2**18
_SAMPLE_ROWS = 200
_MAX_CELL_LINES = 10
_DELIMITERS = ",;\t| "
_KINDS: dict[str, type] = {"gyro": ImuSample, "accel": ImuSample, "mag": MagSample, "truth": Truth}
_KINDS |= dict.fromkeys(VELOCITIES, Velocity)
_CLEAN_FORM = "time,gx,gy,gz,ax,ay,az,mx,my,mz"

Row = list[str]


def _split(lines: Any, delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _cells(line: str, delimiter: str) -> Row:
    try:
        return next(_split([line.lstrip("#%/ ") if line[1:2] == " " else line], delimiter), [])
    except csv.Error:
        return []


def _count_numbers(cells: Row) -> int:
    return len(values.readable(cells, partial(values.parse_number, decimal_comma=True)))


def _find_header(lines: Sequence[str], selection: Selection) -> tuple[int, str, Row]:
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
                    first_data = first_data or (number, delimiter, [""] * len(cells))
                continue
            # Prose can hold a few names too, so spaces count only where little else does.
            known = count_known(cells, selection.columns)
            if known > best[0] and (delimiter != " " or 2 * known > len(cells) and not first_data):
                best = known, number + 1, delimiter, cells
        if best[2] and first_data and first_data[0] >= best[1]:
            break
    if best[2]:
        return best[1:]
    if first_data and selection.columns:
        return first_data
    start = next((line for line in lines if line.strip()), "")
    raise InputError(
        f"found no header like {_CLEAN_FORM} (it starts {start[:80]!r}); "
        "name or number the columns, as in --columns gyro=2,3,4"
    )


class CsvRecording(Recording):
    def __init__(self, path: Path, selection: Selection) -> None:
        super().__init__(path)
        self._size = path.stat().st_size
        self._position = 0
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        self._encoding = detect_encoding(head)
        text = head.decode(self._encoding, errors="replace")
        if not text.strip():
            raise InputError("it is empty")
        if text.startswith(("PK\x03", "\x1f")) or "\0" in text.rstrip("\0")[:1000]:
            raise InputError(
                "it is not a bag, a BROAD trial or CSV text; unpack it, or save as CSV"
            )
        lines = re.split(r"\r\n|\r|\n", text)
        self._skip, self._delimiter, header = _find_header(lines, selection)
        rows = (_cells(line, self._delimiter) for line in lines[self._skip :])
        sample = list(islice(filter(_is_data, rows), _SAMPLE_ROWS))
        self._header = header
        if sample and _is_units(sample[0]):
            self._unit_row: Row | None = sample.pop(0)
            pairs = zip_longest(header, self._unit_row[: len(header)], fillvalue="")
            header = [n if values.is_missing(u) else f"{n} ({u.strip('()[] ')})" for n, u in pairs]
        else:
            self._unit_row = None
        if not sample:
            raise InputError("it has a header but no rows")
        self._choose(header, sample, selection)

    def _choose(self, header: Row, sample: list[Row], selection: Selection) -> None:
        if selection.truth not in (AUTO, NONE):
            raise InputError(
                f"--truth {selection.truth} is no file, and a CSV file has no topics; "
                "name its columns with --columns truth=X,Y,Z,W"
            )
        wanted = [quantity for quantity, kind in _KINDS.items() if kind in selection.inputs]
        wanted += ["truth"] * (selection.truth != NONE) + ["time"] * (selection.rate is None)
        columns = choose_columns(header, selection.columns, wanted)
        time = columns.pop("time", None)
        self.kinds.update(_KINDS[quantity] for quantity in columns)
        if not (self.kinds if selection.only_truth else self.kinds - {Truth, Velocity}):
            needed = "qx,qy,qz,qw" if selection.only_truth else f"{_CLEAN_FORM}; see --columns"
            raise InputError(f"its columns are {', '.join(header)[:300]}, and not like {needed}")
        self._indices = [columns[name].indices if name in columns else () for name in _KINDS]
        cells = [row[i] for row in sample for each in self._indices for i in each if i < len(row)]
        self._decimal_comma = values.uses_decimal_comma(cells)
        self._number = partial(values.parse_number, decimal_comma=self._decimal_comma)
        self._rate = selection.rate
        if time:
            self._time = self._time_reader(header, sample, time, selection)
        elif self._rate is None:
            raise InputError("no column holds the time; pass --columns time=NAME or --rate HZ")
        elif not 1e-6 <= self._rate <= 1e6:
            raise InputError(f"--rate must lie between 1e-06 and 1e+06 Hz, not {self._rate}")
        else:
            self.choices.append(f"time: {self._rate:g} rows a second")
        for quantity, found in columns.items():
            unit = _stated_unit(quantity, found, selection) if quantity in UNITS else None
            if unit and unit != "a.u.":
                self.units[quantity] = UNITS[quantity][unit]
            self._say(quantity, found, f"in {unit}" if unit else "")

    def _say(self, quantity: str, found: Columns, unit: str) -> None:
        names = ", ".join(self._header[i].strip() or f"column {i + 1}" for i in found.indices)
        self.choices.append(f"{quantity}: {names} {unit}".rstrip())

    def _time_reader(
        self, header: Row, sample: list[Row], found: Columns, selection: Selection
    ) -> Callable[[Row], float]:
        first, last, number = found.indices[0], found.indices[-1], self._number
        cells = [row[last] for row in sample if last < len(row) and row[last].strip()]
        if values.readable(cells, values.parse_clock):
            dates = [i for i, name in enumerate(header) if plain(name) == "date" and i != last]
            parts = found.indices
            if dates and re.match(r"\s*\d{4}", sample[0][dates[0]]) and ":" in cells[0][:4]:
                parts = (dates[0], last)
            self._say("time", found._replace(indices=parts), "as a clock, UTC unless it has a zone")
            return lambda row: values.parse_clock(" ".join(row[i].strip() for i in parts))
        times = values.readable(cells, number)
        if not times:
            raise InputError(
                f"cannot read {(cells or [''])[0][:40]!r} in {header[last]!r} as a time; "
                "write a number with no unit or digit grouping, or ISO 8601 "
                "as in 2024-01-31T13:45:00.250Z"
            )
        if first != last:
            self._say("time", found, "in s and ns")
            return lambda row: number(row[first]) + number(row[last]) / 1e9
        unit = _stated_unit("time", found, selection)
        inferred = unit or values.infer_time_unit(times, has_accel=bool(self._indices[1]))
        self._say("time", found, f"in {unit}" if unit else f"taken to be in {inferred}")
        divisor = round(1 / UNITS["time"][inferred])
        return lambda row: number(row[first]) / divisor

    def progress(self) -> float:
        return self._position / self._size

    def _rows(self, file: TextIO) -> Iterator[tuple[int, Row | None]]:
        """Each row with its line number. None is a row that could not be split."""
        lines = (line.replace("\0", "") for line in islice(file, self._skip, None))
        reader = _split(lines, self._delimiter)
        while True:
            line = self._skip + reader.line_num + 1
            try:
                row = next(reader)
            except StopIteration:
                return
            except csv.Error:
                row = None
            if (end := self._skip + reader.line_num) - line > _MAX_CELL_LINES:
                self.warn(f"a quotation mark on line {line} hides the rows up to line {end}")
            if row is None or _is_data(row) and row != self._header and row != self._unit_row:
                yield line, row

    def _read(self) -> Iterator[Item]:
        good, bad, first_fault = 0, 0, ""
        with self.path.open("rb") as raw:
            file = io.TextIOWrapper(raw, self._encoding, errors="replace")
            for count, (line, row) in enumerate(self._rows(file)):
                if not count % 1024:
                    self._position = raw.tell()
                try:
                    time, (gyro, accel, mag, truth, *velocities) = self._parse(row, count)
                except values.AmbiguousValueError as error:
                    raise InputError(f"{self.path}, line {line}: {error}") from error
                except (ValueError, OverflowError) as error:
                    bad += 1
                    first_fault = first_fault or f"line {line}: {str(error)[:120]}"
                    continue
                good += 1
                # The field comes first, so that the estimate for this row has seen it.
                if mag:
                    yield time, MagSample(time, mag)
                if any(velocities):
                    yield from self._velocities(time, velocities)
                if gyro or accel:
                    yield time, ImuSample(time, gyro, accel)
                if truth:
                    yield time, Truth(time, truth)
        self._position = self._size
        if bad > good:
            raise InputError(f"{self.path}: most rows cannot be read; the first is {first_fault}")
        if bad:
            self.warn(f"skipped {bad} rows that cannot be read; the first is {first_fault}")

    def _velocities(self, time: float, vectors: list[Any]) -> Iterator[Item]:
        """A speed is along the body's x axis, and takes the place of that component."""
        speed, body, world = (
            vector and [value * self.units.get(name, 1.0) for value in vector]
            for name, vector in zip(VELOCITIES, vectors, strict=True)
        )
        if speed:
            body = [*speed, *(body[1:] if body else (math.nan, math.nan))]
        for vector, frame in ((body, ""), (world, "world")):
            if vector and not all(map(math.isnan, vector)):
                yield time, Velocity(time, tuple(vector), frame=frame)

    def _parse(self, row: Row | None, count: int) -> tuple[float, list[Any]]:
        if row is None:
            raise ValueError("a cell is too long")
        width = len(self._header)
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            raise ValueError(f"{len(row)} cells under {width} names")
        row += [""] * (width - len(row))
        time = self._time(row) if self._rate is None else count / self._rate
        if not math.isfinite(time):
            raise ValueError(f"the time is {time}")
        return time, [self._vector(row, indices) if indices else None for indices in self._indices]

    def _vector(self, row: Row, indices: Sequence[int]) -> tuple[float, ...] | None:
        if not self._decimal_comma:
            try:
                return tuple([float(row[index]) for index in indices])
            except ValueError:
                pass
        cells = [row[index] for index in indices]
        if all(map(values.is_missing, cells)):
            return None
        return tuple(math.nan if values.is_missing(c) else self._number(c) for c in cells)


def _is_data(row: Row) -> bool:
    return any(map(str.strip, row)) and not row[0].startswith(("#", "//", "\x1a"))


def _is_units(row: Row) -> bool:
    cells = [cell.strip("()[] ") for cell in row]
    return not _count_numbers(row) and any(find_unit(q, cell) for cell in cells for q in UNITS)


def _stated_unit(quantity: str, found: Columns, selection: Selection) -> str | None:
    if quantity in selection.units:
        return selection.units[quantity]
    units = {checked_unit(quantity, spelling) for spelling in found.units}
    if len(units) > 1:
        raise InputError(f"the columns of {quantity} differ in unit: {', '.join(sorted(units))}")
    return units.pop() if units else None
