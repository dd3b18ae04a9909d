"""What every kind of recording offers, and the choices that a user can make about it."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from attitude_estimation.measurements import SOURCES, ImuSample, MagSample, Measurement, Numbers

AUTO = "auto"
NONE = "none"


@dataclass(slots=True)
class Truth:
    """The true attitude (x, y, z, w; body to world). NaN marks a stretch without truth."""

    time: float
    quaternion: Numbers
    angular_velocity: Numbers = None
    gyro_bias: Numbers = None


Item = tuple[float, Measurement | Truth]
"""The time of arrival, in seconds, and what arrived."""


@dataclass(frozen=True, kw_only=True)
class Selection:
    """What to read, where the recording alone does not settle it."""

    topics: Mapping[str, str] = field(default_factory=dict)
    """Topic by input name. A key that is the topic itself leaves the input to its type."""
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    rate: float | None = None
    truth: str = NONE
    inputs: Collection[type] = tuple(SOURCES)
    """The kinds of measurement to look for."""

    @property
    def only_truth(self) -> bool:
        return not self.inputs


class Recording(ABC):
    """Iterating gives each ``Item`` in order of arrival, as recorded: nothing is filtered."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.choices: list[str] = []
        """The topics or columns in use, to tell the user."""
        self.warnings: list[str] = []
        """What could not be read. Complete only once the recording has been iterated."""
        self.kinds: set[type] = set()
        self.units: dict[str, float] = {}
        """The size in SI of the stored gyro, accel and mag values, where that is known."""
        self.wanted_units: dict[str, float] = {}
        """The same for the values given out; SI where absent."""
        self.resources = ExitStack()

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self.resources.close()

    def __iter__(self) -> Iterator[Item]:
        gyro, accel, mag = (
            self.units[name] / self.wanted_units.get(name, 1.0) if name in self.units else 1.0
            for name in ("gyro", "accel", "mag")
        )
        if gyro == accel == mag == 1.0:
            return self._read()
        return _rescaled(self._read(), gyro, accel, mag)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    @abstractmethod
    def progress(self) -> float:
        """The fraction that the current iteration has read."""

    @abstractmethod
    def _read(self) -> Iterator[Item]:
        """The items, in their stored units."""


def _rescaled(items: Iterator[Item], gyro: float, accel: float, mag: float) -> Iterator[Item]:
    for arrival, item in items:
        if isinstance(item, ImuSample):
            item.gyro = _scaled(item.gyro, gyro)
            item.accel = _scaled(item.accel, accel)
            item.gyro_variance *= gyro * gyro
            item.accel_variance *= accel * accel
        elif isinstance(item, MagSample):
            item.field = _scaled(item.field, mag)
            item.variance *= mag * mag
        yield arrival, item


def _scaled(vector: Any, scale: float) -> Any:
    return None if vector is None else (vector[0] * scale, vector[1] * scale, vector[2] * scale)
