"""Attitude through a whole IMU recording, from arrays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from attitude_estimation import estimates as out
from attitude_estimation.errors import InputError
from attitude_estimation.estimates import Track
from attitude_estimation.estimator import state_file
from attitude_estimation.estimator.config import Config, as_config
from attitude_estimation.estimator.intake.frames import World
from attitude_estimation.estimator.intake.readings import FIELD_RANGE, MAX_FORCE, MAX_RATE
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.batch import TRACK_ROW_SIZE, Samples, clean, run_filter
from attitude_estimation.filters.mekf.gyro_filter import new_core
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import IDENTITY, multiply
from attitude_estimation.measurements import Numbers
from attitude_estimation.parameters.inputs import ACCEL_UNITS, GRAVITY, GYRO_UNITS, MAG_UNITS
from attitude_estimation.references.sky import Sky


def estimate_imu(
    time: Numbers,
    gyro: Numbers,
    accel: Numbers,
    mag: Numbers = None,
    smooth: bool = False,
    *,
    config: Config | Mapping[str, Any] | None = None,
) -> Track:
    """Run the MEKF over a recording. Unsmoothed, it gives the live node's numbers.

    Args:
        time: (N,) seconds, never decreasing. A sample that repeats a time is skipped.
        gyro: (N, 3) rad/s, each the mean since the sample before. A NaN skips the sample.
        accel: (N, 3) m/s², up at rest. A row of zeros or with a NaN is not used.
        mag: (N, 3) in any one unit. Fill rows with NaN where a slower sensor has no sample.
        smooth: Let every estimate use the later samples too.
        config: Parameters, as for the node. The world is ENU unless they say otherwise.

    Returns:
        One row per sample. A skipped sample repeats the estimate before it.

    >>> still = np.zeros((100, 3))
    >>> estimate_imu(np.arange(100) / 100, still, still + (0, 0, 9.8)).quaternion[-1]
    array([0., 0., 0., 1.])
    """
    config = as_config(config)
    check_whole_recording(config)
    time = _array(time, "time")
    if time.ndim != 1 or not len(time):
        raise InputError(f"time must have shape (N,) with N above zero, not {time.shape}")
    if config.constant_dt:
        time = np.arange(len(time)) * config.constant_dt
    if not np.isfinite(time).all():
        raise InputError(f"time is not finite at sample {np.argmin(np.isfinite(time))}")
    steps = np.diff(time)
    if (steps < 0.0).any():
        raise InputError(f"time goes back at sample {np.argmax(steps < 0.0) + 1}; split it there")
    if len(steps) > 9 and np.median(steps[:99]) > 2.0:
        raise InputError(f"samples are {np.median(steps[:99]):g} s apart; time must be in seconds")

    rates = _vectors(gyro, "gyro", len(time), GYRO_UNITS[config.gyro_unit])
    forces = _vectors(accel, "accel", len(time), ACCEL_UNITS[config.accel_unit])
    clean(rates, -1.0, MAX_RATE, math.nan)
    rates[1:][steps == 0.0] = math.nan
    typical = clean(forces, 1e-9, MAX_FORCE, 0.0)
    if typical and not 0.4 * GRAVITY < typical < 50.0 * GRAVITY:
        raise InputError(
            f"accel averages {typical:.3g} m/s², which is not gravity; give m/s² with gravity "
            "left in, or set accel_unit"
        )
    fields = np.zeros((0, 3))
    if mag is not None and config.use_mag:
        fields = _calibrated(_vectors(mag, "mag", len(time), 1.0), config)
    noise = [config.angular_velocity_stddev, config.linear_acceleration_stddev]
    variances = np.square([*noise, config.magnetic_field_stddev])
    samples = Samples(time, rates, forces, time[: len(fields)], fields, variances)
    sky = Sky(config)
    declination = sky.declination(time[0]) if len(fields) and not config.declination else None
    return track_samples(samples, config, smooth, sky, declination or 0.0)


def check_whole_recording(config: Config) -> None:
    if config.estimator != "mekf" or config.stateless:
        raise InputError("whole recordings and smoothing need the estimator mekf")
    if config.world_frame == "gcrs" or not config.use_accel:
        raise InputError("whole recordings and smoothing need an accelerometer, on the ground")
    if config.mag_axes != "xyz" or any(config.reference_field):
        raise InputError("mag_axes and reference_field need an Estimator, and cannot be smoothed")


def track_samples(
    samples: Samples, config: Config, smooth: bool, sky: Sky, declination: float
) -> Track:
    """Filter or smooth samples that are clean, calibrated and in body axes."""
    first = 0
    while first < len(samples.time) and (
        math.isnan(samples.gyro[first, 0]) or not samples.accel[first].any()
    ):
        first += 1
    if first == len(samples.time):
        raise InputError("no sample has both a finite rate and a finite, non-zero acceleration")

    world = World(config, declination)
    core = new_core(config)
    state_file.load_state(core, state_file.read_state(config.state_file), config)
    core.tuning[at.WORLD_RATE : at.WORLD_RATE + 3] = world.from_sky @ sky.world_rate()
    core.tuning[at.DECLINATION] = declination
    rows = np.empty((len(samples.time), TRACK_ROW_SIZE))
    if smooth:
        from attitude_estimation.filters.mekf.smoother import run_smoother

        run_smoother(core, samples, first, rows)
    else:
        run_filter(core, samples, rows)
    quaternion = rows[:, out.QUATERNION : out.QUATERNION + 4]
    if world.to_output != IDENTITY:
        quaternion[:] = quaternion @ [multiply(world.to_output, tuple(e)) for e in np.eye(4)]
    return Track(
        samples.time,
        quaternion,
        rows[:, out.COVARIANCE : out.COVARIANCE + 9].reshape(-1, 3, 3),
        rows[:, out.GYRO_BIAS : out.GYRO_BIAS + 3],
        rows[:, out.STATUS].astype(np.uint32),
    )


def _array(values: Numbers, name: str) -> Array:
    try:
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None


def _vectors(values: Numbers, name: str, count: int, factor: float) -> Array:
    array = _array(values, name)
    if array.shape != (count, 3):
        raise InputError(f"{name} must have shape ({count}, 3) to match time, not {array.shape}")
    if factor != 1.0:
        array *= factor
    return array


def _calibrated(fields: Array, config: Config) -> Array:
    offset = np.array([config.mag_bias_x, config.mag_bias_y, config.mag_bias_z])
    matrix = np.reshape(config.mag_matrix, (3, 3)) * MAG_UNITS[config.mag_unit]
    if offset.any() or (matrix != np.eye(3)).any():
        fields[~fields.any(axis=1)] = math.nan
        with np.errstate(invalid="ignore", over="ignore"):
            fields = (fields - offset) @ matrix.T
    clean(fields, *FIELD_RANGE, 0.0)
    return fields
