"""Tilt from the accelerometer.

Specific force is integrated into a horizontal velocity, and the filter is told that this
velocity stays near that of a swing about some point of the body. Accelerations that come and go
then cancel, while a wrong tilt does not.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.motion import levelling
from attitude_estimation.filters.mekf.aiding.motion.memory import Accelerometer, reset_velocity
from attitude_estimation.filters.mekf.aiding.motion.tilt_reset import check_tilt
from attitude_estimation.filters.mekf.aiding.summaries import FieldSummary
from attitude_estimation.filters.mekf.core.covariance import (
    add_row,
    add_three_rows,
    inflate_covariance,
)
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    BIAS,
    GAIN,
    HEADING,
    JACOBIAN,
    VELOCITY,
    Core,
    low_pass_weight,
    vertical,
)
from attitude_estimation.filters.mekf.core.update import (
    apply_gain,
    compute_innovation,
    set_jacobian,
)
from attitude_estimation.geometry.algebra import (
    Array,
    Matrix,
    Vector,
    add_scaled,
    apply,
    blend,
    cross,
    dot,
    matrix_row,
    read_vector,
    scale,
    subtract,
    write_vector,
)
from attitude_estimation.geometry.quaternion import conjugate, rotate, to_matrix
from attitude_estimation.parameters.inputs import GRAVITY

ACCEL_NOISE = 0.01  # m/s/√s; the velocity random walk of a poor MEMS part
ACCEL_BIAS_TIME = 3000.0  # s to wander by its own sigma
LEVER_ARM_WALK = 0.05  # m/√s; a hand swings about the wrist, then about the elbow

SPEED_TIME = 0.5  # s; the mean square speed is taken over this, and lasts about as long
FASTEST_SWING = 1.0  # m/s; more is a steady motion or a wrong tilt, and loosens nothing further
REST_VELOCITY_NOISE = 0.05  # m/s·√s
REST_LEAN = 0.005  # rad
MEAN_FORCE_TIME = 0.7  # s
LEVEL_CONE = 0.1  # rad; a vertical that stays within this shows nothing of the bias along it
LEVEL_CONE_TIME = 10.0  # s


@inner_kernel
def add_sample(
    core: Core, accel: Accelerometer, matrix: Matrix, reading: Vector, variance: float, dt: float
) -> None:
    """The force in world axes is R (reading - bias - delay rate x reading), with R ``matrix``."""
    sweep = apply(matrix, cross(core.nominal.rate, reading))
    force = apply(matrix, subtract(reading, read_vector(core.value, accel.bias)))
    force = subtract(force, scale(sweep, core.value[accel.delay]))
    accel.sweep_sum = add_scaled(accel.sweep_sum, sweep, dt)
    accel.force_sum = add_scaled(accel.force_sum, reading, dt)
    accel.world_force_sum = add_scaled(accel.world_force_sum, force, dt)
    accel.block_time += dt
    accel.variance_sum += variance * dt * dt


@inner_kernel
def apply_tilt_transition(accel: Accelerometer, rows: Array) -> None:
    """Multiply from the left by half a block of: d(velocity error)/dt = tilt error x gravity."""
    half_time = 0.0 if accel.is_levelling else 0.5 * accel.block_time
    add_row(rows, VELOCITY, ATTITUDE + 1, GRAVITY * half_time)
    add_row(rows, VELOCITY + 1, ATTITUDE, -GRAVITY * half_time)


@inner_kernel
def apply_sensor_transition(accel: Accelerometer, rotation_sum: Matrix, rows: Array) -> None:
    """The same for a block of: d(velocity error)/dt = -R bias error - sweep delay error."""
    for i in range(2):
        add_row(rows, VELOCITY + i, accel.delay, -accel.sweep_sum[i])
        add_three_rows(rows, VELOCITY + i, accel.bias, scale(matrix_row(rotation_sum, i), -1.0))


@inner_kernel
def predict(core: Core, accel: Accelerometer, at_rest: bool) -> None:
    """Advance the velocity, add process noise, and decide whether the tilt has been lost."""
    value, covariance, settings = core.value, core.covariance, core.settings
    duration, elapsed = accel.block_time, core.nominal.block_time
    unseen = (elapsed - duration) * settings.max_speed
    noise = max(accel.variance_sum, ACCEL_NOISE**2 * duration)
    inflate_covariance(covariance, VELOCITY, 2, noise + unseen)
    bias_walk = settings.accel_bias_sigma**2 * duration / ACCEL_BIAS_TIME
    inflate_covariance(covariance, accel.bias, 3, bias_walk)
    if not at_rest:
        inflate_covariance(covariance, accel.lever_arm, 3, LEVER_ARM_WALK**2 * duration)
    if accel.is_levelling:
        if core.nominal.block_noise > 0.1 * levelling.LOST_TILT_VARIANCE:
            levelling.begin(core, accel)
        return
    if duration > 0.0:
        drift, impulse = value[settings.heading_drift] * elapsed, accel.world_force_sum
        east, north = value[VELOCITY], value[VELOCITY + 1]
        value[VELOCITY] = east + drift * north + impulse[0]
        value[VELOCITY + 1] = north - drift * east + impulse[1]
        force = scale(impulse, 1.0 / duration)
        weight = low_pass_weight(duration, MEAN_FORCE_TIME)
        accel.mean_force = blend(accel.mean_force, force, weight)
        check_tilt(core, accel, force)
    if levelling.tilt_is_lost(core):
        levelling.begin(core, accel)


@inner_kernel
def note_rest(core: Core, accel: Accelerometer, at_rest: bool) -> None:
    """What looks like rest may be a steady speed, so it says only that the velocity stays put.

    A steady acceleration looks the same, but its force leans by more than the tilt can be out.
    """
    lean = math.hypot(accel.mean_force[0], accel.mean_force[1]) / GRAVITY
    tilt_variance = core.covariance[0, 0] + core.covariance[1, 1]
    steady = at_rest and lean * lean < 9.0 * tilt_variance + REST_LEAN**2
    if steady and not accel.has_steady_speed:
        reset_velocity(core)
    accel.has_steady_speed = steady


@inner_kernel
def _exclude_heading_from_gain(core: Core, field: FieldSummary) -> None:
    """Gravity says nothing of turns about itself, whatever a slight, noisy tilt may suggest."""
    gain, up, drift = core.work[GAIN], vertical(core.nominal), core.settings.heading_drift
    bias_gain = read_vector(gain, BIAS)
    along = dot(bias_gain, up)
    write_vector(gain, BIAS, add_scaled(bias_gain, up, -along))
    if field.is_known and field.age < 5.0:
        gain[drift] += along
    else:
        gain[HEADING] = gain[drift] = 0.0


@inner_kernel
def _fuse_velocity(
    core: Core,
    accel: Accelerometer,
    field: FieldSummary,
    axis: Vector,
    noise: float,
    speed_variance: float,
) -> tuple[float, float]:
    """Observe the velocity along one level axis. Returns chi-square and the new speed variance.

    Measurement: 0 = axis . velocity - axis . R (rate x lever arm).
    Jacobian: axis for the velocity, and rate x R' axis for the lever arm.
    Noise density: ``noise`` squared, plus ``SPEED_TIME`` times the mean square of that speed.
    """
    value, duration = core.value, accel.block_time
    swing = cross(core.nominal.rate, rotate(conjugate(core.nominal.quaternion), axis))
    speed = axis[0] * value[VELOCITY] + axis[1] * value[VELOCITY + 1]
    speed += dot(swing, read_vector(value, accel.lever_arm))
    square = min(speed * speed, 4.0 * FASTEST_SWING**2)
    speed_variance += low_pass_weight(duration, SPEED_TIME) * (square - speed_variance)
    density = noise * noise + SPEED_TIME * min(speed_variance, FASTEST_SWING**2)
    if accel.has_steady_speed:
        density = min(density, REST_VELOCITY_NOISE**2)
    set_jacobian(core, accel.lever_arm, swing)
    core.work[JACOBIAN, VELOCITY] = axis[0]
    core.work[JACOBIAN, VELOCITY + 1] = axis[1]
    innovation, variance = compute_innovation(core, -speed, density / duration)
    if accel.vertical_variance < LEVEL_CONE**2 and not core.settings.smoothing:
        _exclude_heading_from_gain(core, field)
    apply_gain(core, innovation, variance)
    return innovation * innovation / variance, speed_variance


@inner_kernel
def fuse(core: Core, accel: Accelerometer, field: FieldSummary, gyro_is_saturated: bool) -> None:
    nominal = core.nominal
    if accel.block_time <= 0.0:
        return
    if accel.is_levelling:
        levelling.level(core, accel, gyro_is_saturated)
        return
    up, weight = vertical(nominal), low_pass_weight(accel.block_time, LEVEL_CONE_TIME)
    accel.mean_vertical = blend(accel.mean_vertical, up, weight)
    away = subtract(up, accel.mean_vertical)
    accel.vertical_variance = max(dot(away, away), (1.0 - weight) * accel.vertical_variance)
    # The axes follow the body, so that the heading has no say in the tilt.
    matrix = to_matrix(nominal.quaternion)
    column = 0 if abs(matrix[6]) < 0.95 else 2
    length = math.hypot(matrix[column], matrix[3 + column])
    east, north = matrix[column] / length, matrix[3 + column] / length
    ahead, left = (east, north, 0.0), (-north, east, 0.0)
    forward, lateral = core.settings.forward_velocity_noise, core.settings.lateral_velocity_noise
    chi2, shared = _fuse_velocity(core, accel, field, ahead, forward, accel.forward_speed_variance)
    if forward == lateral:  # no axis is special, so the two share one variance
        more, accel.forward_speed_variance = _fuse_velocity(
            core, accel, field, left, lateral, shared
        )
    else:
        accel.forward_speed_variance = shared
        more, accel.lateral_speed_variance = _fuse_velocity(
            core, accel, field, left, lateral, accel.lateral_speed_variance
        )
    accel.chi2 = chi2 + more
    nominal.chi2 += accel.chi2
    nominal.dof += 2
