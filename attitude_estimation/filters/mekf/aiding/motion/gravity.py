"""Tilt from the accelerometer.

Specific force is integrated into a velocity, and the filter is told that this velocity stays near
that of a cruise, plus a swing about some point of the body. Accelerations that come and go then
cancel, while a wrong tilt does not. The vertical velocity shows what a clipped axis has lost.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.motion import clipping, cruise, levelling, rival_tilt
from attitude_estimation.filters.mekf.aiding.motion.memory import Accelerometer, reset_velocity
from attitude_estimation.filters.mekf.aiding.motion.models import CARRIED, TABLE
from attitude_estimation.filters.mekf.aiding.summaries import BlockMotion
from attitude_estimation.filters.mekf.core.covariance import (
    add_row,
    add_three_rows,
    inflate_along,
    inflate_covariance,
    inflate_level,
    reset_states,
    variance_along,
)
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    BIAS,
    CRUISE,
    GAIN,
    JACOBIAN,
    SURGE,
    VELOCITY,
    Core,
    level_axes,
    low_pass_weight,
)
from attitude_estimation.filters.mekf.core.update import (
    apply_gain,
    compute_innovation,
    set_jacobian,
)
from attitude_estimation.geometry.algebra import (
    ZERO,
    Array,
    Matrix,
    Vector,
    add,
    add_scaled,
    apply,
    cross,
    dot,
    matrix_row,
    read_vector,
    scale,
    subtract,
    write_vector,
)
from attitude_estimation.geometry.quaternion import conjugate, rotate
from attitude_estimation.parameters.inputs import GRAVITY

ACCEL_NOISE = 0.01  # m/s/√s; the velocity random walk of a poor MEMS part
ACCEL_BIAS_TIME = 3000.0  # s to wander by its own sigma
LEVER_ARM_WALK = 0.05  # m/√s; a hand swings about the wrist, then about the elbow

SPEED_TIME = 0.5  # s; the mean square speed is taken over this, and lasts about as long
FASTEST_SWING = 1.0  # m/s; more is a steady motion or a wrong tilt, and loosens nothing further
REST_VELOCITY_NOISE = 0.05  # m/s·√s
REST_LEAN = 0.005  # rad
RUNAWAY = 1.5  # m/s; an unexplained speed that halves what is learned of the gyro's errors
RUNAWAY_TIME = 3.0  # s for which one is remembered
SURPRISE = 3.0  # standard deviations; a greater speed is a change of the mean velocity
VERTICAL_WALK = 0.2  # m/s/√s; from scale errors, which would otherwise pass for bias


@inner_kernel
def add_sample(
    core: Core, accel: Accelerometer, matrix: Matrix, reading: Vector, variance: float, dt: float
) -> None:
    """The force in world axes is R (reading - bias - delay rate x reading), with R ``matrix``."""
    sweep = apply(matrix, cross(core.nominal.rate, reading))
    force = apply(matrix, subtract(reading, read_vector(core.value, accel.bias)))
    force = subtract(force, scale(sweep, core.value[accel.delay]))
    clipping.watch(core, accel, matrix, reading, dt)
    accel.sweep_sum = add_scaled(accel.sweep_sum, sweep, dt)
    accel.force_sum = add_scaled(accel.force_sum, reading, dt)
    accel.world_force_sum = add_scaled(accel.world_force_sum, force, dt)
    accel.block_time += dt
    accel.variance_sum += variance * dt * dt
    turn, jerk = subtract(core.nominal.rate, accel.last_rate), subtract(reading, accel.last_force)
    accel.rate_step_sum += dot(turn, turn)
    accel.force_step_sum += dot(jerk, jerk)
    accel.count, accel.last_rate, accel.last_force = accel.count + 1, core.nominal.rate, reading


@inner_kernel
def apply_tilt_transition(accel: Accelerometer, rows: Array) -> None:
    """Multiply from the left by half a block of: d(velocity error)/dt = tilt error x force.

    A carried body's accelerations soon cancel, so its force is taken to be gravity's.
    """
    if accel.is_levelling:
        return
    x, y, z = 0.0, 0.0, 0.5 * GRAVITY * accel.block_time
    if accel.is_absolute or accel.model != CARRIED:
        x, y, z = scale(accel.world_force_sum, 0.5)
        add_three_rows(rows, VELOCITY + 2, ATTITUDE, (y, -x, 0.0))
    add_row(rows, VELOCITY, ATTITUDE + 1, z)
    add_row(rows, VELOCITY + 1, ATTITUDE, -z)


@inner_kernel
def apply_sensor_transition(accel: Accelerometer, rotation_sum: Matrix, rows: Array) -> None:
    """The same for a block of: d(velocity error)/dt = -R bias - sweep delay - up gravity errors."""
    cruise.apply_transition(accel, rows)
    add_row(rows, VELOCITY + 2, accel.gravity, -accel.block_time)
    for i in range(3):
        add_row(rows, VELOCITY + i, accel.delay, -accel.sweep_sum[i])
        add_three_rows(rows, VELOCITY + i, accel.bias, scale(matrix_row(rotation_sum, i), -1.0))


@inner_kernel
def velocity(core: Core, accel: Accelerometer) -> Vector:
    """At the filter's own time, which may be within a block."""
    x, y, z = add(read_vector(core.value, VELOCITY), accel.world_force_sum)
    return x, y, z - (GRAVITY + core.value[accel.gravity]) * accel.block_time


