"""A whole attitude, such as a star tracker's own solution."""

import numpy as np

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.base import Attitude
from attitude_estimation.filters.mekf.aiding.rows import QUATERNION, Aiding, write_row
from attitude_estimation.filters.mekf.core.parameterizations import ROTATION_VECTOR, to_error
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


@inner_kernel
def linearize(q: Quaternion, item: Array, rows: Array, form: int) -> None:
    """Measurement: the rotation from q to the one seen is the attitude error.

    Jacobian: the identity. Noise: the sensor's covariance about body axes, whitened here.
    """
    seen = read_quaternion(item, 0)
    difference = multiply(seen, conjugate(q))
    error = to_error(form if abs(difference[3]) > NEARBY else ROTATION_VECTOR, difference)
    for k in range(3):
        axis = rotate(q, read_vector(item, WHITENING + 3 * k))
        write_row(rows, k, axis, dot(axis, error), 1.0)
