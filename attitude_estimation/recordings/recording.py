"""What every kind of recording offers, and the choices that a user can make about it."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation import chunks
from attitude_estimation.chunks import Chunk
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import SOURCES, ImuSample, MagSample, Measurement, Numbers
from attitude_estimation.recordings.portions import Portion, in_chunks
from attitude_estimation.recordings.units import Finding

AUTO = "auto"
NONE = "none"


@dataclass(slots=True)
class Truth:
    """The true attitude (x, y, z, w; body to world). NaN marks a stretch without truth."""

    time: float
    quaternion: Numbers
    angular_velocity: Numbers | None = None
    gyro_bias: Numbers | None = None


Item = tuple[float, Measurement | Truth]
"""The time of arrival, in seconds, and what arrived."""


def truth_table(truths: Iterable[Truth]) -> Array:
    """(n, 5): each time and quaternion."""
    rows = ((truth.time, *np.asarray(truth.quaternion).tolist()) for truth in truths)
    return np.fromiter(chain.from_iterable(rows), float).reshape(-1, 5)


def as_portion(items: Sequence[Item]) -> Portion:
    measurements = ((arrival, item) for arrival, item in items if not isinstance(item, Truth))
    truths = (item for _, item in items if isinstance(item, Truth))
    return Portion(list(in_chunks(measurements)), truth_table(truths))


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
    needs_gravity: bool = True
    """Whether accelerations that hold none are refused."""
    use_orientation: bool = False
    world_frame: str = "enu"
    configured_units: Collection[str] = ()
    """The quantities whose unit a parameter gives, and which is therefore not guessed."""
    is_one_of_several: bool = False
    sigmas: Mapping[str, float] = field(default_factory=dict)
    """Of a CSV file's telemetry, which holds none."""
    full_sun: float = 1.0
    """What a photodiode reads when it faces the Sun."""
    mounted_frames: Collection[str] = ()
    """Telemetry of one of these names is in that frame, and otherwise in the body's."""

    @property
    def only_truth(self) -> bool:
        return not self.inputs


class Recording(ABC):
    """Iterating gives each ``Item`` in order of arrival, as recorded: nothing is filtered."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.paths = [path]
        """All that it reads."""
        self.origins: dict[str, str] = {}
        """For each of the estimator's inputs, the topic, columns or file that feeds it."""
        self.unitless: set[str] = set()
        """The quantities that are said to be in arbitrary units."""
        self.assumed_units: dict[str, Finding] = {}
        """Those of ``units`` that were found from the values alone."""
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
        factors = self._unit_factors()
        for arrival, item in self._read():
            _rescale(item, *factors)
            yield arrival, item

    def portions(self, size: int) -> Iterator[Portion]:
        """The same, in portions of about this many messages."""
        factors = self._unit_factors()
        for portion in self._read_portions(size):
            for _, item in portion.entries:
                _rescale(item, *factors)
            yield portion

    def _unit_factors(self) -> list[float]:
        return [
            self.units[name] / self.wanted_units.get(name, 1.0) if name in self.units else 1.0
            for name in ("gyro", "accel", "mag")
        ]

    def locate(self, counts: Mapping[Any, tuple[str, int]]) -> dict[Any, str]:
        """Where it holds each of these messages, given by input and place, if it has lines."""
        return {}

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    @abstractmethod
    def progress(self) -> float:
        """The fraction that the current iteration has read."""

    @abstractmethod
    def _read(self) -> Iterator[Item]:
        """The items, in their stored units."""

    def _read_portions(self, size: int) -> Iterator[Portion]:
        """A reader that can make chunks without making each measurement replaces this."""
        items = self._read()
        while batch := list(islice(items, size)):
            yield as_portion(batch)


def _rescale(item: Measurement | Truth | Chunk, gyro: float, accel: float, mag: float) -> None:
    if gyro == accel == mag == 1.0:
        return
    if isinstance(item, ImuSample):
        item.gyro, item.accel = _scaled(item.gyro, gyro), _scaled(item.accel, accel)
        item.gyro_variance *= gyro * gyro
        item.accel_variance *= accel * accel
    elif isinstance(item, MagSample):
        item.field = _scaled(item.field, mag)
        item.variance *= mag * mag
    elif isinstance(item, Chunk):
        for rows, start, variance, factor in (
            (item.imu, chunks.GYRO, chunks.GYRO_VARIANCE, gyro),
            (item.imu, chunks.ACCEL, chunks.ACCEL_VARIANCE, accel),
            (item.mag, chunks.FIELD, chunks.FIELD_VARIANCE, mag),
        ):
            with np.errstate(all="ignore"):
                rows[:, start : start + 3] *= factor
                rows[:, variance] *= factor * factor


def _scaled(vector: Numbers | None, factor: float) -> tuple[float, ...] | None:
    return None if vector is None else tuple(v * factor for v in np.asarray(vector).tolist())
