"""The Kalman algebra that every aiding source shares.

A source fills in a sensitivity, calls ``update`` for each scalar that it measured, and then
``apply_correction``. Residuals are all taken against the estimate before that correction.
"""

import math

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import Array, Vector, dot, read_vector
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    from_rotation_vector,
    multiply,
    normalize,
    read_quaternion,
    to_matrix,
    write_quaternion,
)

UNKNOWN_ANGLE_VARIANCE = math.pi**2 / 3
"""Of an angle that could be anything."""


@leaf_kernel
def attitude(core: Core) -> Quaternion:
    return read_quaternion(core.memory, at.QUATERNION)


@leaf_kernel
def turn(core: Core, rotation: Quaternion) -> None:
    """Turn the estimate about world axes."""
    write_quaternion(core.memory, at.QUATERNION, normalize(multiply(rotation, attitude(core))))


@leaf_kernel
def vertical(core: Core) -> Vector:
    """Up, in body axes."""
    matrix = to_matrix(attitude(core))
    return matrix[6], matrix[7], matrix[8]


@leaf_kernel
def sense(core: Core, start: int, v: Vector) -> None:
    """Set the next update's sensitivity to three consecutive states."""
    work = core.work
    work[at.SENSITIVITY, start] = v[0]
    work[at.SENSITIVITY, start + 1] = v[1]
    work[at.SENSITIVITY, start + 2] = v[2]


@leaf_kernel
def innovate(core: Core, residual: float, variance: float) -> tuple[float, float]:
    """The innovation and its variance. Uses up the sensitivity, and leaves the optimal gain."""
    covariance, work = core.covariance, core.work
    size = len(covariance)
    for j in range(size):
        work[at.SPREAD, j] = 0.0
    for i in range(size):
        weight = work[at.SENSITIVITY, i]
        if weight != 0.0:
            for j in range(size):
                work[at.SPREAD, j] += weight * covariance[i, j]
    predicted = 0.0
    for i in range(size):
        weight = work[at.SENSITIVITY, i]
        if weight != 0.0:
            predicted += weight * work[at.SPREAD, i]
            residual -= weight * work[at.CORRECTION, i]
            work[at.SENSITIVITY, i] = 0.0
    variance += max(predicted, 0.0)
    inverse = 1.0 / variance
    for j in range(size):
        work[at.GAIN, j] = work[at.SPREAD, j] * inverse
    return residual, variance


@leaf_kernel
def spare_tilt(core: Core) -> None:
    """Take the tilt, and every state that it depends on, out of the pending gain."""
    for i in range(at.HEADING_DRIFT):
        if i != at.HEADING:
            core.work[at.GAIN, i] = 0.0


@leaf_kernel
def absorb(core: Core, innovation: float, variance: float) -> None:
    """Finish what ``innovate`` began. Joseph's form, so the gain may have been altered."""
    covariance, work = core.covariance, core.work
    size = len(covariance)
    for i in range(size):
        gain = work[at.GAIN, i]
        withheld = work[at.SPREAD, i] - variance * gain
        if gain != 0.0 or withheld != 0.0:
            work[at.CORRECTION, i] += gain * innovation
            for j in range(size):
                covariance[i, j] -= gain * work[at.SPREAD, j] + withheld * work[at.GAIN, j]


@leaf_kernel
def update(core: Core, residual: float, variance: float) -> float:
    """One optimal scalar update. Returns its chi-square."""
    innovation, total = innovate(core, residual, variance)
    absorb(core, innovation, total)
    return innovation * innovation / total


@leaf_kernel
def symmetrize(covariance: Array) -> None:
    for i in range(len(covariance)):
        for j in range(i):
            covariance[i, j] = covariance[j, i]


@leaf_kernel
def apply_correction_as(core: Core, rotation: Quaternion) -> None:
    """Move the pending correction into the estimate, with this rotation as its attitude part."""
    value, work = core.value, core.work
    turn(core, rotation)
    if core.memory[at.HAS_GRAVITY]:
        twist = 2.0 * rotation[2] * rotation[3]
        keep = 1.0 - 2.0 * rotation[2] * rotation[2]
        east, north = value[at.VELOCITY], value[at.VELOCITY + 1]
        value[at.VELOCITY] = keep * east - twist * north
        value[at.VELOCITY + 1] = keep * north + twist * east
    for i in range(len(value)):
        if i >= at.BIAS:
            value[i] += work[at.CORRECTION, i]
        work[at.CORRECTION, i] = 0.0
    symmetrize(core.covariance)


