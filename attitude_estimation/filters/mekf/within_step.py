"""Moving the filter within its last gyro step, to the time of an observation and back."""

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import attitude, widen
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import read_vector, scale, subtract, write_vector
from attitude_estimation.geometry.quaternion import (
    from_rotation_vector,
    multiply,
    to_matrix,
    write_quaternion,
)


@leaf_kernel
def move_to(core: Core, time: float) -> None:
    """Going back takes out what the gyro's noise and bias added since; going on puts it back."""
    memory, covariance = core.memory, core.covariance
    dt = time - memory[at.TIME]
    rate = subtract(read_vector(memory, at.LAST_GYRO), read_vector(core.value, at.BIAS))
    half = from_rotation_vector(scale(rate, 0.5 * dt))
    middle = multiply(attitude(core), half)
    frame = from_rotation_vector(scale(read_vector(core.tuning, at.WORLD_RATE), -dt))
    write_quaternion(memory, at.QUATERNION, multiply(frame, multiply(middle, half)))
    write_vector(memory, at.RATE, rate)
    memory[at.TIME] = time
    to_world = to_matrix(middle)
    rows = covariance
    for _ in range(2):
        for i in range(3):
            for k in range(3):
                for j in range(len(rows)):
                    rows[at.ATTITUDE + i, j] -= dt * to_world[3 * i + k] * rows[at.BIAS + k, j]
        for i in range(len(rows)):
            for j in range(i):
                rows[i, j], rows[j, i] = rows[j, i], rows[i, j]
    widen(covariance, at.ATTITUDE, 3, memory[at.RATE_VARIANCE] * dt * abs(dt))
