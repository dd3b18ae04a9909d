"""Files as devices and apps export them, made from a known motion."""

import struct

import numpy as np
from scipy.spatial.transform import Rotation

from support.rig import START, record

TILT = Rotation.from_euler("xy", (25.0, -15.0), degrees=True)


def quarter_turn(time):
    """At rest for a second, then a turn of 70° about the vertical at 35°/s, and rest again."""
    yaw = np.radians(35.0) * np.clip(np.asarray(time) - START - 1.0, 0.0, 2.0)
    return Rotation.from_rotvec(np.multiply.outer(yaw, (0, 0, 1))) * TILT


def turn_samples(rate=50.0):
    samples = record(quarter_turn, 4.0, rate)
    samples.time -= START
    return samples


def table(header, *columns, separator=","):
    """Each column is an array of one or more dimensions, or a text for every row."""
    count = max(len(column) for column in columns if not isinstance(column, str))
    cells = [
        [[column]] * count if isinstance(column, str) else np.reshape(column, (count, -1)).tolist()
        for column in columns
    ]
    rows = (
        separator.join(str(cell) for part in row for cell in part)
        for row in zip(*cells, strict=True)
    )
    return "\n".join([header, *rows] if header else rows) + "\n"


def ulog(topics):
    """``topics`` maps a name to its times (s), and its arrays of floats by field."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    data, rows = b"ULog\x01\x12\x35\x01" + bytes(8), []
    for name, (_, fields) in topics.items():
        declared = "".join(f"float[{v.shape[1]}] {field};" for field, v in fields.items())
        data += message("F", f"{name}:uint64_t timestamp;{declared}".encode())
    for number, (name, (times, fields)) in enumerate(topics.items()):
        data += message("A", struct.pack("<BH", 0, number) + name.encode())
        for time, row in zip(times, np.hstack(list(fields.values())), strict=True):
            body = struct.pack(f"<HQ{len(row)}f", number, round(time * 1e6), *row)
            rows.append((time, message("D", body)))
    return data + b"".join(row for _, row in sorted(rows))
