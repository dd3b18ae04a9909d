"""A user's own star catalogue, from a table saved as text."""

import csv
import math
import re
from collections.abc import Iterator

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.files import read_text
from attitude_estimation.references.catalogue import MILLIARCSECOND, Catalogue

_NAMES = {
    "id": ("id", "starid", "sourceid", "hip", "hr", "number", "star"),
    "ra": ("ra", "rightascension", "raicrs", "raj2000"),
    "dec": ("dec", "de", "declination", "deicrs", "dej2000", "decj2000"),
    "pmra": ("pmra", "pmracosdec"),
    "pmdec": ("pmdec", "pmde"),
    "parallax": ("parallax", "plx"),
    "epoch": ("epoch", "refepoch"),
    "x": ("x",),
    "y": ("y",),
    "z": ("z",),
}
_DEGREE = math.radians(1.0)
_ANGLES = {
    **dict.fromkeys(("", "deg", "degree", "degrees", "°"), _DEGREE),
    **dict.fromkeys(("rad", "radian", "radians"), 1.0),
}
_RATES = {
    **dict.fromkeys(("", "masyr", "masyear"), MILLIARCSECOND),
    **dict.fromkeys(("arcsecyr", "arcsecyear"), 1e3 * MILLIARCSECOND),
}
_UNITS = {
    "ra": {**_ANGLES, **dict.fromkeys(("h", "hour", "hours", "hms"), 15 * _DEGREE)},
    "dec": {**_ANGLES, "dms": _DEGREE},
    "pmra": _RATES,
    "pmdec": _RATES,
    "parallax": {"": 1e-3, "mas": 1e-3, "arcsec": 1.0},
    "epoch": {"": 1.0, "yr": 1.0, "year": 1.0},
}
_SPELLINGS = {
    name + unit: (column, unit, rank)
    for column, names in _NAMES.items()
    for rank, name in enumerate(names)
    for unit in _UNITS.get(column, ("",))
}
_SEXAGESIMAL = re.compile(r"([-+]?)(\d+)[: hd°]+(\d+)[: m'′]+(\d+\.?\d*)[s\"″]?")
_HEADER_WITHIN = 200
_EMPTY = ("", "nan", "null", "na", "n/a", "-", "--")

Columns = dict[str, tuple[int, str]]
"""Each column's place in a row, and its unit."""


def read_catalogue(path: str) -> Catalogue:
    """Columns id, ra, dec (or x, y, z), and optionally pmra, pmdec, parallax and epoch."""
    lines = read_text(path).replace("\u2212", "-").replace("\0", "").split("\n")
    start, delimiter, columns, width = _find_header(lines, path)
    stars: dict[int, list[float]] = {}
    plain_ra = "ra" in columns and not columns["ra"][1]
    for place, cells in _rows(lines, start, delimiter, path):
        try:
            if any(cells[width:]):
                raise ValueError("it has more cells than the header; are commas decimal marks?")
            cells += [""] * (width - len(cells))
            number, row = _star_id(cells[columns["id"][0]]), _star(cells, columns)
            if stars.setdefault(number, row) != row:
                raise ValueError(f"star {number} is listed twice, with different values")
        except ValueError as error:
            raise InputError(f"{path}, line {place}: {error}") from error
        plain_ra = plain_ra and not _SEXAGESIMAL.fullmatch(cells[columns["ra"][0]])
    if not stars:
        raise InputError(f"{path} has a header but no stars")
    ids = sorted(stars)
    rows = np.array([stars[number] for number in ids])
    if plain_ra and len(rows) > 3 and np.abs(rows[:, 0]).max() <= 24 * _DEGREE:
        raise InputError(
            f"{path}: no ra is above 24, so it may be in hours or radians: "
            "name the column 'ra (deg)', 'ra (h)' or 'ra (rad)'"
        )
    return Catalogue(np.array(ids, np.uint64), rows)


