"""Quaternion products and Wahba's gain, as matrices."""

import numpy as np

from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import Quaternion


def left_product(p: Quaternion | Array) -> Array:
    """The matrix that takes q to p q. Its first three columns are the literature's Xi(p)."""
    x, y, z, w = p
    return np.array([[w, -z, y, x], [z, w, -x, y], [-y, x, w, z], [-x, -y, -z, w]])


def right_product(p: Quaternion | Array) -> Array:
    """The matrix that takes q to q p."""
    x, y, z, w = p
    return np.array([[w, z, -y, x], [-z, w, x, y], [y, -x, w, z], [-x, -y, -z, w]])


_AXES = np.eye(4)[:3]
_BASIS = np.array([(left_product(r).T @ right_product(b)).ravel() for r in _AXES for b in _AXES])


def davenport_matrix(profile: Array) -> Array:
    """K for each sum(reference body') in a stack, so that q'Kq = sum(reference . q body q*)."""
    stack = profile.shape[:-2]
    return np.asarray(profile.reshape(*stack, 9) @ _BASIS).reshape(*stack, 4, 4)
