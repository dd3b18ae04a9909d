"""Attitude from exactly two directions.

Each method takes a ``Pair`` and its options. It returns a unit quaternion (NaN where the method
is singular) and that method's own covariance. The formulas are in docs/maths.md.
"""

import math
from typing import NamedTuple

from attitude_estimation.compilation.kernels import inline_kernel
from attitude_estimation.geometry.algebra import (
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    cross,
    dot,
    norm,
    scale,
    subtract,
    unit,
)
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    conjugate,
    from_matrix,
    multiply,
    normalize,
)
from attitude_estimation.solvers.matrices import NO_MATRIX, add_outer, blend, cofactors, determinant
from attitude_estimation.solvers.vectors.options import (
    MATRIX_FORM,
    MIXING_ANGLE,
    SEQUENTIAL,
    Options,
)
from attitude_estimation.solvers.vectors.sequential import NO_TURN, turn_back, turn_vector
from attitude_estimation.solvers.vectors.wahba import NO_QUATERNION

Result = tuple[Quaternion, Matrix]


class Pair(NamedTuple):
    """Unit vectors, not parallel, with variances, and weights that sum to one."""

    b1: Vector
    b2: Vector
    r1: Vector
    r2: Vector
    variance1: float
    variance2: float
    a1: float
    a2: float


@inline_kernel
def pair_chi2(p: Pair) -> float:
    """Twice the least loss, which depends only on how the two separations differ."""
    sum_b, sum_r = norm(add(p.b1, p.b2)), norm(add(p.r1, p.r2))
    half_sine = 0.25 * (norm(subtract(p.b1, p.b2)) * sum_r - norm(subtract(p.r1, p.r2)) * sum_b)
    square = 4.0 * half_sine * half_sine
    eigenvalue = math.sqrt(max(0.0, 1.0 - p.a1 * p.a2 * square))
    return 2.0 * square / ((1.0 + eigenvalue) * (p.variance1 + p.variance2))


@inline_kernel
def _covariance(p: Pair, share1: float, share2: float) -> Matrix:
    """For a method whose error about the normal takes these shares of the two vectors' errors."""
    normal = cross(p.b1, p.b2)
    factor = 1.0 / dot(normal, normal)
    about_normal = share1 * share1 * p.variance1 + share2 * share2 * p.variance2
    covariance = add_outer(ZERO_MATRIX, factor * p.variance1, p.b2, p.b2)
    covariance = add_outer(covariance, factor * p.variance2, p.b1, p.b1)
    return add_outer(covariance, factor * about_normal, normal, normal)


@inline_kernel
def _triad_matrix(p: Pair, cosine: float, sine: float) -> Matrix:
    """Body to world; it fits the plane, and the mixed vector, exactly."""
    b = unit(add(scale(p.b1, cosine), scale(p.b2, sine)))
    r = unit(add(scale(p.r1, cosine), scale(p.r2, sine)))
    n, m = unit(cross(p.b1, p.b2)), unit(cross(p.r1, p.r2))
    matrix = add_outer(add_outer(ZERO_MATRIX, 1.0, r, b), 1.0, m, n)
    return add_outer(matrix, 1.0, cross(r, m), cross(b, n))


@inline_kernel
def _mixed_triad(p: Pair, cosine: float, sine: float) -> Result:
    mixed = add(scale(p.b1, cosine), scale(p.b2, sine))
    factor = 1.0 / dot(mixed, mixed)
    share1, share2 = cosine * dot(mixed, p.b1) * factor, sine * dot(mixed, p.b2) * factor
    return from_matrix(_triad_matrix(p, cosine, sine)), _covariance(p, share1, share2)


@inline_kernel
def triad(p: Pair, options: Options) -> Result:
    angle = options[MIXING_ANGLE]
    return _mixed_triad(p, math.sin(0.5 * math.pi - angle), math.sin(angle))  # exact at both ends


@inline_kernel
def trad(p: Pair, options: Options) -> Result:
    return _mixed_triad(p, p.a1, p.a2)


