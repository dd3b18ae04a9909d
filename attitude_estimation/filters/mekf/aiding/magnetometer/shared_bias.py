"""Passing on what the core learns of the gyro's bias to each explanation of the field.

Each explanation has its own estimate of the bias, from its own prior and from the field. The
change in the core's estimate holds all that gravity and rest have said, whatever the prior was.
Nothing is passed back, so the field cannot reach the tilt.
"""

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.magnetometer.memory import Magnetometer
from attitude_estimation.filters.mekf.core.contest import is_covered
from attitude_estimation.filters.mekf.core.covariance import (
    block,
    reset_states,
    transpose_in_place,
    variance_along,
)
from attitude_estimation.filters.mekf.core.state import BIAS, Core, vertical
from attitude_estimation.geometry.algebra import (
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    add_diagonal,
    add_outer,
    add_scaled_matrix,
    apply,
    dot,
    inverse,
    matrix_product,
    read_vector,
    scale,
    subtract,
    trace,
    write_vector,
)


@inner_kernel
def remember(core: Core, mag: Magnetometer) -> None:
    mag.core_bias = read_vector(core.value, BIAS)
    mag.core_bias_covariance = block(core.covariance, BIAS, BIAS)


@inner_kernel
def has_changed(core: Core, mag: Magnetometer) -> bool:
    return mag.core_bias_covariance != block(core.covariance, BIAS, BIAS)


@inner_kernel
def _add_covariance(rival: Core, matrix: Matrix) -> None:
    for i in range(3):
        for j in range(3):
            rival.covariance[BIAS + i, BIAS + j] += matrix[3 * i + j]


@inner_kernel
def adopt(rival: Core, core: Core) -> None:
    """Take the core's estimate as it is."""
    reset_states(rival, BIAS, 3, 0.0)
    write_vector(rival.value, BIAS, read_vector(core.value, BIAS))
    _add_covariance(rival, block(core.covariance, BIAS, BIAS))


@inner_kernel
def adopt_level(rival: Core, core: Core) -> None:
    """Take the core's estimate about the level axes, and keep what the field has shown about the
    vertical. That goes too, where the core knows better."""
    up, rows = vertical(core.nominal), rival.covariance
    apart = subtract(read_vector(core.value, BIAS), read_vector(rival.value, BIAS))
    variance = variance_along(core.covariance, BIAS, up)
    if variance_along(rows, BIAS, up) > variance or not is_covered(dot(up, apart), variance):
        adopt(rival, core)
        return
    level = add_diagonal(add_outer(ZERO_MATRIX, up, scale(up, -1.0)), 1.0)
    write_vector(rival.value, BIAS, add(read_vector(rival.value, BIAS), apply(level, apart)))
    for side in range(2):
        if side:
            transpose_in_place(rows)
        for j in range(len(rows)):
            along = dot(up, (rows[BIAS, j], rows[BIAS + 1, j], rows[BIAS + 2, j]))
            rows[BIAS, j], rows[BIAS + 1, j], rows[BIAS + 2, j] = scale(up, along)
    theirs = block(core.covariance, BIAS, BIAS)
    _add_covariance(rival, matrix_product(level, matrix_product(theirs, level)))


@inner_kernel
def add_process_noise(rival: Core, core: Core, mag: Magnetometer) -> None:
    """All that the core has added since ``remember``."""
    now = block(core.covariance, BIAS, BIAS)
    _add_covariance(rival, add_scaled_matrix(now, mag.core_bias_covariance, -1.0))


@inner_kernel
def gained_information(core: Core, mag: Magnetometer) -> tuple[Matrix, Vector]:
    """The information matrix and vector of the core's updates since ``remember``.

    The vector is about the remembered bias.
    """
    before, after = mag.core_bias_covariance, block(core.covariance, BIAS, BIAS)
    floor = 1e-9 * trace(before) + 1e-30  # a bias that is held fixed has no variance to invert
    now = inverse(add_diagonal(after, floor))
    matrix = add_scaled_matrix(now, inverse(add_diagonal(before, floor)), -1.0)
    return matrix, apply(now, subtract(read_vector(core.value, BIAS), mag.core_bias))


@inner_kernel
def add_information(rival: Core, mag: Magnetometer, matrix: Matrix, vector: Vector) -> None:
    """x += C inv(I + matrix B) (vector - matrix bias), and P -= C inv(I + matrix B) matrix C'.

    C is the covariance of every state with the bias, and B that of the bias.
    """
    value, covariance, work = rival.value, rival.covariance, rival.work
    mixing = inverse(add_diagonal(matrix_product(matrix, block(covariance, BIAS, BIAS)), 1.0))
    own = subtract(read_vector(value, BIAS), mag.core_bias)
    pull, shrink = (
        apply(mixing, subtract(vector, apply(matrix, own))),
        matrix_product(mixing, matrix),
    )
    for k in range(3):
        for j in range(len(value)):
            work[1 + k, j] = covariance[BIAS + k, j]
    for i in range(len(value)):
        shared = work[1, i], work[2, i], work[3, i]
        value[i] += dot(shared, pull)
        a, b, c = apply(shrink, shared)
        for j in range(len(value)):
            covariance[i, j] -= a * work[1, j] + b * work[2, j] + c * work[3, j]
    for j in range(len(value)):
        work[3, j] = 0.0
