"""The update for any observation of the attitude: iterated, and with a gate on each item.

The three attitude states are solved for first, on their own. That is repeated until the point
of linearization stands still, which normally takes one pass, and while some item disagrees with
the prediction and the other items together. The rows that result then update every state.

Where the sensor has errors of its own, those three are the attitude error as it sees it.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.filters.mekf.aiding import observations
from attitude_estimation.filters.mekf.aiding.rows import ANGLE, RESIDUAL
from attitude_estimation.filters.mekf.core.covariance import block, inflate_covariance
from attitude_estimation.filters.mekf.core.parameterizations import from_error
from attitude_estimation.filters.mekf.core.state import ATTITUDE, CORRECTION, GAIN, JACOBIAN, Core
from attitude_estimation.filters.mekf.core.update import (
    apply_correction_as,
    apply_gain,
    compute_innovation,
    set_jacobian,
)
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


@inner_kernel
def _linearize(
    kind: int, form: int, q: Quaternion, offset: Vector, data: Array, rows: Array
) -> float:
    """Rows about q, which lies ``offset`` from the prediction. Returns the largest Jacobian."""
    observations.linearize(kind, form, q, data, rows)
    largest = 0.0
    for i in range(len(rows)):
        h = read_vector(rows[i], 0)
        rows[i, RESIDUAL] += dot(h, offset)
        largest = max(largest, norm(h))
    return largest


@inner_kernel
def _solve(
    p: Matrix, rows: Array, size: int, least: float, noise: float
) -> tuple[Vector, Matrix, float]:
    """The attitude error, its covariance and the chi-square, from the items in use."""
    x, chi2 = ZERO, 0.0
    for i in range(len(rows)):
        if rows[i - i % size, EXCESS] == 0.0:
            h = read_vector(rows[i], 0)
            s = apply(p, h)
            inverse = 1.0 / (noise + least * dot(h, h) + max(dot(h, s), 0.0))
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


@inner_kernel
def _test_statistic(
    rows: Array, first: int, size: int, x: Vector, p: Matrix, noise: float, slack: float
) -> float:
    """The largest of an item's squared residuals, each over its own variance."""
    largest = 0.0
    for i in range(first, first + size):
        h = read_vector(rows[i], 0)
        variance = noise + max(dot(h, apply(p, h)), 0.0) + slack * dot(h, h)
        largest = max(largest, (rows[i, RESIDUAL] - dot(h, x)) ** 2 / variance)
    return largest


@inner_kernel
def _worst_item(rows: Array, size: int, x: Vector) -> int:
    worst, largest = 0, -1.0
    for first in range(0, len(rows), size):
        square = 0.0
        for i in range(first, first + size):
            square += (rows[i, RESIDUAL] - dot(read_vector(rows[i], 0), x)) ** 2
        if rows[first, EXCESS] == 0.0 and square > largest:
            worst, largest = first, square
    return worst


@inner_kernel
def _coupled(covariance: Array, coupling: Array, i: int, j: int) -> float:
    total = 0.0
    for a in range(len(covariance)):
        if coupling[i, a] != 0.0:
            for b in range(len(covariance)):
                total += coupling[i, a] * covariance[a, b] * coupling[j, b]
    return total


@inner_kernel
def _as_seen(p: Array, coupling: Array) -> tuple[Matrix, float]:
    """The covariance of the attitude error that the sensor sees, and the noise of its rows."""
    if len(coupling) == 0:
        return block(p, ATTITUDE, ATTITUDE), 1.0
    noise = 1.0
    for i in range(3, len(coupling)):
        noise = max(noise, 1.0 + _coupled(p, coupling, i, i))
    xy, xz, yz = (
        _coupled(p, coupling, 0, 1),
        _coupled(p, coupling, 0, 2),
        _coupled(p, coupling, 1, 2),
    )
    xx, yy, zz = (
        _coupled(p, coupling, 0, 0),
        _coupled(p, coupling, 1, 1),
        _coupled(p, coupling, 2, 2),
    )
    return (xx, xy, xz, xy, yy, yz, xz, yz, zz), noise


