"""Attitude through a whole IMU recording, from arrays."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from attitude_estimation.chunks import Chunk
from attitude_estimation.errors import InputError
from attitude_estimation.estimates import COVARIANCE, STATUS, UNKNOWN_ANGLE_VARIANCE, Status, Track
from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.health import Health
from attitude_estimation.estimator.intake.admission import faults_of
from attitude_estimation.estimator.intake.faults import STUCK_GYRO
from attitude_estimation.estimator.intake.intake import Consumer, Intake
from attitude_estimation.estimator.intake.placement import Placement
from attitude_estimation.estimator.intake.stamps import LARGEST_STAMP
from attitude_estimation.estimator.intake.velocities import admit_velocities
from attitude_estimation.estimator.offline.track import as_track, check_whole_recording, new_filter
from attitude_estimation.estimator.parameter_file import ConfigLike, as_config
from attitude_estimation.filters.base import Samples
from attitude_estimation.filters.mekf.offline import can_start, empty_rows
from attitude_estimation.filters.samples import (
    FIELD_COLUMNS,
    FIELDS_BEFORE,
    NO_VELOCITIES,
    STEP_COLUMNS,
    in_time_order,
)
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import Numbers
from attitude_estimation.parameters.inputs import GRAVITY

CHUNK_SAMPLES = 2048  # few enough for a chunk to stay in the processor's cache
_UNKNOWN_COVARIANCE = UNKNOWN_ANGLE_VARIANCE * np.eye(3).ravel()


def estimate_imu(
    time: Numbers,
    gyro: Numbers,
    accel: Numbers,
    mag: Numbers | None = None,
    smooth: bool = False,
    *,
    config: ConfigLike | None = None,
    body_velocity: Numbers | None = None,
    world_velocity: Numbers | None = None,
) -> Track:
    """Run the MEKF over a recording. Unsmoothed, it gives the live node's numbers.

    Args:
        time: (N,) seconds, never decreasing. A sample that repeats a time is skipped.
        gyro: (N, 3) rad/s, each the mean since the sample before. A NaN skips the sample.
        accel: (N, 3) m/s², up at rest. A row of zeros or with a NaN is not used.
        mag: (N, 3) in any one unit. Fill rows with NaN where a slower sensor has no sample.
        smooth: Let every estimate use the later samples too.
        config: Parameters, as for the node, or a preset's name. The world is ENU by default.
        body_velocity: (N, 3) m/s along the body's axes, with NaN wherever nothing is measured.
        world_velocity: The same along the world's axes. It also gives the heading.

    Returns:
        One row per sample. A skipped sample repeats the estimate before it. While the gyro is
        stuck, the covariance is that of an unknown attitude.

    >>> still = np.zeros((100, 3))
    >>> estimate_imu(np.arange(100) / 100, still, still + (0, 0, 9.8)).quaternion[-1]
    array([0., 0., 0., 1.])
    """
    settings = as_config(config)
    check_whole_recording(settings)
    times = _times(time, settings.constant_dt)
    rates, forces = _vectors(gyro, "gyro", len(times)), _vectors(accel, "accel", len(times))
    fields = _vectors(mag, "mag", len(times)) if mag is not None and settings.use_mag else None

    # The times are whole and in order, and a caller of a function gets errors in place of notices.
    stamped = replace(settings, constant_dt=0.0) if settings.constant_dt else settings
    intake = Intake(stamped, Health(lambda notice: None), Consumer())
    intake.inertial.trust_stamps()
    if fields is not None:
        intake.placement.find_north(times.item(0), must_succeed=True)
    is_stuck = np.zeros(len(times), dtype=bool)
    parts = _admitted(intake, times, rates, forces, fields, is_stuck)
    given = ("body_velocity", "", body_velocity), ("world_velocity", "world", world_velocity)
    velocities = _velocities(times, given, settings, intake.placement)
    mekf, rows = new_filter(settings, intake.placement, velocities), empty_rows(len(times))
    if smooth:
        mekf.smooth(_joined(parts, len(times), 0 if fields is None else len(times)), rows)
    else:
        done = 0
        for part in parts:
            mekf.filter(part, rows[done : (done := done + len(part.steps))])
    if is_stuck.any():
        rows[is_stuck, COVARIANCE : COVARIANCE + 9] = _UNKNOWN_COVARIANCE
        rows[is_stuck, STATUS] = Status.CONVERGING | Status.NO_GYRO
    return as_track(times, rows, intake.placement)


def _admitted(
    intake: Intake, time: Array, gyro: Array, accel: Array, mag: Array | None, is_stuck: Array
) -> Iterator[Samples]:
    """The recording in parts. After the last, it raises if the whole cannot be used.

    It marks in ``is_stuck`` the samples of a gyro that is left out.
    """
    has_start, done = False, 0
    for start in range(0, len(time), CHUNK_SAMPLES):
        part = slice(start, start + CHUNK_SAMPLES)
        chunk = Chunk.from_columns(
            time[part], gyro[part], accel[part], None if mag is None else mag[part]
        )
        for admitted in intake.inertial.admit(chunk):
            has_start = has_start or bool(can_start(admitted.steps).any())
            if intake.inertial.rules.mag.delay > 0.0:  # the live filter would go back for these
                admitted.steps[:, FIELDS_BEFORE] = math.inf
            rows = slice(done, done := done + len(admitted.steps))
            is_stuck[rows] = faults_of(admitted.steps) & STUCK_GYRO
            yield Samples(admitted.steps, admitted.fields)
    typical = intake.inertial.mean_force
    if intake.inertial.lacks_gravity or (typical and not 0.4 * GRAVITY < typical < 50.0 * GRAVITY):
        raise InputError(
            f"accel averages {typical:.3g} m/s², which is not gravity; give m/s² with gravity "
            "left in, or set accel_unit"
        )
    if not has_start:
        raise InputError("no sample has both a finite rate and a finite, non-zero acceleration")


def _velocities(
    time: Array,
    given: Iterable[tuple[str, str, Numbers | None]],
    config: Config,
    placement: Placement,
) -> Array:
    """The components of each (name, frame, values), in time order."""
    parts = [NO_VELOCITIES]
    for name, frame, values in given:
        if values is not None:
            speeds = _vectors(values, name, len(time))
            sigmas = np.broadcast_to(0.0, speeds.shape)
            try:
                parts.append(admit_velocities(time, speeds, sigmas, frame, config, placement))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
    return in_time_order(np.concatenate(parts))


def _joined(parts: Iterator[Samples], steps: int, fields: int) -> Samples:
    whole, i, j = Samples(np.empty((steps, STEP_COLUMNS)), np.empty((fields, FIELD_COLUMNS))), 0, 0
    for part in parts:
        whole.steps[i : (i := i + len(part.steps))] = part.steps[:, :STEP_COLUMNS]
        whole.fields[j : (j := j + len(part.fields))] = part.fields[:, :FIELD_COLUMNS]
    return whole


def _array(values: Numbers, name: str) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None


def _times(values: Numbers, constant_dt: float) -> Array:
    time = _array(values, "time")
    if time.ndim != 1 or not len(time):
        raise InputError(f"time must have shape (N,) with N above zero, not {time.shape}")
    time = np.arange(len(time)) * constant_dt if constant_dt else time.copy()
    if not np.isfinite(time).all():
        raise InputError(f"time is not finite at sample {np.argmin(np.isfinite(time))}")
    steps = np.diff(time)
    if (steps < 0.0).any():
        raise InputError(f"time goes back at sample {np.argmax(steps < 0.0) + 1}; split it there")
    if len(steps) > 9 and np.median(steps[:99]) > 2.0:
        raise InputError(f"samples are {np.median(steps[:99]):g} s apart; time must be in seconds")
    if max(-time[0], time[-1]) >= LARGEST_STAMP:
        raise InputError(f"time reaches {max(-time[0], time[-1]):g}; it must be in seconds")
    return time


def _vectors(values: Numbers, name: str, count: int) -> Array:
    array = _array(values, name)
    if array.shape != (count, 3):
        raise InputError(f"{name} must have shape ({count}, 3) to match time, not {array.shape}")
    return array
