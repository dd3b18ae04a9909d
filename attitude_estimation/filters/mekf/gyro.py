"""Propagation: the quaternion moves on every sample, and the covariance once a block."""

import math

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import (
    UNKNOWN_ANGLE_VARIANCE,
    accumulate,
    attitude,
    widen,
)
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import (
    ZERO,
    Array,
    Matrix,
    Vector,
    add,
    cross,
    dot,
    norm,
    read_vector,
    scale,
    subtract,
    write_vector,
)
from attitude_estimation.geometry.quaternion import (
    from_rotation_vector,
    multiply,
    normalize,
    to_matrix,
    write_quaternion,
)
from attitude_estimation.parameters.inputs import GRAVITY

SHORTEST_GAP = 0.1  # s; drivers that stamp on arrival pause for nearly this long
LONGEST_FIRST_STEP = 10.0  # s; before the usual step is known
LOWEST_GYRO_RANGE = 2.0  # rad/s; the most sensitive common setting is 125°/s
UNSEEN_ACCELERATION = 2.0  # rad/s²; of a hand or a robot while samples are missing


@leaf_kernel
def is_gap(core: Core, dt: float) -> bool:
    if core.tuning[at.MAX_GAP] > 0.0:
        return bool(dt > core.tuning[at.MAX_GAP])
    period = core.memory[at.PERIOD]
    return bool(dt > (max(5.0 * period, SHORTEST_GAP) if period > 0.0 else LONGEST_FIRST_STEP))


@leaf_kernel
def corrected_rate(core: Core, gyro: Vector) -> Vector:
    value = core.value
    rate = subtract(gyro, read_vector(value, at.BIAS))
    if not core.memory[at.HAS_GRAVITY]:
        return rate
    return (
        rate[0] - dot(read_vector(value, at.GYRO_MATRIX), rate),
        rate[1] - dot(read_vector(value, at.GYRO_MATRIX + 3), rate),
        rate[2] - dot(read_vector(value, at.GYRO_MATRIX + 6), rate),
    )


@leaf_kernel
def _is_saturated(core: Core, gyro: Vector) -> bool:
    """Whether an axis is at its stated range, or has run up to its highest rate and stuck."""
    memory, limit = core.memory, core.tuning[at.GYRO_RANGE]
    largest = max(abs(gyro[0]), abs(gyro[1]), abs(gyro[2]))
    if limit > 0.0:
        return bool(largest >= 0.99 * limit)
    if largest < LOWEST_GYRO_RANGE:
        return False
    memory[at.PEAK_RATE] = max(memory[at.PEAK_RATE], largest)
    stuck = False
    for i in range(3):
        change = abs(gyro[i] - memory[at.LAST_GYRO + i])
        flat = at.FLAT_COUNT + i
        if abs(gyro[i]) < 0.95 * memory[at.PEAK_RATE]:
            memory[flat] = 0.0
        elif change > 0.0:
            # A smooth peak also repeats a quantised value, but it arrives in small steps.
            steep = change > 0.004 * largest
            memory[flat] = 1.0 if steep else -1.0 if memory[flat] == 1.0 else 0.0
        elif memory[flat] != 0.0:
            memory[flat] = abs(memory[flat]) + 1.0
        stuck = stuck or memory[flat] >= 3.0
    return stuck


@leaf_kernel
def _saturation_variance(core: Core, gyro: Vector, dt: float) -> float:
    """The growth of the unseen angle, if the true rate is about half as much again."""
    memory = core.memory
    before = memory[at.SATURATED_TIME]
    if not _is_saturated(core, gyro):
        memory[at.SATURATED_TIME] = 0.0
        return 0.0
    if before == 0.0:
        memory[at.SATURATIONS] += 1.0
    memory[at.SATURATED_TIME] = before + dt
    return float(0.25 * dot(gyro, gyro) * dt * (2.0 * before + dt))


@leaf_kernel
def _note_step(memory: Array, gyro: Vector, dt: float) -> None:
    period = memory[at.PERIOD]
    if period > 0.0:
        memory[at.PERIOD] += 0.05 * (min(dt, max(10.0 * period, SHORTEST_GAP)) - period)
    else:
        memory[at.PERIOD] = min(dt, LONGEST_FIRST_STEP)
    write_vector(memory, at.LAST_GYRO, gyro)


@leaf_kernel
def skip_gap(core: Core, gyro: Vector, dt: float) -> None:
    """Hold the attitude, and admit that the body may have turned meanwhile."""
    memory = core.memory
    rate = corrected_rate(core, gyro)
    speed = max(norm(rate), norm(read_vector(memory, at.RATE)))
    dt = min(dt, 1e6)
    if memory[at.HAS_GRAVITY]:
        speed += 0.5 * UNSEEN_ACCELERATION * dt
    else:
        speed += math.sqrt(core.covariance[at.BIAS, at.BIAS] + memory[at.RATE_VARIANCE])
    memory[at.TURN_VARIANCE] += min((speed * dt) ** 2, UNKNOWN_ANGLE_VARIANCE)
    widen(core.covariance, at.BIAS, 3, min(core.tuning[at.GYRO_BIAS_WALK] ** 2 * dt, 1e-4))
    memory[at.GAPS] += 1.0
    memory[at.CLOSE_BLOCK] = 1.0
    memory[at.STEADY_TIME] = 0.0
    write_vector(memory, at.RATE, rate)
    write_vector(memory, at.LAST_TURN, ZERO)
    _note_step(memory, gyro, dt)


