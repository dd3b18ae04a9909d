"""MCAP files.

The libraries stop at a file with no footer, which is what a recorder leaves when it loses power,
and they build an object per record. This walks the records itself, a chunk at a time.
"""

import struct
import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from operator import itemgetter
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from attitude_estimation.recordings.readers.storage.base import (
    Channel,
    Message,
    Storage,
    decompress,
)

MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS, _DATA_END = 2, 3, 4, 5, 6, 11, 15
_RECORD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<BQH4xQ8x")
_CHUNK_HEAD = struct.Struct("<BQQ8xQII")
_FOOTER_RECORD = struct.Struct("<BQQ12x8s")
_BLOCK_BYTES = 2**20
_TIME = itemgetter(0)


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

    def messages(self, tags: Mapping[Channel, Any]) -> Iterator[Message]:
        wanted = {key: tags[channel] for key, channel in self._channels.items() if channel in tags}
        waiting: list[Message] = []
        with self.path.open("rb") as file:
            for block in self._blocks:
                # Blocks may overlap in time, so only what precedes this one is safe to give.
                ready = bisect_left(waiting, block.first_time, key=_TIME)
                yield from waiting[:ready]
                del waiting[:ready]
                waiting += self._parse(self._load(file, block), wanted)
                waiting.sort(key=_TIME)
        yield from waiting

    def _find_blocks(self, file: BinaryIO) -> Iterator[_Block]:
        size = self.path.stat().st_size
        at = run_start = len(MAGIC)
        run_time = None
        while True:
            file.seek(at)
            head = file.read(_CHUNK_HEAD.size).ljust(_CHUNK_HEAD.size, b"\0")
            opcode, length = _RECORD.unpack_from(head)
            end = min(at + _RECORD.size + length, size)
            finished = opcode in (0, _DATA_END, _FOOTER)
            if finished or opcode == _CHUNK or at - run_start > _BLOCK_BYTES:
                if run_time is not None:
                    yield _Block(run_time, run_start, at, False)
                run_start, run_time = end if opcode == _CHUNK else at, None
            if finished:
                if opcode == 0:
                    self.warn_cut_short()
                return
            if opcode == _CHUNK:
                yield _Block(_CHUNK_HEAD.unpack(head)[2], at, end, True)
            elif opcode in (_MESSAGE, _SCHEMA, _CHANNEL):
                time = _MESSAGE_HEAD.unpack_from(head)[3] if opcode == _MESSAGE else 2**64
                run_time = time if run_time is None else min(run_time, time)
            at = end

    def _summary(self, file: BinaryIO) -> bytes:
        footer = self.path.stat().st_size - _FOOTER_RECORD.size
        if footer < 0:
            return b""
        file.seek(footer)
        opcode, _, start, magic = _FOOTER_RECORD.unpack(file.read(_FOOTER_RECORD.size))
        if opcode != _FOOTER or magic != MAGIC or not 0 < start < footer:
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
        while end + _RECORD.size <= len(data):
            opcode, length = _RECORD.unpack_from(data, end)
            at = end + _RECORD.size
            end = at + length
            if end > len(data):
                return
            key = int.from_bytes(data[at : at + 2], "little")
            if opcode == _MESSAGE:
                counts[key] += 1
            elif opcode == _SCHEMA:
                self._schemas[key] = _string(data, at + 2)[0]
            elif opcode == _CHANNEL:
                type_name = self._schemas.get(int.from_bytes(data[at + 2 : at + 4], "little"), "")
                topic, at = _string(data, at + 4)
                encoding = _string(data, at)[0]
                if encoding != "cdr":
                    type_name += f" in {encoding} encoding"
                self._channels[key] = Channel(topic, type_name)
            elif opcode == _STATISTICS:
                table = data[at + 46 : end]
                counts.update(dict(struct.iter_unpack("<HQ", table[: len(table) // 10 * 10])))

    @staticmethod
    def _parse(data: bytes, wanted: Mapping[int, Any]) -> list[Message]:
        messages = []
        unpack, head, size = _MESSAGE_HEAD.unpack_from, _MESSAGE_HEAD.size, len(data)
        at = 0
        while at + head <= size:
            opcode, length, key, time = unpack(data, at)
            end = at + 9 + length
            if opcode == _MESSAGE and key in wanted and end <= size:
                messages.append((time, wanted[key], data[at + head : end]))
            at = end
        return messages
