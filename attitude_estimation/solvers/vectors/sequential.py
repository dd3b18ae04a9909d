"""Sequential rotations: solve in a reference frame turned by 180°, away from a singularity.

Turns 0, 1 and 2 are about x, y and z, and turn 3 is none.
"""

from attitude_estimation.compilation.kernels import leaf_kernel
from attitude_estimation.geometry.algebra import Matrix, Vector
from attitude_estimation.geometry.quaternion import Quaternion

NO_TURN = 3


@leaf_kernel
def turn_vector(v: Vector, turn: int) -> Vector:
    return (
        -v[0] if turn == 1 or turn == 2 else v[0],  # noqa: SIM109
        -v[1] if turn == 0 or turn == 2 else v[1],  # noqa: SIM109
        -v[2] if turn < 2 else v[2],
    )


@leaf_kernel
def turn_profile(b: Matrix, turn: int) -> Matrix:
    x, y, z = turn_vector((1.0, 1.0, 1.0), turn)
    return x * b[0], y * b[1], z * b[2], x * b[3], y * b[4], z * b[5], x * b[6], y * b[7], z * b[8]


@leaf_kernel
def turn_back(q: Quaternion, turn: int) -> Quaternion:
    """The attitude in the original reference frame."""
    x, y, z, w = q
    if turn == 0:
        return w, -z, y, -x
    if turn == 1:
        return z, w, -x, -y
    if turn == 2:
        return -y, x, w, -z
    return q
