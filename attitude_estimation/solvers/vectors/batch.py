"""The loop over a batch of problems, compiled separately around each method."""

import math
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

from attitude_estimation.compilation.kernels import inline_kernel, kernel
from attitude_estimation.geometry.algebra import Array, Matrix, cross, norm
from attitude_estimation.geometry.quaternion import Quaternion, read_quaternion, write_quaternion
from attitude_estimation.solvers.matrices import NO_MATRIX, add_diagonal, read_matrix, trace
from attitude_estimation.solvers.vectors.frame import (
    PARALLEL,
    SINGULAR,
    SOLVED,
    entry,
    load,
    profile,
    verify,
)
from attitude_estimation.solvers.vectors.options import CONVERGE, ITERATIONS, Options
from attitude_estimation.solvers.vectors.table import VECTOR_SOLVERS
from attitude_estimation.solvers.vectors.two_vector import Pair, pair_chi2
from attitude_estimation.solvers.vectors.wahba import NO_QUATERNION

Answer = tuple[int, Quaternion, Matrix, float]
LEAST_SINE = 1e-6

_BLOCK = 16
_VARIANCE, _ATTITUDE, _STATUS = 9, 10, 14  # places in a row of stages, after the profile matrix

_method: Any = None  # a placeholder, which ``_around`` replaces in its copy of a loop


@inline_kernel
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


def _wahba_rows(
    body: Array,
    reference: Array,
    sigma: Array,
    options: Options,
    quaternion: Array,
    covariance: Array,
    chi2: Array,
) -> int:
    """Each stage takes a block of rows in turn, so that the processor can overlap their work."""
    size = min(_BLOCK, len(chi2))
    frames, stages = np.empty((size, body.shape[1], 7)), np.empty((size, 15))
    status = SOLVED
    for start in range(0, len(chi2), _BLOCK):
        size = min(_BLOCK, len(chi2) - start)
        for k in range(size):
            stages[k, _STATUS] = load(body, reference, sigma, start + k, frames[k])
        for k in range(size):
            if stages[k, _STATUS] == SOLVED:
                b, stages[k, _VARIANCE] = profile(frames[k])
                for i in range(9):
                    stages[k, i] = b[i]
        for k in range(size):
            if stages[k, _STATUS] == SOLVED:
                write_quaternion(stages[k], _ATTITUDE, _method(read_matrix(stages[k]), options))
        for k in range(size):
            stage = stages[k]
            answer = (int(stage[_STATUS]), NO_QUATERNION, NO_MATRIX, math.nan)
            if answer[0] == SOLVED:
                b, q = read_matrix(stage), read_quaternion(stage, _ATTITUDE)
                truncated = options[ITERATIONS] != CONVERGE
                answer = verify(frames[k], b, float(stage[_VARIANCE]), q, truncated)
            status = answer[0]
            _store(answer, start + k, quaternion, covariance, chi2)
    return status


def _pair_rows(
    body: Array,
    reference: Array,
    sigma: Array,
    options: Options,
    quaternion: Array,
    covariance: Array,
    chi2: Array,
) -> int:
    frame = np.empty((body.shape[1], 7))
    status = SOLVED
    for row in range(len(chi2)):
        status = load(body, reference, sigma, row, frame)
        q, matrix, statistic = NO_QUATERNION, NO_MATRIX, math.nan
        if status == SOLVED:
            (b1, r1, w1), (b2, r2, w2) = entry(frame, 0), entry(frame, 1)
            if min(norm(cross(b1, b2)), norm(cross(r1, r2))) < LEAST_SINE:
                status = PARALLEL
            else:
                pair = Pair(b1, b2, r1, r2, 1.0 / w1, 1.0 / w2, w1 / (w1 + w2), w2 / (w1 + w2))
                q, matrix = _method(pair, options)
                # Rounding must not leave the covariance indefinite, however unequal the sigmas.
                matrix = add_diagonal(matrix, 1e-15 * trace(matrix))
                status, statistic = SINGULAR if math.isnan(q[0]) else SOLVED, pair_chi2(pair)
        _store((status, q, matrix, statistic), row, quaternion, covariance, chi2)
    return status


@cache
def _around(function: Callable[..., Any], pair: bool) -> Callable[..., int]:
    """Numba cannot cache a closure over a kernel, or a call that takes one as an argument. It can
    cache a copy of the loop that has its own name and globals."""
    loop = _pair_rows if pair else _wahba_rows
    copy = FunctionType(loop.__code__, {**globals(), "_method": function})
    copy.__name__ = copy.__qualname__ = f"{function.__name__}_rows"
    return kernel(copy)


def row_solver(method: str) -> Callable[..., int]:
    """The loop for one method; no other is compiled.

    It fills its last three arrays, with NaN where a row fails, and returns the last row's status.
    """
    solver = VECTOR_SOLVERS[method]
    return _around(solver.function, solver.pair)
