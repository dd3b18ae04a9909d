"""Which of a CSV file's columns hold each quantity, from their names, units and values together."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.parameters.declaration import closest
from attitude_estimation.parameters.inputs import GRAVITY
from attitude_estimation.recordings import evidence
from attitude_estimation.recordings.readers.csv import telemetry, values
from attitude_estimation.recordings.readers.csv.layout import Layout
from attitude_estimation.recordings.readers.csv.names import (
    AXES,
    Name,
    is_second_choice,
    parse_name,
    plain,
    split_unit,
)
from attitude_estimation.recordings.recording import Selection
from attitude_estimation.recordings.units import find_unit

_NANOSECONDS = re.compile(r".*?(nanosec|nsecs?)")
_TRUE = re.compile(r"truth|true|mocap|(^|_)(gt|ref)(_|$)")
_MOST_LISTED = 8


class Columns(NamedTuple):
    """One quantity's columns. ``units`` holds each spelling that their names give."""

    indices: tuple[int, ...]
    units: frozenset[str]


def _flag(quantity: str) -> str:
    return f"--columns {quantity}={','.join(AXES[quantity].upper())}"


class ColumnChooser:
    """``hint`` is the quantity that the file's own name suggests, for columns like "x"."""

    def __init__(self, layout: Layout, selection: Selection, hint: str) -> None:
        self._layout, self._header, self._selection = layout, layout.names, selection
        self._given = {
            quantity: self._find_given(quantity, names)
            for quantity, names in selection.columns.items()
            if names and not telemetry.kind_of(quantity)
        }
        names = {i: parse_name(name, hint) for i, name in enumerate(self._header)}
        self._all = {i: name for i, name in names.items() if name}
        taken = {index for columns in self._given.values() for index in columns.indices}
        self._free = {i: name for i, name in self._all.items() if i not in taken}

    def choose(self, wanted: Sequence[str]) -> dict[str, Columns]:
        """The columns of each wanted quantity that is there."""
        chosen = {}
        for quantity in wanted:
            if quantity in self._given:
                chosen[quantity] = self._checked(quantity, self._given[quantity])
            elif quantity not in self._selection.columns:
                choose = self._choose_time if quantity == "time" else self._choose_vector
                if columns := choose(quantity):
                    chosen[quantity] = columns
        return chosen

    def device_attitude(self) -> tuple[str, Columns] | None:
        """Its own "orientation" or "euler" angles, if it has just one set."""
        for quantity in ("orientation", "euler"):
            if len(groups := self._whole_groups(quantity, self._found(quantity, self._all))) == 1:
                return quantity, groups[0]
        return None

    def unused(self, chosen: Sequence[Columns]) -> str:
        """Those that could be a sensor's come first."""
        used = {index for columns in chosen for index in columns.indices}
        rest = [i for i in range(len(self._header)) if i not in used and self._is_filled(i)]
        sensors = [i for i, name in self._all.items() if name.quantity in ("gyro", "accel", "mag")]
        first = [i for i in rest if i in sensors][: 3 * _MOST_LISTED]
        listed = first + [i for i in rest if i not in sensors][: max(_MOST_LISTED - len(first), 0)]
        more = f" and {len(rest) - len(listed)} more" if len(rest) > len(listed) else ""
        return self._layout.titles(listed) + more

    def _is_filled(self, index: int) -> bool:
        rows = self._layout.sample
        return any(index < len(row) and not values.is_missing(row[index]) for row in rows)

    def numbers(self, indices: Sequence[int]) -> Array:
        """Of the first rows."""
        cells = [self._layout.cells(index) for index in indices]
        has_comma = values.uses_decimal_comma(cell for column in cells for cell in column)
        parse = partial(values.parse_number, decimal_comma=has_comma)
        return np.array([[values.or_nan(parse, cell) for cell in column] for column in cells]).T

    def _found(self, quantity: str, names: Mapping[int, Name]) -> dict[int, Name]:
        if quantity not in ("truth", "orientation"):
            return {i: name for i, name in names.items() if name.quantity == quantity}
        found = {i: name for i, name in names.items() if name.quantity == "truth"}
        if self._selection.only_truth:
            return found
        is_true = quantity == "truth"  # a device's own estimate is not
        return {i: name for i, name in found.items() if bool(_TRUE.search(name.group)) == is_true}

    def _whole_groups(self, quantity: str, found: Mapping[int, Name]) -> list[Columns]:
        axes, groups = AXES[quantity], dict[str, list[int]]()
        for index, name in sorted(found.items(), key=lambda item: axes.index(item[1].axis)):
            # However unevenly they are named, just enough columns leave no other choice.
            groups.setdefault("" if len(found) == len(axes) else name.group, []).append(index)
        return [
            Columns(tuple(group), frozenset({found[i].unit for i in group} - {""}))
            for group in groups.values()
            if {found[i].axis for i in group} == set(axes)
        ]

    def _fault(self, quantity: str, columns: Columns) -> str:
        """Why these values cannot be that sensor's. Empty if they can."""
        if quantity not in ("gyro", "accel"):
            return ""
        numbers = self.numbers(columns.indices)
        if quantity == "accel":
            return "" if evidence.holds_gravity(numbers) else "hold no gravity"
        sizes = np.linalg.norm(numbers[evidence.are_whole(numbers)], axis=1)
        is_gravity = len(sizes) >= evidence.FEWEST_ROWS and not columns.units
        if is_gravity and np.quantile(np.abs(sizes / GRAVITY - 1.0), 0.75) < 0.03:
            return "have the steady size of gravity"
        return ""

    def _checked(self, quantity: str, columns: Columns) -> Columns:
        is_needed = quantity != "accel" or self._selection.needs_gravity
        if not (fault := is_needed and self._fault(quantity, columns)):
            return columns
        groups = self._whole_groups(quantity, self._found(quantity, self._all))
        better = [each for each in groups if not self._fault(quantity, each)]
        sensor = "accelerometer" if quantity == "accel" else quantity
        text = f"{self._layout.titles(columns.indices)} {fault}, so they are not the {sensor}"
        if better:
            names = ",".join(split_unit(self._header[i])[0].strip() for i in better[0].indices)
            raise InputError(f"{text}; pass --columns {quantity}={names}")
        if quantity == "gyro":  # a steady turn can have that size too
            return columns
        raise InputError(
            f"{text}; export the total acceleration, or if the file has the device's "
            "quaternion, pass -p use_orientation:=true"
        )

    def _choose_vector(self, quantity: str) -> Columns | None:
        found = self._found(quantity, self._free)
        groups = self._whole_groups(quantity, found)
        if quantity == "orientation":
            return groups[0] if len(groups) == 1 and len(groups[0].indices) == 4 else None
        names = ", ".join(repr(self._header[index]) for index in found)
        if not groups and any(name.is_named for name in found.values()):
            raise InputError(
                f"{quantity} has only the columns {names}; name them all with {_flag(quantity)}, "
                f"or leave it out with --columns {quantity}=none"
            )
        filled = [each for each in groups if any(map(self._is_filled, each.indices))]
        sound = [each for each in filled if not self._fault(quantity, each)]
        if not (groups := sound or filled or groups):
            return None

        def rank(columns: Columns) -> tuple[bool, bool]:
            name = found[columns.indices[0]]
            return not name.is_named, is_second_choice(name.group)

        best = [each for each in groups if rank(each) == min(map(rank, groups))]
        if len(best) > 1 or len(best[0].indices) > len(AXES[quantity]):
            raise InputError(f"{quantity} could be any of {names}; choose with {_flag(quantity)}")
        return self._checked(quantity, best[0])

    def _choose_time(self, quantity: str) -> Columns | None:
        header, found = self._header, self._found(quantity, self._free)
        if not (found := {i: name for i, name in found.items() if self._is_filled(i)}):
            return None
        fractions = [i for i, name in enumerate(header) if _NANOSECONDS.fullmatch(plain(name))]
        seconds = [i for i, name in found.items() if re.search(r"(^|_)secs?$", name.group)]
        if len(fractions) == len(seconds) == 1:
            return Columns((seconds[0], fractions[0]), frozenset({"s"}))
        stamps = [index for index, name in found.items() if "header_stamp" in name.group]
        bare = [index for index, name in found.items() if name.group in ("time", "timestamp", "t")]
        ticks = [index for index, name in found.items() if name.group == "sampletimefine"]
        known = [i for i, name in found.items() if not name.unit or find_unit("time", name.unit)]
        bare = [index for index in bare if index in known]
        epochs = [index for index in known if found[index].group in ("epoch", "epoc")]
        for indices in (list(found), stamps, bare, ticks, epochs, known):
            if len(indices) == 1:
                return Columns((indices[0],), frozenset({found[indices[0]].unit} - {""}))
        options = " or ".join(repr(header[index]) for index in found)
        raise InputError(f"the time could be {options}; choose with --columns time=NAME")

    def _find_given(self, quantity: str, names: Sequence[str]) -> Columns:
        if quantity not in AXES or quantity == "euler":
            known = ", ".join(name for name in [*AXES, *telemetry.KINDS] if name != "euler")
            raise InputError(f"--columns takes one of {known}, not {quantity!r}")
        if len(names) not in ((1, 2) if quantity == "time" else (len(AXES[quantity]),)):
            order = ",".join(AXES[quantity].upper()) or "NAME"
            raise InputError(f"write the columns of {quantity} as --columns {quantity}={order}")
        indices, units = tuple(map(self.index_of, names)), set()
        for index in indices:
            parsed = parse_name(self._header[index])
            same = parsed and parsed.quantity == quantity
            units.add(parsed.unit if parsed and same else split_unit(self._header[index])[1])
        return Columns(indices, frozenset(units - {""}))

    def index_of(self, name: str) -> int:
        header = self._header
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(header):
            return int(name) - 1
        for simplify in (str.strip, plain, lambda text: plain(split_unit(text)[0])):
            matches = [i for i, cell in enumerate(header) if simplify(cell) == simplify(name)]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(f"several columns are called {name!r}; give its number, from 1")
        raise InputError(f"there is no column {name!r}" + closest(name, header))
