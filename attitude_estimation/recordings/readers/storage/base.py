"""What every container offers."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from attitude_estimation.geometry.algebra import Array

BATCH_MESSAGES = 4096


class Channel(NamedTuple):
    topic: str
    type_name: str


Message = tuple[int, int, bytes]
"""The time of recording in ns, the place of its channel among those asked for, and the payload."""

TIME, CHANNEL, START, END = range(4)


class Messages(NamedTuple):
    """Many at once. The table's row for each: time, channel, and its payload's ends in ``data``."""

    table: Array
    data: bytes

    @classmethod
    def packed(cls, messages: Sequence[Message]) -> "Messages":
        table = np.zeros((len(messages), 4), np.int64)
        if not messages:
            return cls(table, b"")
        table[:, TIME], table[:, CHANNEL], payloads = zip(*messages, strict=True)
        table[:, END] = np.cumsum(list(map(len, payloads)))
        table[1:, START] = table[:-1, END]
        return cls(table, b"".join(payloads))

    def chosen(self, rows: slice | Array) -> "Messages":
        return Messages(self.table[rows], self.data)

    def singly(self) -> list[Message]:
        return [(time, key, self.data[start:end]) for time, key, start, end in self.table.tolist()]

    def compacted(self) -> "Messages":
        """The same, without the data of other messages once that is most of it."""
        used = (self.table[:, END] - self.table[:, START]).sum()
        return self if 2 * used >= len(self.data) else Messages.packed(self.singly())

    def followed_by(self, other: "Messages") -> "Messages":
        shifted = other.table + np.array([0, 0, len(self.data), len(self.data)])
        return Messages(np.concatenate((self.table, shifted)), self.data + other.data)


def in_batches(messages: Iterable[Message]) -> Iterator[Messages]:
    remaining = iter(messages)
    while batch := list(islice(remaining, BATCH_MESSAGES)):
        yield Messages.packed(batch)


class Storage(ABC):
    """One file of a bag."""

    is_ros1 = False

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path = path
        self.counts: Counter[Channel] = Counter()
        self._warn = warn

    @abstractmethod
    def messages(self, channels: Sequence[Channel]) -> Iterator[Messages]:
        """The messages of these channels, in order of their time of recording."""

    def warn_cut_short(self) -> None:
        self._warn(f"{self.path.name} is cut short or damaged; using what can be read")
