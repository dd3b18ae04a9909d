"""What every container offers."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from attitude_estimation.errors import InputError, require

MAX_CHUNK_BYTES = 2**30


class Channel(NamedTuple):
    topic: str
    type_name: str


Message = tuple[int, Any, bytes]
"""Time of recording in ns, the tag that the caller gave to its channel, and the payload."""


class Storage(ABC):
    """One file of a bag."""

    is_ros1 = False

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path = path
        self.counts: Counter[Channel] = Counter()
        self._warn = warn

    @abstractmethod
    def messages(self, tags: Mapping[Channel, Any]) -> Iterator[Message]:
        """The messages of these channels, in order of their time of recording."""

    def warn_cut_short(self) -> None:
        self._warn(f"{self.path.name} is cut short or damaged; using what can be read")


def zstd() -> Any:
    try:
        return require("compression.zstd", "")
    except ImportError:  # before Python 3.14
        return require("backports.zstd", "Reading a compressed bag", "backports.zstd")


def decompress(data: bytes, method: str) -> bytes:
    """As much as can be had: a chunk that was cut short gives its start, a corrupt one nothing."""
    if method in ("", "none"):
        return data
    if method == "zstd":
        decompressor = zstd().ZstdDecompressor()
    elif method == "lz4":
        decompressor = require("lz4.frame", "Reading a compressed bag").LZ4FrameDecompressor()
    elif method == "bz2":
        decompressor = require("bz2", "Reading a compressed bag").BZ2Decompressor()
    else:
        raise InputError(f"the compression {method!r} is not supported")
    # In steps, because lz4 sets aside the whole of the limit that it is given.
    step = 2**22
    try:
        parts = [decompressor.decompress(data, step)]
        while len(parts[-1]) == step and not decompressor.eof:
            if len(parts) * step > MAX_CHUNK_BYTES:
                return b""
            parts.append(decompressor.decompress(b"", step))
    except (OSError, RuntimeError, zstd().ZstdError):
        return b""
    return b"".join(parts)
