"""Whether a message's directions agree with each other, and if they do not, the likely cause.

Any two wrong stars can fit some attitude, so a filter that picks from a bad list can be sure and
wrong. This test needs no attitude, and comes first.
"""

import math
from typing import NamedTuple

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.solvers.matrices import nearest_rotations
from attitude_estimation.solvers.vectors.outliers import find_inliers

LENIENCE = 1.5  # times the stated sigmas; the filter's own gate does the finer work
DECISIVE = 12.0  # of chi-square, between a rotation and a reflection
MOST_SIGMA = 0.01  # of the stars' spread; within this, a list agrees and its sigmas are too small
VECTOR_SIGMA = 0.03  # rad; the same for other directions
CLEAN_SHARE = 0.9  # where more than this agree, no common cause is sought

MIRRORED = "the directions fit only when mirrored: negate one axis, such as the image's y"
_MIRROR = np.array([1.0, -1.0, 1.0])


class Agreement(NamedTuple):
    kept: Array
    widening: float = 1.0
    """The factor by which the sigmas are too small."""


def _majority(seen: Array, references: Array, sigma: Array, fewest: int) -> Array:
    fitted = seen @ nearest_rotations((references / sigma[:, None] ** 2).T @ seen).T
    if np.square((fitted - references) / (LENIENCE * sigma[:, None])).sum() < 2 * len(seen):
        return np.full(len(seen), len(seen) >= fewest)  # as usual, and with nothing to compile
    seen, references = np.ascontiguousarray(seen), np.ascontiguousarray(references)
    kept = find_inliers(seen[None], references[None], LENIENCE * sigma[None], 1)[0]
    return np.asarray(kept & (kept.sum() >= fewest))


def handedness(seen: Array, references: Array, sigma: Array) -> float:
    """The chi-square by which a rotation fits better than a reflection: zero for two."""
    left, values, right = np.linalg.svd((references / sigma[:, None] ** 2).T @ seen)
    return float(4.0 * max(values[2] - 1e-13 * values[0], 0.0) * np.linalg.det(left @ right))


def _check_mirror(seen: Array, references: Array, sigma: Array, kept: Array) -> None:
    if kept.all():
        is_mirrored = handedness(seen, references, LENIENCE * sigma) < -DECISIVE
    else:
        is_mirrored = _majority(seen * _MIRROR, references, sigma, 3).sum() > kept.sum()
    if is_mirrored:
        raise InputError(MIRRORED)


def check_vectors(seen: Array, references: Array, sigma: Array) -> None:
    """Of two that differ, neither has the majority, so the filter's gate must choose."""
    if len(seen) < 3:
        return
    sigma = np.maximum(sigma, VECTOR_SIGMA)
    if np.abs(references @ references[0]).min() > math.cos(VECTOR_SIGMA):
        return  # they are all of one direction
    kept = _majority(seen, references, sigma, 2)
    _check_mirror(seen, references, sigma, kept)
    if not kept.any():
        raise InputError(
            "most of the directions do not lie as their references do; check their order and axes"
        )


def _rescaled(seen: Array, references: Array) -> tuple[Array, float]:
    """The stars with their distances from the boresight scaled to fit, and that factor."""
    factor, spans = 1.0, np.linalg.norm(references - references[:, None], axis=2)
    for _ in range(6):
        scaled = seen * (factor, factor, 1.0)
        scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
        apart = np.linalg.norm(scaled - scaled[:, None], axis=2)
        if not (known := (apart > 0.0) & (spans > 0.0)).any():
            break
        factor *= float(np.clip(np.median(spans[known] / apart[known]), 1e-3, 1e3))
    return scaled, factor


def _check_focal_length(seen: Array, references: Array, sigma: Array, kept: Array) -> None:
    scaled, factor = _rescaled(seen, references)
    if _majority(scaled, references, sigma, 3).sum() > 1.2 * kept.sum():
        raise InputError(
            f"the stars fit only with another focal length: multiply it by {1.0 / factor:.4g}, "
            "as focal_plane is the position over the focal length"
        )


def check_stars(seen: Array, references: Array, sigma: Array) -> Agreement:
    """``seen`` is in the camera's axes. A list that cannot be believed raises ``InputError``."""
    count = len(seen)
    if count == 1:
        return Agreement(np.ones(1, dtype=bool))
    kept = _majority(seen, references, sigma, min(count, 3))
    if kept.all() or kept.mean() < CLEAN_SHARE:
        _check_mirror(seen, references, sigma, kept)
    if kept.mean() < CLEAN_SHARE:
        _check_focal_length(seen, references, sigma, kept)
    if kept.any():
        return Agreement(kept)
    most, widening = MOST_SIGMA * math.sqrt(references.var(axis=0).sum()) / sigma.max(), 3.0
    while widening < most:
        if (kept := _majority(seen, references, widening * sigma, min(count, 3))).any():
            _check_mirror(seen, references, widening * sigma, kept)
            return Agreement(kept, LENIENCE * widening)
        widening *= 2.0
    raise InputError(
        f"most of the {count} stars do not lie as the catalogue's do; the ids are likely wrong, "
        "or off by a row"
    )
