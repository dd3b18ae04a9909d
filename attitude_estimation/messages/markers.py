"""What rviz draws for an estimate, as plain shapes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.estimates import Estimate
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import IDENTITY, Quaternion, to_matrix

MAX_DIRECTIONS = 32

_AXIS_COLOURS = ((0.9, 0.2, 0.2, 1.0), (0.2, 0.8, 0.2, 1.0), (0.3, 0.4, 1.0, 1.0))
_TURN = np.linspace(0.0, 2 * np.pi, 33)
_CIRCLE = np.stack([np.cos(_TURN), np.sin(_TURN)], axis=1)


class Shape(NamedTuple):
    """``kind`` names a constant of visualization_msgs/Marker. Points are in world axes."""

    group: str
    kind: str
    colour: tuple[float, float, float, float]
    scale: tuple[float, float, float]
    points: Sequence[Array] | Array = ()
    quaternion: Quaternion = IDENTITY


def _arrow(group: str, tip: Array, colour: tuple[float, float, float, float]) -> Shape:
    return Shape(group, "ARROW", colour, (0.02, 0.05, 0.08), (np.zeros(3), tip))


def _three_sigma_ring(covariance: Array, axis: int) -> Array:
    """Where the tip of a body axis may be, in body axes. It stays on the unit sphere."""
    across = [(axis + 1) % 3, (axis + 2) % 3]
    variances, directions = np.linalg.eigh(covariance[np.ix_(across, across)])
    radii = np.minimum(3 * np.sqrt(variances.clip(min=1e-24)), np.pi / 2)
    turns = np.zeros((len(_CIRCLE), 3))
    turns[:, across] = (_CIRCLE * radii) @ directions.T
    angle = np.linalg.norm(turns, axis=1, keepdims=True)
    tip = np.eye(3)[axis]
    ring: Array = np.cos(angle) * tip + np.sin(angle) * np.cross(turns / angle, tip)
    return ring


def shapes(estimate: Estimate, directions: Sequence[tuple[str, Array, Array]]) -> Iterator[Shape]:
    """The body and its axes, a 3-sigma ring round each axis, and two arrows for each direction.

    A measured direction is turned into the world by the estimate, so it covers the predicted one
    where the two agree.
    """
    quaternion = tuple(estimate.quaternion.tolist())
    to_world = np.array(to_matrix(quaternion)).reshape(3, 3)
    yield Shape("body", "CUBE", (0.7, 0.7, 0.7, 0.9), (0.5, 0.3, 0.1), quaternion=quaternion)
    for axis, colour in enumerate(_AXIS_COLOURS):
        yield _arrow("body", to_world[:, axis], colour)
        ring = _three_sigma_ring(estimate.covariance, axis) @ to_world.T
        yield Shape("uncertainty", "LINE_STRIP", colour, (0.005, 0.0, 0.0), ring)
    for name, measured, reference in directions[:MAX_DIRECTIONS]:
        yield _arrow(f"measured {name}", 1.3 * to_world @ measured, (1.0, 0.8, 0.1, 1.0))
        yield _arrow(f"predicted {name}", 1.5 * np.asarray(reference), (0.2, 0.9, 0.9, 0.6))
