"""A whole attitude, such as a star tracker's own solution."""

import numpy as np

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.base import Attitude
from attitude_estimation.filters.mekf.aiding import QUATERNION, Aiding, write_row
from attitude_estimation.filters.mekf.parameterizations import ROTATION_VECTOR, to_error
from attitude_estimation.geometry.algebra import Array, dot, read_vector
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    conjugate,
    multiply,
    read_quaternion,
    rotate,
)

WHITENING = 4
NEARBY = 0.9  # cosine of half the angle; two of the parameterizations fail towards a half turn


def describe(seen: Attitude) -> Aiding:
    whitening = np.linalg.inv(np.linalg.cholesky(seen.covariance))
    data = np.concatenate((seen.quaternion, whitening.ravel()))
    return Aiding(QUATERNION, seen.time, data[None], 3, None)


@leaf_kernel
def linearize(q: Quaternion, item: Array, rows: Array, form: int) -> None:
    seen = read_quaternion(item, 0)
    difference = multiply(seen, conjugate(q))
    error = to_error(form if abs(difference[3]) > NEARBY else ROTATION_VECTOR, difference)
    for k in range(3):
        axis = rotate(q, read_vector(item, WHITENING + 3 * k))
        write_row(rows, k, axis, dot(axis, error), 1.0)