@inline_kernel
def o_triad(p: Pair, options: Options) -> Result:
    along = (p.a1 - p.a2) * dot(p.r1, p.r2)
    root = math.sqrt(along * along + 4.0 * p.a1 * p.a2)
    # Two forms of one tangent, each free of cancellation on its own side.
    cosine, sine = (root + along, 2.0 * p.a2) if along > 0.0 else (2.0 * p.a1, root - along)
    largest = max(cosine, sine)
    return _mixed_triad(p, cosine / largest, sine / largest)


@inline_kernel
def _weighted_triads(p: Pair) -> Matrix:
    return blend(p.a1, _triad_matrix(p, 1.0, 0.0), p.a2, _triad_matrix(p, 0.0, 1.0))


@inline_kernel
def optimized_triad(p: Pair, options: Options) -> Result:
    matrix = _weighted_triads(p)
    if options[MATRIX_FORM]:
        det = determinant(matrix)
        if not det > 0.0:
            return NO_QUATERNION, NO_MATRIX
        matrix = blend(0.5, matrix, 0.5 / det, cofactors(matrix))
    return from_matrix(matrix), _covariance(p, p.a1, p.a2)


@inline_kernel
def optimal(p: Pair, options: Options) -> Result:
    n, m = unit(cross(p.b1, p.b2)), unit(cross(p.r1, p.r2))
    plane = add_outer(_weighted_triads(p), -1.0, m, n)
    cosine = dot(p.b1, p.b2) * dot(p.r1, p.r2) + dot(cross(p.b1, p.b2), n) * norm(cross(p.r1, p.r2))
    square = p.a1 * p.a1 + p.a2 * p.a2 + 2.0 * p.a1 * p.a2 * cosine
    if not square > 1e-9:
        return NO_QUATERNION, NO_MATRIX
    matrix = blend(1.0 / math.sqrt(square), plane, 1.0, add_outer(ZERO_MATRIX, 1.0, m, n))
    return from_matrix(matrix), _covariance(p, p.a1, p.a2)


@inline_kernel
def _best_turn(p: Pair) -> int:
    best, longest = NO_TURN, -1.0
    for turn in range(4):
        axis = cross(
            subtract(p.b1, turn_vector(p.r1, turn)), subtract(p.b2, turn_vector(p.r2, turn))
        )
        if dot(axis, axis) > longest:
            best, longest = turn, dot(axis, axis)
    return best


@inline_kernel
def direct_quaternion(p: Pair, options: Options) -> Result:
    """Reynolds's quaternion. Mixing angles of 0, 45° and 90° select its three forms."""
    side = 1.0 - options[MIXING_ANGLE] / (0.25 * math.pi)
    turn = _best_turn(p) if options[SEQUENTIAL] else NO_TURN
    b1, b2, r1, r2 = p.b1, p.b2, turn_vector(p.r1, turn), turn_vector(p.r2, turn)
    d1, d2 = subtract(b1, r1), subtract(b2, r2)
    v = cross(d1, d2)
    w = dot(b2, r1) - dot(b1, r2) + side * (dot(b1, b2) - dot(r1, r2))
    length = math.sqrt(dot(v, v) + w * w)
    n = cross(b1, b2)
    if not length > 1e-7 * norm(n):
        return NO_QUATERNION, NO_MATRIX
    q = normalize((v[0], v[1], v[2], w))

    # First-order propagation of each vector's error along its two perpendiculars.
    n = unit(n)
    covariance = ZERO_MATRIX
    for k in range(4):
        shift = cross(n, b1 if k < 2 else b2) if k % 2 else n
        if k < 2:
            dv, dw = cross(shift, d2), dot(shift, subtract(scale(b2, side), r2))
        else:
            dv, dw = cross(d1, shift), dot(shift, add(scale(b1, side), r1))
        change = multiply(conjugate(q), (dv[0], dv[1], dv[2], dw))
        error = scale((change[0], change[1], change[2]), 2.0 / length)
        covariance = add_outer(covariance, p.variance1 if k < 2 else p.variance2, error, error)
    return turn_back(q, turn), covariance
