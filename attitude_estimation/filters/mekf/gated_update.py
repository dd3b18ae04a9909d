"""The update for any observation of the attitude: iterated, and with a gate on each item.

The three attitude states are solved for first, on their own. That is repeated until the point
of linearization stands still, which normally takes one pass, and while some item disagrees with
the prediction and the other items together. The rows that result then update every state.
"""

import math

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import (
    aiding,
    focal_plane,
    quaternion,
    reynolds,
    scalar,
    vector,
)
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.aiding import RESIDUAL
from attitude_estimation.filters.mekf.core import (
    absorb,
    apply_correction_as,
    attitude,
    innovate,
    sense,
    widen,
)
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.filters.mekf.output import block
from attitude_estimation.filters.mekf.parameterizations import from_error
from attitude_estimation.geometry.algebra import (
    ZERO,
    Array,
    Matrix,
    Vector,
    add,
    apply,
    dot,
    norm,
    read_vector,
    scale,
    subtract,
)
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    from_rotation_vector,
    multiply,
    to_rotation_vector,
)

EXCESS = RESIDUAL + 1
"""In an item's first row: zero if it passed the gate, else its chi-square."""
ROW_COLUMNS = EXCESS + 1

MOST_PASSES = 12
LONGEST_STEP = 1.0  # rad
ROUNDING = 1e-12  # a variance cannot shrink by more than this at once, and stay positive


@leaf_kernel
def _linearize(
    kind: int, form: int, q: Quaternion, offset: Vector, data: Array, rows: Array
) -> float:
    """Rows about q, which lies ``offset`` from the prediction. Returns the largest sensitivity."""
    for i in range(len(data)):
        if kind == aiding.VECTOR:
            vector.linearize(q, data[i], rows, 2 * i)
        elif kind == aiding.REYNOLDS:
            reynolds.linearize(q, data[i], rows, 2 * i)
        elif kind == aiding.FOCAL_PLANE:
            focal_plane.linearize(q, data[i], rows, 2 * i)
        elif kind == aiding.SCALAR:
            scalar.linearize(q, data[i], rows, i)
        else:
            quaternion.linearize(q, data[i], rows, form)
    largest = 0.0
    for i in range(len(rows)):
        h = read_vector(rows[i], 0)
        rows[i, RESIDUAL] += dot(h, offset)
        largest = max(largest, norm(h))
    return largest


@leaf_kernel
def _solve(p: Matrix, rows: Array, size: int, least: float) -> tuple[Vector, Matrix, float]:
    """The attitude error, its covariance and the chi-square, from the items in use."""
    x, chi2 = ZERO, 0.0
    for i in range(len(rows)):
        if rows[i - i % size, EXCESS] == 0.0:
            h = read_vector(rows[i], 0)
            s = apply(p, h)
            inverse = 1.0 / (1.0 + least * dot(h, h) + max(dot(h, s), 0.0))
            innovation = rows[i, RESIDUAL] - dot(h, x)
            k = scale(s, inverse)
            x = add(x, scale(k, innovation))
            chi2 += innovation * innovation * inverse
            p = (
                p[0] - k[0] * s[0], p[1] - k[0] * s[1], p[2] - k[0] * s[2],
                p[3] - k[1] * s[0], p[4] - k[1] * s[1], p[5] - k[1] * s[2],
                p[6] - k[2] * s[0], p[7] - k[2] * s[1], p[8] - k[2] * s[2],
            )  # fmt: skip
    return x, p, chi2


@leaf_kernel
def _misfit(rows: Array, first: int, size: int, x: Vector, p: Matrix, slack: float) -> float:
    """The largest of an item's squared residuals, each over its own variance."""
    largest = 0.0
    for i in range(first, first + size):
        h = read_vector(rows[i], 0)
        variance = 1.0 + max(dot(h, apply(p, h)), 0.0) + slack * dot(h, h)
        largest = max(largest, (rows[i, RESIDUAL] - dot(h, x)) ** 2 / variance)
    return largest


@leaf_kernel
def _worst_item(rows: Array, size: int, x: Vector) -> int:
    worst, largest = 0, -1.0
    for first in range(0, len(rows), size):
        square = 0.0
        for i in range(first, first + size):
            square += (rows[i, RESIDUAL] - dot(read_vector(rows[i], 0), x)) ** 2
        if rows[first, EXCESS] == 0.0 and square > largest:
            worst, largest = first, square
    return worst