def _rows(
    lines: list[str], start: int, delimiter: str, path: str
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        map(str.strip, lines[start:]) if delimiter == " " else lines[start:],
        delimiter=delimiter,
        skipinitialspace=True,
    )
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cell.strip("-") for cell in cells) and not cells[0].startswith("#"):
                yield start + reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {start + reader.line_num}: {error}") from error


def _find_header(lines: list[str], path: str) -> tuple[int, str, Columns, int]:
    for number, line in enumerate(lines[:_HEADER_WITHIN], start=1):
        for delimiter in ",;\t| ":
            text = line[:20000].lstrip("# \ufeff")
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            columns = _name_columns(cells)
            if {"id", "ra", "dec"} <= set(columns) or {"id", "x", "y", "z"} <= set(columns):
                _check_units(cells, columns, path)
                return number, delimiter, columns, len(cells)
    raise InputError(f"{path} has no header with the columns id, ra, dec (or id, x, y, z)")


def _squeezed(text: str) -> str:
    return re.sub(r"[^a-z0-9°]", "", text.lower())


def _name_columns(cells: list[str]) -> Columns:
    found = []
    for place, cell in enumerate(cells):
        name, unit = re.split(r"[(\[]|$", cell, maxsplit=1)
        if spelling := _SPELLINGS.get(_squeezed(cell)):
            found.append((spelling[2], place, spelling[0], spelling[1]))
        elif spelling := _SPELLINGS.get(_squeezed(name)):
            found.append((spelling[2], place, spelling[0], _squeezed(unit)))
    return {column: (place, unit) for _, place, column, unit in sorted(found, reverse=True)}


def _check_units(cells: list[str], columns: Columns, path: str) -> None:
    for column, (place, unit) in columns.items():
        if column in _UNITS and unit not in _UNITS[column]:
            raise InputError(f"{path}: the unit of the column {cells[place]!r} is not known")


def _star_id(cell: str) -> int:
    match = re.fullmatch(r"(?:[A-Za-z]+ ?)?(\d{1,20})(?:[.,]0+)?", cell, re.ASCII)
    # 32.349 or 32,000 could be a thousands mark, and 4.6E+18 has lost its digits.
    if not match or re.search(r"[.,]000$", cell) or int(match[1]) >= 2**64:
        raise ValueError(f"the id {cell!r:.40} is not a plain whole number")
    return int(match[1])


def _value(cells: list[str], columns: Columns, column: str, default: float | None = None) -> float:
    place, unit = columns.get(column, (None, ""))
    cell = "" if place is None else cells[place]
    if default is not None and cell.lower() in _EMPTY:
        return default
    scale = _UNITS[column][unit] if column in _UNITS else 1.0
    text = cell.replace(",", ".")
    if column in ("ra", "dec") and (parts := _SEXAGESIMAL.fullmatch(text)):
        if column == "ra" and not unit and not re.search("[d°]", text):
            scale *= 15
        size = float(parts[2]) + float(parts[3]) / 60 + float(parts[4]) / 3600
        return scale * (-size if parts[1] == "-" else size)
    try:
        value = float(text.removeprefix("J") if column == "epoch" else text)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e100:
        raise ValueError(f"{column} is {cell!r:.40}, which is not a number")
    return scale * value


def _star(cells: list[str], columns: Columns) -> list[float]:
    if "ra" in columns and "dec" in columns:
        ra, dec = _value(cells, columns, "ra"), _value(cells, columns, "dec")
        if abs(ra) > 2 * math.pi + 1e-6 or abs(dec) > math.pi / 2 + 1e-6:
            raise ValueError("ra is beyond 360°, or dec beyond 90°; check the header's units")
    else:
        x, y, z = (_value(cells, columns, axis) for axis in "xyz")
        if not (x or y or z):
            raise ValueError("x, y and z are all zero")
        ra, dec = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
    epoch = _value(cells, columns, "epoch", 2000.0)
    if not 1800 <= epoch <= 2200:
        raise ValueError(f"the epoch must be a year, not {epoch:g}")
    rates = [_value(cells, columns, column, 0.0) for column in ("pmra", "pmdec")]
    return [ra, dec, *rates, max(_value(cells, columns, "parallax", 0.0), 0.0), epoch]
