"""The estimator's front end: raw measurements in, clean steps and observations out."""

import math
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from attitude_estimation.errors import InputError, MissingDependencyError
from attitude_estimation.estimator import checks
from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.frames import Mountings, World
from attitude_estimation.estimator.imu_input import ImuInput, Say
from attitude_estimation.estimator.observation_input import Resolver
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
        self._warned_at = math.nan
        self._adopt(config)

    def _adopt(self, config: Config) -> None:
        self.config = config
        has_gravity = config.use_accel and config.world_frame != "gcrs"
        self._imu = ImuInput(config, has_gravity, self._say)
        self.field_gives_north = (
            has_gravity and config.mag_axes == "xyz" and not any(config.reference_field)
        )
        self.world = World(config, self.model_declination or 0.0)

    def configure(self, config: Config) -> bool:
        """True if a sensor's axes changed. A refusal leaves everything as it was."""
        if differ(self.config, config, _SKY_PARAMETERS):
            self.sky = Sky(config)
            self.model_declination = None
        if config.declination != self.config.declination:
            self.model_declination = None
        self._adopt(config)
        return self.mountings.configure(config)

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
        if self.mountings.add(mounting.parent, mounting.child, rotation):
            self._restart()

    def check_tree(self) -> None:
        config, parent = self.config, self.mountings.parent_of_body()
        if parent and config.publish_tf and not config.reverse_tf:
            self._say(
                _STATIC,
                "second_parent",
                f"{self.mountings.body!r} already has the parent {parent!r}, and tf allows one; "
                f"set body_frame to the root of the robot, such as {parent!r}",
            )

    def _mounting(self, source: str, frame: str) -> Matrix | None:
        mountings = self.mountings
        if mountings.rotation(frame) is None:
            self._say(
                source,
                "no_transform",
                f"no transform joins {frame!r} to {mountings.body!r}, so they are taken as "
                "aligned; publish it on /tf_static, or set mountings",
            )
        return mountings.matrix(frame)

    def step(self, sample: ImuSample, time: float) -> Step:
        if self.mountings.note_imu(sample.frame):
            self._restart()
        return self._imu.step(sample, time, self._mounting(_IMU, sample.frame))

    def observation(self, measurement: Any, source: str, time: float) -> Observation:
        frame = measurement.frame
        is_field = source == _MAG
        self.mountings.note_sensor(frame)
        matrix = self._mounting(source, frame)
        if is_field and self.field_gives_north:
            return Field(time, (source, frame), *self._imu.field(measurement, matrix))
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
