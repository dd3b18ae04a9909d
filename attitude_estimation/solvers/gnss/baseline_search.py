"""Every set of integers that one baseline could have, with a lower bound on its chi-square.

The baseline's world vector is first free, with a Gaussian prior, which makes the problem linear.
The integers are enumerated one channel at a time, for all candidates at once. The known length
is applied last.
"""

import math
from dataclasses import dataclass

import numpy as np

from attitude_estimation.geometry.algebra import Array
from attitude_estimation.solvers.angles.minimum import Prior, rotation_matrix
from attitude_estimation.solvers.gnss.epoch import Epoch

MAX_NODES = 2_000_000


class TooManyCandidatesError(Exception):
    """The measurements are too weak for the search to be worth finishing."""


@dataclass(frozen=True)
class Candidates:
    """For k candidates: integers (k, m), the fitted world vectors (k, 3) with their shared
    covariance, and the least chi-square with the length free and with it fixed (k,)."""

    baseline: int
    integers: Array
    vectors: Array
    covariance: Array
    free_cost: Array
    cost: Array


def _vector_prior(
    baseline: Array, prior: Prior | None, bound: float, shares: int
) -> tuple[Array, Array, float]:
    """Mean and covariance of the world vector, and the most that they add to a true chi-square."""
    length = np.linalg.norm(baseline)
    if prior is not None:
        angle_squared = bound * np.linalg.eigvalsh(prior.covariance)[2]
        if angle_squared < 0.25:
            rotation = rotation_matrix(prior.quaternion)
            jacobian = rotation @ np.cross(np.eye(3), baseline).T
            curved = 0.6 * length * angle_squared  # bounds what the Jacobian leaves out
            # Each baseline takes a share of the prior, so that their costs can be added.
            covariance = shares * jacobian @ prior.covariance @ jacobian.T
            return rotation @ baseline, covariance + (curved**2 + 1e-12) * np.eye(3), 1.0
    # Centred on zero, this costs the same everywhere on the sphere, but keeps the search near it.
    return np.zeros(3), length**2 / bound * np.eye(3), bound


def _tightest_first(covariance: Array) -> tuple[list[int], Array]:
    """An order that takes the best-predicted channel next, and the Cholesky factor in it."""
    remaining, order, columns = covariance.copy(), [], []
    taken = np.zeros(len(covariance))
    for _ in range(len(covariance)):
        k = int(np.argmin(remaining.diagonal() + taken))
        if not remaining[k, k] > 0.0:
            raise TooManyCandidatesError
        columns.append(remaining[k] / math.sqrt(remaining[k, k]))
        remaining -= np.outer(columns[-1], columns[-1])
        order.append(k)
        taken[k] = math.inf
    return order, np.tril(np.array(columns).T[order])


def _enumerate(floats: Array, factor: Array, bound: float) -> Array:
    """Whitened residuals (k, n) of all integer vectors within the bound."""
    residuals, spent = np.zeros((1, 0)), np.zeros(1)
    for level, value in enumerate(floats):
        centre, sigma = value - residuals @ factor[level, :level], factor[level, level]
        reach = sigma * np.sqrt(np.maximum(bound - spent, 0.0))
        lowest = np.ceil(centre - reach)
        counts = np.floor(centre + reach) - lowest + 1.0
        if counts.sum() > MAX_NODES:
            raise TooManyCandidatesError
        repeats = counts.astype(int)
        parent = np.repeat(np.arange(len(repeats)), repeats)
        offset = np.arange(len(parent)) - (np.cumsum(repeats) - repeats)[parent]
        residual = ((centre - lowest)[parent] - offset) / sigma
        residuals = np.column_stack([residuals[parent], residual])
        spent = spent[parent] + residual * residual
    return residuals


def _cost_of_length(vectors: Array, covariance: Array, length: float) -> Array:
    """The chi-square of moving each vector onto the sphere.

    Any Lagrange multiplier gives a lower bound, so a few Newton steps are safe.
    """
    variances, axes = np.linalg.eigh(covariance)
    variances = np.maximum(variances, 1e-14 * length**2)
    squares = (vectors @ axes) ** 2 + 1e-20
    multiplier = np.zeros((len(vectors), 1))
    for _ in range(4):
        shrink = 1.0 / (1.0 + multiplier * variances)
        moved = squares * shrink * shrink
        total = moved.sum(axis=1, keepdims=True)
        slope = (moved * shrink * variances).sum(axis=1, keepdims=True)
        multiplier += (np.sqrt(total) / length - 1.0) * total / slope
        multiplier = np.maximum(multiplier, -0.99 / variances[2])
    dual = multiplier[:, 0] * ((squares / (1.0 + multiplier * variances)).sum(axis=1) - length**2)
    return np.asarray(np.maximum(dual, 0.0))


def search_baseline(epoch: Epoch, baseline: int, prior: Prior | None, bound: float) -> Candidates:
    """All candidates whose chi-square could be within the bound."""
    locked = np.flatnonzero(epoch.locked[baseline])
    variances = epoch.sigma[baseline, locked] ** 2
    noise, combine, searched = np.diag(variances), np.eye(len(locked)), locked
    if math.isinf(epoch.bias_sigma[baseline]):  # differences from one satellite, whose integer is 0
        pivot = int(np.argmin(variances))
        combine = np.delete(combine - combine[pivot], pivot, axis=0)
        searched = np.delete(locked, pivot)
    else:
        noise += epoch.bias_sigma[baseline] ** 2

    body = epoch.baselines[baseline]
    mean, covariance, added = _vector_prior(body, prior, bound, len(epoch.baselines))
    design = combine @ epoch.sightlines[locked]
    floats = combine @ epoch.phase[baseline, locked] - design @ mean
    order, factor = _tightest_first(design @ covariance @ design.T + combine @ noise @ combine.T)
    residuals = _enumerate(floats[order], factor, bound + added)

    gain = np.linalg.solve(factor, design[order] @ covariance)
    vectors, covariance = mean + residuals @ gain, covariance - gain.T @ gain
    free_cost = np.einsum("kn,kn->k", residuals, residuals) - added
    cost = free_cost + _cost_of_length(vectors, covariance, float(np.linalg.norm(body)))
    keep = cost <= bound
    integers = np.zeros((np.count_nonzero(keep), epoch.phase.shape[1]))
    integers[:, searched[order]] = np.rint(floats[order] - residuals[keep] @ factor.T)
    cost = np.maximum(cost[keep], 0.0)
    return Candidates(baseline, integers, vectors[keep], covariance, free_cost[keep], cost)
