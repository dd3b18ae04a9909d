"""Dot products of a body axis with a reference, independent or correlated."""

import math

import numpy as np

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.base import Angles
from attitude_estimation.filters.mekf.aiding.rows import ANGLE, RESIDUAL, Aiding, write_row
from attitude_estimation.geometry.algebra import Array, cross, dot, read_vector
from attitude_estimation.geometry.quaternion import Quaternion, rotate

AXIS, REFERENCE, VALUE, CHOLESKY = 0, 3, 6, 7


def describe(seen: Angles) -> Aiding:
    root = np.linalg.cholesky(seen.covariance)
    data = np.empty((len(root), CHOLESKY + len(root)))
    data[:, AXIS:REFERENCE], data[:, REFERENCE:VALUE] = seen.axes, seen.references
    data[:, VALUE], data[:, CHOLESKY:] = seen.values, root
    length = math.hypot(*seen.axes[0]) * math.hypot(*seen.references[0])
    return Aiding(ANGLE, seen.time, data, 1, seen.references, root.item(0) / max(length, 1e-300))


@inner_kernel
def linearize(q: Quaternion, item: Array, rows: Array, row: int) -> None:
    """Measurement: value = (R axis) . reference. Jacobian: (R axis) x reference.

    The noise's Cholesky factor whitens it: what this angle shares with the earlier ones, whose
    rows are already written, is taken out.
    """
    axis, reference = rotate(q, read_vector(item, AXIS)), read_vector(item, REFERENCE)
    weight = 1.0 / item[CHOLESKY + row]
    write_row(rows, row, cross(axis, reference), item[VALUE] - dot(axis, reference), weight)
    for earlier in range(row):
        shared = item[CHOLESKY + earlier] * weight
        if shared != 0.0:
            for k in range(RESIDUAL + 1):
                rows[row, k] -= shared * rows[earlier, k]