@inner_kernel
def summarise_block(core: Core, accel: Accelerometer, rate: Vector) -> BlockMotion:
    if accel.block_time <= 0.0:
        return BlockMotion(accel.is_levelling, rate, ZERO)
    x, y, z = scale(accel.world_force_sum, 1.0 / accel.block_time)
    return BlockMotion(accel.is_levelling, rate, (x, y, z - GRAVITY - core.value[accel.gravity]))


@inner_kernel
def misfit(accel: Accelerometer) -> float:
    """The mean square of the speed that the model has left unexplained in the last moments."""
    return accel.forward_speed_variance


@inner_kernel
def whole_misfit(accel: Accelerometer) -> float:
    """The same, with the vertical speed's."""
    return accel.forward_speed_variance + accel.vertical_speed_variance


@inner_kernel
def new_misfit(accel: Accelerometer) -> float:
    """The part of the level misfit that is well above the usual."""
    return max(accel.forward_speed_variance - 3.0 * accel.misfit, 0.0)


@inner_kernel
def runaway(accel: Accelerometer) -> float:
    """From zero to one: how far the speed has lately been beyond what the model allows."""
    return min(accel.runaway, 1.0)


@inner_kernel
def is_steady(accel: Accelerometer) -> bool:
    """Whether the body is at rest or holds its speed, which every model explains alike."""
    return accel.has_steady_speed


@inner_kernel
def note_absolute(accel: Accelerometer, is_absolute: bool) -> None:
    accel.is_absolute = is_absolute


@inner_kernel
def speed_noise_density(core: Core, accel: Accelerometer) -> float:
    """Of the velocity's departure from the model, along the body's x axis."""
    noise = core.settings.forward_velocity_noise
    return noise * noise + SPEED_TIME * min(accel.forward_speed_variance, FASTEST_SWING**2)


@inner_kernel
def predict(core: Core, accel: Accelerometer, at_rest: bool) -> None:
    """Advance the velocity, add process noise, and weigh the rival tilt."""
    value, covariance, settings = core.value, core.covariance, core.settings
    duration, elapsed = accel.block_time, core.nominal.block_time
    unseen = (elapsed - duration) * settings.max_speed
    noise = max(accel.variance_sum, ACCEL_NOISE**2 * duration)
    inflate_covariance(covariance, VELOCITY, 3, noise + unseen)
    inflate_covariance(covariance, VELOCITY + 2, 1, VERTICAL_WALK**2 * duration)
    cruise.predict(core, accel)
    bias_walk = settings.accel_bias_sigma**2 * duration / ACCEL_BIAS_TIME
    inflate_covariance(covariance, accel.bias, 3, bias_walk)
    if not at_rest:
        inflate_covariance(covariance, accel.lever_arm, 3, LEVER_ARM_WALK**2 * duration)
    if accel.is_levelling:
        if core.nominal.block_noise > 0.1 * levelling.LOST_TILT_VARIANCE:
            levelling.begin(core, accel)
    else:
        write_vector(value, VELOCITY, velocity(core, accel))
        if levelling.tilt_is_lost(core):
            levelling.begin(core, accel)
    if duration > 0.0:
        rival_tilt.weigh(core, accel, scale(accel.world_force_sum, 1.0 / duration))


@inner_kernel
def note_rest(core: Core, accel: Accelerometer, at_rest: bool) -> None:
    """What looks like rest may be a steady speed, so it says only that the velocity stays put.

    A steady acceleration looks the same, but its force leans by more than the tilt can be out.
    """
    lean = math.hypot(accel.mean_force[0], accel.mean_force[1]) / GRAVITY
    tilt_variance = core.covariance[0, 0] + core.covariance[1, 1]
    steady = at_rest and lean * lean < 9.0 * tilt_variance + REST_LEAN**2
    if steady and not (accel.has_steady_speed or accel.is_absolute):
        reset_velocity(core)
        reset_states(core, SURGE, 2, 0.0)
    accel.has_steady_speed = steady


