"""The search for GNSS integers: each baseline alone, then their known angles, then a test."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from attitude_estimation.compilation.kernels import leaf_kernel
from attitude_estimation.geometry.algebra import Array, Matrix
from attitude_estimation.geometry.quaternion import from_matrix
from attitude_estimation.solvers.angles.descent import settle
from attitude_estimation.solvers.angles.minimum import Prior, prior_terms, rotation_matrix
from attitude_estimation.solvers.gnss.baseline_search import (
    MAX_NODES,
    Candidates,
    TooManyCandidatesError,
    search_baseline,
)
from attitude_estimation.solvers.gnss.epoch import UNKNOWN_BIAS, Epoch
from attitude_estimation.solvers.matrices import nearest_rotations, read_matrix
from attitude_estimation.solvers.statistics import chi2_limit

FALSE_ALARM = 1e-4
"""How often the right integers fail the chi-square test."""

RISK = 1e-3
"""The most that all other candidates together may weigh, against the one that is accepted."""

MAX_FITS = 5000
UNIFORM_VARIANCE = 2.93  # rad²; this Gaussian peaks at the density of a wholly unknown attitude
MARGIN = 20.0  # a rival that is worse by this chi-square weighs under a twentieth of RISK
WEAK = "too many sets of integers fit; it needs more satellites, less noise or a prior attitude"
MISFIT = "no integers fit the phases; check the baselines, the sigmas and the line biases"


class Fix(NamedTuple):
    """Integers (b, m) and an attitude that fits them; or None for both, and the reason."""

    integers: Array | None
    quaternion: Array | None = None
    problem: str = ""
    evidence: float = 0.0
    """The log of how much likelier these phases are than ones that are random."""


def _join(epoch: Epoch, lists: list[Candidates], bound: float) -> Array:
    """Choices (k, len(lists)) of one candidate each, whose mutual angles could be right."""
    choices, spent = np.zeros((1, 0), dtype=int), np.zeros(1)
    floors = [float(item.cost.min()) for item in lists]
    for level, new in enumerate(lists):
        if len(choices) * len(new.cost) > 4 * MAX_NODES:
            raise TooManyCandidatesError
        allowed = bound - sum(floors[level + 1 :])
        old, added = np.nonzero(new.cost <= (allowed - spent)[:, None])
        for column, other in enumerate(lists[:level]):
            chosen = choices[old, column]
            u, v = other.vectors[chosen], new.vectors[added]
            # The chi-square that these two may still spend on moving their vectors.
            room = allowed - spent[old] + other.cost[chosen]
            room = np.maximum(room - other.free_cost[chosen] - new.free_cost[added], 0.0)
            variance = ((v @ other.covariance) * v + (u @ new.covariance) * u).sum(axis=1)
            curved = 0.5 * math.sqrt(abs(np.sum(other.covariance * new.covariance)))
            known = epoch.baselines[other.baseline] @ epoch.baselines[new.baseline]
            error = np.abs((u * v).sum(axis=1) - known)
            fits = error <= np.sqrt(room * np.abs(variance)) + room * curved
            old, added = old[fits], added[fits]
        choices, spent = np.column_stack([choices[old], added]), spent[old] + new.cost[added]
    return choices


@leaf_kernel
def _fit_each(rows: Array, values: Array, pull: Matrix, starts: Array, results: Array) -> None:
    """For each row of values, and of starting matrices: a quaternion and its cost."""
    for k in range(values.shape[0]):
        q = from_matrix(read_matrix(starts[k]))
        q, results[k, 4] = settle(rows, values[k], pull, q)
        results[k, 0], results[k, 1], results[k, 2], results[k, 3] = q


def count_directions(vectors: Array) -> int:
    strengths = np.linalg.eigvalsh(vectors.T @ vectors)
    return int(np.count_nonzero(strengths > 1e-8 * strengths[2]))


def _fit_candidates(epoch: Epoch, prior: Prior | None, bound: float) -> tuple[Array, Array]:
    """Integers (k, b, m), and quaternions with chi-square (k, 5), of all that may be in bound."""
    nothing = np.zeros((0, *epoch.phase.shape)), np.zeros((0, 5))
    lists = []
    for baseline in np.flatnonzero(epoch.locked.sum(axis=1) > np.isinf(epoch.bias_sigma)):
        lists.append(search_baseline(epoch, int(baseline), prior, bound))
        if not len(lists[-1].cost):
            return nothing
    lists.sort(key=lambda item: len(item.cost))
    bodies = epoch.baselines[[item.baseline for item in lists]]
    spreads = np.array([np.trace(item.covariance) for item in lists])
    # A fit from a poor start could overrate a rival's chi-square, and so pass a wrong fix.
    firm = spreads * bound < 0.5 * (bodies * bodies).sum(axis=1)
    if count_directions(bodies[firm]) < min(2, count_directions(bodies)):
        raise TooManyCandidatesError
    choices = _join(epoch, lists, bound)
    if len(choices) > MAX_FITS:
        raise TooManyCandidatesError
    if not len(choices):
        return nothing

    integers = np.zeros((len(choices), *epoch.phase.shape))
    profiles = np.zeros((len(choices), 3, 3)) + (0.0 if prior is None else prior.profile.T)
    for item, chosen, body, spread in zip(lists, choices.T, bodies, spreads, strict=True):
        integers[:, item.baseline] = item.integers[chosen]
        profiles += item.vectors[chosen, :, None] * (body * 3.0 / max(spread, 1e-12))
    whitener = epoch.whitener()
    values = np.ascontiguousarray((epoch.phase - integers)[:, epoch.locked] @ whitener.T)
    pull, constant = prior_terms(prior)
    results = np.empty((len(choices), 5))
    starts = nearest_rotations(profiles).reshape(-1, 9)
    _fit_each(whitener @ epoch.rows(), values, pull, starts, results)
    results[:, 4] += constant
    return integers, results


def _evidence(epoch: Epoch, prior: Prior | None, quaternion: Array, chi2: float) -> float:
    """Their density, by Laplace's method. That of a random fraction of a cycle is one."""
    weights = (epoch.locked / epoch.sigma**2).sum(axis=1)
    shared = np.where(
        np.isinf(epoch.bias_sigma), weights, 1.0 + weights * np.minimum(epoch.bias_sigma, 1.0) ** 2
    )
    noise = 2.0 * np.log(epoch.sigma[epoch.locked]).sum() + np.log(shared[weights > 0.0]).sum()
    to_world = rotation_matrix(quaternion)
    information = to_world.T @ epoch.information(quaternion) @ to_world
    covariance = UNIFORM_VARIANCE * np.eye(3)
    if prior is not None:
        variances, axes = np.linalg.eigh(prior.covariance)
        covariance = (axes * np.minimum(variances, UNIFORM_VARIANCE)) @ axes.T
    freedom = np.linalg.slogdet(np.eye(3) + covariance @ information)[1]
    return float(-0.5 * (chi2 + epoch.measurements * math.log(math.tau) + noise + freedom))


