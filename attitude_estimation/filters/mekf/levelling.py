"""Tilt straight from the mean force: at the start, and when the attitude has been lost."""

import math

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import accumulate, turn, update, vertical, widen
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import (
    ZERO,
    Vector,
    dot,
    norm,
    read_vector,
    write_vector,
)
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    from_rotation_vector,
    multiply,
    rotate,
    write_quaternion,
)
from attitude_estimation.parameters.inputs import GRAVITY

LEVELLING_TIME = 0.5  # s
LOST_TILT_VARIANCE = 0.3**2  # rad²; beyond this the linear filter is not trusted
FIRST_TILT_SIGMA = 0.15  # rad; from one sample of a body that may be moving
LEVELLED_SIGMA = 0.03  # rad; from a steady force, which may still hold some acceleration
SAMPLING_DOUBT = 0.25  # of a period; a sample may be of an instant, or the mean since the last
SWAY_TIME = 0.2  # s; turns a shaking acceleration into a likely speed


@leaf_kernel
def is_lost(core: Core) -> bool:
    return bool(max(core.covariance[0, 0], core.covariance[1, 1]) > LOST_TILT_VARIANCE)


@leaf_kernel
def rezero_velocity(core: Core) -> None:
    """Count the velocity from whatever it is now, which is not known."""
    core.value[at.VELOCITY] = core.value[at.VELOCITY + 1] = 0.0
    widen(core.covariance, at.VELOCITY, 2, core.tuning[at.MAX_SPEED] ** 2)


@leaf_kernel
def begin(core: Core) -> None:
    memory = core.memory
    memory[at.LEVELLING] = 1.0
    memory[at.LEVEL_TIME] = memory[at.LEVEL_SQUARES] = memory[at.LEVEL_VARIANCE] = 0.0
    write_vector(memory, at.LEVEL_SUM, ZERO)
    rezero_velocity(core)


@leaf_kernel
def start(core: Core, force: Vector) -> None:
    """Take roll and pitch from one sample. Yaw is zero until something measures it."""
    memory = core.memory
    if not memory[at.HAS_ATTITUDE]:
        roll = from_rotation_vector((math.atan2(force[1], force[2]), 0.0, 0.0))
        pitch = math.atan2(-force[0], math.hypot(force[1], force[2]))
        yaw = core.tuning[at.INITIAL_YAW] + core.tuning[at.DECLINATION]
        tilt = multiply(from_rotation_vector((0.0, pitch, 0.0)), roll)
        q = multiply(from_rotation_vector((0.0, 0.0, yaw)), tilt)
        write_quaternion(memory, at.QUATERNION, q)
        memory[at.HAS_ATTITUDE] = 1.0
    memory[at.HAS_GRAVITY] = 1.0
    write_vector(memory, at.MEAN_FORCE, (0.0, 0.0, GRAVITY))
    write_vector(memory, at.MEAN_VERTICAL, vertical(core))
    widen(core.covariance, at.VELOCITY, 2, core.tuning[at.MAX_SPEED] ** 2)
    if is_lost(core):
        begin(core)
        doubt = FIRST_TILT_SIGMA**2 + (norm(force) / GRAVITY - 1.0) ** 2
        memory[at.LEVEL_VARIANCE] = doubt


@leaf_kernel
def _rotation_to_up(force: Vector) -> Quaternion:
    across = math.hypot(force[0], force[1])
    angle = math.atan2(across, force[2])
    if across == 0.0:
        return from_rotation_vector((angle, 0.0, 0.0))
    return from_rotation_vector((force[1] * angle / across, -force[0] * angle / across, 0.0))


@leaf_kernel
def level(core: Core) -> None:
    """Point the mean force up. At the end, hand over to the filter with a fitting variance."""
    memory = core.memory
    duration = memory[at.FORCE_TIME]
    if memory[at.LEVEL_TIME] > 2.0 * LEVELLING_TIME:  # as in a fall, which must be forgotten
        for i in range(at.LEVEL_TIME, at.LEVEL_SQUARES + 1):
            memory[i] *= 0.1
    impulse = read_vector(memory, at.WORLD_FORCE_SUM)
    accumulate(memory, at.LEVEL_SUM, impulse, 1.0)
    memory[at.LEVEL_SQUARES] += dot(impulse, impulse) / duration
    memory[at.LEVEL_TIME] += duration
    total, elapsed = read_vector(memory, at.LEVEL_SUM), memory[at.LEVEL_TIME]
    rotation = _rotation_to_up(total)
    turn(core, rotation)
    write_vector(memory, at.LEVEL_SUM, rotate(rotation, total))
    mean = norm(total) / elapsed
    if not 0.3 * GRAVITY < mean < 3.0 * GRAVITY or memory[at.SATURATED_TIME]:
        memory[at.LEVEL_VARIANCE] = 0.0
        return
    shaking = max(memory[at.LEVEL_SQUARES] / elapsed - mean * mean, 0.0) + (mean - GRAVITY) ** 2
    variance = min(LEVELLED_SIGMA**2 + shaking / GRAVITY**2, 0.8 * LOST_TILT_VARIANCE)
    memory[at.LEVEL_VARIANCE] = 4.0 * variance
    if elapsed < LEVELLING_TIME:
        return
    memory[at.LEVELLING] = 0.0
    widen(core.covariance, at.ACCEL_DELAY, 1, (SAMPLING_DOUBT * memory[at.PERIOD]) ** 2)
    write_vector(memory, at.MEAN_FORCE, (0.0, 0.0, GRAVITY))
    write_vector(memory, at.MEAN_VERTICAL, vertical(core))
    memory[at.FORWARD_POWER] = memory[at.LATERAL_POWER] = min(shaking * SWAY_TIME**2, 1.0)
    for i in range(2):
        core.work[at.SENSITIVITY, at.ATTITUDE + i] = 1.0
        update(core, 0.0, variance)
