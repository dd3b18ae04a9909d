"""Gathers what the report plots, while the replay runs."""

import base64
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from attitude_estimation import estimates
from attitude_estimation.errors import require
from attitude_estimation.estimates import Status
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.recordings.replay.batch import Batch, euler_angles
from attitude_estimation.recordings.replay.loop import Sink
from attitude_estimation.recordings.replay.runs import Run
from attitude_estimation.recordings.report.envelope import Envelope

BUCKETS = 4096
"""For each curve of a lone estimator. Several share twice this."""

_HEALTH_BUCKETS = 512
_MAX_WAITING = 4096
_WIDTHS = {
    "quaternion": 4,
    "true_quaternion": 4,
    "euler": 3,
    "true_euler": 3,
    "error": 3,
    "sigma": 3,
    "bias": 3,
    "innovation": 1,
    "status": len(Status),
}
_ENDS = dict(zip(_WIDTHS, np.cumsum(list(_WIDTHS.values())).tolist(), strict=True))
_CHANNELS = {name: range(end - _WIDTHS[name], end) for name, end in _ENDS.items()}


def _channels(batch: Batch, body_axes: bool) -> Array:
    """In the order of ``_WIDTHS``, with angles in degrees."""
    count = len(batch.time)
    truth = np.full((count, 4), np.nan) if batch.truth is None else batch.truth
    error = np.full((count, 3), np.nan) if batch.error is None else batch.error
    variance = np.diagonal(batch.covariance, axis1=1, axis2=2)
    if not body_axes:
        error = (batch.matrix @ error[..., None])[..., 0]
        variance = np.sum(batch.matrix @ batch.covariance * batch.matrix, axis=2)
    bias = batch.columns(estimates.GYRO_BIAS, 3)
    angles = np.hstack([batch.euler, euler_angles(truth), error, np.sqrt(variance.clip(0)), bias])
    flags = batch.columns(estimates.STATUS, 1).astype(int) & [flag.value for flag in Status]
    dof = batch.columns(estimates.DOF, 1)
    innovation = batch.columns(estimates.CHI2, 1) / np.where(dof > 0, dof, np.nan)
    return np.hstack([batch.quaternion, truth, np.degrees(angles), innovation, flags > 0])


class _Log:
    """An envelope that is filled a row at a time."""

    def __init__(self, channels: int) -> None:
        self._envelope = Envelope(channels, _HEALTH_BUCKETS)
        self._waiting: list[tuple[float, ...]] = []

    def add(self, *row: float) -> None:
        self._waiting.append(row)
        if len(self._waiting) >= _MAX_WAITING:
            self.envelope()

    def envelope(self) -> Envelope:
        if self._waiting:
            rows, self._waiting = np.array(self._waiting), []
            self._envelope.add(rows[:, 0], rows[:, 1:])
        return self._envelope


class _History:
    def __init__(self, run: Run, buckets: int) -> None:
        self.run = run
        self.body_axes = run.config.world_frame == "gcrs"
        self.estimates = Envelope(sum(_WIDTHS.values()), buckets)
        self.sensors: dict[tuple[str, str], _Log] = defaultdict(lambda: _Log(2))
        self.faults: dict[tuple[str, str], _Log] = defaultdict(lambda: _Log(1))
        self.fault_counts: dict[tuple[str, str], int] = {}


class ReportSink(Sink):
    observes = True

    def __init__(self, runs: Sequence[Run]) -> None:
        require("plotly", "The report")  # fail now, not after the replay
        buckets = min(BUCKETS, max(2 * BUCKETS // len(runs), BUCKETS // 8))
        self._histories = {run.label: _History(run, buckets) for run in runs}
        self._start = self._end = math.nan

    def write(self, run: Run, batch: Batch) -> None:
        history = self._histories[run.label]
        history.estimates.add(batch.time, _channels(batch, history.body_axes))
        self._start = float(np.fmin(self._start, batch.time.min()))
        self._end = float(np.fmax(self._end, batch.time.max()))

    def observe(self, run: Run, time: float) -> None:
        history, health = self._histories[run.label], run.estimator.health
        for key, sensor in health.sensors.items():
            history.sensors[key].add(time, sensor.innovation, sensor.rejected)
        for key, notice in health.notices.items():
            new = notice.count - history.fault_counts.get(key, 0)
            if new:
                history.fault_counts[key] = notice.count
                history.faults[key].add(notice.time, new)

    def series(self) -> dict[str, Any]:
        """Times count from ``start``. An array is base64: float64 for times, else float32."""
        runs = [self._run_series(history) for history in self._histories.values()]
        return {"start": self._start, "duration": self._end - self._start, "runs": runs}

    def _curve(self, time: Array, values: Array) -> dict[str, str] | None:
        # A wild stamp is a fault to list, not a reason to stretch the axis.
        shown = (time >= self._start - 1) & (time <= self._end + 1)
        if not np.isfinite(values[shown]).any():
            return None
        arrays = (
            (time[shown] - self._start).astype("<f8"),
            values[shown].clip(-1e30, 1e30).astype("<f4"),
        )
        return {
            key: base64.b64encode(a.tobytes()).decode() for key, a in zip("ty", arrays, strict=True)
        }

    def _run_series(self, history: _History) -> dict[str, Any]:
        envelope = history.estimates
        series: dict[str, Any] = {
            "name": history.run.label,
            "world": history.run.config.world_frame,
            "axes": "body" if history.body_axes else "world",
            "stride": envelope.stride,
        }
        for name in ("euler", "true_euler", "error", "sigma", "bias", "innovation"):
            series[name] = [self._curve(*envelope.extremes(index)) for index in _CHANNELS[name]]
        for name in ("quaternion", "true_quaternion"):
            channels = _CHANNELS[name]
            series[name] = self._curve(*envelope.firsts(slice(channels.start, channels.stop)))
        series["events"] = []
        for flag, channel in zip(Status, _CHANNELS["status"], strict=True):
            time, raised = envelope.peaks(channel)
            name = str(flag.name).lower().replace("_", " ")
            curve = self._curve(time[raised > 0], raised[raised > 0])
            series["events"].append({"name": name, "fault": False, "curve": curve})
        for (source, code), log in history.faults.items():
            curve = self._curve(*log.envelope().extremes(0))
            series["events"].append({"name": f"{source}: {code}", "fault": True, "curve": curve})
        series["sensors"] = [
            {
                "name": f"{source} ({frame})" if frame else source,
                "innovation": self._curve(*log.envelope().extremes(0)),
                "rejected": self._curve(*log.envelope().extremes(1)),
            }
            for (source, frame), log in history.sensors.items()
        ]
        return series
