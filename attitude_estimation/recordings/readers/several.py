"""A folder or several files as one recording. Each sensor has its own file and its own ticks."""

import heapq
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.measurements import ACCELERATION, IMU, Acceleration, ImuSample
from attitude_estimation.recordings.readers.csv.names import is_second_choice, quantity_of_file
from attitude_estimation.recordings.readers.csv.reader import CsvRecording
from attitude_estimation.recordings.recording import Item, Recording, Selection, Truth

MAX_FILES = 256
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")

_ORDER = "mag", "accel", "gyro"  # among equal times, so that each estimate has seen the others
_TRUTH = re.compile(r"truth|mocap|vicon", re.IGNORECASE)

Opener = Callable[[Path, Selection], Recording]


def tables_in(folder: Path) -> list[Path]:
    paths = (path for path in sorted(folder.iterdir()) if path.name[0] != "." and path.is_file())
    return [path for path in paths if path.suffix.lower() in TABLE_SUFFIXES]


def _quantities(part: Recording) -> set[str]:
    return part.quantities if isinstance(part, CsvRecording) else set()


def _as_accelerations(items: Iterator[Item]) -> Iterator[Item]:
    for arrival, item in items:
        if isinstance(item, ImuSample):
            item = Acceleration(item.time, None, item.accel)
        yield arrival, item


class SeveralRecordings(Recording):
    """Of a ``folder``, a file that holds no sensor is passed over. One that is named is refused."""

    def __init__(
        self, paths: Sequence[Path], folder: Path | None, selection: Selection, opener: Opener
    ) -> None:
        super().__init__(folder or paths[0])
        if len(paths) > MAX_FILES:
            raise InputError(f"{len(paths)} files are more than the limit of {MAX_FILES}")
        self.paths = list(paths)
        self._selection, self._opener = replace(selection, is_one_of_several=True), opener
        self._passed_over: dict[Path, str] = {}
        with self.resources as resources:  # closed here only if the choice fails
            parts = [part for path in paths if (part := self._open(path, folder is not None))]
            self._parts = sorted(self._without_rivals(parts), key=self._rank)
            self._describe()
            self.resources = resources.pop_all()

    def _open(self, path: Path, may_fail: bool) -> Recording | None:
        selection = self._selection
        if _TRUTH.search(path.stem) and selection.truth != "none":
            selection = replace(selection, inputs=())
        try:
            return self.resources.enter_context(self._opener(path, selection))
        except InputError as error:
            if not may_fail:
                raise InputError(f"{path.name}: {error}") from error
            self._passed_over[path] = str(error)
            return None

    def _without_rivals(self, parts: list[Recording]) -> Iterator[Recording]:
        """Each quantity comes from one file."""
        owners: dict[str, Recording] = {}
        for quantity in sorted(set().union(*map(_quantities, parts))):
            found = [part for part in parts if quantity in _quantities(part)]
            first = [part for part in found if not is_second_choice(part.path.stem)] or found
            if len(first) > 1:
                names = " or ".join(part.path.name for part in first)
                raise InputError(f"{quantity} could be in {names}; name only the files to use")
            owners[quantity] = first[0]
        for path, cause in self._passed_over.items():
            if (quantity := quantity_of_file(path.stem)) in _ORDER[1:] and quantity not in owners:
                raise InputError(f"{path.name}: {cause}")
        for part in parts:
            lost = {name for name in _quantities(part) if owners[name] is not part}
            if lost and lost == _quantities(part):
                self._passed_over[part.path] = f"{owners[min(lost)].path.name} is used instead"
            elif lost:
                columns = {**self._selection.columns, **dict.fromkeys(lost, ())}
                yield self._opener(part.path, replace(self._selection, columns=columns))
            else:
                yield part

    @staticmethod
    def _rank(part: Recording) -> int:
        return max((i for i, name in enumerate(_ORDER) if name in _quantities(part)), default=0)

    def _is_force_apart(self, part: Recording) -> bool:
        has_gyro = ["gyro" in _quantities(other) for other in self._parts]
        return _quantities(part) & {"gyro", "accel", "orientation"} == {"accel"} and any(has_gyro)

    def _describe(self) -> None:
        for part in self._parts:
            name, is_apart = part.path.name, self._is_force_apart(part)
            self.choices += [f"{name}: {choice}" for choice in part.choices]
            self.kinds |= part.kinds | ({Acceleration} if is_apart else set())
            self.units |= part.units
            self.unitless |= part.unitless
            self.assumed_units |= part.assumed_units
            for source in part.origins:
                self.origins[ACCELERATION if is_apart and source == IMU else source] = name
        self.choices += [
            f"unused: {p.name} ({textwrap.shorten(why, 120)})"
            for p, why in self._passed_over.items()
        ]
        if not self.kinds - {Truth}:
            causes = "; ".join(f"{p.name}: {why[:200]}" for p, why in self._passed_over.items())
            raise InputError(f"no file holds a sensor ({causes[:1000]})")

    def progress(self) -> float:
        return max(part.progress() for part in self._parts)

    def locate(self, counts: Mapping[Any, tuple[str, int]]) -> dict[Any, str]:
        places: dict[Any, str] = {}
        for part in self._parts:
            own = {
                key: (IMU if source == ACCELERATION else source, count)
                for key, (source, count) in counts.items()
                if self.origins.get(source) == part.path.name
            }
            places |= part.locate(own)
        return places

    def _timed(self, part: Recording, spans: dict[str, list[float]]) -> Iterator[Item]:
        items = part._read()
        for item in _as_accelerations(items) if self._is_force_apart(part) else items:
            spans.setdefault(part.path.name, [item[0], item[0]])[1] = item[0]
            yield item

    def _read(self) -> Iterator[Item]:
        spans: dict[str, list[float]] = {}
        yield from heapq.merge(*(self._timed(p, spans) for p in self._parts), key=itemgetter(0))
        for part in self._parts:
            for warning in part.warnings:
                self.warn(f"{part.path.name}: {warning}")
        if spans:
            late, early = (
                max(spans, key=lambda n: spans[n][0]),
                min(spans, key=lambda n: spans[n][1]),
            )
            if spans[late][0] > spans[early][1]:
                self.warn(
                    f"{early} ends at {spans[early][1]:.3f} s, before {late} starts at "
                    f"{spans[late][0]:.3f} s; the files' times must be on one clock"
                )
