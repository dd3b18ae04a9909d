"""The estimator's front end: raw measurements in, clean steps and observations out."""

import math
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from attitude_estimation.errors import InputError, MissingDependencyError
from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.intake import checks
from attitude_estimation.estimator.intake.frames import Mountings, World
from attitude_estimation.estimator.intake.observations import Resolver
from attitude_estimation.estimator.intake.readings import ImuInput, Say
from attitude_estimation.filters.base import Field, Observation, Step
from attitude_estimation.geometry.algebra import Matrix
from attitude_estimation.geometry.quaternion import IDENTITY
from attitude_estimation.measurements import SOURCES, ImuSample, MagSample, Mounting
from attitude_estimation.parameters.references import ReferenceParameters
from attitude_estimation.references.sky import Sky

_IMU, _MAG, _STATIC = SOURCES[ImuSample], SOURCES[MagSample], SOURCES[Mounting]
_SKY_PARAMETERS = ("world_frame", *(field.name for field in fields(ReferenceParameters)))


def differ(old: Config, new: Config, names: tuple[str, ...]) -> bool:
    return any(getattr(old, name) != getattr(new, name) for name in names)


class Intake:
    """``restart`` is called when what was taken in so far proves to have been in wrong axes."""

    def __init__(self, config: Config, say: Say, restart: Callable[[], None]) -> None:
        self._say, self._restart = say, restart
        self.sky = Sky(config)
        self.mountings = Mountings(config)
        self.model_declination: float | None = None
        self._warned_at = self._first_time = math.nan
        self._has_led_alone = False
        self._adopt(config)

    def _adopt(self, config: Config) -> None:
        self.config = config
        has_gravity = config.use_accel and config.world_frame != "gcrs"
        self.field_gives_north = (
            has_gravity and config.mag_axes == "xyz" and not any(config.reference_field)
        )
        self._imu = ImuInput(config, has_gravity, self.field_gives_north, self._say)
        self.world = World(config, self.model_declination or 0.0)

    def configure(self, config: Config) -> bool:
        """True if a sensor's axes changed. A refusal leaves everything as it was."""
        if differ(self.config, config, _SKY_PARAMETERS):
            self.sky = Sky(config)
            self.model_declination = None
        if config.declination != self.config.declination:
            self.model_declination = None
        self._adopt(config)
        remounted = self.mountings.configure(config)
        self._check_tree()
        return remounted

    def find_north(self, time: float) -> None:
        """Fix the declination for this run, from the first stamp."""
        self.model_declination = 0.0
        config = self.config
        if config.use_mag and self.field_gives_north and not config.declination:
            try:
                self.model_declination = self.sky.declination(time) or 0.0
            except (InputError, MissingDependencyError) as error:
                self._say(_MAG, "declination", f"north stays magnetic, since {error}")
        self.world = World(config, self.model_declination)

    def add_mounting(self, mounting: Mounting) -> None:
        rotation = checks.quaternion(mounting.quaternion)
        parent, child = checks.frame_name(mounting.parent), checks.frame_name(mounting.child)
        if self.mountings.add(parent, child, rotation):
            self._restart()
        if child.lstrip("/") == self.mountings.body:
            self._check_tree()

    def _check_tree(self) -> None:
        config, parent = self.config, self.mountings.parent_of_body()
        settled = config.body_frame or self.mountings.imu_frame is not None or self._has_led_alone
        if parent and settled and config.publish_tf and not config.reverse_tf:
            self._say(
                _STATIC,
                "second_parent",
                f"{self.mountings.body!r} already has the parent {parent!r}, and tf allows one; "
                f"set body_frame to the root of the robot, such as {parent!r}",
            )

    def _mounting(self, source: str, frame: str) -> Matrix | None:
        mountings = self.mountings
        if source != _IMU:
            mountings.note_sensor(frame)
        if mountings.rotation(frame) is None:
            self._say(
                source,
                "no_transform",
                f"no transform joins {frame!r} to {mountings.body!r}, so they are taken as "
                "aligned; publish it on /tf_static, or set mountings",
            )
        return mountings.matrices.get(frame)

    def _meet_imu(self, frame: str) -> None:
        before = self.mountings.imu_frame
        if before is not None and before.lstrip("/") != frame.lstrip("/"):
            text = f"the frame changed from {before!r} to {frame!r}; give each IMU its own topic"
            self._say(_IMU, "frame_changed", text)
        if self.mountings.note_imu(frame):
            self._restart()
        self._check_tree()

    def _settle_body(self, time: float) -> None:
        """The first sensor's frame is the body only if no IMU turns up."""
        if math.isnan(self._first_time):
            self._first_time = time
        elif abs(time - self._first_time) > 1.0:
            self._has_led_alone = True
            self._check_tree()

    def step(self, sample: ImuSample, time: float) -> Step:
        frame = sample.frame
        if frame != self.mountings.imu_frame:
            self._meet_imu(frame)
        known = self.mountings.matrices
        matrix = known[frame] if frame in known else self._mounting(_IMU, frame)
        return self._imu.step(sample, time, matrix)

    def observation(self, measurement: Any, source: str, time: float) -> Observation:
        frame, known = measurement.frame, self.mountings.matrices
        is_field = source == _MAG
        matrix = known[frame] if frame in known else self._mounting(source, frame)
        if is_field and self.field_gives_north:
            field, variance = self._imu.field(measurement, matrix)
            return Field(time, (source, frame), field, variance)
        if self.mountings.imu_frame is None and not self._has_led_alone:
            self._settle_body(time)
        rotation = self.mountings.rotation(frame) or IDENTITY
        resolver = Resolver(self.sky, self.world, self._say, time, (source, frame), rotation)
        observation: Observation
        if is_field:
            field, variance = self._imu.field(measurement, None)
            observation = resolver.known_field(field, variance, self.config.mag_axes)
        else:
            observation = resolver.resolve(measurement)
        if not abs(time - self._warned_at) < 1.0:
            self._warned_at = time
            for code, text in self.sky.warnings(time):
                self._say(source, code, text)
        return observation
