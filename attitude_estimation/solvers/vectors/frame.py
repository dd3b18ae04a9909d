"""One problem's vectors: checked and normalised on the way in, and the answer verified.

A frame is an (n, 7) array. Each row holds a unit body vector, a unit reference and a weight.
"""

import math

from attitude_estimation.compilation.kernels import inline_kernel
from attitude_estimation.geometry.algebra import (
    ZERO,
    ZERO_MATRIX,
    Array,
    Matrix,
    Vector,
    add,
    apply,
    cross,
    dot,
    matrix_product,
    scale,
    subtract,
    transpose,
)
from attitude_estimation.geometry.quaternion import Quaternion, multiply, normalize, to_matrix
from attitude_estimation.solvers.matrices import (
    NO_MATRIX,
    add_diagonal,
    add_outer,
    cofactors,
    invert_positive,
    scaled,
    squared_norm,
    trace,
)

SOLVED, BAD_BODY, BAD_REFERENCE, BAD_SIGMA, PARALLEL, DEGENERATE, SINGULAR = range(7)
SMALLEST_SIGMA, LARGEST_SIGMA = 1e-50, 1e50

# Limits on the trace of the inverse Hessian, for weights that sum to one.
_ILL_CONDITIONED = 1e5
_UNOBSERVABLE = 1e13


@inline_kernel
def direction(x: float, y: float, z: float) -> Vector:
    """A unit vector, from one of any size. NaN for one that is zero or not finite."""
    square = x * x + y * y + z * z
    if abs(square - 1.0) < 1e-8:  # one Newton step is exact here, and spares a root and a division
        factor = 1.5 - 0.5 * square
        return x * factor, y * factor, z * factor
    if not 1e-200 < square < 1e200:
        largest = max(abs(x), abs(y), abs(z))
        if not 0.0 < largest < math.inf:
            return math.nan, math.nan, math.nan
        x, y, z = x / largest, y / largest, z / largest
        square = x * x + y * y + z * z
    factor = 1.0 / math.sqrt(square)
    return x * factor, y * factor, z * factor


@inline_kernel
def load(body: Array, reference: Array, sigma: Array, row: int, frame: Array) -> int:
    """Fill the frame from one row of a batch. Axes of length one are broadcast."""
    i = row if body.shape[0] > 1 else 0
    j = row if reference.shape[0] > 1 else 0
    k = row if sigma.shape[0] > 1 else 0
    for n in range(frame.shape[0]):
        b = direction(float(body[i, n, 0]), float(body[i, n, 1]), float(body[i, n, 2]))
        r = direction(
            float(reference[j, n, 0]), float(reference[j, n, 1]), float(reference[j, n, 2])
        )
        deviation = sigma[k, n if sigma.shape[1] > 1 else 0]
        if math.isnan(b[0]):
            return BAD_BODY
        if math.isnan(r[0]):
            return BAD_REFERENCE
        if not SMALLEST_SIGMA <= deviation <= LARGEST_SIGMA:
            return BAD_SIGMA
        frame[n, 0], frame[n, 1], frame[n, 2] = b
        frame[n, 3], frame[n, 4], frame[n, 5] = r
        frame[n, 6] = 1.0 / (deviation * deviation)
    return SOLVED


@inline_kernel
def entry(frame: Array, n: int) -> tuple[Vector, Vector, float]:
    return (
        (float(frame[n, 0]), float(frame[n, 1]), float(frame[n, 2])),
        (float(frame[n, 3]), float(frame[n, 4]), float(frame[n, 5])),
        float(frame[n, 6]),
    )


@inline_kernel
def profile(frame: Array) -> tuple[Matrix, float]:
    """The attitude profile matrix for weights that sum to one, and the factor that makes them."""
    matrix, total = ZERO_MATRIX, 0.0
    for n in range(frame.shape[0]):
        b, r, weight = entry(frame, n)
        matrix = add_outer(matrix, weight, b, r)
        total += weight
    variance = 1.0 / total
    return scaled(matrix, variance), variance


@inline_kernel
def curvature(b: Matrix, rotation: Matrix) -> Matrix:
    """The Hessian of the loss, about body axes."""
    m = matrix_product(b, rotation)
    xy, xz, yz = -0.5 * (m[1] + m[3]), -0.5 * (m[2] + m[6]), -0.5 * (m[5] + m[7])
    return m[4] + m[8], xy, xz, xy, m[0] + m[8], yz, xz, yz, m[0] + m[4]


@inline_kernel
def _residuals(frame: Array, rotation: Matrix) -> tuple[float, Vector]:
    """Chi-square, and the loss's downhill gradient. Residuals keep digits that B has lost."""
    attitude = transpose(rotation)
    chi2, downhill = 0.0, ZERO
    for n in range(frame.shape[0]):
        b, r, weight = entry(frame, n)
        residual = subtract(apply(attitude, r), b)
        weighted = scale(residual, weight)
        chi2 += dot(weighted, residual)
        downhill = add(downhill, cross(b, weighted))
    return chi2, downhill


@inline_kernel
def verify(
    frame: Array, b: Matrix, variance: float, q: Quaternion, truncated: bool
) -> tuple[int, Quaternion, Matrix, float]:
    """Status, attitude, covariance and chi-square, for a method's answer to Wahba's problem.

    The only stationary point with a positive-definite Hessian is the global minimum, so no method
    can pass off another. Where rounding in B costs digits, Newton steps win them back.
    """
    refining = False
    for _ in range(20):
        rotation = to_matrix(q)
        hessian = curvature(b, rotation)
        inverse = invert_positive(hessian)
        chi2, downhill = _residuals(frame, rotation)
        spread = trace(inverse)
        observable = spread < _UNOBSERVABLE
        if not observable:  # step about the firm axes only, in case they were slightly off
            inverse = invert_positive(add_diagonal(hessian, 1.0 / _ILL_CONDITIONED))
        step = apply(inverse, scale(downhill, variance))
        size = dot(step, step)
        refining = refining or not spread < _ILL_CONDITIONED
        if refining:
            done = size < 1e-20 or size < 1e-32 * chi2 * variance * spread * spread
        else:  # a truncated iteration may miss the optimum by one sigma
            done = size < 1e-14 or (truncated and size < 0.01 and dot(step, downhill) < 1.0)
        if done and observable:
            return SOLVED, q, scaled(inverse, variance), chi2
        if math.isnan(size) or not refining:
            flat = not squared_norm(cofactors(b)) > 1.0 / (_UNOBSERVABLE * _UNOBSERVABLE)
            return DEGENERATE if flat else SINGULAR, q, NO_MATRIX, math.nan
        q = normalize(multiply(q, (0.5 * step[0], 0.5 * step[1], 0.5 * step[2], 1.0)))
    return DEGENERATE, q, NO_MATRIX, math.nan