@leaf_kernel
def apply_correction(core: Core) -> None:
    work = core.work
    angles = (work[at.CORRECTION, 0], work[at.CORRECTION, 1], work[at.CORRECTION, 2])
    apply_correction_as(core, from_rotation_vector(angles))


@leaf_kernel
def widen(covariance: Array, start: int, count: int, variance: float) -> None:
    for i in range(start, start + count):
        covariance[i, i] += variance


@leaf_kernel
def forget(core: Core, start: int, count: int, sigma: float) -> None:
    """Put states back to zero, with this doubt and no ties to the others."""
    covariance = core.covariance
    for i in range(start, start + count):
        core.value[i] = 0.0
        for j in range(len(covariance)):
            covariance[i, j] = covariance[j, i] = 0.0
        covariance[i, i] = sigma * sigma


@leaf_kernel
def widen_along(covariance: Array, start: int, axis: Vector, variance: float) -> None:
    for i in range(3):
        for j in range(3):
            covariance[start + i, start + j] += variance * axis[i] * axis[j]


@leaf_kernel
def variance_along(covariance: Array, start: int, axis: Vector) -> float:
    total = 0.0
    for i in range(3):
        row = covariance[start + i, start], covariance[start + i, start + 1]
        total += axis[i] * dot((row[0], row[1], covariance[start + i, start + 2]), axis)
    return total


@leaf_kernel
def largest_variance(covariance: Array, i: int) -> float:
    """Of three consecutive states."""
    return float(max(covariance[i, i], covariance[i + 1, i + 1], covariance[i + 2, i + 2], 0.0))


@leaf_kernel
def limit_variance(covariance: Array, state: int, most: float) -> None:
    """Shrink one state's error to a ceiling, keeping its correlations."""
    if covariance[state, state] > most:
        factor = math.sqrt(most / covariance[state, state])
        for j in range(len(covariance)):
            covariance[state, j] *= factor
            covariance[j, state] *= factor


@leaf_kernel
def turn_error_axes(covariance: Array, angle: float) -> None:
    """Follow a large change of heading in the errors of tilt and velocity."""
    cosine, sine = math.cos(angle), math.sin(angle)
    for x in (at.ATTITUDE, at.VELOCITY):
        for j in range(len(covariance)):
            a, b = covariance[x, j], covariance[x + 1, j]
            covariance[x, j], covariance[x + 1, j] = cosine * a - sine * b, sine * a + cosine * b
        for j in range(len(covariance)):
            a, b = covariance[j, x], covariance[j, x + 1]
            covariance[j, x], covariance[j, x + 1] = cosine * a - sine * b, sine * a + cosine * b


@leaf_kernel
def turn_heading(core: Core, angle: float) -> None:
    """Turn the estimate about the vertical by any angle, outside a Kalman update."""
    apply_correction_as(core, from_rotation_vector((0.0, 0.0, angle)))
    if core.memory[at.HAS_GRAVITY]:
        turn_error_axes(core.covariance, angle)
    core.memory[at.HEADING_JUMP] += angle


@leaf_kernel
def fraction(elapsed: float, time_constant: float) -> float:
    """The weight of a new value in a first-order low-pass filter."""
    return elapsed / (elapsed + time_constant)


@leaf_kernel
def blend(memory: Array, start: int, v: Vector, weight: float) -> Vector:
    """Move a stored vector part of the way to v."""
    for i in range(3):
        memory[start + i] += weight * (v[i] - memory[start + i])
    return read_vector(memory, start)


@leaf_kernel
def accumulate(memory: Array, start: int, v: Vector, weight: float) -> None:
    memory[start] += weight * v[0]
    memory[start + 1] += weight * v[1]
    memory[start + 2] += weight * v[2]
