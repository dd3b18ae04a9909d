"""An MCAP file: chunks compressed with zstd, an index for each, and a summary.

The libraries spend several times as long on one message's record as the filter does on a sample.
This takes many messages as arrays.
"""

import struct
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import BinaryIO

import numpy as np

from attitude_estimation.geometry.algebra import Array
from attitude_estimation.recordings import mcap_format as mcap
from attitude_estimation.recordings.compression import zstd

CHUNK_BYTES = 2**20

_MESSAGE_HEAD = struct.Struct("<BQHIQQ")


def _sized(data: bytes) -> bytes:
    return struct.pack("<I", len(data)) + data


def _text(*strings: str) -> bytes:
    return b"".join(_sized(string.encode()) for string in strings)


def _mapping(values: Mapping[str, str]) -> bytes:
    return _sized(b"".join(_text(*pair) for pair in values.items()))


def _by_channel(numbers: Mapping[int, int]) -> bytes:
    return _sized(b"".join(struct.pack("<HQ", *pair) for pair in numbers.items()))


def _record(opcode: int, *parts: bytes) -> bytes:
    return mcap.RECORD.pack(opcode, sum(map(len, parts))) + b"".join(parts)


class McapWriter:
    """Times are in nanoseconds. The file is whole once ``finish`` has been called."""

    def __init__(self, file: BinaryIO, profile: str, library: str) -> None:
        self._file, self._compress = file, zstd().compress
        self.counts: Counter[int] = Counter()
        """Of the messages on each channel."""
        self._span: tuple[int, int] | None = None
        self._schemas: dict[str, int] = {}
        self._summary: dict[int, list[bytes]] = {
            opcode: [] for opcode in (mcap.SCHEMA, mcap.CHANNEL, mcap.CHUNK_INDEX)
        }
        self._records = bytearray()
        self._index: dict[int, bytearray] = {}  # for each channel: pairs of time and offset
        file.write(mcap.MAGIC + _record(mcap.HEADER, _text(profile, library)))

    def _declare(self, opcode: int, *parts: bytes) -> None:
        self._summary[opcode].append(_record(opcode, *parts))
        self._records += self._summary[opcode][-1]

    def add_channel(
        self, topic: str, type_name: str, definition: str, metadata: Mapping[str, str]
    ) -> int:
        """For CDR messages of a ROS 2 type. Returns the channel's number."""
        if type_name not in self._schemas:
            schema = self._schemas[type_name] = len(self._schemas) + 1
            self._declare(
                mcap.SCHEMA, struct.pack("<H", schema), _text(type_name, "ros2msg", definition)
            )
        channel = len(self._summary[mcap.CHANNEL]) + 1
        numbers = struct.pack("<HH", channel, self._schemas[type_name])
        self._declare(mcap.CHANNEL, numbers, _text(topic, "cdr"), _mapping(metadata))
        return channel

    def write(self, channel: int, time: int, payload: bytes) -> None:
        length = _MESSAGE_HEAD.size - mcap.RECORD.size + len(payload)
        self._index.setdefault(channel, bytearray()).extend(
            struct.pack("<QQ", time, len(self._records))
        )
        self._records += _MESSAGE_HEAD.pack(mcap.MESSAGE, length, channel, 0, time, time) + payload
        if len(self._records) > CHUNK_BYTES:
            self._close_chunk()

    def write_many(self, times: Array, channels: Sequence[tuple[int, Array]]) -> None:
        """At each of the times (n,), a message on each channel. Their bytes are (n, length)."""
        parts, offsets, width = [], {}, 0
        for channel, payloads in channels:
            heads = np.zeros(len(times), mcap.MESSAGE_HEAD)
            size = heads.itemsize + payloads.shape[1]
            heads["opcode"], heads["length"] = mcap.MESSAGE, size - mcap.RECORD.size
            heads["channel"], heads["log_time"], heads["publish_time"] = channel, times, times
            parts += [heads.view(np.uint8).reshape(len(times), -1), payloads]
            offsets[channel], width = width, width + size
        first = 0
        while first < len(times):
            rows = slice(
                first, first := first + max(CHUNK_BYTES - len(self._records), 0) // width + 1
            )
            starts = len(self._records) + width * np.arange(len(times[rows]))
            for channel, offset in offsets.items():
                pairs = np.column_stack((times[rows], starts + offset)).astype("<u8")
                self._index.setdefault(channel, bytearray()).extend(pairs.tobytes())
            self._records += np.hstack([part[rows] for part in parts]).data
            if len(self._records) > CHUNK_BYTES:
                self._close_chunk()

    def _close_chunk(self) -> None:
        file, records, index = self._file, self._records, self._index
        self._records, self._index = bytearray(), {}
        times = np.frombuffer(b"".join(index.values()), "<u8")[::2]
        span = (int(times.min()), int(times.max())) if len(times) else (0, 0)
        if len(times):
            first, last = self._span or span
            self._span = min(first, span[0]), max(last, span[1])
        packed, start = self._compress(records), file.tell()
        head = struct.pack("<QQQI", *span, len(records), 0)
        file.write(_record(mcap.CHUNK, head, _text("zstd"), struct.pack("<Q", len(packed)), packed))
        end, places = file.tell(), {}
        for channel, pairs in index.items():
            places[channel] = file.tell()
            file.write(
                _record(mcap.MESSAGE_INDEX, struct.pack("<H", channel), _sized(bytes(pairs)))
            )
            self.counts[channel] += len(pairs) // 16
        entry = _record(
            mcap.CHUNK_INDEX,
            struct.pack("<4Q", *span, start, end - start),
            _by_channel(places),
            struct.pack("<Q", file.tell() - end),
            _text("zstd"),
            struct.pack("<QQ", len(packed), len(records)),
        )
        self._summary[mcap.CHUNK_INDEX].append(entry)

    def flush(self) -> tuple[int, int]:
        """Write what is held, and so complete ``counts``. Returns the first time and the last."""
        if self._records:
            self._close_chunk()
        return self._span or (0, 0)

    def finish(self, name: str, metadata: Mapping[str, str]) -> None:
        """End the file with one named record of metadata, and the summary."""
        file, span, groups = self._file, self.flush(), self._summary
        record = _record(mcap.METADATA, _text(name), _mapping(metadata))
        place = struct.pack("<QQ", file.tell(), len(record))
        file.write(record + _record(mcap.DATA_END, bytes(4)))
        sizes = [len(groups[opcode]) for opcode in (mcap.SCHEMA, mcap.CHANNEL, mcap.CHUNK_INDEX)]
        totals = struct.pack("<QHIIIIQQ", self.counts.total(), *sizes[:2], 0, 1, sizes[2], *span)
        groups[mcap.METADATA_INDEX] = [_record(mcap.METADATA_INDEX, place, _text(name))]
        groups[mcap.STATISTICS] = [_record(mcap.STATISTICS, totals, _by_channel(self.counts))]
        summary_start, offsets = file.tell(), b""
        for opcode, records in groups.items():
            if group := b"".join(records):
                offsets += _record(
                    mcap.SUMMARY_OFFSET, struct.pack("<BQQ", opcode, file.tell(), len(group))
                )
                file.write(group)
        footer = _record(mcap.FOOTER, struct.pack("<QQI", summary_start, file.tell(), 0))
        file.write(offsets + footer + mcap.MAGIC)
