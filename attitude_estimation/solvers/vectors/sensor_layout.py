"""Aids for two-vector methods: one vector from each tracker, and how good a sensor layout is."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation.errors import InputError, UnobservableError
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.solvers.arrays import as_finite, as_floats, as_sigmas
from attitude_estimation.solvers.vectors.options import Option
from attitude_estimation.solvers.vectors.solve import solve


def _units(vectors: Array) -> Array:
    vectors = vectors / np.abs(vectors).max(axis=-1, keepdims=True)
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def average_stars(
    body: ArrayLike, reference: ArrayLike, sigma: ArrayLike, trackers: ArrayLike
) -> tuple[Array, ...]:
    """Merge each tracker's stars into one direction: ``solve(*average_stars(...), "triad")``.

    Args:
        body, reference, sigma: As for ``solve``; one problem or a batch.
        trackers: (n,) a number or name for the tracker that saw each star.

    Returns:
        body, reference and sigma, with one entry for each tracker in order of first appearance.
        A tracker with an unusable star gives NaN, which ``solve`` then reports.
    """
    body, reference = as_floats("body", body), as_floats("reference", reference)
    labels = np.asarray(trackers)
    for name, vectors in ("body", body), ("reference", reference):
        if labels.ndim != 1 or vectors.ndim > 3 or vectors.shape[-2:] != (labels.size, 3):
            raise InputError(
                f"{name} must have shape (n, 3) or (N, n, 3) and trackers (n,), not "
                f"{vectors.shape} and {labels.shape}"
            )
    if not labels.size or (body.ndim == reference.ndim and body.shape != reference.shape):
        raise InputError(f"body {body.shape} and reference {reference.shape} must hold equal stars")
    weights = as_sigmas(sigma, np.broadcast_shapes(body.shape, reference.shape)[:-1]) ** -2.0
    members = np.array([labels == label for label in dict.fromkeys(labels.tolist())])

    def sums(vectors: Array) -> Array:
        weighted = weights[..., None] * _units(vectors)
        return np.stack([weighted[..., member, :].sum(axis=-2) for member in members], axis=-2)

    with np.errstate(all="ignore"):
        totals = sums(body)
        merged = np.sqrt(weights @ members.T) / np.linalg.norm(totals, axis=-1)
        return _units(totals), _units(sums(reference)), merged


class Merit(NamedTuple):
    """Tanygin and Shuster's figures of merit: standard deviations, in units of ``sigma``.

    Attributes:
        sigma: Of the two sensors together, (1/sigma1² + 1/sigma2²)^(-1/2), rad.
        major, minor: About the worst and the best axis in the plane of the two directions.
        normal: About the normal to that plane.
        rss: The root of the sum of the three squares.
        excess: sqrt(trace(P) / trace(P_optimal) - 1), which is zero for an optimal method.
    """

    sigma: float
    major: float
    minor: float
    normal: float
    rss: float
    excess: float


def two_vector_merit(
    separation: float, sigma: ArrayLike, method: str = "two_vector_optimal", **options: Option
) -> Merit:
    """How well two sensors, ``separation`` rad apart with ``sigma`` (2,), determine an attitude.

    Example:
        >>> merit = two_vector_merit(math.pi / 2, [0.01, 0.01], "triad")
        >>> round(merit.rss**2, 6), round(merit.excess**2, 6)
        (6.0, 0.2)
    """
    if str(method).startswith("direct_quaternion"):
        raise InputError("a direct quaternion's error depends on the attitude; ask solve for it")
    angle = float(as_finite("separation", separation, ()))
    if not 0.0 < angle < math.pi:
        raise UnobservableError(f"separation must lie between 0 and pi rad, not {angle:g}")
    sigma = as_sigmas(sigma, (2,))
    vectors = [[1.0, 0.0, 0.0], [math.cos(angle), math.sin(angle), 0.0]]
    variance = 1.0 / float(np.sum(sigma**-2.0))
    solution = solve(vectors, vectors, sigma, method, **options)  # type: ignore[arg-type]
    covariance = solution.covariance / variance
    minor, major = np.linalg.eigvalsh(covariance[:2, :2]).tolist()
    normal = float(covariance[2, 2])
    excess = max(normal - 1.0, 0.0) / (major + minor + 1.0)
    squares = variance, major, minor, normal, major + minor + normal, excess
    return Merit(*map(math.sqrt, squares))