@leaf_kernel
def _absorb_items(
    core: Core, rows: Array, size: int, least: float, gate: float, passed: bool
) -> tuple[float, float]:
    """Update with the items that passed the gate, or with the rest. Returns chi-square and cost.

    The weight of one that failed falls as the fourth power of its distance. A wild item has no
    effect, while a sensor whose sigma is merely too hopeful is still heard.
    """
    work, chi2, cost = core.work, 0.0, 0.0
    for i in range(len(rows)):
        excess = rows[i - i % size, EXCESS]
        if (excess == 0.0) != passed:
            continue
        h = read_vector(rows[i], 0)
        sense(core, at.ATTITUDE, h)
        innovation, variance = innovate(core, rows[i, RESIDUAL], 1.0 + least * dot(h, h))
        square = innovation * innovation / variance
        chi2 += square
        if passed:
            cost += square + math.log(variance)
        else:
            ratio = min(excess / gate, 1e50)
            cost += gate / size + math.log(variance * ratio)
            variance *= ratio * ratio
            for j in range(work.shape[1]):
                work[at.GAIN, j] /= ratio * ratio
        absorb(core, innovation, variance)
    return chi2, cost


@leaf_kernel
def gated_update(
    core: Core,
    kind: int,
    form: int,
    data: Array,
    rows: Array,
    start: Quaternion,
    since: Quaternion,
    gate: float,
) -> tuple[float, int, float]:
    """Fuse one observation, searching from the turn ``start`` of the estimate about world axes.

    ``since`` turns the body back to the observation's time. Returns the chi-square of the items
    that passed (of all, if none did), the number that failed, and the log likelihood.
    """
    size = len(rows) // len(data)
    predicted = multiply(attitude(core), since)
    prior = block(core.covariance, at.ATTITUDE, at.ATTITUDE)
    spread = prior[0] + prior[4] + prior[8]
    least = ROUNDING * spread
    turn, offset = start, to_rotation_vector(start)
    steepest = _linearize(kind, form, multiply(turn, predicted), offset, data, rows)
    for first in range(0, len(rows), size):
        misfit = _misfit(rows, first, size, ZERO, prior, spread * spread)
        rows[first, EXCESS] = misfit if misfit > gate else 0.0

    passes = 0
    while True:
        x, posterior, chi2 = _solve(prior, rows, size, least)
        step = subtract(x, offset)
        length = norm(step)
        if length * length * steepest > 0.1 and passes < MOST_PASSES:
            step = scale(step, min(1.0, LONGEST_STEP / length))
            turn = multiply(from_rotation_vector(step), turn)
            offset = to_rotation_vector(turn)
            _linearize(kind, form, multiply(turn, predicted), offset, data, rows)
            passes += 1
            continue
        if not chi2 > gate:
            break
        worst = _worst_item(rows, size, x)
        rows[worst, EXCESS] = gate
        share = chi2 - _solve(prior, rows, size, least)[2]
        rows[worst, EXCESS] = share if share > gate else 0.0
        if not share > gate:
            break
        passes = min(passes, MOST_PASSES - 3)

    failed = 0
    for first in range(0, len(rows), size):
        if rows[first, EXCESS] != 0.0:
            failed += 1
            misfit = _misfit(rows, first, size, x, posterior, 0.0)
            rows[first, EXCESS] = max(rows[first, EXCESS], misfit)
    chi2, cost = _absorb_items(core, rows, size, least, gate, failed >= 0)
    failed_chi2, failed_cost = _absorb_items(core, rows, size, least, gate, failed < 0)
    error = read_vector(core.work[at.CORRECTION], at.ATTITUDE)
    apply_correction_as(core, multiply(from_error(form, subtract(error, offset)), turn))
    widen(core.covariance, at.ATTITUDE, 3, 0.01 * least)
    if kind == aiding.SCALAR and not core.memory[at.HAS_GRAVITY]:
        # The attitudes that fit an angle form a curved surface, and a move along it leaves it.
        left = posterior[0] + posterior[4] + posterior[8]
        widen(core.covariance, at.ATTITUDE, 3, min(dot(error, error), 1.0) * max(left, 0.0) / 4.0)
    return failed_chi2 if failed == len(data) else chi2, failed, -0.5 * (cost + failed_cost)
