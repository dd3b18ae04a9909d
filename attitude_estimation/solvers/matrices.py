"""The 3x3 algebra that the solvers need, on tuples."""

import math

import numpy as np

from attitude_estimation.compilation.kernels import inline_kernel
from attitude_estimation.geometry.algebra import Array, Matrix, Vector, cross

NO_MATRIX: Matrix = (math.nan,) * 9


@inline_kernel
def read_matrix(m: Array) -> Matrix:
    """The first nine numbers. Without Numba, Python floats are quicker than NumPy's."""
    return (
        float(m[0]), float(m[1]), float(m[2]),
        float(m[3]), float(m[4]), float(m[5]),
        float(m[6]), float(m[7]), float(m[8]),
    )  # fmt: skip


@inline_kernel
def add_outer(m: Matrix, weight: float, a: Vector, b: Vector) -> Matrix:
    """m + weight a b'."""
    x, y, z = weight * a[0], weight * a[1], weight * a[2]
    return (
        m[0] + x * b[0], m[1] + x * b[1], m[2] + x * b[2],
        m[3] + y * b[0], m[4] + y * b[1], m[5] + y * b[2],
        m[6] + z * b[0], m[7] + z * b[1], m[8] + z * b[2],
    )  # fmt: skip


@inline_kernel
def blend(x: float, a: Matrix, y: float, b: Matrix) -> Matrix:
    """x a + y b."""
    return (
        x * a[0] + y * b[0], x * a[1] + y * b[1], x * a[2] + y * b[2],
        x * a[3] + y * b[3], x * a[4] + y * b[4], x * a[5] + y * b[5],
        x * a[6] + y * b[6], x * a[7] + y * b[7], x * a[8] + y * b[8],
    )  # fmt: skip


@inline_kernel
def scaled(m: Matrix, x: float) -> Matrix:
    return x * m[0], x * m[1], x * m[2], x * m[3], x * m[4], x * m[5], x * m[6], x * m[7], x * m[8]


@inline_kernel
def add_diagonal(m: Matrix, x: float) -> Matrix:
    return m[0] + x, m[1], m[2], m[3], m[4] + x, m[5], m[6], m[7], m[8] + x


@inline_kernel
def trace(m: Matrix) -> float:
    return m[0] + m[4] + m[8]


@inline_kernel
def squared_norm(m: Matrix) -> float:
    first = m[0] * m[0] + m[1] * m[1] + m[2] * m[2]
    second = m[3] * m[3] + m[4] * m[4] + m[5] * m[5]
    return first + second + (m[6] * m[6] + m[7] * m[7] + m[8] * m[8])


@inline_kernel
def cofactors(m: Matrix) -> Matrix:
    """The transpose of the adjugate."""
    x, y, z = (m[0], m[1], m[2]), (m[3], m[4], m[5]), (m[6], m[7], m[8])
    return cross(y, z) + cross(z, x) + cross(x, y)


@inline_kernel
def determinant(m: Matrix) -> float:
    """By pivoted elimination: cofactors lose every digit on a matrix of nearly rank one."""
    x, y, z = (m[0], m[1], m[2]), (m[3], m[4], m[5]), (m[6], m[7], m[8])
    if abs(y[0]) > abs(x[0]) and abs(y[0]) >= abs(z[0]):
        x, y, z = y, z, x
    elif abs(z[0]) > abs(x[0]):
        x, y, z = z, x, y
    if x[0] == 0.0:
        return 0.0
    u, v = y[0] / x[0], z[0] / x[0]
    return x[0] * ((y[1] - u * x[1]) * (z[2] - v * x[2]) - (y[2] - u * x[2]) * (z[1] - v * x[1]))


@inline_kernel
def invert_positive(m: Matrix) -> Matrix:
    """The inverse of a symmetric matrix, by LDL'. NaN unless it is positive definite."""
    if not m[0] > 0.0:
        return NO_MATRIX
    first = 1.0 / m[0]
    u, v = m[1] * first, m[2] * first
    pivot = m[4] - u * m[1]
    if not pivot > 0.0:
        return NO_MATRIX
    second = 1.0 / pivot
    coupling = m[5] - v * m[1]
    w = coupling * second
    pivot = m[8] - v * m[2] - w * coupling
    if not pivot > 0.0:
        return NO_MATRIX
    zz = 1.0 / pivot
    corner = u * w - v
    xz, yz = corner * zz, -w * zz
    xy = -u * second - w * xz
    return first + u * u * second + corner * xz, xy, xz, xy, second - w * yz, yz, xz, yz, zz


def nearest_rotations(profiles: Array) -> Array:
    """The rotation matrices nearest to a matrix, or to a stack of them."""
    u, _, vt = np.linalg.svd(profiles)
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
    return np.asarray(u @ vt)
