"""The MEKF on a whole IMU recording, with its fields and velocities, where nothing is late."""

import math
from bisect import bisect_right

import numpy as np

from attitude_estimation.filters.base import Samples
from attitude_estimation.filters.mekf.arrays import run_filter
from attitude_estimation.filters.mekf.calibration import Calibration, load_calibration
from attitude_estimation.filters.mekf.output import TRACK_ROW_SIZE
from attitude_estimation.filters.mekf.sources import add_velocity_states, new_state
from attitude_estimation.filters.samples import FIELDS_BEFORE, FORCE, IS_WORLD, RATE, TIME
from attitude_estimation.geometry.algebra import Array, Vector
from attitude_estimation.parameters.groups import Parameters


def empty_rows(count: int) -> Array:
    return np.empty((count, TRACK_ROW_SIZE))


def can_start(steps: Array) -> Array:
    """Which steps have both a rate and a force."""
    return np.asarray(~np.isnan(steps[:, RATE]) & steps[:, FORCE : FORCE + 3].any(axis=1))


class OfflineMekf:
    """It either filters or smooths, and only one recording, whose velocities are in time order."""

    def __init__(
        self,
        config: Parameters,
        calibration: Calibration,
        world_rate: Vector,
        declination: float,
        velocities: Array,
    ) -> None:
        self._state = new_state(config)
        load_calibration(self._state, calibration)
        settings = self._state.core.settings
        settings.world_rate, settings.declination = world_rate, declination
        self._waiting: Array | None = None
        self._velocities = velocities
        for is_world in np.unique(velocities[:, IS_WORLD]).tolist():
            self._state = add_velocity_states(self._state, bool(is_world))

    def filter(self, samples: Samples, rows: Array) -> None:
        """Fill a row for each step of the recording's next part."""
        steps, fields = samples
        if self._waiting is not None:
            fields = np.concatenate((self._waiting, fields))
            steps[:, FIELDS_BEFORE] += len(self._waiting)
        taken = run_filter(self._state, Samples(steps, fields), self._velocities, rows)
        if len(self._velocities) and self._state.core.nominal.started:
            heard = bisect_right(self._velocities[:, TIME], self._state.core.nominal.time)
            self._velocities = self._velocities[heard:]
        self._waiting = fields[taken:] if taken < len(fields) else None

    def smooth(self, samples: Samples, rows: Array) -> None:
        """Fill a row for each step of the whole recording. One of them ``can_start``."""
        from attitude_estimation.filters.mekf.smoother.passes import run_smoother

        samples.steps[:, FIELDS_BEFORE] = math.inf
        first = int(np.argmax(can_start(samples.steps)))
        run_smoother(self._state, samples, self._velocities, first, rows)
