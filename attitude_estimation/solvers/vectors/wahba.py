"""Solutions of Wahba's problem.

Each takes the attitude profile matrix B = sum(a b r'), with weights that sum to one, and its
options. It returns a unit quaternion, or NaN where the method is singular. The formulas are in
docs/maths.md.
"""

import math

import numpy as np

from attitude_estimation.compilation.kernels import inline_kernel, kernel
from attitude_estimation.geometry.algebra import (
    ZERO_MATRIX,
    Matrix,
    Vector,
    apply,
    dot,
    matrix_product,
    transpose,
)
from attitude_estimation.geometry.quaternion import Quaternion, from_matrix, normalize
from attitude_estimation.solvers.matrices import (
    add_outer,
    blend,
    cofactors,
    determinant,
    scaled,
    squared_norm,
    trace,
)
from attitude_estimation.solvers.vectors.options import CONVERGE, ITERATIONS, SEQUENTIAL, Options
from attitude_estimation.solvers.vectors.sequential import NO_TURN, turn_back, turn_profile

NO_QUATERNION: Quaternion = (math.nan, math.nan, math.nan, math.nan)
Rows = tuple[Quaternion, Quaternion, Quaternion, Quaternion]


@inline_kernel
def blocks(b: Matrix, eigenvalue: float) -> tuple[Matrix, Vector, float]:
    """M, z and m, where eigenvalue I - K = [[M, -z], [-z', m]] for Davenport's K."""
    t = trace(b)
    d = eigenvalue + t
    xy, xz, yz = -b[1] - b[3], -b[2] - b[6], -b[5] - b[7]
    m = (d - 2.0 * b[0], xy, xz, xy, d - 2.0 * b[4], yz, xz, yz, d - 2.0 * b[8])
    return m, (b[5] - b[7], b[6] - b[2], b[1] - b[3]), eigenvalue - t


@inline_kernel
def _top_eigenvalue(b: Matrix, iterations: float) -> float:
    """Newton's method on FOAM's form of K's polynomial. QUEST's form fails for unequal sigmas."""
    f, det, adjugate = squared_norm(b), determinant(b), squared_norm(cofactors(b))
    value = 1.0
    for _ in range(100 if iterations == CONVERGE else int(iterations)):
        excess = value * value - f
        slope = 4.0 * value * excess - 8.0 * det
        if not slope > 0.0:
            break
        step = (excess * excess - 8.0 * value * det - 4.0 * adjugate) / slope
        if not step > 0.0:  # the iterates fall towards the root, until rounding takes over
            break
        value -= step
        if step * step < 1e-16 * slope:
            break
    return value


@inline_kernel
def _adjugate(b: Matrix, eigenvalue: float) -> Rows:
    """Of eigenvalue I - K. At the top eigenvalue it is a positive multiple of q q'."""
    m, z, corner = blocks(b, eigenvalue)
    c = cofactors(m)
    v = apply(c, z)
    x, y, w = z
    xx = corner * c[0] - (m[4] * w * w - 2.0 * m[5] * y * w + m[8] * y * y)
    yy = corner * c[4] - (m[0] * w * w - 2.0 * m[2] * x * w + m[8] * x * x)
    zz = corner * c[8] - (m[0] * y * y - 2.0 * m[1] * x * y + m[4] * x * x)
    xy = corner * c[1] + m[1] * w * w + m[8] * x * y - (m[2] * y + m[5] * x) * w
    xz = corner * c[2] + m[2] * y * y + m[4] * x * w - (m[1] * w + m[5] * x) * y
    yz = corner * c[5] + m[5] * x * x + m[0] * y * w - (m[1] * w + m[2] * y) * x
    ww = m[0] * c[0] + m[1] * c[1] + m[2] * c[2]
    return (xx, xy, xz, v[0]), (xy, yy, yz, v[1]), (xz, yz, zz, v[2]), (v[0], v[1], v[2], ww)


@inline_kernel
def _largest(x: float, y: float, z: float, w: float) -> int:
    if max(x, y) > max(z, w):
        return 0 if x > y else 1
    return 2 if z > w else 3


@inline_kernel
def _pivot(rows: Rows) -> int:
    return _largest(abs(rows[0][0]), abs(rows[1][1]), abs(rows[2][2]), abs(rows[3][3]))


@kernel
def davenport(b: Matrix, options: Options) -> Quaternion:
    m, z, corner = blocks(b, 0.0)
    minus_k = np.empty((4, 4))
    minus_k[3, 3] = corner
    for i in range(3):
        minus_k[i, 3] = minus_k[3, i] = -z[i]
        for j in range(3):
            minus_k[i, j] = m[3 * i + j]
    vectors = np.linalg.eigh(minus_k)[1]
    return vectors[0, 0], vectors[1, 0], vectors[2, 0], vectors[3, 0]


