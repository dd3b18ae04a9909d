"""GNSS phases turned into vector observations, and solved as Wahba's problem."""

import numpy as np

from attitude_estimation.errors import UnobservableError
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import from_matrix
from attitude_estimation.solvers.angles.minimum import rotation_matrix
from attitude_estimation.solvers.gnss.epoch import Epoch
from attitude_estimation.solvers.matrices import nearest_rotations

_FLAT = 1e-6
"""Directions that are this near to one plane (as a ratio of information) count as coplanar."""


def _vector(
    directions: Array, weights: Array, values: Array, expected: Array
) -> tuple[Array, Array] | None:
    """The vector with these components along the directions, and its derivative in them.

    Coplanar directions give two components. The third follows from the length of ``expected``,
    and takes its side of the plane.
    """
    strengths, axes = np.linalg.eigh((directions.T * weights) @ directions)
    seen = strengths > _FLAT * strengths[2]
    if not seen[1]:
        return None
    gain = (axes[:, seen] / strengths[seen]) @ axes[:, seen].T @ (directions.T * weights)
    vector = gain @ values
    if seen[0]:
        return vector, gain
    normal = axes[:, 0] * np.copysign(1.0, axes[:, 0] @ expected)
    height = np.sqrt(max(0.0, expected @ expected - vector @ vector))
    # Near the plane the root is not linear in the noise: its error grows no further than this.
    noise = np.sqrt(np.sum((vector @ gain)[weights > 0] ** 2 / weights[weights > 0]))
    slope = (vector @ gain) / np.sqrt(max(height * height, normal @ expected * height, noise))
    return vector + height * normal, gain - np.outer(normal, slope)


def convert(epoch: Epoch, integers: Array, form: str, optimum: Array) -> tuple[Array, Array]:
    """Quaternion and first-order covariance by the "sightline" or "baseline" form.

    ``optimum`` chooses the signs that coplanar directions leave open.
    """
    values, weights = epoch.phase - integers, epoch.locked / epoch.sigma**2
    known, directions, guess = epoch.baselines, epoch.sightlines, rotation_matrix(optimum)
    if form == "baseline":  # the same problem, with the body and the world exchanged
        known, directions, guess, values, weights = directions, known, guess.T, values.T, weights.T

    profile, scatter, parts = np.zeros((3, 3)), np.zeros((3, 3)), []
    for vector, weight, value in zip(known, weights, values, strict=True):
        found = _vector(directions, weight, value, guess @ vector)
        if found is not None:
            profile += np.outer(found[0], vector)
            scatter += (vector @ vector) * np.eye(3) - np.outer(vector, vector)
            parts.append((vector, found[1][:, weight > 0] / np.sqrt(weight[weight > 0])))
    strengths = np.linalg.eigvalsh(scatter)
    if not strengths[0] > 1e-10 * strengths[2]:
        raise UnobservableError(f"too few channels are locked for the {form} form")
    rotation = nearest_rotations(profile)
    torques = np.vstack([np.cross(vector, noise.T @ rotation) for vector, noise in parts])
    errors = torques @ np.linalg.inv(scatter)
    if form == "baseline":
        rotation, errors = rotation.T, errors @ rotation.T
    quaternion = np.array(from_matrix(tuple(rotation.ravel().tolist())))
    return quaternion * np.copysign(1.0, quaternion[3]), errors.T @ errors
