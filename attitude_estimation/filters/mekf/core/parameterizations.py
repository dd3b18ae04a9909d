"""The four ways in which three error angles stand for a rotation. All agree to second order."""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.geometry.algebra import Vector, dot, scale
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    from_rotation_vector,
    normalize,
    to_rotation_vector,
)

ROTATION_VECTOR, VECTOR_PART, GIBBS, MRP = range(4)
PARAMETERIZATIONS = {
    "rotation_vector": ROTATION_VECTOR,
    "vector_part": VECTOR_PART,
    "gibbs": GIBBS,
    "mrp": MRP,
}


@inner_kernel
def from_error(form: int, x: Vector) -> Quaternion:
    if form == ROTATION_VECTOR:
        return from_rotation_vector(x)
    if form == VECTOR_PART:
        scalar = math.sqrt(max(4.0 - dot(x, x), 0.0))
    elif form == GIBBS:
        scalar = 2.0
    else:
        scalar = 2.0 - dot(x, x) / 8.0
    return normalize((x[0], x[1], x[2], scalar))


@inner_kernel
def to_error(form: int, q: Quaternion) -> Vector:
    """The inverse of ``from_error``, for the shorter rotation."""
    if form == ROTATION_VECTOR:
        return to_rotation_vector(q)
    if form == VECTOR_PART:
        factor = 2.0
    elif form == GIBBS:
        factor = 2.0 / max(abs(q[3]), 1e-12)
    else:
        factor = 4.0 / (1.0 + abs(q[3]))
    return scale((q[0], q[1], q[2]), factor if q[3] >= 0.0 else -factor)