def with_unknown_biases(epoch: Epoch) -> Epoch:
    """The epoch as the search sees it."""
    unknown = epoch.bias_sigma > UNKNOWN_BIAS
    return replace(epoch, bias_sigma=np.where(unknown, math.inf, epoch.bias_sigma))


def fix_integers(epoch: Epoch, prior: Prior | None = None) -> Fix:
    """The most likely integers, if they fit the phases and no others come near.

    The search is complete: it bounds each candidate's chi-square from below, and discards only
    those that cannot matter. An unknown line bias is taken to lie within half a cycle of zero.
    """
    epoch = with_unknown_biases(epoch)
    tracked = epoch.locked.any(axis=1)
    dof = epoch.measurements
    if prior is None and dof > 0:
        dof -= 2 if count_directions(epoch.baselines[tracked]) < 2 else 3
    if dof < 1:
        return Fix(None, None, "too few phases to test any integers")
    whole = np.rint(epoch.phase)  # receivers count up to large phases
    epoch = replace(epoch, phase=epoch.phase - whole)
    limit = float(chi2_limit(dof, FALSE_ALARM))

    # The narrower bound is far cheaper for weak data, and mostly enough.
    bound = min(float(chi2_limit(dof, 0.1)), limit) + MARGIN
    try:
        integers, results = _fit_candidates(epoch, prior, bound)
        needed = min(results[:, 4].min(initial=limit), limit) + MARGIN
        if needed > bound:
            integers, results = _fit_candidates(epoch, prior, needed)
    except TooManyCandidatesError:
        return Fix(None, None, WEAK)
    costs = results[:, 4]
    if not costs.min(initial=math.inf) <= limit:
        return Fix(None, None, MISFIT)
    best = int(np.argmin(costs))
    if np.exp(0.5 * (costs[best] - costs)).sum() - 1.0 > RISK:
        return Fix(None, None, WEAK)
    quaternion = results[best, :4]
    shift = np.rint(epoch.line_bias(quaternion, integers[best])) * np.isinf(epoch.bias_sigma)
    fixed = np.where(epoch.locked, integers[best] + whole + shift[:, None], 0.0)
    evidence = _evidence(epoch, prior, quaternion, costs[best])
    return Fix(fixed.astype(np.int64), quaternion, "", evidence)
