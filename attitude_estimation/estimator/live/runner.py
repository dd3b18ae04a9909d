"""Runs the chosen solver or filter on clean steps and observations."""

import math
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.estimates import CHI2, DOF, Estimate
from attitude_estimation.estimator import state_file
from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.intake.clock import StampError
from attitude_estimation.estimator.intake.readings import Say
from attitude_estimation.estimator.live.gravity_and_field import GravityAndField
from attitude_estimation.estimator.live.single_frame import SingleFrame
from attitude_estimation.estimator.live.timeline import Report, Timeline
from attitude_estimation.estimator.registry import ESTIMATORS
from attitude_estimation.filters.base import Actuation, Field, Observation, Outcome, Step
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.gyro_filter import GyroMekf
from attitude_estimation.geometry.algebra import Array, Vector, cross, dot, norm, read_vector, unit
from attitude_estimation.measurements import SOURCES, ImuSample, MagSample

FURTHEST_AHEAD = 10.0  # s
CLOCKS_APART = 1.0  # s
_IMU, _MAG = SOURCES[ImuSample], SOURCES[MagSample]
_EVENTS = {
    at.GAPS: (_IMU, "gap", "samples are missing; that time is not integrated, and adds doubt"),
    at.SATURATIONS: (_IMU, "saturated", "the gyro saturated, which adds doubt; raise its range"),
    at.RELEVELS: (
        _IMU,
        "lost_tilt",
        "gravity was not where the gyro led, so tilt starts afresh; if this recurs, check "
        "gyro_unit and the axes, or use the preset for a vehicle",
    ),
    at.REALIGNMENTS: (
        _MAG,
        "new_north",
        "the field has kept pointing elsewhere, so heading now follows it; if this recurs, run "
        "attitude-estimation calibrate, or move the magnetometer away from iron and currents",
    ),
}


class Runner:
    def __init__(self, config: Config, saved: dict[str, Any], say: Say, report: Report) -> None:
        self._config, self._say, self._report = config, say, report
        entry = ESTIMATORS[config.estimator]
        self.has_memory = bool(entry.filter) and not config.stateless
        self.time = -math.inf
        self._imu_time = math.nan
        self._imu_period = 0.0
        self._mekf: GyroMekf | None = None
        self._solver = SingleFrame(config, "triad" if entry.filter else config.estimator)
        self._events = dict.fromkeys(_EVENTS, 0.0)
        self._next_check = -math.inf
        self._apart: dict[str, tuple[int, int]] = {}
        if self.has_memory:
            made = self._filter = entry.make_filter(config)
            if isinstance(made, GyroMekf):
                self._mekf = made
                state_file.load_state(made.core, saved, config)
            made = made if made.inertial else GravityAndField(made, config)
            self._timeline = Timeline(made, config.history, report)

    def configure(self, config: Config) -> None:
        self._config = self._solver.config = config
        if self.has_memory:
            self._timeline.history = config.history
            self._timeline.filter.configure(config)

    def place_world(self, rate: Array, declination: float) -> None:
        if self.has_memory:
            self._filter.world_rate = read_vector(rate, 0)
        if self._mekf:
            self._mekf.core.tuning[at.WORLD_RATE : at.WORLD_RATE + 3] = rate
            self._mekf.core.tuning[at.DECLINATION] = declination

    def save_state(self) -> None:
        if not self._mekf:
            raise InputError("only mekf, without stateless, learns a state to save")
        row = self._mekf.row()
        estimate = None if row is None else Estimate(self.time, row)
        state_file.save_state(self._config.state_file, self._mekf.core, estimate, self._config)

    def advance(self, step: Step, period: float) -> Array | None:
        time = self._imu_time = step.time
        self._imu_period = period
        if not self.has_memory:
            return self._solver.advance(step)
        self.time, self._timeline.period = time, period
        row = self._timeline.advance(step)
        if time >= self._next_check and self._mekf:
            self._next_check = time + 0.05
            self._announce_events(self._mekf.core.memory)
        return row

    def _announce_events(self, memory: Array) -> None:
        counts = self._events
        for place, event in _EVENTS.items():
            if memory.item(place) > counts[place]:
                counts[place] = memory.item(place)
                self._say(*event)

    def innovations(self) -> tuple[float, float]:
        """The latest chi-square of gravity (2 dof) and of the field (3 dof); zero for none."""
        if not self._mekf:
            return 0.0, 0.0
        memory = self._mekf.core.memory
        return memory.item(at.GRAVITY_CHI2), memory.item(at.MAG_CHI2)

    def observe(self, observation: Observation, gyro_leads: bool, imu_count: int) -> Array | None:
        """Returns a row if the observation, and not a gyro, is to be answered."""
        is_field, lead = type(observation) is Field, observation.time - self._imu_time
        if (abs(lead) > CLOCKS_APART or self._apart) and (
            gyro_leads and (is_field or self.has_memory)
        ):
            self._check_clocks(observation, lead, imu_count)
        if not self.has_memory:
            row = self._solver.observe(observation)
            fit = (0.0, 0) if row is None else (row.item(CHI2), int(row[DOF]))
            self._report(observation, Outcome(True, *fit))
            return row
        timeline, ahead = self._timeline, observation.time - self.time
        follows = gyro_leads or is_field
        if ahead > 0.0 and follows:
            timeline.wait(observation)
            return None
        if ahead > 0.0:
            self.time = observation.time
            timeline.wait(observation)
            row = timeline.advance(Step(observation.time))
            return None if isinstance(observation, Actuation) else row
        if not timeline.can_place(observation.time):
            raise StampError(
                "too_late",
                f"stamps are {-ahead:.3f} s behind the estimate, which is more than is kept; "
                "synchronise the clocks, or raise history",
            )
        timeline.place(observation)
        answered = ahead == 0.0 and not follows and not isinstance(observation, Actuation)
        return timeline.filter.row() if answered else None

    def _check_clocks(self, observation: Observation, ahead: float, imu_count: int) -> None:
        """An offset is real if it persists while the IMU is heard, and is not just a backlog."""
        source = observation.sensor[0]
        limit = max(CLOCKS_APART, 3.0 * self._imu_period)
        if not (ahead > limit or (ahead < -limit and isinstance(observation, Field))):
            self._apart.pop(source, None)
            return
        times, last_count = self._apart.get(source, (0, -1))
        self._apart[source] = times + (imu_count != last_count), imu_count
        side = "ahead of" if ahead > 0.0 else "behind"
        text = f"stamps are {abs(ahead):.3f} s {side} those of {_IMU}; synchronise the clocks"
        if ahead > max(FURTHEST_AHEAD, limit):
            raise StampError("clock_offset", text)
        if times >= 3:
            self._say(source, "clock_offset", text)

    @property
    def now(self) -> float:
        return self.time if self.has_memory else self._solver.time

    def local_field(self, seen: Field, step: Step | None) -> Vector:
        """The field that the magnetometer is compared with, in the filter's axes."""
        if self._mekf and self._mekf.core.memory[at.FIELD_KNOWN]:
            return read_vector(self._mekf.core.value, at.FIELD)
        if not (step and step.accel):
            return 0.0, 1.0, 0.0
        up = unit(step.accel)
        return 0.0, norm(cross(seen.field, up)), dot(seen.field, up)
