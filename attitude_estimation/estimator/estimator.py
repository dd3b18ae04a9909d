"""The streaming estimator, which the node, replay and Python programs all run."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from attitude_estimation.errors import InputError, MissingDependencyError
from attitude_estimation.estimates import Estimate
from attitude_estimation.estimator import state_file
from attitude_estimation.estimator.clock import Clock, StampError, checked_stamp
from attitude_estimation.estimator.config import Config, as_config
from attitude_estimation.estimator.health import Health, Notice, SensorHealth, log_first
from attitude_estimation.estimator.intake import Intake, differ
from attitude_estimation.estimator.runner import Runner
from attitude_estimation.filters.base import Directions, Field, Observation, Outcome, Step
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import IDENTITY, Quaternion, multiply
from attitude_estimation.measurements import (
    SOURCES,
    ImuSample,
    MagSample,
    Measurement,
    Mounting,
    Position,
)

MAX_FRAME_LENGTH = 256
_IMU = SOURCES[ImuSample]
_TIMING = ("constant_dt", "history")
_STRUCTURE = (
    *("estimator", "stateless", "world_frame", "body_frame", "use_accel", "use_mag"),
    *("gyro_unit", "accel_unit", "mag_unit", "mag_bias_x", "mag_bias_y", "mag_bias_z"),
    *("mag_matrix", "latitude", "longitude", "reference_field", "constant_dt"),
)


class Estimator:
    """Takes measurements in any order of arrival, and gives estimates.

    >>> estimator = Estimator(Config(estimator="mekf"))
    >>> estimator.add(ImuSample(0.0, gyro=(0, 0, 0), accel=(0, 0, 9.8))).quaternion
    array([0., 0., 0., 1.])

    ``config`` is a ``Config`` or a mapping of its parameters. A measurement that cannot be used
    is skipped and counted in ``health``, and ``on_notice`` is told why each time. By default the
    first fault of each kind is logged.
    """

    def __init__(
        self,
        config: Config | Mapping[str, Any] | None = None,
        *,
        on_notice: Callable[[Notice], None] = log_first,
    ) -> None:
        config = as_config(config)
        self.health = Health(on_notice)
        self._stamp = 0.0
        self._saved = state_file.read_state(config.state_file)
        self._intake = Intake(config, self._say, self._restart)
        self.reset()

    @property
    def config(self) -> Config:
        return self._intake.config

    @property
    def body_frame(self) -> str:
        """The frame whose attitude is estimated."""
        return self._intake.mountings.body

    def reset(self) -> None:
        """Forget the attitude and the time. Mountings and counts are kept."""
        config = self.config
        self._clock = Clock(config.constant_dt, config.history, self._say, self._restart)
        self._restart()

    def _restart(self) -> None:
        self._runner = Runner(self.config, self._saved, self._say, self._report)
        self._placed = False
        self._last_output = -math.inf
        self._last_step: Step | None = None
        self._seen: dict[tuple[str, str], Field | Directions] = {}

    def configure(self, config: Config | Mapping[str, Any]) -> None:
        """Change parameters. The state is kept, unless the estimator, frames or units change."""
        old, config = self.config, as_config(config)
        saved = self._saved
        if config.state_file != old.state_file:
            saved = state_file.read_state(config.state_file)
        remounted = self._intake.configure(config)
        self._saved = saved
        if differ(old, config, _TIMING):
            self._clock = Clock(config.constant_dt, config.history, self._say, self._restart)
        if remounted or differ(old, config, _STRUCTURE):
            self.reset()
        else:
            self._runner.configure(config)

    def save_state(self) -> None:
        """Write the learned bias and calibration to ``config.state_file``."""
        if not self.config.state_file:
            raise InputError("there is nowhere to save: set state_file")
        self._runner.save_state()
        self._saved = state_file.read_state(self.config.state_file)

    def warm_up(self) -> None:
        """Compile or load all that this configuration needs, so that no measurement waits."""
        from attitude_estimation.estimator.warm_up import rehearse

        self._intake.sky.warm_up()
        rehearse(self.config)

    def add(self, measurement: Measurement, arrival: float | None = None) -> Estimate | None:
        """Take one measurement. ``arrival`` (s) stands in for a stamp of zero.

        There is an estimate for each IMU sample. Without a gyro, and from a single-frame solver,
        there is one for each observation. Their times strictly increase between resets.
        """
        source = SOURCES.get(type(measurement))
        if source is None:
            raise TypeError(f"an Estimator cannot take a {type(measurement).__name__}")
        frame = getattr(measurement, "frame", "")
        usable_frame = isinstance(frame, str) and len(frame) <= MAX_FRAME_LENGTH
        sensor = self.health.sensor(source, frame if usable_frame else "")
        sensor.received += 1
        try:
            if not usable_frame:
                raise InputError(f"the frame is not a name of up to {MAX_FRAME_LENGTH} characters")
            if isinstance(measurement, ImuSample):
                return self._add_imu(measurement, sensor, arrival)
            if isinstance(measurement, Mounting):
                self._intake.add_mounting(measurement)
                sensor.accepted += 1
                if self._placed:
                    self._intake.check_tree()
                return None
            return self._add_observation(measurement, source, sensor, arrival)
        except (InputError, MissingDependencyError) as error:
            sensor.rejected += 1
            self._say(
                source, error.code if isinstance(error, StampError) else "unusable", str(error)
            )
            return None

    def _add_imu(
        self, sample: ImuSample, sensor: SensorHealth, arrival: float | None
    ) -> Estimate | None:
        clock = self._clock
        step = self._intake.step(sample, checked_stamp(sample.time))
        self._stamp = stamp = clock.imu_stamp(step.time, arrival)
        sensor.note_time(stamp)
        step.time = stamp + clock.offset
        if step.time < self._runner.time:  # other sensors have run ahead without a gyro
            if self._runner.time - step.time < 0.25:
                raise StampError("behind", "a sample is older than the estimate, and is dropped")
            self._restart()
        if not self._placed:
            self._place_world(stamp)
        clock.gyro_leads = step.gyro is not None
        row = self._runner.advance(step, clock.imu.period)
        self._last_step = step
        sensor.accepted += 1
        return self._output(stamp, row)

    def _add_observation(
        self, measurement: Any, source: str, sensor: SensorHealth, arrival: float | None
    ) -> Estimate | None:
        clock, intake = self._clock, self._intake
        is_field = isinstance(measurement, MagSample)
        if is_field and not intake.config.use_mag:
            return None
        stamp = clock.observation_stamp(source, checked_stamp(measurement.time), arrival)
        repeated = is_field and measurement.time == sensor.last_time != 0.0
        if isinstance(measurement, Position):
            sensor.note_time(stamp)
            intake.sky.add_position(Position(stamp, measurement.position, frame=measurement.frame))
            sensor.accepted += 1
            return None
        if intake.model_declination is None:
            intake.find_north(stamp)
        observation = intake.observation(measurement, source, stamp)
        if repeated:
            raise StampError("repeated_stamp", "a stamp repeats, so the sample is dropped")
        sensor.note_time(stamp)
        if not isinstance(observation, Field):
            if clock.gyro_leads and self._runner.has_memory:
                clock.check_imu_is_heard(source, stamp)
            if not (clock.gyro_leads and self._runner.has_memory):
                clock.lead(source, stamp)
                self._stamp = stamp
            if not self._placed:
                self._place_world(stamp)
        observation.time = stamp + clock.offset
        row = self._runner.observe(observation, clock.gyro_leads, clock.imu_count)
        return None if row is None else self._output(stamp, row)

    def _place_world(self, stamp: float) -> None:
        intake = self._intake
        if intake.model_declination is None:
            intake.find_north(stamp)
        rate = intake.world.from_sky @ intake.sky.world_rate()
        self._runner.place_world(rate, intake.model_declination or 0.0)
        intake.check_tree()
        self._placed = True

    def _output(self, stamp: float, row: Array | None) -> Estimate | None:
        if row is None or stamp <= self._last_output:
            return None
        if not row.dot(row) < math.inf:
            self._say(_IMU, "diverged", "the estimate overflowed on wild input; starting afresh")
            last = self._last_output
            self._restart()
            self._last_output = last
            return None
        to_output = self._intake.world.to_output
        if to_output != IDENTITY:
            row[:4] = multiply(to_output, tuple(row[:4].tolist()))
        self._last_output = stamp
        return Estimate(stamp, row)

    def _say(self, source: str, code: str, text: str) -> None:
        self.health.say(source, code, text, self._stamp)

    def _report(self, observation: Observation, outcome: Outcome) -> None:
        sensor = self.health.sensor(*observation.sensor)
        if outcome.accepted:
            sensor.accepted += 1
            if isinstance(observation, Field | Directions) and len(self._seen) < 64:
                self._seen[observation.sensor] = observation
        else:
            sensor.rejected += 1
        if outcome.dof:
            sensor.note_innovation(outcome.chi2, outcome.dof)
        if outcome.problem:
            self._say(observation.sensor[0], "rejected", outcome.problem)

    def mounting(self, frame: str) -> Quaternion:
        """The rotation from a sensor's axes to the body's; identity where none is known."""
        return self._intake.mountings.rotation(frame) or IDENTITY

    def directions(self) -> list[tuple[str, Array, Array]]:
        """For display: the latest (name, unit vector in the body, unit vector in the world)."""
        found = []
        step = self._last_step
        if step and step.accel:
            found.append(("gravity", step.accel, (0.0, 0.0, 1.0)))
        for (source, frame), seen in self._seen.items():
            if self._runner.time - seen.time > 5.0:
                continue
            if isinstance(seen, Field):
                found.append(("magnetic_field", seen.field, self._runner.local_field(seen, step)))
            else:
                name = f"{source} {frame}".strip()
                found += [(name, *pair) for pair in zip(seen.body, seen.reference, strict=True)]
        to_output = self._intake.world.from_output.T
        return [
            (name, np.array(body) / math.hypot(*body), to_output @ world / math.hypot(*world))
            for name, body, world in found
        ]
