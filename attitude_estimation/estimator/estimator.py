"""The streaming estimator, which the node, replay and Python programs all run."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from attitude_estimation.errors import InputError, MissingDependencyError
from attitude_estimation.estimates import Estimate
from attitude_estimation.estimator import state_file
from attitude_estimation.estimator.config import Config, as_config
from attitude_estimation.estimator.health import Health, Notice, SensorHealth, log_first
from attitude_estimation.estimator.intake import checks
from attitude_estimation.estimator.intake.clock import Clock, StampError, checked_stamp
from attitude_estimation.estimator.intake.intake import Intake, differ
from attitude_estimation.estimator.live.runner import Runner
from attitude_estimation.filters.base import Directions, Field, Observation, Outcome, Step
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import IDENTITY, Quaternion
from attitude_estimation.measurements import (
    SOURCES,
    ImuSample,
    MagSample,
    Measurement,
    Mounting,
    Position,
)

PATIENCE = 5.0  # s of IMU samples with no attitude, before that is reported
SHOWN_FOR = 5.0  # s
REVIEW_PERIOD = 0.2  # s
_IMU, _MAG = SOURCES[ImuSample], SOURCES[MagSample]
_SHOWN = (Field, Directions)
_STRUCTURE = (
    *("estimator", "stateless", "world_frame", "body_frame", "use_accel", "use_mag"),
    *("gyro_unit", "accel_unit", "mag_unit", "mag_bias_x", "mag_bias_y", "mag_bias_z"),
    *("mag_matrix", "mag_axes", "latitude", "longitude", "reference_field", "constant_dt"),
)


def _repeats(new: Observation, old: Observation) -> bool:
    """Of two with one stamp. A sensor may send what it saw in several different messages."""
    if type(new) is not type(old) or new.sensor != old.sensor:
        return False
    if type(new) is Field:
        return True
    return all(np.array_equal(getattr(new, name), getattr(old, name)) for name in new.__slots__)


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
        self._check_saved()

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
        self._last_output = self._review_at = -math.inf
        self._last_step: Step | None = None
        self._patient_until = math.nan
        self._latest: dict[str, Observation] = {}
        self._seen: dict[tuple[str, str], Field | Directions] = {}

    def _check_saved(self) -> None:
        if not state_file.fits(self._saved, self.config):
            text = "is for another body_frame or other mountings, so it is not used"
            self._say(_IMU, "state_file", f"{self.config.state_file} {text}")

    def configure(self, config: Config | Mapping[str, Any]) -> None:
        """Replace all the parameters. A refusal raises ``InputError``, and changes nothing.

        The estimate is kept, unless the estimator, the frames, a unit or a calibration changes.
        """
        old, config = self.config, as_config(config)
        saved = self._saved
        if config.state_file != old.state_file:
            saved = state_file.read_state(config.state_file)
        Runner(config, saved, self._say, self._report)  # a filter may refuse its parameters
        remounted = self._intake.configure(config)
        self._saved, self._placed = saved, False
        if remounted or differ(old, config, _STRUCTURE):
            self.reset()
            self._check_saved()
        else:
            self._clock.set_history(config.history)
            self._runner.configure(config)

    def save_state(self) -> None:
        """Write the learned bias and calibration to ``config.state_file``."""
        if not self.config.state_file:
            raise InputError("there is nowhere to save: set state_file")
        self._runner.save_state()
        self._saved = state_file.read_state(self.config.state_file)

    def warm_up(self) -> None:
        """Compile or load all that this configuration needs, so that no measurement waits."""
        from attitude_estimation.estimator.live.rehearsal import rehearse

        self._intake.sky.warm_up()
        rehearse(self.config)

    def add(self, measurement: Measurement, arrival: float | None = None) -> Estimate | None:
        """Take one measurement. ``arrival`` (s) stands in for a stamp of zero.

        There is an estimate for each IMU sample. Without a gyro, and from a single-frame solver,
        there is one for each observation. Their times strictly increase between resets.
        """
        kind = type(measurement)
        source = SOURCES.get(kind)
        if source is None:
            raise TypeError(f"an Estimator cannot take a {kind.__name__}")
        frame = getattr(measurement, "frame", "")
        sensor = self.health.sensors.get((source, frame)) if type(frame) is str else None
        try:
            if sensor is None:
                sensor = self._meet(source, frame)
            sensor.received += 1
            if type(measurement) is ImuSample:
                return self._add_imu(measurement, sensor, arrival)
            if type(measurement) is not Mounting:
                return self._add_observation(measurement, source, sensor, arrival)
            self._intake.add_mounting(measurement)
            sensor.accepted += 1
        except (InputError, MissingDependencyError) as error:
            if sensor is None:
                sensor = self.health.sensor(source, "")
                sensor.received += 1
            sensor.rejected += 1
            code = error.code if isinstance(error, StampError) else "unusable"
            self._say(source, code, str(error))
        return None

    def _meet(self, source: str, frame: Any) -> SensorHealth:
        return self.health.sensor(source, checks.frame_name(frame))

    def _add_imu(
        self, sample: ImuSample, sensor: SensorHealth, arrival: float | None
    ) -> Estimate | None:
        clock = self._clock
        step = self._intake.step(sample, checked_stamp(sample.time))
        self._stamp = stamp = clock.imu_stamp(step.time, arrival)
        sensor.note_time(stamp)
        step.time = stamp + clock.offset
        clock.gyro_leads = step.gyro is not None
        if step.time < self._runner.time:
            self._catch_up(self._runner.time - step.time)
        if not self._placed:
            self._place_world(stamp)
        row = self._runner.advance(step, clock.imu.period)
        self._last_step = step
        sensor.accepted += 1
        if stamp >= self._review_at:
            self._review(stamp, sensor, row is not None)
        return self._output(stamp, row)

    def _catch_up(self, lag: float) -> None:
        """Other sensors ran ahead while there was no gyro. From now on they wait for it."""
        if lag < 0.25:
            raise StampError("behind", "a sample is older than the estimate, and is dropped")
        text = f"stamps are {lag:.3f} s behind those of the other sensors; starting afresh"
        self._say(_IMU, "time_went_back", text)
        self._restart()

    def _review(self, stamp: float, sensor: SensorHealth, has_attitude: bool) -> None:
        """The bookkeeping that need not be done for every IMU sample."""
        self._review_at = stamp + REVIEW_PERIOD
        gravity, field = self._runner.innovations()
        if gravity:
            sensor.note_innovation(gravity, 2)
        if field and (latest := self._latest.get(_MAG)) and self._runner.time - latest.time < 1.0:
            self.health.sensor(*latest.sensor).note_innovation(field, 3)
        if has_attitude or self._last_output > -math.inf:
            return
        if stamp >= self._patient_until:
            needs = "an observation from another sensor, or gravity (see use_accel and world_frame)"
            self._say(_IMU, "no_attitude", f"samples arrive, but an attitude needs {needs}")
        if not stamp < self._patient_until:
            self._patient_until = stamp + PATIENCE

    def _add_observation(
        self, measurement: Any, source: str, sensor: SensorHealth, arrival: float | None
    ) -> Estimate | None:
        clock, intake, kind = self._clock, self._intake, type(measurement)
        if kind is MagSample and not intake.config.use_mag:
            return None
        given = checked_stamp(measurement.time)
        stamp = clock.observation_stamp(source, given, arrival)
        if kind is Position:
            sensor.note_time(stamp)
            intake.sky.add_position(Position(stamp, measurement.position, frame=measurement.frame))
            sensor.accepted += 1
            return None
        if intake.model_declination is None:
            intake.find_north(stamp)
        observation = intake.observation(measurement, source, stamp)
        observation.time = stamp + clock.offset
        latest = self._latest.get(source)
        if given == sensor.last_time and given and latest and _repeats(observation, latest):
            raise StampError("repeated_stamp", "a stamp repeats, so the message is dropped")
        sensor.note_time(stamp)
        if type(observation) is not Field:
            self._set_pace(source, stamp)
        self._latest[source] = observation
        row = self._runner.observe(observation, clock.gyro_leads, clock.imu_count)
        return None if row is None else self._output(stamp, row)

    def _set_pace(self, source: str, stamp: float) -> None:
        """An observation moves time on, unless a filter is following a gyro."""
        clock, has_memory = self._clock, self._runner.has_memory
        if clock.gyro_leads and has_memory:
            clock.check_imu_is_heard(source, stamp)
        if not (clock.gyro_leads and has_memory):
            clock.lead(source, stamp)
            self._stamp = stamp
        if not self._placed:
            self._place_world(stamp)

    def _place_world(self, stamp: float) -> None:
        intake = self._intake
        if intake.model_declination is None:
            intake.find_north(stamp)
        rate = intake.world.from_sky @ intake.sky.world_rate()
        self._runner.place_world(rate, intake.model_declination or 0.0)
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
        product = self._intake.world.product
        if product is not None:
            row[:4] = product.dot(row[:4])
        self._last_output = stamp
        return Estimate(stamp, row)

    def _say(self, source: str, code: str, text: str) -> None:
        self.health.say(source, code, text, self._stamp)

    def _report(self, observation: Observation, outcome: Outcome) -> None:
        key = observation.sensor
        sensor = self.health.sensors.get(key) or self.health.sensor(*key)
        if outcome.accepted:
            sensor.accepted += 1
            if isinstance(observation, _SHOWN) and key in self.health.sensors:
                self._seen[key] = observation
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
            if self._runner.now - seen.time > SHOWN_FOR:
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
