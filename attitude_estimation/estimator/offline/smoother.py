"""Collects a recording's IMU, magnetometer and velocity messages, and smooths them at the end."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from attitude_estimation import chunks
from attitude_estimation.chunks import Chunk
from attitude_estimation.errors import InputError
from attitude_estimation.estimates import Track
from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.cross_check import CrossCheck
from attitude_estimation.estimator.health import Health, Notice, log_first
from attitude_estimation.estimator.intake.admission import STAMP, Admitted, faults_of, is_accepted
from attitude_estimation.estimator.intake.faults import RESTARTS
from attitude_estimation.estimator.intake.intake import Intake
from attitude_estimation.estimator.intake.ledger import Taken
from attitude_estimation.estimator.offline.track import as_track, check_whole_recording, new_filter
from attitude_estimation.filters.base import Field, Samples, Speeds, Step
from attitude_estimation.filters.mekf.offline import can_start, empty_rows
from attitude_estimation.filters.samples import (
    FIELD_COLUMNS,
    FIELD_VARIANCE,
    FORCE_VARIANCE,
    RATE,
    RATE_VARIANCE,
    STEP_COLUMNS,
    VELOCITY_COLUMNS,
    field_row,
    in_time_order,
    step_row,
)
from attitude_estimation.measurements import (
    IMU,
    MAG,
    SOURCES,
    ImuSample,
    MagSample,
    Measurement,
    Mounting,
    Velocity,
)


@dataclass
class _Segment:
    """The samples between two restarts, as the flat rows of ``Samples``."""

    stamps: "array[float]" = field(default_factory=lambda: array("d"))
    steps: "array[float]" = field(default_factory=lambda: array("d"))
    fields: "array[float]" = field(default_factory=lambda: array("d"))
    velocities: "array[float]" = field(default_factory=lambda: array("d"))


class Smoother:
    """Takes measurements as an ``Estimator`` does. Each restart begins a separate segment."""

    def __init__(self, config: Config, *, on_notice: Callable[[Notice], None] = log_first) -> None:
        check_whole_recording(config)
        self.config, self.health = config, Health(on_notice)
        self._segments = [_Segment()]
        self._intake = Intake(config, self.health, lambda: self._segments.append(_Segment()))

    @property
    def body_frame(self) -> str:
        return self._intake.placement.mountings.body

    def add(self, measurement: Measurement, arrival: float | None = None) -> None:
        if isinstance(measurement, ImuSample | MagSample | Velocity | Mounting):
            self._keep(self._intake.take(measurement, arrival))
        else:
            self._refuse(measurement, "the smoother uses only the IMU, the field and velocities")

    def _refuse(self, measurement: Measurement, text: str) -> None:
        source, ledger = SOURCES[type(measurement)], self._intake.ledger
        if sensor := ledger.receive(source, getattr(measurement, "frame", "")):
            ledger.refuse(source, sensor, InputError(text))

    def _keep(self, taken: Taken | None) -> None:
        if taken is None:
            return
        if isinstance(taken.item, Step) and taken.item.gyro is None:
            error = InputError("the smoother needs the angular velocity")
            self._intake.ledger.refuse(IMU, taken.sensor, error)
            return
        taken.sensor.accepted += 1
        segment = self._segments[-1]
        if isinstance(taken.item, Step):
            segment.stamps.append(taken.stamp)
            segment.steps.extend(step_row(taken.item))
        elif isinstance(taken.item, Field):
            segment.fields.extend(field_row(taken.item))
        elif isinstance(taken.item, Speeds):
            segment.velocities.frombytes(taken.item.rows.tobytes())

    def add_chunk(self, chunk: Chunk) -> None:
        """As ``add`` for each of its messages."""
        inertial = self._intake.inertial
        if not (inertial.can_admit(chunk) and chunk.imu[:, chunks.HAS_GYRO].all()):
            for arrival, message in chunk.messages():
                self.add(message, arrival)
            return
        for admitted in inertial.admit(chunk):
            for j in range(admitted.chunk.mag_before(0)):
                self._keep(inertial.enter_field(admitted, j))
            restarts = np.flatnonzero(faults_of(admitted.steps) & RESTARTS).tolist()
            for first, stop in pairwise(sorted({0, *restarts, len(admitted.steps)})):
                inertial.enter_many(admitted, first, stop)
                self._keep_many(admitted, first, stop)

    def _keep_many(self, admitted: Admitted, first: int, stop: int) -> None:
        chunk, segment = admitted.chunk, self._segments[-1]
        steps = admitted.steps[first:stop]
        fields = admitted.fields[chunk.mag_before(first) : chunk.mag_before(stop)]
        steps, fields = steps[~np.isnan(steps[:, RATE])], fields[is_accepted(fields)]
        segment.stamps.frombytes(steps[:, STAMP].tobytes())
        segment.steps.frombytes(steps[:, :STEP_COLUMNS].tobytes())
        segment.fields.frombytes(fields[:, :FIELD_COLUMNS].tobytes())
        self.health.sensor(IMU, chunk.imu_frame).accepted += len(steps)
        if len(fields):
            self.health.sensor(MAG, chunk.mag_frame).accepted += len(fields)

    def _smooth(self, segment: _Segment) -> Track | None:
        steps = np.frombuffer(segment.steps).reshape(-1, STEP_COLUMNS)
        if not can_start(steps).any():
            return None
        fields = in_time_order(np.frombuffer(segment.fields).reshape(-1, FIELD_COLUMNS))
        velocities = in_time_order(np.frombuffer(segment.velocities).reshape(-1, VELOCITY_COLUMNS))
        segment.steps, segment.fields = array("d"), array("d")  # an hour of them is 100 MB
        for noise in (steps[:, RATE_VARIANCE], steps[:, FORCE_VARIANCE], fields[:, FIELD_VARIANCE]):
            noise[:] = np.median(noise) if len(noise) else 0.0
        placement, rows = self._intake.placement, empty_rows(len(steps))
        check = CrossCheck(self.config, self._intake.ledger.say, self._intake.inertial.mountings)
        check.run_through(Samples(steps, fields))
        new_filter(self.config, placement, velocities).smooth(Samples(steps, fields), rows)
        if check.has_doubts:
            check.widen(rows)
        return as_track(np.array(segment.stamps), rows, placement)

    def finish(self) -> Track:
        """One row for each IMU sample that was accepted. It uses up the samples."""
        tracks = [track for track in map(self._smooth, self._segments) if track]
        if not tracks:
            raise InputError("there is nothing to smooth: no IMU sample has a rate and gravity")
        if len(tracks) == 1:
            return tracks[0]
        parts = zip(*(vars(track).values() for track in tracks), strict=True)
        return Track(*map(np.concatenate, parts))
