"""The time of each row of a CSV file."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.recordings.readers.csv import values
from attitude_estimation.recordings.readers.csv.columns import Columns
from attitude_estimation.recordings.readers.csv.layout import Layout, Row
from attitude_estimation.recordings.readers.csv.names import plain
from attitude_estimation.recordings.units import UNITS

_COUNTERS = ("packetcounter", "packet_counter", "samplecounter", "sample_counter", "counter")
_COUNTER_RANGE = 2**16
_MOST_FINE_TICKS = 1100  # in a step; Xsens counts either tenths of a millisecond, or microseconds


class RowClock(NamedTuple):
    """``read`` takes a row and its place, from zero. It raises ``ValueError`` for a bad time."""

    read: Callable[[Row, int], float]
    columns: tuple[int, ...]
    meaning: str


def counted_clock(rate: float) -> RowClock:
    if not 1e-6 <= rate <= 1e6:
        raise InputError(f"--rate must lie between 1e-06 and 1e+06 Hz, not {rate}")
    return RowClock(lambda row, place: place / rate, (), f"{rate:g} rows a second")


class _Counter:
    """A count of samples that starts again at 65536. Those that it skips were lost."""

    def __init__(self, column: int, rate: float) -> None:
        self._column, self._rate, self._last, self._total = column, rate, -1, 0

    def __call__(self, row: Row, place: int) -> float:
        if place == 0:
            self._last, self._total = -1, 0
        count = int(row[self._column])
        self._total += (count - self._last) % _COUNTER_RANGE if self._last >= 0 else 0
        self._last = count
        return self._total / self._rate


class _Ticks:
    """A count of ticks, which may be held in 16 or 32 bits and then starts again at zero."""

    def __init__(self, column: int, divisor: int, number: Callable[[str], float]) -> None:
        self._column, self._divisor, self._number = column, divisor, number
        self._last = self._wrapped = 0.0

    def __call__(self, row: Row, place: int) -> float:
        ticks = self._number(row[self._column])
        if place == 0:
            self._wrapped = 0.0
        elif ticks < self._last and self._divisor > 1:
            for size in (2**16, 2**32):
                self._wrapped += size * (self._last < size and self._last - ticks > 0.99 * size)
        self._last = ticks
        return (ticks + self._wrapped) / self._divisor


def title_clock(layout: Layout) -> RowClock:
    if not (rate := layout.title_rate):
        names = ", ".join(layout.header)[:300]
        raise InputError(
            f"no column holds the time ({names}); pass --columns time=NAME or --rate HZ"
        )
    for index, name in enumerate(layout.header):
        if plain(name) in _COUNTERS and layout.cells(index)[0].strip().isdecimal():
            return RowClock(_Counter(index, rate), (index,), f"at {rate:g} Hz, as the title says")
    return counted_clock(rate)._replace(meaning=f"{rate:g} rows a second, as the title says")


def column_clock(
    layout: Layout, found: Columns, unit: str | None, number: Callable[[str], float], is_fast: bool
) -> RowClock:
    """``unit`` is the stated one. ``is_fast`` says that rows cannot be seconds apart."""
    first, last = found.indices[0], found.indices[-1]
    cells = [cell for cell in layout.cells(last) if cell.strip()]
    if values.readable(cells[:200], values.parse_clock):
        dates = [i for i, name in enumerate(layout.names) if plain(name) == "date" and i != last]
        parts = found.indices
        if dates and re.match(r"\s*\d{4}", layout.cells(dates[0])[0]) and ":" in cells[0][:4]:
            parts = (dates[0], last)
        return RowClock(
            lambda row, _: values.parse_clock(" ".join(row[i].strip() for i in parts)),
            parts,
            "as a clock, UTC unless it has a zone",
        )
    if not (times := values.readable(cells, number)):
        raise InputError(
            f"cannot read {(cells or [''])[0][:40]!r} in {layout.names[last]!r} as a time; "
            "write a number with no unit or digit grouping, or ISO 8601 "
            "as in 2024-01-31T13:45:00.250Z"
        )
    if first != last:
        meaning = "in s and ns"
        return RowClock(
            lambda row, _: number(row[first]) + number(row[last]) / 1e9, found.indices, meaning
        )
    if unit is None and plain(layout.names[first]) == "sampletimefine":
        is_coarse = len(times) > 1 and np.median(np.abs(np.diff(times))) < _MOST_FINE_TICKS
        name, divisor = ("tenths of a ms", 10**4) if is_coarse else ("us", 10**6)
    else:
        name = unit or values.infer_time_unit(times, is_fast)
        divisor = round(1 / UNITS["time"][name])
    meaning = f"in {name}" if unit else f"taken to be in {name}"
    return RowClock(_Ticks(first, divisor, number), (first,), meaning)
