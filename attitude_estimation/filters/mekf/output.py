"""From the filter's state to an estimate's row."""

import math

from attitude_estimation import estimates as out
from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.estimates import Status
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import attitude, vertical
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.filters.mekf.levelling import SAMPLING_DOUBT
from attitude_estimation.filters.mekf.local_field import DISTURBED
from attitude_estimation.geometry.algebra import (
    ZERO,
    Array,
    Matrix,
    Vector,
    add,
    matrix_product,
    read_vector,
    scale,
    subtract,
    transpose,
    write_vector,
)
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    from_rotation_vector,
    multiply,
    to_matrix,
    write_quaternion,
)

CONVERGED_VARIANCE = 0.1**2  # rad²
HEADING_SHARE = 0.12  # of the filter's own heading variance, measured against optical truth
SILENCE_TIME = 5.0  # s without a field, after which half of the rest is back
_CONVERGING = int(Status.CONVERGING)
_HEADING_UNOBSERVED = int(Status.HEADING_UNOBSERVED)
_AT_REST = int(Status.AT_REST)
_FIELD_DISTURBED = int(Status.FIELD_DISTURBED)


@leaf_kernel
def block(covariance: Array, row: int, column: int) -> Matrix:
    p, i, j = covariance, row, column
    return (
        p[i, j], p[i, j + 1], p[i, j + 2],
        p[i + 1, j], p[i + 1, j + 1], p[i + 1, j + 2],
        p[i + 2, j], p[i + 2, j + 1], p[i + 2, j + 2],
    )  # fmt: skip


@leaf_kernel
def turned(world: Matrix, heading: float) -> Matrix:
    """A covariance, once the estimate has turned about the vertical."""
    turn = to_matrix(from_rotation_vector((0.0, 0.0, heading)))
    return matrix_product(turn, matrix_product(world, transpose(turn)))


@leaf_kernel
def attitude_covariance(core: Core) -> Matrix:
    """About world axes. The filter hears of a levelled tilt only at the end, to count it once."""
    memory = core.memory
    if not (memory[at.LEVELLING] and memory[at.LEVEL_VARIANCE] > 0.0):
        return block(core.covariance, at.ATTITUDE, at.ATTITUDE)
    tilt = min(memory[at.LEVEL_VARIANCE], core.covariance[0, 0] + core.covariance[1, 1])
    heading = core.covariance[at.HEADING, at.HEADING]
    if memory[at.LEVERAGE] > 0.0:
        heading = min(heading, tilt * memory[at.LEVERAGE])
    return tilt, 0.0, 0.0, 0.0, tilt, 0.0, 0.0, 0.0, heading


@leaf_kernel
def status(core: Core) -> int:
    memory, covariance = core.memory, core.covariance
    largest = max(covariance[0, 0], covariance[1, 1])
    bits = _AT_REST if memory[at.AT_REST] else 0
    if memory[at.HAS_GRAVITY] and not memory[at.HEADING_AIDED]:
        bits |= _HEADING_UNOBSERVED
    elif memory[at.ALIGNING] or not memory[at.FIELD_KNOWN]:
        largest = max(largest, covariance[2, 2])
    if largest + memory[at.TURN_VARIANCE] > CONVERGED_VARIANCE:
        bits |= _CONVERGING
    if memory[at.DISTURBANCE] > DISTURBED:
        bits |= _FIELD_DISTURBED
    return bits


@leaf_kernel
def _with_magnetic_north(core: Core, world: Matrix) -> Matrix:
    """A magnetometer's errors last, so the filter is told of more noise than there is, to make it
    average for long. Take that excess out of the heading, and add the error that never averages.
    """
    share = 1.0 - (1.0 - HEADING_SHARE) * SILENCE_TIME / (SILENCE_TIME + core.memory[at.MAG_AGE])
    k = 1.0 if core.memory[at.ALIGNING] else math.sqrt(share)
    heading = k * k * world[8] + core.tuning[at.MAG_NORTH_SIGMA] ** 2
    return (
        world[0], world[1], k * world[2],
        world[3], world[4], k * world[5],
        k * world[6], k * world[7], heading,
    )  # fmt: skip


@leaf_kernel
def write_attitude(
    core: Core, q: Quaternion, world: Matrix, growth: float, rate: Vector, row: Array
) -> None:
    """Write q and its covariance, adding the errors that the filter cannot see."""
    memory, tuning = core.memory, core.tuning
    lag_variance = 0.0
    if memory[at.HAS_GRAVITY]:
        lag_variance = tuning[at.IMU_DELAY_SIGMA] ** 2
        if lag_variance > 0.0:
            lag_variance += (SAMPLING_DOUBT * memory[at.PERIOD]) ** 2
        if memory[at.FIELD_KNOWN] and memory[at.TIME] >= memory[at.AIDED_UNTIL]:
            world = _with_magnetic_north(core, world)
    if tuning[at.IMU_DELAY] != 0.0:
        q = multiply(q, from_rotation_vector(scale(rate, tuning[at.IMU_DELAY])))
    write_quaternion(row, out.QUATERNION, q)
    matrix = to_matrix(q)
    body = matrix_product(transpose(matrix), matrix_product(world, matrix))
    # The last term keeps the matrix positive definite when its axes differ by many decades.
    growth += 1e-14 * (body[0] + body[4] + body[8])
    for i in range(3):
        for j in range(i + 1):
            total = body[3 * i + j] + lag_variance * rate[i] * rate[j]
            if i == j:
                total += growth
            row[out.COVARIANCE + 3 * i + j] = row[out.COVARIANCE + 3 * j + i] = total


@leaf_kernel
def _drift(core: Core) -> Vector:
    """The part of the bias that is kept as a drift of the heading, in body axes."""
    if not core.memory[at.HAS_GRAVITY]:
        return ZERO
    return scale(vertical(core), core.value[at.HEADING_DRIFT])


@leaf_kernel
def write_track_row(core: Core, row: Array) -> None:
    """The part of a row that a ``Track`` keeps."""
    memory = core.memory
    world = attitude_covariance(core)
    rate = read_vector(memory, at.RATE)
    write_attitude(core, attitude(core), world, memory[at.TURN_VARIANCE], rate, row)
    write_vector(row, out.GYRO_BIAS, add(read_vector(core.value, at.BIAS), _drift(core)))
    row[out.STATUS] = status(core)


@leaf_kernel
def write_row(core: Core, row: Array) -> None:
    memory = core.memory
    write_track_row(core, row)
    write_vector(row, out.RATE, subtract(read_vector(memory, at.RATE), _drift(core)))
    p, matrix = core.covariance, to_matrix(attitude(core))
    drift, up = (at.HEADING_DRIFT, vertical(core)) if memory[at.HAS_GRAVITY] else (0, ZERO)
    for i in range(3):
        for j in range(3):
            a, b = at.BIAS + i, at.BIAS + j
            bias = p[a, b] + (up[i] * p[drift, b] + up[j] * p[drift, a])
            bias += up[i] * up[j] * p[drift, drift]
            shared = 0.0
            for k in range(3):
                shared += matrix[3 * k + i] * (p[k, b] + up[j] * p[k, drift])
            row[out.BIAS_COVARIANCE + 3 * i + j] = row[out.RATE_COVARIANCE + 3 * i + j] = bias
            row[out.CROSS_COVARIANCE + 3 * i + j] = shared
        row[out.RATE_COVARIANCE + 4 * i] += memory[at.RATE_VARIANCE]
    row[out.CHI2], row[out.DOF] = memory[at.CHI2], memory[at.DOF]
