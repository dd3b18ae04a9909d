"""Collects a recording's IMU and magnetometer messages, and smooths them at the end."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from attitude_estimation.errors import InputError, MissingDependencyError
from attitude_estimation.estimates import Track
from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.health import Health, Notice, log_first
from attitude_estimation.estimator.intake.clock import Clock, StampError, checked_stamp
from attitude_estimation.estimator.intake.intake import Intake
from attitude_estimation.estimator.offline.arrays import check_whole_recording, track_samples
from attitude_estimation.filters.base import Field
from attitude_estimation.filters.mekf.batch import Samples
from attitude_estimation.geometry.algebra import ZERO, Array
from attitude_estimation.measurements import SOURCES, ImuSample, MagSample, Measurement, Mounting


@dataclass
class _Stretch:
    """Samples between two restarts, as flat rows."""

    imu: "array[float]" = field(default_factory=lambda: array("d"))
    """Stamp, the filter's time, rate, force, and the variances of those two."""
    mag: "array[float]" = field(default_factory=lambda: array("d"))
    """The filter's time, field and variance."""


def _median(values: Array) -> float:
    return float(np.median(values)) if len(values) else 0.0


class Smoother:
    """Takes measurements as an ``Estimator`` does. Each restart begins a separate stretch."""

    def __init__(self, config: Config, *, on_notice: Callable[[Notice], None] = log_first) -> None:
        check_whole_recording(config)
        self.config, self.health = config, Health(on_notice)
        self._stamp = 0.0
        self._stretches = [_Stretch()]
        self._intake = Intake(config, self._say, self._restart)
        self._clock = Clock(config.constant_dt, config.history, self._say, self._restart)

    @property
    def body_frame(self) -> str:
        return self._intake.mountings.body

    def _say(self, source: str, code: str, text: str) -> None:
        self.health.say(source, code, text, self._stamp)

    def _restart(self) -> None:
        self._stretches.append(_Stretch())

    def add(self, measurement: Measurement, arrival: float | None = None) -> None:
        source = SOURCES[type(measurement)]
        sensor = self.health.sensor(source, getattr(measurement, "frame", ""))
        sensor.received += 1
        try:
            if isinstance(measurement, ImuSample):
                sensor.note_time(self._add_imu(measurement, arrival))
            elif isinstance(measurement, Mounting):
                self._intake.add_mounting(measurement)
            elif not isinstance(measurement, MagSample):
                raise InputError("the smoother uses only the IMU and the magnetometer")
            elif not self.config.use_mag:
                return
            else:
                sensor.note_time(self._add_field(measurement, arrival, sensor.last_time))
            sensor.accepted += 1
        except (InputError, MissingDependencyError) as error:
            sensor.rejected += 1
            code = error.code if isinstance(error, StampError) else "unusable"
            self._say(source, code, str(error))

    def _add_imu(self, sample: ImuSample, arrival: float | None) -> float:
        step = self._intake.step(sample, checked_stamp(sample.time))
        if step.gyro is None:
            raise InputError("the smoother needs the angular velocity")
        self._stamp = stamp = self._clock.imu_stamp(step.time, arrival)
        self._clock.gyro_leads = True
        readings = *step.gyro, *(step.accel or ZERO), step.gyro_variance, step.accel_variance
        self._stretches[-1].imu.extend((stamp, stamp + self._clock.offset, *readings))
        return stamp

    def _add_field(self, sample: MagSample, arrival: float | None, last: float) -> float:
        source = SOURCES[MagSample]
        stamp = self._clock.observation_stamp(source, checked_stamp(sample.time), arrival)
        if self._intake.model_declination is None:
            self._intake.find_north(stamp)
        seen = self._intake.observation(sample, source, stamp)
        if sample.time == last != 0.0:
            raise StampError("repeated_stamp", "a stamp repeats, so the sample is dropped")
        if isinstance(seen, Field):
            self._stretches[-1].mag.extend((stamp + self._clock.offset, *seen.field, seen.variance))
        return stamp

    def _smooth(self, stretch: _Stretch) -> Track | None:
        imu = np.frombuffer(stretch.imu).reshape(-1, 10)
        if not imu[:, 5:8].any():
            return None
        mag = np.frombuffer(stretch.mag).reshape(-1, 5)
        mag = mag[np.argsort(mag[:, 0], kind="stable")]
        variances = np.array([_median(imu[:, 8]), _median(imu[:, 9]), _median(mag[:, 4])])
        columns = imu[:, 1], imu[:, 2:5], imu[:, 5:8], mag[:, 0], mag[:, 1:4]
        time, gyro, accel, mag_time, fields = map(np.array, columns)
        stamps = imu[:, 0].copy()
        del imu, mag, columns  # all are copied, and an hour of them is 100 MB
        stretch.imu, stretch.mag = array("d"), array("d")
        samples = Samples(time, gyro, accel, mag_time, fields, variances)
        declination = self._intake.model_declination or 0.0
        track = track_samples(samples, self.config, True, self._intake.sky, declination)
        return replace(track, time=stamps)

    def finish(self) -> Track:
        """One row for each IMU sample that was accepted. It uses up the samples."""
        tracks = [track for track in map(self._smooth, self._stretches) if track]
        if not tracks:
            raise InputError("there is nothing to smooth: no IMU sample has a rate and gravity")
        if len(tracks) == 1:
            return tracks[0]
        parts = zip(*(vars(track).values() for track in tracks), strict=True)
        return Track(*map(np.concatenate, parts))
