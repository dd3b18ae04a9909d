"""The MEKF as far as an IMU takes it."""

import math
from typing import Any

import numpy as np

from attitude_estimation.compilation import specialised
from attitude_estimation.estimates import ROW_SIZE
from attitude_estimation.filters.base import Field, Filter, Observation, Outcome, Step
from attitude_estimation.filters.mekf import cycle, gravity, local_field, magnetometer, output
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import ZERO, Array

_ACCEPTED = Outcome(True)


def new_core(config: Any) -> Core:
    """A filter that knows nothing yet. It has inertial states only where there is gravity."""
    inertial = config.use_accel and config.world_frame != "gcrs"
    sigma = np.zeros(at.INERTIAL_STATES if inertial else at.GYRO_STATES)
    sigma[at.ATTITUDE : at.ATTITUDE + 3] = math.sqrt(UNKNOWN_ANGLE_VARIANCE)
    sigma[at.BIAS : at.BIAS + 3] = config.gyro_bias_sigma
    size = len(sigma)
    memory = np.zeros(at.MEMORY_SIZE)
    memory[at.QUATERNION + 3] = 1.0
    memory[at.AIDED_UNTIL] = -math.inf
    work = np.zeros((at.WORK_ROWS, size))
    core = Core(np.zeros(size), np.diag(sigma**2), work, memory, np.zeros(at.TUNING_SIZE))
    tune(core, config)
    if inertial:
        gravity.forget_calibration(core)
        local_field.forget_field(core)
    return core


def tune(core: Core, config: Any) -> None:
    core.tuning[: len(at.TUNED)] = [getattr(config, name) for name in at.TUNED]
    # The filter works in ENU, where a yaw of zero in the other frames points along y.
    core.tuning[at.INITIAL_YAW] = math.pi / 2 if config.world_frame in ("ned", "nwu") else 0.0


class GyroMekf(Filter):
    """Takes steps with a gyro, the accelerometer in them, and ``Field`` samples."""

    inertial = True

    def __init__(self, config: Any) -> None:
        self.config = config
        self.core = core = new_core(config)
        self._step = specialised(cycle.step, core, 0.0, ZERO, ZERO, 0.0, 0.0)
        self._add_field = specialised(magnetometer.add_sample, core, ZERO, 0.0, 0.0)
        self._write_row = specialised(output.write_row, core, np.empty(ROW_SIZE))

    def configure(self, config: Any) -> None:
        self.config = config
        tune(self.core, config)

    def add_states(self, variances: Array) -> int:
        """Append states that start at zero and stay constant. Returns the first one's index."""
        old = self.core
        first, extra = len(old.value), len(variances)
        covariance = np.pad(old.covariance, (0, extra))
        covariance[first:, first:] = np.diag(variances)
        work = np.pad(old.work, ((0, 0), (0, extra)))
        self.core = Core(np.pad(old.value, (0, extra)), covariance, work, old.memory, old.tuning)
        return first

    def step(self, step: Step) -> None:
        if step.gyro is None:
            raise ValueError("this filter needs a gyro")
        accel = step.accel or ZERO
        self._step(self.core, step.time, step.gyro, accel, step.gyro_variance, step.accel_variance)

    def fuse(self, observation: Observation) -> Outcome:
        if not isinstance(observation, Field):
            return Outcome(False, problem="this filter takes only an IMU and a magnetometer")
        age = self.core.memory.item(at.TIME) - observation.time
        self._add_field(self.core, observation.field, observation.variance, age)
        return _ACCEPTED

    def row(self) -> Array | None:
        if not self.core.memory.item(at.HAS_ATTITUDE):
            return None
        row = np.empty(ROW_SIZE)
        self._write_row(self.core, row)
        return row

    def snapshot(self) -> Any:
        core = self.core
        return core.value.copy(), core.covariance.copy(), core.memory.copy()

    def restore(self, snapshot: Any) -> None:
        value, covariance, memory = (array.copy() for array in snapshot)
        work = np.zeros((at.WORK_ROWS, len(value)))
        self.core = Core(value, covariance, work, memory, self.core.tuning)
