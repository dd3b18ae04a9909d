"""One explanation of the magnetometer's samples: a Kalman filter that is linear in the field.

    R(t - delay) (sample - hard iron) = field + wander + noise

R is the core's attitude, whose heading is arbitrary. So the field's direction in the core's world
axes is the heading, and it may be anywhere, beside a hard iron of any size. The field turns in
those axes by whatever the core misses of the gyro's bias and noise. The wander is a Gauss-Markov
process: the errors that last. Sizes are shares of the field's strength.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.mekf.aiding.magnetometer.memory import (
    DELAY,
    FIELD,
    HARD_IRON,
    WANDER,
    Magnetometer,
    block_mean,
)
from attitude_estimation.filters.mekf.core.covariance import (
    add_row,
    add_three_rows,
    block,
    inflate_along,
    inflate_covariance,
    symmetrize,
    transpose_in_place,
    turn_rows,
    turn_values,
    variance_along,
)
from attitude_estimation.filters.mekf.core.state import BIAS, CORRECTION, JACOBIAN, Core
from attitude_estimation.filters.mekf.core.update import (
    apply_gain,
    compute_innovation,
    set_jacobian,
)
from attitude_estimation.geometry.algebra import (
    Matrix,
    Vector,
    add_diagonal,
    add_scaled,
    add_scaled_matrix,
    apply,
    dot,
    inverse,
    matrix_product,
    matrix_row,
    read_vector,
    scale,
    subtract,
    trace,
    transpose,
)

WANDER_TIME = 6.0  # s for which a body keeps meeting the same error
FIELD_WALK = 0.003  # per √s, of the strength and the dip
HARD_IRON_WALK = 1e-4  # per √s
TOLERANCE = 0.05  # the residual of an explanation that is right, in an ordinary room
TILT_TIME = 4.0  # s for which an error of the tilt lasts


@inner_kernel
def squared_strength(rival: Core) -> float:
    """The expected one, which is never zero."""
    field = read_vector(rival.value, FIELD)
    return dot(field, field) + trace(block(rival.covariance, FIELD, FIELD))


@inner_kernel
def heading(rival: Core) -> tuple[float, float, Vector]:
    """The turn about the vertical that brings the field to north, its variance and its Jacobian."""
    x, y, _ = read_vector(rival.value, FIELD)
    square = max(x * x + y * y, 1e-12 * squared_strength(rival))
    jacobian = (y / square, -x / square, 0.0)
    variance = variance_along(rival.covariance, FIELD, jacobian)
    return math.atan2(x, y), min(max(variance, 0.0), UNKNOWN_ANGLE_VARIANCE), jacobian


@inner_kernel
def add_heading_noise(rival: Core, variance: float) -> None:
    """The exact moments of the field after a Gaussian turn, which may be of any size."""
    x, y, _ = read_vector(rival.value, FIELD)
    lost = -math.expm1(-min(variance, 2.0 * UNKNOWN_ANGLE_VARIANCE))
    inflate_along(rival.covariance, FIELD, (y, -x, 0.0), lost * (1.0 - 0.5 * lost))
    inflate_along(rival.covariance, FIELD, (x, y, 0.0), 0.5 * lost * lost)
    kept = math.sqrt(1.0 - lost)
    rival.value[FIELD], rival.value[FIELD + 1] = kept * x, kept * y


@inner_kernel
def predict(rival: Core, angle: float, up_sum: Vector) -> None:
    """Turn the field by ``angle``, which moves by ``up_sum`` for each unit of the gyro's bias."""
    value, rows, settings = rival.value, rival.covariance, rival.settings
    elapsed = rival.nominal.block_time
    cosine, sine, keep = math.cos(angle), math.sin(angle), math.exp(-elapsed / WANDER_TIME)
    turn_values(value, FIELD, cosine, sine)
    turn_values(value, WANDER, keep * cosine, keep * sine)
    value[WANDER + 2] *= keep
    for side in range(2):
        if side:
            transpose_in_place(rows)
        turn_rows(rows, FIELD, cosine, sine)
        turn_rows(rows, WANDER, keep * cosine, keep * sine)
        add_row(rows, WANDER + 2, WANDER + 2, keep - 1.0)
        add_three_rows(rows, FIELD, BIAS, scale(up_sum, -value[FIELD + 1]))
        add_three_rows(rows, FIELD + 1, BIAS, scale(up_sum, value[FIELD]))

    nominal, square = rival.nominal, squared_strength(rival)
    add_heading_noise(rival, nominal.block_noise + nominal.heading_noise)
    inflate_covariance(rows, WANDER, 3, settings.mag_wander**2 * (1.0 - keep * keep) * square)
    inflate_along(rows, FIELD, (value[FIELD], value[FIELD + 1], 0.0), FIELD_WALK**2 * elapsed)
    inflate_covariance(rows, FIELD + 2, 1, FIELD_WALK**2 * elapsed * square)
    if settings.hard_iron_sigma > 0.0:
        inflate_covariance(rows, HARD_IRON, 3, HARD_IRON_WALK**2 * elapsed * square)


