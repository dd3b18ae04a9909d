"""The methods of compression that bags use."""

from types import ModuleType

from attitude_estimation.errors import InputError, require

MAX_CHUNK_BYTES = 2**30
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def zstd() -> ModuleType:
    try:
        return require("compression.zstd", "")
    except ImportError:  # before Python 3.14
        return require("backports.zstd", "A compressed bag", "backports.zstd")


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
