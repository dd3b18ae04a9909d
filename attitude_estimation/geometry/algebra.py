"""Three-vectors and 3x3 matrices as tuples, which cost no allocation in a kernel.

A matrix is its nine elements, row by row.
"""

import math
from typing import Any

from numpy.typing import NDArray

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel

Array = NDArray[Any]
Vector = tuple[float, float, float]
Matrix = tuple[float, float, float, float, float, float, float, float, float]

ZERO: Vector = (0.0, 0.0, 0.0)
ZERO_MATRIX: Matrix = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
IDENTITY_MATRIX: Matrix = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@inner_kernel
def read_vector(values: Array, start: int) -> Vector:
    return values[start], values[start + 1], values[start + 2]


@inner_kernel
def write_vector(values: Array, start: int, v: Vector) -> None:
    values[start], values[start + 1], values[start + 2] = v


@leaf_kernel
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@leaf_kernel
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@leaf_kernel
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inner_kernel
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inner_kernel
def blend(a: Vector, b: Vector, weight: float) -> Vector:
    """The point this share of the way from a to b."""
    return add_scaled(a, subtract(b, a), weight)


@leaf_kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@leaf_kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@leaf_kernel
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@leaf_kernel
def unit(a: Vector) -> Vector:
    """The direction of a vector. Zero stays zero."""
    length = norm(a)
    return scale(a, 1.0 / length) if length > 0.0 else ZERO


@leaf_kernel
def perpendicular(a: Vector) -> Vector:
    """Some unit vector at right angles to a."""
    if abs(a[0]) < abs(a[2]):
        return unit((0.0, a[2], -a[1]))
    return unit((-a[1], a[0], 0.0)) if a[0] != 0.0 or a[1] != 0.0 else (1.0, 0.0, 0.0)


@inner_kernel
def matrix_row(m: Matrix, i: int) -> Vector:
    return m[3 * i], m[3 * i + 1], m[3 * i + 2]


@inner_kernel
def add_scaled_matrix(a: Matrix, b: Matrix, factor: float) -> Matrix:
    return (
        a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2],
        a[3] + factor * b[3], a[4] + factor * b[4], a[5] + factor * b[5],
        a[6] + factor * b[6], a[7] + factor * b[7], a[8] + factor * b[8],
    )  # fmt: skip


@inner_kernel
def transpose(m: Matrix) -> Matrix:
    return m[0], m[3], m[6], m[1], m[4], m[7], m[2], m[5], m[8]


@leaf_kernel
def apply(m: Matrix, v: Vector) -> Vector:
    """The product m v."""
    return (
        m[0] * v[0] + m[1] * v[1] + m[2] * v[2],
        m[3] * v[0] + m[4] * v[1] + m[5] * v[2],
        m[6] * v[0] + m[7] * v[1] + m[8] * v[2],
    )


@inner_kernel
def matrix_product(a: Matrix, b: Matrix) -> Matrix:
    columns = transpose(b)
    x = apply(columns, (a[0], a[1], a[2]))
    y = apply(columns, (a[3], a[4], a[5]))
    z = apply(columns, (a[6], a[7], a[8]))
    return x[0], x[1], x[2], y[0], y[1], y[2], z[0], z[1], z[2]


@inner_kernel
def trace(m: Matrix) -> float:
    return m[0] + m[4] + m[8]


@inner_kernel
def add_diagonal(m: Matrix, value: float) -> Matrix:
    return m[0] + value, m[1], m[2], m[3], m[4] + value, m[5], m[6], m[7], m[8] + value


@inner_kernel
def add_outer(m: Matrix, a: Vector, b: Vector) -> Matrix:
    """m + a b'."""
    return (
        m[0] + a[0] * b[0], m[1] + a[0] * b[1], m[2] + a[0] * b[2],
        m[3] + a[1] * b[0], m[4] + a[1] * b[1], m[5] + a[1] * b[2],
        m[6] + a[2] * b[0], m[7] + a[2] * b[1], m[8] + a[2] * b[2],
    )  # fmt: skip


@inner_kernel
def determinant(m: Matrix) -> float:
    return dot(matrix_row(m, 0), cross(matrix_row(m, 1), matrix_row(m, 2)))


@inner_kernel
def inverse(m: Matrix) -> Matrix:
    """Zero for a singular matrix."""
    x, y, z = matrix_row(m, 0), matrix_row(m, 1), matrix_row(m, 2)
    volume = determinant(m)
    factor = 1.0 / volume if volume != 0.0 else 0.0
    a, b, c = scale(cross(y, z), factor), scale(cross(z, x), factor), scale(cross(x, y), factor)
    return a[0], b[0], c[0], a[1], b[1], c[1], a[2], b[2], c[2]


@inner_kernel
def wrap_angle(angle: float) -> float:
    """The same turn, within half a turn of zero."""
    return (angle + math.pi) % (2.0 * math.pi) - math.pi
