"""One estimator's pass over a recording."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimates import ROW_SIZE
from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.estimator.health import Notice
from attitude_estimation.estimator.parameter_file import load_parameters
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.recordings.replay.batch import Batch
from attitude_estimation.recordings.replay.scoring import Score

SMOOTHED = "mekf_smoothed"
MAX_RUNS = 32

_TRACK_BATCH = 8192
_UNITS = ("gyro_unit", "accel_unit", "mag_unit")


class Run:
    """``label`` is safe in a topic, a frame, a CSV cell and a page."""

    smoothed = False

    def __init__(self, label: str, config: Config) -> None:
        self.label, self.config = label, config
        self.score = Score()
        self.count = 0
        self.first_time = self.last_time = math.nan
        # Faults are reported at the end, with their counts.
        self.estimator: Any = self._make(on_notice=lambda notice: None)
        self._times: list[float] = []
        self._rows: list[Array] = []
        self._held: list[Batch] = []

    def _make(self, on_notice: Callable[[Notice], None]) -> Any:
        return Estimator(self.config, on_notice=on_notice)

    def feed(self, items: Sequence[tuple[float, Any]]) -> None:
        add, times, rows = self.estimator.add, self._times, self._rows
        for arrival, measurement in items:
            estimate = add(measurement, arrival)
            if estimate is not None:
                times.append(estimate.time)
                rows.append(estimate._row)

    def release(self) -> list[Batch]:
        """The estimates from before the previous call. By now, the truth for them has come."""
        ready, self._held = self._held, []
        if self._times:
            rows = np.concatenate(self._rows).reshape(-1, ROW_SIZE)
            self._held.append(Batch(np.array(self._times), rows))
            self._times, self._rows = [], []
        return ready

    def finish(self) -> Iterator[Batch]:
        yield from self.release() + self.release()


class SmoothedRun(Run):
    smoothed = True

    def _make(self, on_notice: Callable[[Notice], None]) -> Any:
        from attitude_estimation.estimator.offline.smoother import Smoother

        return Smoother(self.config, on_notice=on_notice)

    def feed(self, items: Sequence[tuple[float, Any]]) -> None:
        for arrival, measurement in items:
            self.estimator.add(measurement, arrival)

    def finish(self) -> Iterator[Batch]:
        track = self.estimator.finish()
        for start in range(0, len(track.time), _TRACK_BATCH):
            yield Batch.from_track(track, slice(start, start + _TRACK_BATCH))


def plan_runs(parameters: Mapping[str, Any], entries: Sequence[str], smooth: bool) -> list[Run]:
    """An entry is an estimator's name, or a parameter file to lay over ``parameters``."""
    base = Config.from_mapping(parameters)
    entries = list(dict.fromkeys(entries)) or [base.estimator]
    if len(entries) > MAX_RUNS:
        raise InputError(f"at most {MAX_RUNS} estimators can run side by side")
    runs: list[Run] = []
    seen: Counter[str] = Counter()
    for entry in entries:
        label, changes = entry, {"estimator": "mekf" if entry == SMOOTHED else entry}
        if entry.lower().endswith((".yaml", ".yml")):
            label = re.sub(r"[^A-Za-z0-9]+", "_", Path(entry).stem).strip("_")
            label = label if label[:1].isalpha() else f"file_{label}".rstrip("_")
            changes = load_parameters(entry)
        config = Config.from_mapping({**parameters, **changes})
        if any(getattr(config, name) != getattr(base, name) for name in _UNITS):
            raise InputError(f"{entry} changes a unit; set units for all, with -p or --params-file")
        smoothed = entry == SMOOTHED or smooth and config.estimator == "mekf"
        label += "_smoothed" if smoothed and entry != SMOOTHED else ""
        seen[label] += 1
        label += f"_{seen[label]}" if seen[label] > 1 else ""
        runs.append((SmoothedRun if smoothed else Run)(label, config))
    if smooth and not any(run.smoothed for run in runs):
        raise InputError("--smooth applies to the mekf, which is not among the estimators")
    return runs
