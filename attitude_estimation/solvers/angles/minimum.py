"""The global minimum of ``descent``'s cost, and any other attitude that fits as well."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from attitude_estimation.compilation.kernels import leaf_kernel
from attitude_estimation.errors import InputError, UnobservableError
from attitude_estimation.geometry.algebra import Array, Matrix
from attitude_estimation.geometry.quaternion import to_matrix
from attitude_estimation.solvers.angles.descent import GAUSS_NEWTON, descend, linearize, settle
from attitude_estimation.solvers.solution import Solution

TIE = 2.0 * math.log(100.0)
"""A minimum within this chi-square of the best is at least a hundredth as likely."""


def _cube_rotations() -> Array:
    """All 24, slightly turned: measurements along the axes would put them on saddles."""
    grid = np.array(list(itertools.product((1.0, 0.0, -1.0), repeat=4)))[:40]
    grid = grid[np.count_nonzero(grid, axis=1) != 3]
    starts = grid / np.linalg.norm(grid, axis=1, keepdims=True) + [0.031, 0.047, 0.059, 0.017]
    return np.asarray(starts / np.linalg.norm(starts, axis=1, keepdims=True))


_STARTS = _cube_rotations()


def rotation_matrix(q: Array) -> Array:
    return np.array(to_matrix(tuple(q.tolist()))).reshape(3, 3)


@dataclass(frozen=True)
class Prior:
    """An attitude with its covariance about body axes."""

    quaternion: Array
    covariance: Array
    information: Array = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "information", np.linalg.inv(self.covariance))

    @property
    def profile(self) -> Array:
        """B such that the prior's chi-square is tr(information) - 2 tr(B A')."""
        weights = 0.5 * np.trace(self.information) * np.eye(3) - self.information
        return np.asarray(weights @ rotation_matrix(self.quaternion).T)


def prior_terms(prior: Prior | None) -> tuple[Matrix, float]:
    """The ``pull``, and the constant that makes the cost a chi-square."""
    if prior is None:
        return (0.0,) * 9, 0.0
    return tuple(prior.profile.ravel().tolist()), float(np.trace(prior.information))


def dot_product_rows(axes: Array, references: Array) -> Array:
    return (axes[:, :, None] * references[:, None, :]).reshape(-1, 9)


@leaf_kernel
def _minimize_each(
    rows: Array, values: Array, pull: Matrix, method: int, step_size: float, points: Array
) -> None:
    """Move each quaternion of ``points`` (k, 5) to a minimum, and put its cost beside it.

    The published steps can leap out of a basin, so the second half go without them.
    """
    for k in range(points.shape[0]):
        q = (float(points[k, 0]), float(points[k, 1]), float(points[k, 2]), float(points[k, 3]))
        if 2 * k < points.shape[0]:
            q = descend(rows, values, q, method, step_size, 40)
        q, points[k, 4] = settle(rows, values, pull, q)
        points[k, 0], points[k, 1], points[k, 2], points[k, 3] = q


def _offsets(q: Array, others: Array) -> Array:
    """Twice the vector part of each rotation from q to another, about q's body axes."""
    x, y, z, w = q.tolist()
    return 2.0 * others @ np.array([[w, -z, y], [z, w, -x], [-y, x, w], [-x, -y, -z]])


def _distinct(points: Array, information: Array) -> Array:
    """Those after the first that lie outside its 3-sigma, one for each minimum."""
    offsets = _offsets(points[0], points)
    far = np.einsum("ki,ij,kj->k", offsets, information, offsets) > 9.0
    rest, kept = points[far & (np.abs(offsets).max(axis=1) > 1e-5)], []
    while len(rest):
        kept.append(rest[0])
        rest = rest[np.abs(_offsets(rest[0], rest)).max(axis=1) > 1e-3]
    return np.array(kept)


def global_minimum(
    rows: Array,
    values: Array,
    dof: int,
    *,
    initial: Array | None = None,
    prior: Prior | None = None,
    method: int = GAUSS_NEWTON,
    step_size: float = 0.0,
    weight: float = 0.0,
) -> Solution:
    """Solve whitened rows (n, 9) for values (n,). ``initial`` is one more start, and breaks a tie.

    The cost is divided by ``weight`` while stepping, which sets the scale of steepest descent.
    """
    system = np.column_stack([rows, values])
    largest = np.abs(system).max()
    if not 1e-100 < largest < 1e100:
        raise InputError("the measurements, divided by their sigmas, are zero or out of range")
    weight = weight if step_size > 0.0 and weight > 0.0 else largest * largest
    system /= math.sqrt(weight)
    if len(system) > 10:  # ten rows carry the whole cost
        system = np.asarray(np.linalg.qr(system, mode="r"))
    rows, values = np.ascontiguousarray(system[:, :9]), system[:, 9].copy()
    pull, constant = prior_terms(prior)
    pull = tuple(element / weight for element in pull)  # type: ignore[assignment]

    first = initial if prior is None else prior.quaternion
    starts = _STARTS if first is None else np.vstack([first, _STARTS])
    points = np.tile(np.column_stack([starts, np.zeros(len(starts))]), (2, 1))
    _minimize_each(rows, values, pull, method, step_size, points)
    points[:, :4] *= np.copysign(1.0, points[:, 3:4])
    costs = points[:, 4] * weight + constant
    # Rounding bounds how finely two costs can be told apart, whatever the sigmas claim.
    close = costs <= costs.min() + TIE + 1e-24 * largest * largest + 1e-12 * abs(costs.min())
    points, costs = points[close, :4], costs[close]
    order = np.argsort(costs if initial is None else -np.abs(points @ initial), kind="stable")
    q, chi2 = points[order[0]], max(float(costs[order[0]]), 0.0)

    information = weight * np.reshape(linearize(rows, values, pull, tuple(q.tolist()))[2], (3, 3))
    if prior is not None:
        information += prior.information
    strengths, axes = np.linalg.eigh(information)
    if not strengths[0] > 1e-13 * max(strengths[2], weight * float(np.sum(rows * rows))):
        raise UnobservableError(
            "the measurements leave the turn about one axis open: they need two body axes and "
            "two references that are not parallel, and values that some attitude can give"
        )
    covariance = (axes / strengths) @ axes.T
    solution = Solution(q, 0.5 * (covariance + covariance.T), chi2, dof, True)
    others = _distinct(points[order], information)
    if len(others):
        solution.alternatives = others
        if initial is None:
            solution.valid = False
            solution.problem = f"ambiguous: {len(others) + 1} attitudes fit equally well"
    return solution
