"""Counts for each sensor, and notices of what went wrong."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

from attitude_estimation.compilation.kernels import inner_kernel

MAX_SENSORS = 64
"""Frames beyond this many share their topic's entry, so that memory stays bounded."""

Say = Callable[[str, str, str], None]
"""Gives a notice, from a topic, a code and the text."""

_log = logging.getLogger("attitude_estimation")


@inner_kernel
def next_period(period: float, step: float) -> float:
    if not step > 0.0:
        return period
    if step < 10.0 * period:
        return period + 0.05 * (step - period)
    return 1.45 * period if period > 0.0 else step  # an outage counts as ten steps


@dataclass(slots=True)
class SensorHealth:
    """One sensor's record. A measurement that waits for the next IMU sample is only received."""

    received: int = 0
    accepted: int = 0
    rejected: int = 0
    last_time: float = math.nan
    period: float = math.nan
    """Smoothed time between stamps, s."""
    innovation: float = math.nan
    """Smoothed chi-square per degree of freedom; about one if the noise settings are right."""

    def note_time(self, time: float) -> None:
        self.period, self.last_time = next_period(self.period, time - self.last_time), time

    def note_innovation(self, chi2: float, dof: int) -> None:
        if dof > 0 and chi2 < math.inf:
            old = self.innovation
            self.innovation = old + 0.05 * (chi2 / dof - old) if old >= 0.0 else chi2 / dof


@dataclass(slots=True)
class Notice:
    """One kind of fault on one topic. ``text`` gives the latest cause, and the fix."""

    source: str
    code: str
    text: str
    time: float
    count: int = 0


def log_first(notice: Notice) -> None:
    if notice.count == 1:
        _log.warning("%s: %s", notice.source, notice.text)


class Health:
    """``sensors`` is keyed by (topic, frame), and ``notices`` by (topic, code)."""

    def __init__(self, on_notice: Callable[[Notice], None]) -> None:
        self.sensors: dict[tuple[str, str], SensorHealth] = {}
        self.notices: dict[tuple[str, str], Notice] = {}
        self._on_notice = on_notice

    def sensor(self, source: str, frame: str) -> SensorHealth:
        sensor = self.sensors.get((source, frame))
        if sensor is None:
            key = (source, frame if len(self.sensors) < MAX_SENSORS else "")
            sensor = self.sensors.setdefault(key, SensorHealth())
        return sensor

    def say(self, source: str, code: str, text: str, time: float) -> None:
        notice = self.notices.get((source, code))
        if notice is None:
            notice = self.notices[source, code] = Notice(source, code, text, time)
        notice.text, notice.time = text, time
        notice.count += 1
        self._on_notice(notice)
