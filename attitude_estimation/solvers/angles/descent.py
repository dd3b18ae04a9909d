"""Local minimisation of a cost that is quadratic in the attitude matrix A.

    cost = |rows vec(A) - values|² - 2 tr(pull A')

A dot product s' A r is the row vec(s r'), and any correlated noise is whitened into the rows.
``pull`` is the profile matrix of a prior attitude, or zero.
"""

import math

from attitude_estimation.compilation.kernels import leaf_kernel
from attitude_estimation.geometry.algebra import (
    ZERO_MATRIX,
    Array,
    Matrix,
    Vector,
    apply,
    dot,
    matrix_product,
    norm,
    scale,
    subtract,
    transpose,
)
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    conjugate,
    multiply,
    normalize,
    to_matrix,
)
from attitude_estimation.solvers.matrices import (
    add_diagonal,
    add_outer,
    blend,
    cofactors,
    determinant,
    invert_positive,
    read_matrix,
    scaled,
    squared_norm,
    trace,
)
from attitude_estimation.solvers.vectors.frame import curvature
from attitude_estimation.solvers.vectors.wahba import NO_QUATERNION, blocks, dot4

METHODS = ("gauss_newton", "newton", "steepest_descent")
GAUSS_NEWTON, NEWTON, STEEPEST_DESCENT = range(3)


@leaf_kernel
def _axial(m: Matrix) -> Vector:
    return m[5] - m[7], m[6] - m[2], m[1] - m[3]


@leaf_kernel
def linearize(
    rows: Array, values: Array, pull: Matrix, q: Quaternion
) -> tuple[float, Matrix, Matrix]:
    """The cost, half its derivative in A, and the rows' information about body axes."""
    rotation = to_matrix(q)
    cost = -2.0 * trace(matrix_product(pull, rotation))
    slope, information = scaled(pull, -1.0), ZERO_MATRIX
    for n in range(rows.shape[0]):
        row = read_matrix(rows[n])
        turned = matrix_product(row, rotation)
        residual = trace(turned) - float(values[n])
        sensitivity = _axial(turned)
        cost += residual * residual
        slope = blend(1.0, slope, residual, row)
        information = add_outer(information, 1.0, sensitivity, sensitivity)
    return cost, slope, information


@leaf_kernel
def _newton_terms(slope: Matrix, q: Quaternion) -> Matrix:
    """What Newton's Hessian in modified Rodrigues parameters adds to Gauss-Newton's."""
    m, z, corner = blocks(slope, 0.0)
    v, c = (q[0], q[1], q[2]), 1.0 + q[3]
    gv = subtract(scale(z, q[3]), apply(m, v))
    gw = dot(z, v) - corner * q[3]
    top = add_diagonal(add_outer(ZERO_MATRIX, -1.0, v, v), c)  # dq/dp is [top; -c v']
    mixed = subtract(scale(apply(top, z), -c), scale(gv, c))
    along = dot4((gv[0], gv[1], gv[2], gw), (v[0], v[1], v[2], c))
    terms = scaled(matrix_product(top, matrix_product(m, top)), -1.0)
    terms = add_outer(add_outer(terms, 1.0, mixed, v), 1.0, v, mixed)
    return add_diagonal(add_outer(terms, 2.0 * along - corner * c * c, v, v), -c * along)


@leaf_kernel
def published_step(
    rows: Array, values: Array, q: Quaternion, method: int, step_size: float
) -> Quaternion:
    """One step of Tanygin's methods, in modified Rodrigues parameters. NaN if it is singular.

    A ``step_size`` of zero takes the step that is best for the linearised problem.
    """
    if q[3] < 0.0:
        q = (-q[0], -q[1], -q[2], -q[3])
    _, slope, information = linearize(rows, values, ZERO_MATRIX, q)
    x, y, z, w = q
    c = 1.0 + w
    # A change dp turns the body by 2 lever' dp.
    lever = scaled((w, -z, y, z, w, -x, -y, x, w), c)
    lever = add_outer(lever, 1.0, (x, y, z), (x, y, z))
    gradient = apply(lever, _axial(matrix_product(slope, to_matrix(q))))
    hessian = scaled(matrix_product(lever, matrix_product(information, transpose(lever))), 2.0)
    if method == NEWTON:
        hessian = blend(1.0, hessian, 1.0, _newton_terms(slope, q))
    if method == STEEPEST_DESCENT:
        step, divisor = gradient, 1.0
        if step_size == 0.0:
            step = scale(gradient, dot(gradient, gradient))
            divisor = dot(gradient, apply(hessian, gradient))
    else:
        step, divisor = apply(cofactors(hessian), gradient), determinant(hessian)
    if not abs(divisor) > 1e-100 * norm(step):
        return NO_QUATERNION
    step = scale(step, (step_size if step_size > 0.0 else 1.0) / divisor)
    p = subtract(scale((x, y, z), 1.0 / c), step)
    return normalize((2.0 * p[0], 2.0 * p[1], 2.0 * p[2], 1.0 - dot(p, p)))


@leaf_kernel
def descend(
    rows: Array, values: Array, q: Quaternion, method: int, step_size: float, limit: int
) -> Quaternion:
    """Step until a step is under 1e-5 rad, or ``limit`` times."""
    for _ in range(limit):
        following = published_step(rows, values, q, method, step_size)
        if math.isnan(following[0]):
            break
        change = multiply(conjugate(q), following)
        q = following
        if norm((change[0], change[1], change[2])) < 0.5e-5:
            break
    return q


@leaf_kernel
def settle(rows: Array, values: Array, pull: Matrix, q: Quaternion) -> tuple[Quaternion, float]:
    """The nearby minimum to full precision, and its cost, by damped Newton steps."""
    cost, slope, information = linearize(rows, values, pull, q)
    size = trace(information) + math.sqrt(squared_norm(slope))
    damping = 0.0
    for _ in range(300):
        rotation = to_matrix(q)
        hessian = blend(1.0, information, -1.0, curvature(slope, rotation))
        inverse = invert_positive(add_diagonal(hessian, damping))
        step = apply(inverse, scale(_axial(matrix_product(slope, rotation)), -0.5))
        trial = normalize(multiply(q, (step[0], step[1], step[2], 1.0)))
        trial_cost, trial_slope, trial_information = linearize(rows, values, pull, trial)
        length = norm(step)
        # The cost cannot resolve the last, tiny steps, so they are taken on trust.
        if trial_cost < cost or length < 1e-8:
            q, cost, slope, information = trial, trial_cost, trial_slope, trial_information
            if length < 1e-8:
                break
            damping *= 0.1
        else:
            damping = max(10.0 * damping, 1e-13 * size, 1e-300)
    return q, cost
