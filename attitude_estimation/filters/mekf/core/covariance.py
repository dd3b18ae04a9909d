"""Changes to the covariance, and to the states with it, outside a Kalman update."""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    CRUISE,
    HEADING,
    SURGE,
    VELOCITY,
    Core,
)
from attitude_estimation.geometry.algebra import Array, Matrix, Vector, dot


@inner_kernel
def block(covariance: Array, row: int, column: int) -> Matrix:
    p, i, j = covariance, row, column
    return (
        p[i, j], p[i, j + 1], p[i, j + 2],
        p[i + 1, j], p[i + 1, j + 1], p[i + 1, j + 2],
        p[i + 2, j], p[i + 2, j + 1], p[i + 2, j + 2],
    )  # fmt: skip


@inner_kernel
def variance_along(covariance: Array, start: int, axis: Vector) -> float:
    total = 0.0
    for i in range(3):
        row = covariance[start + i, start], covariance[start + i, start + 1]
        total += axis[i] * dot((row[0], row[1], covariance[start + i, start + 2]), axis)
    return total


@inner_kernel
def largest_variance(covariance: Array, i: int) -> float:
    """Of three consecutive states."""
    return float(max(covariance[i, i], covariance[i + 1, i + 1], covariance[i + 2, i + 2], 0.0))


@inner_kernel
def add_row(rows: Array, target: int, source: int, weight: float) -> None:
    """Multiply from the left by an identity matrix with one more element."""
    for j in range(rows.shape[1]):
        rows[target, j] += weight * rows[source, j]


@inner_kernel
def add_three_rows(rows: Array, target: int, first: int, weights: Vector) -> None:
    """As ``add_row`` for three consecutive rows, in one pass."""
    a, b, c = weights
    for j in range(rows.shape[1]):
        total = rows[target, j] + a * rows[first, j]
        rows[target, j] = total + b * rows[first + 1, j] + c * rows[first + 2, j]


@inner_kernel
def turn_rows(rows: Array, first: int, cosine: float, sine: float) -> None:
    """Multiply two consecutive rows from the left by a turn, which may also shrink them."""
    for j in range(rows.shape[1]):
        a, b = rows[first, j], rows[first + 1, j]
        rows[first, j], rows[first + 1, j] = cosine * a - sine * b, sine * a + cosine * b


@inner_kernel
def turn_values(values: Array, first: int, cosine: float, sine: float) -> None:
    """As ``turn_rows``, for the states themselves."""
    a, b = values[first], values[first + 1]
    values[first], values[first + 1] = cosine * a - sine * b, sine * a + cosine * b


@inner_kernel
def transpose_in_place(rows: Array) -> None:
    for i in range(len(rows)):
        for j in range(i):
            rows[i, j], rows[j, i] = rows[j, i], rows[i, j]


@inner_kernel
def symmetrize(covariance: Array) -> None:
    for i in range(len(covariance)):
        for j in range(i):
            covariance[i, j] = covariance[j, i]


@inner_kernel
def inflate_covariance(covariance: Array, start: int, count: int, variance: float) -> None:
    for i in range(start, start + count):
        covariance[i, i] += variance


@inner_kernel
def inflate_along(covariance: Array, start: int, axis: Vector, variance: float) -> None:
    for i in range(3):
        for j in range(3):
            covariance[start + i, start + j] += variance * axis[i] * axis[j]


@inner_kernel
def inflate_level(covariance: Array, start: int, axis: Vector, variance: float) -> None:
    """As ``inflate_along``, for two states and a level axis."""
    for i in range(2):
        for j in range(2):
            covariance[start + i, start + j] += variance * axis[i] * axis[j]


@inner_kernel
def limit_variance(covariance: Array, state: int, most: float) -> None:
    """Shrink one state's error to a ceiling, keeping its correlations."""
    if covariance[state, state] > most:
        factor = math.sqrt(most / covariance[state, state])
        for j in range(len(covariance)):
            covariance[state, j] *= factor
            covariance[j, state] *= factor


@inner_kernel
def reset_states(core: Core, start: int, count: int, sigma: float) -> None:
    """Put states back to zero, with this sigma and no correlation with the others."""
    covariance = core.covariance
    for i in range(start, start + count):
        core.value[i] = 0.0
        for j in range(len(covariance)):
            covariance[i, j] = covariance[j, i] = 0.0
        covariance[i, i] = sigma * sigma


def set_states(core: Core, start: int, values: tuple[float, ...], variance: float) -> None:
    """Give states these values and this variance, and no correlation with the others."""
    reset_states(core, start, len(values), 0.0)
    inflate_covariance(core.covariance, start, len(values), variance)
    core.value[start : start + len(values)] = values


def negate_states(core: Core, start: int, count: int) -> None:
    """Change the sign of states, as running time backwards does to a rate or a delay."""
    states = slice(start, start + count)
    core.value[states] *= -1.0
    core.covariance[states] *= -1.0
    core.covariance[:, states] *= -1.0


@inner_kernel
def add_heading_error(covariance: Array, first: int, east: float, north: float) -> None:
    """Add to a level vector's error what the heading's error does to this vector."""
    add_row(covariance, first, HEADING, -north)
    add_row(covariance, first + 1, HEADING, east)
    for i in range(len(covariance)):
        covariance[i, first] -= north * covariance[i, HEADING]
        covariance[i, first + 1] += east * covariance[i, HEADING]


@inner_kernel
def turn_error_axes(core: Core, angle: float) -> None:
    """Follow a large change of heading in the errors of the tilt and of every level vector."""
    cosine, sine = math.cos(angle), math.sin(angle)
    for _ in range(2):
        for first in (ATTITUDE, VELOCITY, CRUISE, SURGE):
            turn_rows(core.covariance, first, cosine, sine)
        if core.nominal.north_states:
            turn_rows(core.covariance, core.nominal.north_states, cosine, sine)
        transpose_in_place(core.covariance)