@inner_kernel
def seen_field(rival: Core, mag: Magnetometer) -> Vector:
    """The block's mean sample in world axes, less this explanation's hard iron and delay."""
    total = subtract(mag.world_sum, apply(mag.rotation_sum, read_vector(rival.value, HARD_IRON)))
    return block_mean(mag, add_scaled(total, mag.sweep_sum, -rival.value[DELAY]))


@inner_kernel
def _residual_covariance(rival: Core, mag: Magnetometer) -> Matrix:
    """Of field + R hard iron."""
    p, mean = rival.covariance, 1.0 / mag.count
    rotation = add_scaled_matrix(mag.rotation_sum, mag.rotation_sum, mean - 1.0)
    shared = matrix_product(rotation, block(p, HARD_IRON, FIELD))
    iron = matrix_product(rotation, block(p, HARD_IRON, HARD_IRON))
    total = add_scaled_matrix(
        block(p, FIELD, FIELD), matrix_product(iron, transpose(rotation)), 1.0
    )
    return add_scaled_matrix(add_scaled_matrix(total, shared, 1.0), transpose(shared), 1.0)


@inner_kernel
def judge(
    rival: Core, mag: Magnetometer, residual: Vector, tilt_variance: float
) -> tuple[float, float]:
    """The residual's chi-square, and the disturbance.

    That is the squared part of the residual that the explanation's own errors do not cover.
    """
    square = squared_strength(rival)
    sweep = block_mean(mag, mag.sweep_sum)
    ordinary = (TOLERANCE**2 + tilt_variance) * square + mag.variance_sum / mag.count**2
    ordinary += dot(sweep, sweep) * rival.covariance[DELAY, DELAY]
    own = _residual_covariance(rival, mag)
    total = add_diagonal(add_scaled_matrix(own, own, 1.0 / ordinary - 1.0), 1.0)
    unexplained = apply(inverse(total), residual)
    chi2 = max(dot(residual, unexplained), 0.0) / ordinary
    return chi2, dot(unexplained, unexplained) / square


@inner_kernel
def update(
    rival: Core,
    mag: Magnetometer,
    residual: Vector,
    span: float,
    disturbance: float,
    tilt_variance: float,
) -> float:
    """Fuse the block's mean sample, which stands for ``span`` seconds. Returns the chi-square.

    Jacobian, along each world axis: one for the field and the wander, that row of R for the hard
    iron, and that part of R (rate x field) for the delay.
    Noise: the sensor's own, plus densities for ``mag_noise``, the tilt's error and the
    disturbance.
    """
    work, sweep, chi2 = rival.work, block_mean(mag, mag.sweep_sum), 0.0
    density = rival.settings.mag_noise**2 + disturbance + TILT_TIME * tilt_variance
    noise = density * squared_strength(rival) / span + mag.variance_sum / mag.count**2
    for i in range(3):
        work[JACOBIAN, FIELD + i] = work[JACOBIAN, WANDER + i] = 1.0
        set_jacobian(rival, HARD_IRON, block_mean(mag, matrix_row(mag.rotation_sum, i)))
        work[JACOBIAN, DELAY] = sweep[i]
        innovation, variance = compute_innovation(
            rival, residual[i] - rival.value[WANDER + i], noise
        )
        apply_gain(rival, innovation, variance)
        chi2 += innovation * innovation / variance
    for i in range(len(rival.value)):
        rival.value[i] += work[CORRECTION, i]
        work[CORRECTION, i] = 0.0
    symmetrize(rival.covariance)
    return chi2
