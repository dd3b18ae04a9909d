"""A block's samples as at most three independent rows, each an axis, a speed and a weight."""

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.velocity.memory import Velocimeter
from attitude_estimation.geometry.algebra import (
    ZERO_MATRIX,
    Matrix,
    Vector,
    add_outer,
    add_scaled,
    cross,
    dot,
    matrix_row,
    scale,
    subtract,
    unit,
)

NEGLIGIBLE = 1e-9  # of the whole weight


@inner_kernel
def next_row(information: Matrix, vector: Vector) -> tuple[Vector, float, float, Matrix, Vector]:
    """One step of Cholesky's: an axis, its speed and its weight, then the information left."""
    pivot = 0 if information[0] >= information[4] else 1
    pivot = 2 if information[8] > information[4 * pivot] else pivot
    row, weight = matrix_row(information, pivot), max(information[4 * pivot], 1e-300)
    axis = scale(row, 1.0 / weight)
    left = add_outer(information, axis, scale(row, -1.0))
    return axis, vector[pivot] / weight, weight, left, add_scaled(vector, axis, -vector[pivot])


@inner_kernel
def solve(meter: Velocimeter) -> tuple[Vector, Matrix]:
    """The block's mean velocity, with zero along what is not measured, and the projection onto
    what is."""
    a, speed_a, weight_a, information, vector = next_row(meter.information, meter.weighted_sum)
    b, speed_b, weight_b, information, vector = next_row(information, vector)
    c, speed_c, weight_c, _, _ = next_row(information, vector)
    whole, axes = scale(a, speed_a / dot(a, a)), add_outer(ZERO_MATRIX, unit(a), unit(a))
    if weight_b > NEGLIGIBLE * weight_a:
        free = subtract(b, scale(a, dot(a, b) / dot(a, a)))
        whole = add_scaled(whole, free, (speed_b - dot(b, whole)) / dot(b, free))
        axes = add_outer(axes, unit(free), unit(free))
        if weight_c > NEGLIGIBLE * weight_a:
            free = cross(a, b)
            whole = add_scaled(whole, free, (speed_c - dot(c, whole)) / dot(c, free))
            axes = add_outer(axes, unit(free), unit(free))
    return whole, axes


@inner_kernel
def has_both_level_axes(axes: Matrix) -> bool:
    return axes[0] + axes[4] > 1.5


@inner_kernel
def keep_vertical(meter: Velocimeter, whole: Vector) -> Vector:
    """Drop the block's level rows. Returns what is left of its mean velocity."""
    up = meter.information[8]
    meter.information = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, up)
    meter.weighted_sum = (0.0, 0.0, up * whole[2])
    return 0.0, 0.0, whole[2]
