"""The loop over a batch of problems, compiled separately around each method."""

import math
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

from attitude_estimation.compilation import kernel, leaf_kernel
from attitude_estimation.geometry.algebra import Array, Matrix, cross, norm
from attitude_estimation.geometry.quaternion import Quaternion
from attitude_estimation.solvers.frame import (
    PARALLEL,
    SINGULAR,
    SOLVED,
    entry,
    load,
    profile,
    verify,
)
from attitude_estimation.solvers.matrices import NO_MATRIX, add_diagonal, trace
from attitude_estimation.solvers.options import CONVERGE, ITERATIONS, Options
from attitude_estimation.solvers.table import VECTOR_SOLVERS
from attitude_estimation.solvers.two_vector import Pair, pair_chi2
from attitude_estimation.solvers.wahba import NO_QUATERNION

Answer = tuple[int, Quaternion, Matrix, float]
LEAST_SINE = 1e-6

# Placeholders, which ``_bound`` replaces in its copies of the functions below.
_method: Any = None
_solve_frame: Any = None


def _solve_wahba(frame: Array, options: Options) -> Answer:
    b, variance = profile(frame)
    return verify(frame, b, variance, _method(b, options), options[ITERATIONS] != CONVERGE)


def _solve_pair(frame: Array, options: Options) -> Answer:
    b1, r1, weight1 = entry(frame, 0)
    b2, r2, weight2 = entry(frame, 1)
    if min(norm(cross(b1, b2)), norm(cross(r1, r2))) < LEAST_SINE:
        return PARALLEL, NO_QUATERNION, NO_MATRIX, math.nan
    total = weight1 + weight2
    pair = Pair(b1, b2, r1, r2, 1.0 / weight1, 1.0 / weight2, weight1 / total, weight2 / total)
    q, covariance = _method(pair, options)
    # Rounding must not leave the covariance indefinite, however unequal the sigmas are.
    covariance = add_diagonal(covariance, 1e-15 * trace(covariance))
    return SINGULAR if math.isnan(q[0]) else SOLVED, q, covariance, pair_chi2(pair)


@leaf_kernel
def _store(answer: Answer, row: int, quaternion: Array, covariance: Array, chi2: Array) -> None:
    status, q, matrix, statistic = answer
    keep = 1.0 if status == SOLVED else math.nan
    sign = math.copysign(keep, q[3])
    for i in range(4):
        quaternion[row, i] = sign * q[i]
    for i in range(3):
        for j in range(i, 3):
            covariance[row, i, j] = covariance[row, j, i] = keep * matrix[3 * i + j]
    chi2[row] = keep * statistic


def _solve_rows(
    body: Array,
    reference: Array,
    sigma: Array,
    options: Options,
    quaternion: Array,
    covariance: Array,
    chi2: Array,
) -> int:
    """Fill the last three arrays, with NaN where a row fails. Returns the last row's status."""
    frame = np.empty((body.shape[1], 7))
    status = SOLVED
    for row in range(chi2.shape[0]):
        status = load(body, reference, sigma, row, frame)
        answer = (status, NO_QUATERNION, NO_MATRIX, math.nan)
        if status == SOLVED:
            answer = _solve_frame(frame, options)
            status = answer[0]
        _store(answer, row, quaternion, covariance, chi2)
    return status


def _bound(template: Callable[..., Any], suffix: str, **names: Any) -> Callable[..., Any]:
    """A kernel from a template. Numba cannot cache a closure over a kernel, or a call that takes
    one as an argument, but it can cache a copy that has its own name and globals."""
    copy = FunctionType(template.__code__, {**globals(), **names})
    copy.__name__ = copy.__qualname__ = f"{template.__name__}_{suffix}"
    return kernel(copy)


@cache
def _around(function: Callable[..., Any], pair: bool) -> Callable[..., int]:
    name = function.__name__
    solve_frame = _bound(_solve_pair if pair else _solve_wahba, name, _method=function)
    return _bound(_solve_rows, name, _solve_frame=solve_frame)


def row_solver(method: str) -> Callable[..., int]:
    """``_solve_rows`` for one method. No other method is compiled."""
    solver = VECTOR_SOLVERS[method]
    return _around(solver.function, solver.pair)
