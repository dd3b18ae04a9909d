"""The wire format of the frequent messages, read and written without building message objects.

CDR starts with four bytes that give the byte order. After them, each number is aligned to its
own size, and a string is its length, its bytes and a zero.
"""

import struct

from attitude_estimation.errors import InputError
from attitude_estimation.measurements import ImuSample, MagSample
from attitude_estimation.messages.decode import imu_sample, mag_sample
from attitude_estimation.messages.stamps import Stamp, to_seconds

LITTLE_ENDIAN = b"\0\1\0\0"

_ORDERS = {b"\0\0": ">", b"\0\1": "<"}
_HEADER = {mark: struct.Struct(order + "4xiII") for mark, order in _ORDERS.items()}
_IMU = {mark: struct.Struct(order + "104x24d") for mark, order in _ORDERS.items()}
_MAG = {mark: struct.Struct(order + "12d") for mark, order in _ORDERS.items()}

Unpacked = tuple[Stamp, str, tuple[float, ...]]


def _unpack(data: bytes, body: dict[bytes, struct.Struct]) -> Unpacked:
    try:
        mark = bytes(data[:2])
        sec, nanosec, length = _HEADER[mark].unpack_from(data)
        values = body[mark].unpack_from(data, 4 + ((19 + length) & ~7))
    except (KeyError, struct.error):
        raise InputError("the message is cut short, or is not plain CDR") from None
    return (sec, nanosec), str(data[16 : 15 + length], "utf-8", "replace"), values


def unpack_imu(data: bytes) -> Unpacked:
    """The stamp, the frame, and the numbers that ``imu_sample`` takes."""
    return _unpack(data, _IMU)


def decode_imu(data: bytes) -> ImuSample:
    stamp, frame, values = _unpack(data, _IMU)
    return imu_sample(to_seconds(*stamp), frame, values)


def decode_mag(data: bytes) -> MagSample:
    stamp, frame, values = _unpack(data, _MAG)
    return mag_sample(to_seconds(*stamp), frame, values)


def read_stamp(data: bytes) -> Stamp:
    """Of any message that starts with a header. Zero if it cannot be read."""
    try:
        sec, nanosec, _ = _HEADER[bytes(data[:2])].unpack_from(data)
    except (KeyError, struct.error):
        return 0, 0
    return sec, nanosec


class Layout:
    """Writes messages of one shape: fixed bytes, a stamp, fixed strings, then numbers."""

    def __init__(self, strings: tuple[str, ...], numbers: str, lead: bytes = b"") -> None:
        self._start = LITTLE_ENDIAN + lead
        text = b""
        for string in strings:
            encoded = string.encode(errors="replace") + b"\0"
            text += bytes(-len(text) % 4) + struct.pack("<I", len(encoded)) + encoded
        self._text = text + bytes(-(len(lead) + len(text)) % 8)
        self._pack = struct.Struct(f"<{len(self._start)}siI{len(self._text)}s{numbers}").pack

    def pack(self, stamp: Stamp, *numbers: float) -> bytes:
        return self._pack(self._start, stamp[0], stamp[1], self._text, *numbers)
