"""Tilt from the accelerometer.

Specific force is integrated into a horizontal velocity, and the filter is told that this
velocity stays near zero. Accelerations that come and go then cancel, while a wrong tilt does
not. At the start, and when the attitude has been lost, the mean force gives the tilt directly.
"""

import math

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import (
    UNKNOWN_ANGLE_VARIANCE,
    accumulate,
    attitude,
    blend,
    fraction,
    sense,
    turn,
    update,
    widen,
)
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import (
    ZERO,
    Matrix,
    Vector,
    apply,
    cross,
    dot,
    norm,
    read_vector,
    scale,
    subtract,
    write_vector,
)
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    conjugate,
    from_rotation_vector,
    multiply,
    rotate,
    to_matrix,
    write_quaternion,
)
from attitude_estimation.parameters.inputs import GRAVITY

LEVELLING_TIME = 0.5  # s
LOST_TILT_VARIANCE = 0.3**2  # rad²; beyond this the linear filter is not trusted
MEAN_FORCE_TIME = 1.0  # s


@leaf_kernel
def start(core: Core, force: Vector) -> None:
    """Take roll and pitch from one sample. Yaw is zero until something measures it."""
    memory = core.memory
    if not memory[at.HAS_ATTITUDE]:
        roll = math.atan2(force[1], force[2])
        pitch = math.atan2(-force[0], math.hypot(force[1], force[2]))
        q = multiply(
            from_rotation_vector((0.0, pitch, 0.0)), from_rotation_vector((roll, 0.0, 0.0))
        )
        yaw = from_rotation_vector(
            (0.0, 0.0, core.tuning[at.INITIAL_YAW] + core.tuning[at.DECLINATION])
        )
        write_quaternion(memory, at.QUATERNION, multiply(yaw, q))
        memory[at.HAS_ATTITUDE] = 1.0
    memory[at.HAS_GRAVITY] = 1.0
    write_vector(memory, at.MEAN_FORCE, (0.0, 0.0, GRAVITY))
    widen(core.covariance, at.VELOCITY, 2, core.tuning[at.MAX_SPEED] ** 2)
    if is_lost(core):
        _begin_levelling(core)


@leaf_kernel
def is_lost(core: Core) -> bool:
    return bool(max(core.covariance[0, 0], core.covariance[1, 1]) > LOST_TILT_VARIANCE)


@leaf_kernel
def _begin_levelling(core: Core) -> None:
    memory = core.memory
    memory[at.LEVELLING] = 1.0
    memory[at.LEVEL_TIME] = memory[at.LEVEL_SQUARES] = 0.0
    write_vector(memory, at.LEVEL_SUM, ZERO)


@leaf_kernel
def add_sample(core: Core, matrix: Matrix, accel: Vector, variance: float, dt: float) -> None:
    memory = core.memory
    force = apply(matrix, subtract(accel, read_vector(core.value, at.ACCEL_BIAS)))
    accumulate(memory, at.FORCE_SUM, accel, dt)
    accumulate(memory, at.WORLD_FORCE_SUM, force, dt)
    memory[at.FORCE_TIME] += dt
    memory[at.FORCE_VARIANCE] += variance * dt * dt


@leaf_kernel
def prepare(core: Core) -> None:
    """Advance the velocity, and decide whether the tilt has been lost."""
    memory, value, covariance, tuning = core.memory, core.value, core.covariance, core.tuning
    duration = memory[at.FORCE_TIME]
    widen(covariance, at.VELOCITY, 2, memory[at.FORCE_VARIANCE] + tuning[at.X] ** 2 * duration)
    widen(
        covariance, at.ACCEL_BIAS, 3, tuning[at.ACCEL_BIAS_SIGMA] ** 2 * duration / tuning[at.X + 1]
    )
    widen(covariance, at.VELOCITY, 2, (memory[at.ELAPSED] - duration) * tuning[at.MAX_SPEED])
    widen(covariance, at.LEVER_ARM, 3, tuning[at.X + 8] ** 2 * duration * (not memory[at.AT_REST]))
    if memory[at.LEVELLING]:
        if memory[at.TURN_VARIANCE] > 0.1 * LOST_TILT_VARIANCE or memory[at.SATURATED_TIME]:
            _begin_levelling(core)
        return
    if duration > 0.0:
        value[at.VELOCITY] += memory[at.WORLD_FORCE_SUM]
        value[at.VELOCITY + 1] += memory[at.WORLD_FORCE_SUM + 1]
        force = scale(read_vector(memory, at.WORLD_FORCE_SUM), 1.0 / duration)
        mean = blend(memory, at.MEAN_FORCE, force, fraction(duration, MEAN_FORCE_TIME))
        runaway = math.hypot(value[at.VELOCITY], value[at.VELOCITY + 1]) > tuning[at.MAX_SPEED]
        astray = math.hypot(mean[0], mean[1]) > 0.05 * GRAVITY
        if (runaway and astray) or mean[2] < -0.3 * GRAVITY:
            widen(covariance, at.ATTITUDE, 3, UNKNOWN_ANGLE_VARIANCE)
            widen(covariance, at.BIAS, 3, 0.01**2)
            memory[at.RELEVELS] += 1.0
    if is_lost(core):
        _begin_levelling(core)


