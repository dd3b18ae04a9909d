"""The table of observation models: which one describes an observation, and which linearizes it."""

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.base import Angles, Attitude, Directions
from attitude_estimation.filters.mekf.aiding import angles, attitude
from attitude_estimation.filters.mekf.aiding.directions import focal_plane, reynolds, vector
from attitude_estimation.filters.mekf.aiding.rows import (
    ANGLE,
    FOCAL_PLANE,
    REYNOLDS,
    VECTOR,
    Aiding,
)
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import Quaternion


def describe(observation: Directions | Angles | Attitude, vector_model: str) -> Aiding:
    if isinstance(observation, Angles):
        return angles.describe(observation)
    if isinstance(observation, Attitude):
        return attitude.describe(observation)
    if observation.mounting is not None:
        return focal_plane.describe(observation, observation.mounting)
    return vector.describe(observation, REYNOLDS if vector_model == "reynolds" else VECTOR)


@inner_kernel
def linearize(kind: int, form: int, q: Quaternion, data: Array, rows: Array) -> None:
    """Write the rows of every item of an ``Aiding``, about the attitude q."""
    for i in range(len(data)):
        if kind == VECTOR:
            vector.linearize(q, data[i], rows, 2 * i)
        elif kind == REYNOLDS:
            reynolds.linearize(q, data[i], rows, 2 * i)
        elif kind == FOCAL_PLANE:
            focal_plane.linearize(q, data[i], rows, 2 * i)
        elif kind == ANGLE:
            angles.linearize(q, data[i], rows, i)
        else:
            attitude.linearize(q, data[i], rows, form)
