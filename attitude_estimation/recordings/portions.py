"""A recording in portions of a few thousand messages, with its IMU and magnetometer in chunks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from attitude_estimation import chunks
from attitude_estimation.chunks import Chunk
from attitude_estimation.estimator.intake.rows import imu_row, mag_row
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import ImuSample, MagSample, Measurement

SHORTEST_CHUNK = 16  # messages; fewer are quicker singly

Entry = tuple[float, Measurement | Chunk]
"""The time of arrival in seconds, and what arrived. For a chunk, the time is its last message's."""


@dataclass(frozen=True)
class Portion:
    """``truth`` (n, 5) is each time and quaternion. It is kept apart, so as to split no chunk."""

    entries: list[Entry]
    truth: Array

    @property
    def size(self) -> int:
        """The number of measurements and truths."""
        sizes = (len(item) if isinstance(item, Chunk) else 1 for _, item in self.entries)
        return len(self.truth) + sum(sizes)


def joined(parts: Sequence[Portion]) -> Portion:
    entries = [entry for part in parts for entry in part.entries]
    return Portion(entries, np.concatenate([part.truth for part in parts]))


def _packed(
    run: Sequence[tuple[float, ImuSample | MagSample]], frames: dict[type, str]
) -> list[Entry]:
    if len(run) < SHORTEST_CHUNK:
        return list(run)
    imu: list[Sequence[float]] = []
    mag: list[Sequence[float]] = []
    for arrival, sample in run:
        if isinstance(sample, ImuSample):
            imu.append(imu_row(sample, arrival, len(mag)))
        else:
            mag.append(mag_row(sample, arrival))
    chunk = Chunk(
        np.array(imu, dtype=float).reshape(-1, chunks.IMU_COLUMNS),
        np.array(mag, dtype=float).reshape(-1, chunks.MAG_COLUMNS),
        frames.get(ImuSample, ""),
        frames.get(MagSample, ""),
    )
    return [(run[-1][0], chunk)]


def _fits_a_row(item: Measurement) -> TypeGuard[ImuSample]:
    return type(item) is ImuSample and item.orientation is None


def in_chunks(items: Iterable[tuple[float, Measurement]]) -> Iterator[Entry]:
    """A chunk ends at any other kind of measurement, and where a sensor's frame changes."""
    run: list[tuple[float, ImuSample | MagSample]] = []
    frames: dict[type, str] = {}
    for arrival, item in items:
        if not (isinstance(item, MagSample) or _fits_a_row(item)):
            yield from _packed(run, frames)
            yield arrival, item
            run, frames = [], {}
            continue
        if frames.setdefault(type(item), item.frame) != item.frame:
            yield from _packed(run, frames)
            run, frames = [], {type(item): item.frame}
        run.append((arrival, item))
    yield from _packed(run, frames)


def in_pieces(entries: Iterable[Entry], size: int) -> Iterator[list[Entry]]:
    """The same entries in lists of ``size`` messages, but for the last."""
    piece: list[Entry] = []
    count = 0
    for arrival, item in entries:
        parts = (
            item.split(range(size - count, len(item), size)) if isinstance(item, Chunk) else [item]
        )
        for part in parts:
            piece.append((arrival, part))
            count += len(part) if isinstance(part, Chunk) else 1
            if count == size:
                yield piece
                piece, count = [], 0
    if piece:
        yield piece
