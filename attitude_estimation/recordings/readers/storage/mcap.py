"""MCAP files.

The libraries stop at a file with no footer, which is what a recorder leaves when it loses power,
and they build an object per record. This walks the records itself, a chunk at a time.
"""

import struct
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from attitude_estimation.compilation.kernels import leaf_kernel
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.recordings import mcap_format as mcap
from attitude_estimation.recordings.compression import decompress
from attitude_estimation.recordings.readers.storage.base import (
    CHANNEL,
    TIME,
    Channel,
    Messages,
    Storage,
)

_MESSAGE_HEAD = struct.Struct("<BQH4xQ8x")
_CHUNK_HEAD = struct.Struct("<BQQ8xQII")
_FOOTER_RECORD = struct.Struct("<BQQ12x8s")
_BLOCK_BYTES = 2**20
_LATEST_TIME = 2**63 - 1
_HEAD_BYTES, _MESSAGE = mcap.MESSAGE_HEAD.itemsize, mcap.MESSAGE


class _Block(NamedTuple):
    """A chunk, or a run of records outside any chunk."""

    first_time: int
    start: int
    end: int
    is_chunk: bool


def _string(data: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + int.from_bytes(data[at : at + 4], "little")
    return data[at + 4 : end].decode(errors="replace"), end


class McapStorage(Storage):
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        super().__init__(path, warn)
        self._schemas: dict[int, str] = {}
        self._channels: dict[int, Channel] = {}
        counts: Counter[int] = Counter()
        with path.open("rb") as file:
            blocks = list(self._find_blocks(file))
            self._catalogue(self._summary(file), counts)
            if not counts or any(key not in self._channels for key in counts):
                counts.clear()
                for block in blocks:
                    self._catalogue(self._load(file, block), counts)
        self._blocks = sorted(blocks)
        for key, channel in self._channels.items():
            self.counts[channel] += counts[key]

    def messages(self, channels: Sequence[Channel]) -> Iterator[Messages]:
        places = np.full(2**16, -1)
        for key, channel in self._channels.items():
            places[key] = channels.index(channel) if channel in channels else -1
        waiting = Messages.packed([])
        with self.path.open("rb") as file:
            for block in self._blocks:
                # Blocks may overlap in time, so only what precedes this one is safe to give.
                ready = waiting.table[:, TIME].searchsorted(min(block.first_time, _LATEST_TIME))
                yield waiting.chosen(slice(ready))
                waiting = waiting.chosen(slice(ready, None)).compacted()
                arrived = self._parse(self._load(file, block), places)
                if len(arrived.table):
                    waiting = waiting.followed_by(arrived)
                    waiting = waiting.chosen(np.argsort(waiting.table[:, TIME], kind="stable"))
        yield waiting

    def _parse(self, data: bytes, places: Array) -> Messages:
        """The messages among these records whose channel's entry in ``places`` is not negative."""
        array = np.frombuffer(data, np.uint8)
        starts = np.empty(len(data) // _HEAD_BYTES, np.int64)
        count, is_damaged = _find_messages(array, starts)
        if is_damaged:
            self.warn_cut_short()
        return _messages_at(starts[:count], data, places) if count else Messages.packed([])

    def _find_blocks(self, file: BinaryIO) -> Iterator[_Block]:
        size = self.path.stat().st_size
        at = run_start = len(mcap.MAGIC)
        run_time = None
        while True:
            file.seek(at)
            head = file.read(_CHUNK_HEAD.size).ljust(_CHUNK_HEAD.size, b"\0")
            opcode, length = mcap.RECORD.unpack_from(head)
            end = min(at + mcap.RECORD.size + length, size)
            finished = opcode in (0, mcap.DATA_END, mcap.FOOTER)
            if finished or opcode == mcap.CHUNK or at - run_start > _BLOCK_BYTES:
                if run_time is not None:
                    yield _Block(run_time, run_start, at, False)
                run_start, run_time = end if opcode == mcap.CHUNK else at, None
            if finished:
                if opcode == 0:
                    self.warn_cut_short()
                return
            if opcode == mcap.CHUNK:
                yield _Block(_CHUNK_HEAD.unpack(head)[2], at, end, True)
            elif opcode in (mcap.MESSAGE, mcap.SCHEMA, mcap.CHANNEL):
                time = _MESSAGE_HEAD.unpack_from(head)[3] if opcode == mcap.MESSAGE else 2**64
                run_time = time if run_time is None else min(run_time, time)
            at = end

    def _summary(self, file: BinaryIO) -> bytes:
        footer = self.path.stat().st_size - _FOOTER_RECORD.size
        if footer < 0:
            return b""
        file.seek(footer)
        opcode, _, start, magic = _FOOTER_RECORD.unpack(file.read(_FOOTER_RECORD.size))
        if opcode != mcap.FOOTER or magic != mcap.MAGIC or not 0 < start < footer:
            return b""
        file.seek(start)
        return file.read(footer - start)

    def _load(self, file: BinaryIO, block: _Block) -> bytes:
        file.seek(block.start)
        data = file.read(block.end - block.start)
        if not block.is_chunk:
            return data
        if len(data) < _CHUNK_HEAD.size:
            return b""
        *_, size, checksum, _ = _CHUNK_HEAD.unpack_from(data)
        method, at = _string(data, _CHUNK_HEAD.size - 4)
        length = int.from_bytes(data[at : at + 8], "little")
        records = decompress(data[at + 8 : at + 8 + length], method) if length else b""
        if len(records) != size:
            self.warn_cut_short()
        elif checksum and zlib.crc32(records) != checksum:
            self.warn_cut_short()
            return b""
        return records

    def _catalogue(self, data: bytes, counts: Counter[int]) -> None:
        """Note the schemas and channels among these records, and count the messages."""
        end = 0
        while end + mcap.RECORD.size <= len(data):
            opcode, length = mcap.RECORD.unpack_from(data, end)
            at = end + mcap.RECORD.size
            end = at + length
            if end > len(data):
                return
            key = int.from_bytes(data[at : at + 2], "little")
            if opcode == mcap.MESSAGE:
                counts[key] += 1
            elif opcode == mcap.SCHEMA:
                self._schemas[key] = _string(data, at + 2)[0]
            elif opcode == mcap.CHANNEL:
                type_name = self._schemas.get(int.from_bytes(data[at + 2 : at + 4], "little"), "")
                topic, at = _string(data, at + 4)
                encoding = _string(data, at)[0]
                if encoding != "cdr":
                    type_name += f" in {encoding} encoding"
                self._channels[key] = Channel(topic, type_name)
            elif opcode == mcap.STATISTICS:
                table = data[at + 46 : end]
                counts.update(dict(struct.iter_unpack("<HQ", table[: len(table) // 10 * 10])))


@leaf_kernel
def _find_messages(data: Array, starts: Array) -> tuple[int, bool]:
    """Fill in where each whole message starts. Returns their count, and if one had no header."""
    at, count, is_damaged = 0, 0, False
    while at + _HEAD_BYTES <= len(data):
        length = 0
        for byte in range(5):
            length += int(data[at + 1 + byte]) << 8 * byte
        end = at + 9 + length
        if data[at + 6] or data[at + 7] or data[at + 8] or end > len(data):
            break
        if data[at] == _MESSAGE and end - at >= _HEAD_BYTES:
            starts[count] = at
            count += 1
        elif data[at] == _MESSAGE:
            is_damaged = True
        at = end
    return count, is_damaged


def _messages_at(starts: Array, data: bytes, places: Array) -> Messages:
    windows = sliding_window_view(np.frombuffer(data, np.uint8), _HEAD_BYTES)
    heads = windows[starts].view(mcap.MESSAGE_HEAD)[:, 0]
    times = np.minimum(heads["log_time"], _LATEST_TIME).astype(np.int64)
    ends = starts + mcap.RECORD.size + heads["length"].astype(np.int64)
    table = np.column_stack((times, places[heads["channel"]], starts + _HEAD_BYTES, ends))
    return Messages(table[table[:, CHANNEL] >= 0], data)
