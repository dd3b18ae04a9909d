"""Find the vectors that agree with each other, such as the stars that were identified rightly."""

import math
from functools import cache

import numpy as np

from attitude_estimation.compilation.kernels import kernel, leaf_kernel
from attitude_estimation.geometry.algebra import Array, apply, dot, norm, subtract, transpose
from attitude_estimation.geometry.quaternion import Quaternion, to_matrix
from attitude_estimation.solvers.statistics import chi2_limit
from attitude_estimation.solvers.vectors.frame import SOLVED, entry, load, profile, verify
from attitude_estimation.solvers.vectors.options import pack
from attitude_estimation.solvers.vectors.wahba import quest

FALSE_ALARM = 1e-4
"""How often a set of good vectors fails the test."""

_OPTIONS = pack({})
_EXHAUSTIVE = 16
"""With up to this many vectors, every one is tried in turn as the outlier."""


@leaf_kernel
def _fit(frame: Array) -> tuple[float, Quaternion]:
    """Chi-square (infinite with no solution) and attitude. Dropped vectors have zero weight."""
    b, variance = profile(frame)
    status, q, _, chi2 = verify(frame, b, variance, quest(b, _OPTIONS), False)
    return chi2 if status == SOLVED else math.inf, q


@leaf_kernel
def _worst(frame: Array, q: Quaternion, kept: int) -> tuple[int, float, float]:
    """The vector to drop, the chi-square without it, and that without the next best choice."""
    attitude = transpose(to_matrix(q))
    worst, best, second = -1, math.inf, math.inf
    for n in range(frame.shape[0]):
        b, r, weight = entry(frame, n)
        if weight == 0.0:
            continue
        if kept <= _EXHAUSTIVE or math.isnan(q[0]):
            frame[n, 6] = 0.0
            score = _fit(frame)[0]
            frame[n, 6] = weight
        else:
            residual = subtract(apply(attitude, r), b)
            score = -weight * dot(residual, residual)
        if score < best:
            worst, best, second = n, score, best
        elif score < second:
            second = score
    return worst, best, second


@leaf_kernel
def _is_outvoted(frame: Array, n: int) -> bool:
    """Whether its distance from most of the others differs between the body and the world."""
    b, r, weight = entry(frame, n)
    against = 0
    for k in range(frame.shape[0]):
        other_b, other_r, other_weight = entry(frame, k)
        gap = norm(subtract(b, other_b)) - norm(subtract(r, other_r))
        against += gap * gap > 25.0 * (1.0 / weight + 1.0 / other_weight)
    return 2 * against >= frame.shape[0]


@kernel
def _screen(body: Array, reference: Array, sigma: Array, limits: Array, inliers: Array) -> None:
    count = body.shape[1]
    frame = np.empty((count, 7))
    for row in range(inliers.shape[0]):
        if load(body, reference, sigma, row, frame) != SOLVED:
            continue
        kept = count
        chi2, q = _fit(frame)
        if chi2 > limits[kept]:  # wild vectors would mask each other in a fit, so they go first
            outvoted = [n for n in range(count) if _is_outvoted(frame, n)]
            if 0 < 2 * len(outvoted) < count:
                for n in outvoted:
                    frame[n, 6] = 0.0
                kept -= len(outvoted)
                chi2, q = _fit(frame)
        while chi2 > limits[kept] and 2 * (kept - 1) > count:
            worst, _, rival = _worst(frame, q, kept)
            # Two vectors check only their separation, so of three the culprit may be either.
            if worst < 0 or (kept == 3 and rival <= limits[2]):
                break
            frame[worst, 6] = 0.0
            kept -= 1
            chi2, q = _fit(frame)
        if chi2 <= limits[kept]:
            for n in range(count):
                inliers[row, n] = frame[n, 6] > 0.0


@cache
def _limits(count: int) -> Array:
    """The largest acceptable chi-square, by number of vectors."""
    return np.asarray(chi2_limit(np.maximum(2 * np.arange(count + 1) - 3, 1), FALSE_ALARM))


def find_inliers(body: Array, reference: Array, sigma: Array, rows: int) -> Array:
    """A mask (rows, n) of a consistent majority; all false where there is none."""
    inliers = np.zeros((rows, body.shape[1]), dtype=bool)
    _screen(body, reference, sigma, _limits(body.shape[1]), inliers)
    return inliers
