"""Header stamps, as (seconds, nanoseconds), to and from seconds."""

import math

Stamp = tuple[int, int]

_LIMIT = 2**31 - 1


def to_seconds(sec: int, nanosec: int) -> float:
    return sec + nanosec / 1e9


def to_stamp(time: float) -> Stamp:
    """The nearest stamp that a header can hold."""
    time = min(max(time, -_LIMIT), _LIMIT)
    sec = math.floor(time)
    nanosec = round((time - sec) * 1e9)
    return (sec, nanosec) if nanosec < 10**9 else (sec + 1, 0)
