"""Directions, with the same noise about both axes across them."""

import math

import numpy as np

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.base import Directions
from attitude_estimation.filters.mekf.aiding.rows import Aiding, write_row
from attitude_estimation.geometry.algebra import (
    Array,
    Vector,
    cross,
    dot,
    norm,
    perpendicular,
    read_vector,
    scale,
)
from attitude_estimation.geometry.quaternion import Quaternion, from_matrix, rotate, to_matrix

BODY, REFERENCE, WEIGHT, COLUMNS = 0, 3, 6, 7


def describe(seen: Directions, kind: int, extra_columns: int = 0) -> Aiding:
    data = np.empty((len(seen.body), COLUMNS + extra_columns))
    data[:, BODY:REFERENCE], data[:, REFERENCE:WEIGHT] = seen.body, seen.reference
    data[:, WEIGHT] = 1.0 / seen.sigma
    return Aiding(kind, seen.time, data, 2, seen.reference, seen.sigma.item(0))


def single_frame(data: Array, near: Quaternion) -> Quaternion:
    """The solution of Wahba's problem. Where that leaves an axis open, the one nearest ``near``."""
    weights = (data[:, WEIGHT, None] / data[:, WEIGHT].max()) ** 2
    profile = (np.maximum(weights, 1e-6) * data[:, REFERENCE:WEIGHT]).T @ data[:, BODY:REFERENCE]
    return nearest_rotation(profile, near)


def nearest_rotation(profile: Array, near: Quaternion) -> Quaternion:
    anchor = 1e-10 * np.abs(profile).max() * np.reshape(to_matrix(near), (3, 3))
    left, _, right = np.linalg.svd(profile + anchor)
    left[:, 2] *= np.linalg.det(left @ right)
    return from_matrix(tuple((left @ right).ravel().tolist()))


@inner_kernel
def shortest_turn(start: Vector, end: Vector) -> Vector:
    """The rotation vector that takes one unit vector to another."""
    axis = cross(start, end)
    sine, cosine = norm(axis), dot(start, end)
    if sine < 1e-12:
        return axis if cosine > 0.0 else scale(perpendicular(end), math.pi)
    return scale(axis, math.atan2(sine, cosine) / sine)


@inner_kernel
def linearize(q: Quaternion, item: Array, rows: Array, first: int) -> None:
    """Measurement: the shortest turn from R body to the reference, about two axes across that.

    Jacobian: each axis. Noise: sigma about each. The Jacobian depends on the reference alone, so
    noise can never reveal the turn about it.
    """
    reference = read_vector(item, REFERENCE)
    turn = shortest_turn(rotate(q, read_vector(item, BODY)), reference)
    axis = perpendicular(reference)
    for k in range(2):
        write_row(rows, first + k, axis, dot(axis, turn), item[WEIGHT])
        axis = cross(reference, axis)
