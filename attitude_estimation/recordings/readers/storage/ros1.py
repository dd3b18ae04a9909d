"""ROS 1 bags. ``rosbags`` reads those with an index, and the rest are walked record by record."""

import io
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from attitude_estimation.errors import InputError, require
from attitude_estimation.recordings.compression import MAX_CHUNK_BYTES, decompress
from attitude_estimation.recordings.readers.storage.base import (
    Channel,
    Message,
    Messages,
    Storage,
    in_batches,
)

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"
_TIME = struct.Struct("<II")


class Ros1Storage(Storage):
    is_ros1 = True

    def __init__(self, path: Path, warn: Callable[[str], None], resources: ExitStack) -> None:
        super().__init__(path, warn)
        rosbag1 = require("rosbags.rosbag1", "Reading a bag")
        try:
            self._reader = resources.enter_context(rosbag1.Reader(path))
        except Exception as error:  # a damaged index fails in many ways
            if "encryption" in str(error):
                raise InputError("encrypted bags are not supported") from error
            self._reader = None
            self.warn_cut_short()
            self.counts.update(channel for _, channel, _ in self._walk())
        else:
            for link in self._reader.connections:
                self.counts[Channel(link.topic, link.msgtype)] += link.msgcount

    def messages(self, channels: Sequence[Channel]) -> Iterator[Messages]:
        return in_batches(self._singly({channel: i for i, channel in enumerate(channels)}))

    def _singly(self, places: Mapping[Channel, int]) -> Iterator[Message]:
        if self._reader is None:
            yield from (
                (time, places[key], data) for time, key, data in self._walk() if key in places
            )
            return
        links = [link for link in self._reader.connections if (link.topic, link.msgtype) in places]
        wanted = {link.id: places[Channel(link.topic, link.msgtype)] for link in links}
        try:
            for link, time, data in self._reader.messages(links) if links else ():
                yield time, wanted[link.id], data
        except Exception:  # each decompressor has errors of its own
            self.warn_cut_short()

    def _walk(self) -> Iterator[tuple[int, Channel, bytes]]:
        channels: dict[bytes, Channel] = {}
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            for header, data in _records(file, top_level=True):
                kind, key = header.get(b"op"), header.get(b"conn", b"")
                if kind == _CONNECTION:
                    topic = header.get(b"topic", b"").decode(errors="replace")
                    type_name = _fields(data).get(b"type", b"").decode(errors="replace")
                    channels[key] = Channel(topic, type_name.replace("/", "/msg/"))
                elif kind == _MESSAGE and key in channels and len(header.get(b"time", b"")) == 8:
                    seconds, nanoseconds = _TIME.unpack(header[b"time"])
                    yield seconds * 10**9 + nanoseconds, channels[key], data


def _records(file: BinaryIO, top_level: bool) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    """Every whole record, with chunks opened."""
    while (length := int.from_bytes(file.read(4), "little")) and length < MAX_CHUNK_BYTES:
        header = _fields(file.read(length))
        length = int.from_bytes(file.read(4), "little")
        if length > MAX_CHUNK_BYTES:
            return
        if header.get(b"op") == _CHUNK and top_level:
            # The length stays zero until the recorder closes the chunk.
            data = file.read(length or 2**26)
            data = decompress(data, header.get(b"compression", b"").decode(errors="replace"))
            yield from _records(io.BytesIO(data), top_level=False)
        elif len(data := file.read(length)) == length and length:
            yield header, data


def _fields(data: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(data):
        end = at + 4 + int.from_bytes(data[at : at + 4], "little")
        name, _, value = data[at + 4 : end].partition(b"=")
        fields[name], at = value, end
    return fields