@inner_kernel
def _fuse_items(
    core: Core, coupling: Array, rows: Array, size: int, least: float, gate: float, passed: bool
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
        set_jacobian(core, ATTITUDE, h)
        for j in range(coupling.shape[1]):
            work[JACOBIAN, j] = dot(h, (coupling[0, j], coupling[1, j], coupling[2, j]))
            work[JACOBIAN, j] += coupling[3 + i, j] if len(coupling) > 3 else 0.0
        innovation, variance = compute_innovation(core, rows[i, RESIDUAL], 1.0 + least * dot(h, h))
        square = innovation * innovation / variance
        chi2 += square
        if passed:
            cost += square + math.log(variance)
        else:
            ratio = min(excess / gate, 1e50)
            cost += gate / size + math.log(variance * ratio)
            variance *= ratio * ratio
            for j in range(work.shape[1]):
                work[GAIN, j] /= ratio * ratio
        apply_gain(core, innovation, variance)
    return chi2, cost


@leaf_kernel
def gated_update(
    core: Core,
    kind: int,
    form: int,
    data: Array,
    coupling: Array,
    rows: Array,
    start: Quaternion,
    since: Quaternion,
    gate: float,
) -> tuple[float, int, float]:
    """Fuse one observation, searching from the turn ``start`` of the estimate about world axes.

    ``since`` turns the body to the sensor at the observation's time, and ``coupling`` may be empty.
    Returns the chi-square of the items that passed (of all, if none did), the number that failed,
    and the log likelihood.
    """
    size = len(rows) // len(data)
    predicted = multiply(core.nominal.quaternion, since)
    prior, noise = _as_seen(core.covariance, coupling)
    prior_variance = prior[0] + prior[4] + prior[8]
    least = ROUNDING * prior_variance
    turn, offset = start, to_rotation_vector(start)
    steepest = _linearize(kind, form, multiply(turn, predicted), offset, data, rows)
    for first in range(0, len(rows), size):
        statistic = _test_statistic(
            rows, first, size, ZERO, prior, noise, prior_variance * prior_variance
        )
        rows[first, EXCESS] = statistic if statistic > gate else 0.0

    passes = 0
    while True:
        x, posterior, chi2 = _solve(prior, rows, size, least, noise)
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
        share = chi2 - _solve(prior, rows, size, least, noise)[2]
        rows[worst, EXCESS] = share if share > gate else 0.0
        if not share > gate:
            break
        passes = min(passes, MOST_PASSES - 3)

    failed = 0
    for first in range(0, len(rows), size):
        if rows[first, EXCESS] != 0.0:
            failed += 1
            statistic = _test_statistic(rows, first, size, x, posterior, noise, 0.0)
            rows[first, EXCESS] = max(rows[first, EXCESS], statistic)
    chi2, cost = _fuse_items(core, coupling, rows, size, least, gate, failed >= 0)
    failed_chi2, failed_cost = _fuse_items(core, coupling, rows, size, least, gate, failed < 0)
    error = read_vector(core.work[CORRECTION], ATTITUDE)
    apply_correction_as(core, multiply(from_error(form, subtract(error, offset)), turn))
    inflate_covariance(core.covariance, ATTITUDE, 3, 0.01 * least)
    if kind == ANGLE and not core.nominal.has_gravity:
        # The attitudes that fit an angle form a curved surface, and a move along it leaves it.
        left = posterior[0] + posterior[4] + posterior[8]
        inflate_covariance(
            core.covariance, ATTITUDE, 3, min(dot(error, error), 1.0) * max(left, 0.0) / 4.0
        )
    return failed_chi2 if failed == len(data) else chi2, failed, -0.5 * (cost + failed_cost)
