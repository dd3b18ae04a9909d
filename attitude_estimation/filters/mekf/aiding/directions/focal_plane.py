"""Stars whose noise is in a camera's focal plane, (x/z, y/z) with the boresight along z."""

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.base import Directions
from attitude_estimation.filters.mekf.aiding.directions import vector
from attitude_estimation.filters.mekf.aiding.directions.vector import BODY, REFERENCE, WEIGHT
from attitude_estimation.filters.mekf.aiding.rows import FOCAL_PLANE, Aiding, write_row
from attitude_estimation.geometry.algebra import Array, cross, dot, read_vector, scale, subtract
from attitude_estimation.geometry.quaternion import Quaternion, rotate

SENSOR_AXES = vector.COLUMNS
NEARBY = 0.995  # cosine; a star that is predicted further off may be behind the camera


def describe(seen: Directions, mounting: Array) -> Aiding:
    aiding = vector.describe(seen, FOCAL_PLANE, 9)
    aiding.data[:, SENSOR_AXES:] = mounting.T.ravel()
    return aiding


@inner_kernel
def linearize(q: Quaternion, item: Array, rows: Array, first: int) -> None:
    """Measurement: u = (axis . reference) / (boresight . reference), for the camera's x and y.

    Jacobian: (axis - u boresight) x reference / (boresight . reference). Noise: sigma in each u.
    """
    star, reference = rotate(q, read_vector(item, BODY)), read_vector(item, REFERENCE)
    boresight = rotate(q, read_vector(item, SENSOR_AXES + 6))
    depth, seen_depth = dot(boresight, reference), dot(boresight, star)
    if dot(star, reference) < NEARBY or min(depth, seen_depth) < 0.01:
        vector.linearize(q, item, rows, first)
        return
    for k in range(2):
        axis = rotate(q, read_vector(item, SENSOR_AXES + 3 * k))
        predicted = dot(axis, reference) / depth
        gradient = scale(subtract(axis, scale(boresight, predicted)), 1.0 / depth)
        residual = dot(axis, star) / seen_depth - predicted
        write_row(rows, first + k, cross(gradient, reference), residual, item[WEIGHT])