@leaf_kernel
def integrate(core: Core, gyro: Vector, variance: float, dt: float) -> Matrix:
    """Turn by one sample. Returns the body-to-world matrix at the middle of the step."""
    memory, tuning = core.memory, core.tuning
    rate = corrected_rate(core, gyro)
    angle = scale(rate, dt)
    coning = scale(cross(read_vector(memory, at.LAST_TURN), angle), 1.0 / 12.0)
    half = from_rotation_vector(scale(add(angle, coning), 0.5))
    middle = multiply(attitude(core), half)
    end = multiply(middle, half)
    world_rate = read_vector(tuning, at.WORLD_RATE)
    if memory[at.HEADING_AIDED] and world_rate != ZERO:
        end = multiply(from_rotation_vector(scale(world_rate, -dt)), end)
    if memory[at.HAS_GRAVITY]:
        end = multiply((0.0, 0.0, -0.5 * core.value[at.HEADING_DRIFT] * dt, 1.0), end)
    write_quaternion(memory, at.QUATERNION, normalize(end))
    write_vector(memory, at.LAST_TURN, angle)
    write_vector(memory, at.RATE, rate)

    density = variance * dt if variance > 0.0 else tuning[at.GYRO_NOISE] ** 2
    memory[at.RATE_VARIANCE] = density / max(dt, 1e-6)
    added = density * dt + _saturation_variance(core, gyro, dt)
    if dt > 1.9 * memory[at.PERIOD] > 0.0:  # a few samples were lost, and the rate changed unseen
        change = subtract(gyro, read_vector(memory, at.LAST_GYRO))
        added += dot(change, change) * (dt - memory[at.PERIOD]) ** 2 / 4.0
    matrix = to_matrix(middle)
    for i in range(9):
        memory[at.ROTATION_SUM + i] += matrix[i] * dt
    if memory[at.HAS_GRAVITY]:
        if not memory[at.AT_REST]:
            added += tuning[at.GYRO_MOTION_NOISE] ** 2 * dt
        for i in range(9):
            accumulate(memory, at.MATRIX_SUM + 3 * i, angle, matrix[i])
        accumulate(memory, at.GYRO_SUM, gyro, dt)
        memory[at.SPIN_SUM] += dot(rate, rate) * dt
    memory[at.TURN_VARIANCE] += added
    memory[at.ELAPSED] += dt
    _note_step(memory, gyro, dt)
    return matrix


@leaf_kernel
def _add_row(rows: Array, target: int, source: int, weight: float) -> None:
    for j in range(rows.shape[1]):
        rows[target, j] += weight * rows[source, j]


@leaf_kernel
def _tilt_into_velocity(rows: Array, duration: float) -> None:
    _add_row(rows, at.VELOCITY, at.ATTITUDE + 1, GRAVITY * duration)
    _add_row(rows, at.VELOCITY + 1, at.ATTITUDE, -GRAVITY * duration)


@leaf_kernel
def apply_transition(memory: Array, rows: Array) -> None:
    """Multiply from the left by the block's transition matrix, which is mostly identity."""
    inertial = memory[at.HAS_GRAVITY] != 0.0
    half_time = 0.0 if memory[at.LEVELLING] else 0.5 * memory[at.FORCE_TIME]
    if inertial:
        _tilt_into_velocity(rows, half_time)
    for i in range(3):
        for k in range(3):
            _add_row(rows, at.ATTITUDE + i, at.BIAS + k, -memory[at.ROTATION_SUM + 3 * i + k])
        if inertial:
            for k in range(9):
                weight = -memory[at.MATRIX_SUM + 9 * i + k]
                _add_row(rows, at.ATTITUDE + i, at.GYRO_MATRIX + k, weight)
    if inertial:
        _add_row(rows, at.HEADING, at.HEADING_DRIFT, -memory[at.ELAPSED])
        _tilt_into_velocity(rows, half_time)
        for i in range(2):
            _add_row(rows, at.VELOCITY + i, at.ACCEL_DELAY, -memory[at.FORCE_SWEEP_SUM + i])
            for k in range(3):
                weight = -memory[at.ROTATION_SUM + 3 * i + k]
                _add_row(rows, at.VELOCITY + i, at.ACCEL_BIAS + k, weight)


@leaf_kernel
def propagate_covariance(core: Core) -> None:
    """P = F P F' + Q over the block."""
    memory, covariance = core.memory, core.covariance
    apply_transition(memory, covariance)
    for i in range(len(covariance)):
        for j in range(i):
            covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]
    apply_transition(memory, covariance)

    elapsed = memory[at.ELAPSED]
    walk = core.tuning[at.GYRO_BIAS_WALK] ** 2 * elapsed
    widen(covariance, at.ATTITUDE, 3, memory[at.TURN_VARIANCE] + walk * elapsed**2 / 3.0)
    widen(covariance, at.BIAS, 3, walk)
    widen(covariance, at.HEADING, 1, core.tuning[at.GYRO_SPIN_NOISE] ** 2 * memory[at.SPIN_SUM])
    for i in range(3):
        for k in range(3):
            shared = -0.5 * walk * memory[at.ROTATION_SUM + 3 * i + k]
            covariance[at.ATTITUDE + i, at.BIAS + k] += shared
            covariance[at.BIAS + k, at.ATTITUDE + i] += shared
