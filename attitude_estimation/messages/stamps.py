"""Header stamps, as (seconds, nanoseconds), to and from seconds."""

import math
from typing import overload

import numpy as np

from attitude_estimation.geometry.algebra import Array

Stamp = tuple[int, int]

_LIMIT = 2**31 - 1


@overload
def to_seconds(sec: int, nanosec: int) -> float: ...
@overload
def to_seconds(sec: Array, nanosec: Array) -> Array: ...
def to_seconds(sec: int | Array, nanosec: int | Array) -> float | Array:
    return sec + nanosec / 1e9


def to_stamp(time: float) -> Stamp:
    """The nearest stamp that a header can hold."""
    time = min(max(time, -_LIMIT), _LIMIT)
    sec = math.floor(time)
    nanosec = round((time - sec) * 1e9)
    return (sec, nanosec) if nanosec < 10**9 else (sec + 1, 0)


def to_stamps(times: Array) -> Array:
    """As ``to_stamp``, for (n,) times: (n, 2)."""
    times = times.clip(-_LIMIT, _LIMIT)
    sec = np.floor(times)
    carry, nanosec = np.divmod(np.rint((times - sec) * 1e9), 1e9)
    return np.column_stack((sec + carry, nanosec)).astype(np.int64)
