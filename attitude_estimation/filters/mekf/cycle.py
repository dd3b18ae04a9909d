"""The order of work for each sample, and for each block of samples.

A block is closed when the next IMU sample arrives. So the result is the same whether a
magnetometer sample comes just before the IMU sample of the same time, or just after.
"""

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import gravity, gyro, levelling, magnetometer, north, rest
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import (
    UNKNOWN_ANGLE_VARIANCE,
    apply_correction,
    attitude,
    limit_variance,
    turn_error_axes,
)
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import ZERO, Vector, write_vector
from attitude_estimation.geometry.quaternion import conjugate, multiply

BLOCK_TIME = 0.118  # s; quicker than any correction, and off the usual sample periods


@leaf_kernel
def predict(core: Core) -> None:
    """Advance the covariance over the block, and let each source decide what it will do."""
    gyro.propagate_covariance(core)
    if core.memory[at.HAS_GRAVITY]:
        gravity.prepare(core)
        rest.prepare(core)
        gravity.note_rest(core)
        magnetometer.prepare(core)


@leaf_kernel
def correct(core: Core) -> None:
    """Fuse the block's samples, and start the next block."""
    memory = core.memory
    memory[at.HEADING_JUMP] = 0.0
    for i in range(3):
        limit_variance(core.covariance, at.ATTITUDE + i, 2.0 * UNKNOWN_ANGLE_VARIANCE)
    if memory[at.HAS_GRAVITY]:
        if memory[at.TIME] >= memory[at.AIDED_UNTIL]:
            memory[at.CHI2] = memory[at.DOF] = 0.0
        before, was_levelling = attitude(core), memory[at.LEVELLING]
        gravity.fuse(core)
        if was_levelling:
            north.turn_sums(core, multiply(attitude(core), conjugate(before)))
        rest.fuse(core)
        magnetometer.fuse(core)
    twist = core.work[at.CORRECTION, at.HEADING]
    apply_correction(core)
    if memory[at.HAS_GRAVITY]:
        turn_error_axes(core.covariance, twist)
        memory[at.HEADING_JUMP] += twist
    for i in range(at.BLOCK_START, at.BLOCK_END):
        memory[i] = 0.0


@leaf_kernel
def close_block(core: Core) -> None:
    """Bring the covariance up to the filter's time."""
    if core.memory[at.ELAPSED] > 0.0 or core.memory[at.CLOSE_BLOCK]:
        predict(core)
        correct(core)


@leaf_kernel
def block_is_due(core: Core, time: float) -> bool:
    memory = core.memory
    if memory[at.ELAPSED] >= BLOCK_TIME or memory[at.CLOSE_BLOCK]:
        return True
    return bool(memory[at.ELAPSED] > 0.0 and gyro.is_gap(core, time - memory[at.TIME]))


@leaf_kernel
def step(
    core: Core,
    time: float,
    rate: Vector,
    accel: Vector,
    gyro_variance: float,
    accel_variance: float,
) -> None:
    """Take one IMU sample. An acceleration of exactly zero means that there is none."""
    memory = core.memory
    if block_is_due(core, time):
        close_block(core)
    dt = time - memory[at.TIME] if memory[at.STARTED] else 0.0
    memory[at.TIME], memory[at.STARTED] = time, 1.0
    has_force = accel != ZERO and len(core.value) >= at.INERTIAL_STATES
    if dt <= 0.0:
        write_vector(memory, at.LAST_GYRO, rate)
        write_vector(memory, at.RATE, gyro.corrected_rate(core, rate))
    elif gyro.is_gap(core, dt):
        gyro.skip_gap(core, rate, dt)
    else:
        matrix = gyro.integrate(core, rate, gyro_variance, dt)
        if has_force and memory[at.HAS_GRAVITY]:
            gravity.add_sample(core, matrix, accel, accel_variance, dt)
    if not memory[at.HAS_GRAVITY]:
        close_block(core)
        if has_force:
            levelling.start(core, accel)