@leaf_kernel
def _rotation_to_up(force: Vector) -> Quaternion:
    across = math.hypot(force[0], force[1])
    angle = math.atan2(across, force[2])
    if across == 0.0:
        return from_rotation_vector((angle, 0.0, 0.0))
    return from_rotation_vector((force[1] * angle / across, -force[0] * angle / across, 0.0))


@leaf_kernel
def _level(core: Core) -> None:
    """Point the mean force up. At the end, hand over to the filter with a fitting variance."""
    memory = core.memory
    duration = memory[at.FORCE_TIME]
    impulse = read_vector(memory, at.WORLD_FORCE_SUM)
    accumulate(memory, at.LEVEL_SUM, impulse, 1.0)
    memory[at.LEVEL_SQUARES] += dot(impulse, impulse) / duration
    memory[at.LEVEL_TIME] += duration
    total, elapsed = read_vector(memory, at.LEVEL_SUM), memory[at.LEVEL_TIME]
    rotation = _rotation_to_up(total)
    turn(core, rotation)
    write_vector(memory, at.LEVEL_SUM, rotate(rotation, total))
    mean = norm(total) / elapsed
    shaking = max(memory[at.LEVEL_SQUARES] / elapsed - mean * mean, 0.0) + (mean - GRAVITY) ** 2
    if elapsed < LEVELLING_TIME or mean < 0.3 * GRAVITY:
        return
    memory[at.LEVELLING] = 0.0
    write_vector(memory, at.MEAN_FORCE, (0.0, 0.0, GRAVITY))
    speed_square = min(shaking * core.tuning[at.X + 2], 1.0)
    memory[at.FORWARD_POWER] = memory[at.LATERAL_POWER] = speed_square
    variance = min(core.tuning[at.X + 3] ** 2 + shaking / GRAVITY**2, 0.8 * LOST_TILT_VARIANCE)
    for i in range(2):
        core.value[at.VELOCITY + i] = 0.0
        core.work[at.SENSITIVITY, at.ATTITUDE + i] = 1.0
        update(core, 0.0, variance)


@leaf_kernel
def _hold_velocity(core: Core, east: float, north: float, power: int, noise: float) -> float:
    """Observe zero velocity along one axis, more loosely the faster it has lately been."""
    memory, tuning = core.memory, core.tuning
    duration = memory[at.FORCE_TIME]
    axis = rotate(conjugate(attitude(core)), (east, north, 0.0))
    swing = cross(read_vector(memory, at.RATE), axis)
    speed = east * core.value[at.VELOCITY] + north * core.value[at.VELOCITY + 1]
    speed += dot(swing, read_vector(core.value, at.LEVER_ARM))
    sense(core, at.LEVER_ARM, swing)
    memory[power] += fraction(duration, tuning[at.X + 4]) * (speed * speed - memory[power])
    density = noise * noise * (tuning[at.X + 9] if memory[at.AT_REST] else 1.0) + tuning[
        at.X + 5
    ] * min(memory[power], tuning[at.X + 6])
    core.work[at.SENSITIVITY, at.VELOCITY] = east
    core.work[at.SENSITIVITY, at.VELOCITY + 1] = north
    return update(core, -speed, density / duration)


@leaf_kernel
def fuse(core: Core) -> None:
    memory, tuning = core.memory, core.tuning
    if memory[at.FORCE_TIME] <= 0.0:
        return
    if memory[at.LEVELLING]:
        if core.covariance[at.VELOCITY, at.VELOCITY] < tuning[at.MAX_SPEED] ** 2:
            widen(core.covariance, at.VELOCITY, 2, tuning[at.MAX_SPEED] ** 2)
        _level(core)
        return
    forward, lateral = tuning[at.FORWARD_VELOCITY_NOISE], tuning[at.LATERAL_VELOCITY_NOISE]
    east, north = 1.0, 0.0
    if forward != lateral:
        matrix = to_matrix(attitude(core))
        length = math.hypot(matrix[0], matrix[3])
        if length > 0.1:
            east, north = matrix[0] / length, matrix[3] / length
        chi2 = _hold_velocity(core, east, north, at.FORWARD_POWER, forward)
        chi2 += _hold_velocity(core, -north, east, at.LATERAL_POWER, lateral)
    else:  # one shared power keeps the filter the same in every direction
        chi2 = _hold_velocity(core, east, north, at.FORWARD_POWER, forward)
        chi2 += _hold_velocity(core, -north, east, at.FORWARD_POWER, forward)
    memory[at.GRAVITY_CHI2] = chi2
    memory[at.CHI2] += chi2
    memory[at.DOF] += 2.0