@kernel
def svd(b: Matrix, options: Options) -> Quaternion:
    profile = np.empty((3, 3))
    for i in range(9):
        profile[i // 3, i % 3] = b[i]
    u, _, v = np.linalg.svd(profile)
    plane = ZERO_MATRIX
    for i in range(2):
        plane = add_outer(plane, 1.0, (v[i, 0], v[i, 1], v[i, 2]), (u[0, i], u[1, i], u[2, i]))
    # The cofactors supply the third pair of singular vectors, with the sign of a rotation.
    return from_matrix(blend(1.0, plane, 1.0, cofactors(plane)))


@inline_kernel
def polar(b: Matrix, options: Options) -> Quaternion:
    """B (B'B)^(-1/2) by scaled Newton steps, as forming B'B would square the condition."""
    if not determinant(b) > 1e-14 * math.sqrt(squared_norm(cofactors(b))):
        return NO_QUATERNION
    for _ in range(30):
        inverse = cofactors(b)
        size, inverse_size = squared_norm(b), squared_norm(inverse)
        if not inverse_size > 0.0:
            return NO_QUATERNION
        last = b
        b = blend(math.sqrt(0.75 / size), b, math.sqrt(0.75 / inverse_size), inverse)
        if squared_norm(blend(1.0, b, -1.0, last)) < 1e-18:
            break
    return from_matrix(transpose(b))


@inline_kernel
def quest(b: Matrix, options: Options) -> Quaternion:
    eigenvalue = _top_eigenvalue(b, options[ITERATIONS])
    # The adjugate's diagonal holds det M for each of the four turns.
    turn = _pivot(_adjugate(b, eigenvalue)) if options[SEQUENTIAL] else NO_TURN
    m, z, _ = blocks(turn_profile(b, turn), eigenvalue)
    c = cofactors(m)
    v = apply(c, z)
    return turn_back(normalize((v[0], v[1], v[2], m[0] * c[0] + m[1] * c[1] + m[2] * c[2])), turn)


@inline_kernel
def foam(b: Matrix, options: Options) -> Quaternion:
    eigenvalue = _top_eigenvalue(b, options[ITERATIONS])
    f = squared_norm(b)
    kappa = 0.5 * (eigenvalue * eigenvalue - f)
    zeta = kappa * eigenvalue - determinant(b)
    if not zeta > 0.0:
        return NO_QUATERNION
    cube = matrix_product(matrix_product(b, transpose(b)), b)
    a = blend(1.0, blend(kappa + f, b, eigenvalue, cofactors(b)), -1.0, cube)
    return from_matrix(transpose(scaled(a, 1.0 / zeta)))


@inline_kernel
def esoq(b: Matrix, options: Options) -> Quaternion:
    rows = _adjugate(b, _top_eigenvalue(b, options[ITERATIONS]))
    return normalize(rows[_pivot(rows)])


@inline_kernel
def esoq2(b: Matrix, options: Options) -> Quaternion:
    eigenvalue = _top_eigenvalue(b, options[ITERATIONS])
    turn = _largest(-b[0], -b[4], -b[8], -trace(b))  # the one that leaves the least trace
    m, z, corner = blocks(turn_profile(b, turn), eigenvalue)
    c = cofactors(add_outer(scaled(m, corner), -1.0, z, z))
    k = 3 * _largest(abs(c[0]), abs(c[4]), abs(c[8]), -1.0)
    y = (c[k], c[k + 1], c[k + 2])
    return turn_back(normalize((corner * y[0], corner * y[1], corner * y[2], dot(z, y))), turn)


@inline_kernel
def dot4(p: Quaternion, q: Quaternion) -> float:
    return p[0] * q[0] + p[1] * q[1] + p[2] * q[2] + p[3] * q[3]


@inline_kernel
def tietze(b: Matrix, options: Options) -> Quaternion:
    """Inverse iteration. The shift keeps the matrix regular for exact data."""
    rows = _adjugate(b, 1.0 + 1e-12)  # the inverse, but for a factor
    q = normalize(rows[_pivot(rows)])
    for _ in range(2000 if options[ITERATIONS] == CONVERGE else int(options[ITERATIONS]) - 1):
        p = q
        q = normalize((dot4(rows[0], p), dot4(rows[1], p), dot4(rows[2], p), dot4(rows[3], p)))
        change = (q[0] - p[0], q[1] - p[1], q[2] - p[2], q[3] - p[3])
        if not dot4(change, change) > 1e-28:
            break
    return q
