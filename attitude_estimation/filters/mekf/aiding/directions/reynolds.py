"""A direction as Reynolds's two linear constraints on the quaternion.

The quaternions that fit a direction form a plane, and the truth has no part in the plane at
right angles to it. The published basis of that second plane is 0/0 where the body and reference
vectors are equal. This one, half turns of a quaternion that fits, exists everywhere.
"""

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.directions.vector import (
    BODY,
    REFERENCE,
    WEIGHT,
    shortest_turn,
)
from attitude_estimation.filters.mekf.aiding.rows import write_row
from attitude_estimation.geometry.algebra import Array, cross, perpendicular, read_vector
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    conjugate,
    from_rotation_vector,
    multiply,
    rotate,
)


@inner_kernel
def linearize(q: Quaternion, item: Array, rows: Array, first: int) -> None:
    """Measurement: 2 N'q = 0, for each of two normals N. Jacobian: N'Xi(q). Noise: sigma."""
    reference = read_vector(item, REFERENCE)
    turn = shortest_turn(rotate(q, read_vector(item, BODY)), reference)
    fitting = multiply(from_rotation_vector(turn), q)
    axis = perpendicular(reference)
    for k in range(2):
        normal = multiply((axis[0], axis[1], axis[2], 0.0), fitting)
        # The vector part of this product is N'Xi(q) in world axes, and the scalar part N'q.
        x, y, z, w = multiply(normal, conjugate(q))
        write_row(rows, first + k, (x, y, z), -2.0 * w, item[WEIGHT])
        axis = cross(reference, axis)
