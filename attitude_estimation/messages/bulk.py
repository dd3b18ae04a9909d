"""Many Imu and MagneticField messages from their bytes at once, as a ``Chunk``."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from attitude_estimation import chunks
from attitude_estimation.chunks import Chunk
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.messages.cdr import LITTLE_ENDIAN, numbers_start
from attitude_estimation.messages.decode import ABSENT, mean_variance
from attitude_estimation.messages.stamps import to_seconds

_IMU_NUMBERS, _MAG_NUMBERS = 37, 12
_RATE, _FORCE = 13, 25  # among an Imu's numbers, each with its covariance after it
_FRAME = 16  # where its bytes start, after the stamp and their count, in ROS 1 and ROS 2 alike


def _read_alike(
    data: bytes, spans: Array, count: int, ros1: bool
) -> tuple[Array, str, Array] | None:
    """The stamps, the frame and the numbers (count, n), if all share one size and one frame."""
    if not len(spans):
        return np.zeros(0), "", np.zeros((count, 0))
    first = data[spans[0, 0] : spans[0, 1]]
    length = int.from_bytes(first[_FRAME - 4 : _FRAME], "little")
    start = _FRAME + length if ros1 else numbers_start(length)
    spare = len(first) - start - 8 * count
    if (spans[:, 1] - spans[:, 0] != len(first)).any() or spare < 0 or (ros1 and spare):
        return None
    table = sliding_window_view(np.frombuffer(data, np.uint8), len(first))[spans[:, 0]]
    name = table[:, _FRAME - 4 : _FRAME + length]
    is_plain = ros1 or (table[:, :2] == tuple(LITTLE_ENDIAN[:2])).all()
    if not (is_plain and (name == name[0]).all()):
        return None
    try:
        frame = str(first[_FRAME : _FRAME + length - (not ros1)], "utf-8")
    except UnicodeDecodeError:
        return None
    stamps = table[:, 4:12].copy()
    time = to_seconds(stamps.view("<i4")[:, 0], stamps.view("<u4")[:, 1])
    return time, frame, table[:, start : start + 8 * count].copy().view("<f8").T


def _fill(rows: Array, reading: Array, start: int, variance: int, flag: int) -> None:
    """From a vector and its covariance, (12, n)."""
    rows[:, start : start + 3], rows[:, flag] = reading[:3].T, reading[3] != ABSENT
    with np.errstate(all="ignore"):
        rows[:, variance] = np.where(rows[:, flag], mean_variance(reading, 3), 0.0)


def decode_chunk(
    data: bytes, spans: Array, is_imu: Array, arrivals: Array, ros1: bool
) -> Chunk | None:
    """``spans`` (n, 2) are the messages' ends in ``data``. Each is an Imu or a MagneticField.

    None means that they are not all alike, or not all sound, and so are to be decoded singly.
    """
    imus = _read_alike(data, spans[is_imu], _IMU_NUMBERS, ros1)
    mags = _read_alike(data, spans[~is_imu], _MAG_NUMBERS, ros1)
    if imus is None or mags is None:
        return None
    (imu_time, imu_frame, numbers), (mag_time, mag_frame, field) = imus, mags
    imu = np.empty((len(imu_time), chunks.IMU_COLUMNS))
    imu[:, chunks.TIME], imu[:, chunks.ARRIVAL] = imu_time, arrivals[is_imu]
    imu[:, chunks.MAG_BEFORE] = np.cumsum(~is_imu)[is_imu]
    _fill(imu, numbers[_RATE:], chunks.GYRO, chunks.GYRO_VARIANCE, chunks.HAS_GYRO)
    _fill(imu, numbers[_FORCE:], chunks.ACCEL, chunks.ACCEL_VARIANCE, chunks.HAS_ACCEL)
    mag = np.empty((len(mag_time), chunks.MAG_COLUMNS))
    mag[:, chunks.TIME], mag[:, chunks.ARRIVAL] = mag_time, arrivals[~is_imu]
    _fill(mag, field, chunks.FIELD, chunks.FIELD_VARIANCE, chunks.HAS_FIELD)
    return Chunk(imu, mag, imu_frame, mag_frame)