@inner_kernel
def _protect_gyro_errors(core: Core, accel: Accelerometer, excess: float) -> None:
    """A speed that has run away comes of a long acceleration or of a knock to the tilt.

    Neither is in the model, and the optimal gain would learn either as the gyro's bias.
    """
    accel.runaway = max(accel.runaway, min(excess, SURPRISE**2))
    for i in range(BIAS, VELOCITY):
        core.work[GAIN, i] /= 1.0 + accel.runaway**2


@inner_kernel
def _fuse_velocity(
    core: Core,
    accel: Accelerometer,
    axis: Vector,
    noise: float,
    speed_variance: float,
    is_measured: bool,
    judging_density: float,
) -> tuple[float, float, float]:
    """Observe the velocity along one world axis.

    Returns chi-square, the new speed variance and the log likelihood.

    Measurement: 0 = axis . (velocity - cruise - surge) - axis . R (rate x lever arm).
    Jacobian: axis for the velocity, its opposite for the next two, and rate x R' axis for the arm.
    Noise density: ``noise`` squared, plus ``SPEED_TIME`` times the mean square of that speed.
    """
    value, duration = core.value, accel.block_time
    swing = cross(core.nominal.rate, rotate(conjugate(core.nominal.quaternion), axis))
    speed = dot(axis, read_vector(value, VELOCITY))
    speed -= axis[0] * (value[CRUISE] + value[SURGE])
    speed -= axis[1] * (value[CRUISE + 1] + value[SURGE + 1])
    speed += dot(swing, read_vector(value, accel.lever_arm))
    if is_measured:  # the model then has nothing to add, and its cruise only follows
        if axis[2]:
            return 0.0, 0.0, 0.0
        value[CRUISE] += axis[0] * speed
        value[CRUISE + 1] += axis[1] * speed
        inflate_level(core.covariance, CRUISE, axis, core.settings.max_speed**2)
        speed = 0.0
    square = min(speed * speed, 4.0 * FASTEST_SWING**2)
    speed_variance += low_pass_weight(duration, SPEED_TIME) * (square - speed_variance)
    density = noise * noise + SPEED_TIME * min(speed_variance, FASTEST_SWING**2)
    if accel.has_steady_speed:
        density = min(density, REST_VELOCITY_NOISE**2)
    expected = density / duration + variance_along(core.covariance, VELOCITY, axis)
    if speed * speed > SURPRISE**2 * expected:
        inflate_along(core.covariance, VELOCITY, axis, (speed / SURPRISE) ** 2 - expected)
    set_jacobian(core, accel.lever_arm, swing)
    set_jacobian(core, VELOCITY, axis)
    for first in (CRUISE, SURGE):
        core.work[JACOBIAN, first], core.work[JACOBIAN, first + 1] = -axis[0], -axis[1]
    innovation, variance = compute_innovation(core, -speed, density / duration)
    own = variance - density / duration  # two sigma of the filter's own error are no runaway
    allowed = RUNAWAY**2 + noise * noise / SPEED_TIME + 4.0 * own
    _protect_gyro_errors(core, accel, speed * speed / allowed)
    apply_gain(core, innovation, variance)
    judged = own + judging_density / duration
    log_likelihood = 0.0 if is_measured else -0.5 * (innovation**2 / judged + math.log(judged))
    return innovation * innovation / variance, speed_variance, log_likelihood


@inner_kernel
def fuse(
    core: Core, accel: Accelerometer, gyro_is_saturated: bool, measured: Matrix, density: float
) -> float:
    """Returns the log likelihood, as if the noise had this density.

    ``measured`` projects onto the axes along which a sensor gives the velocity.
    """
    nominal = core.nominal
    if accel.block_time <= 0.0:
        return 0.0
    if accel.is_levelling:
        levelling.level(core, accel, gyro_is_saturated)
        return 0.0
    accel.runaway *= 1.0 - low_pass_weight(accel.block_time, RUNAWAY_TIME)
    ahead, left = level_axes(nominal)
    forward, lateral = core.settings.forward_velocity_noise, core.settings.lateral_velocity_noise
    noises = forward, lateral, TABLE[accel.model].vertical_slack * max(forward, lateral)
    accel.chi2 = log_likelihood = 0.0
    for i, axis in enumerate((ahead, left, (0.0, 0.0, 1.0))):
        is_shared = i == 0 or (i == 1 and forward == lateral)  # where no axis is special
        old = accel.lateral_speed_variance if i == 1 else accel.vertical_speed_variance
        old = accel.forward_speed_variance if is_shared else old
        is_measured = dot(axis, apply(measured, axis)) > 0.5
        chi2, new, more = _fuse_velocity(core, accel, axis, noises[i], old, is_measured, density)
        if is_shared:
            accel.forward_speed_variance = new
        elif i == 1:
            accel.lateral_speed_variance = new
        else:
            accel.vertical_speed_variance = new
        if i < 2:
            accel.chi2 += chi2
            log_likelihood += more
    nominal.chi2 += accel.chi2
    nominal.dof += 2
    return log_likelihood
