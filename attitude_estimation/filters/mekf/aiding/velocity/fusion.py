"""Fusing a measured velocity, once a block.

It is compared with the velocity that the accelerometer has integrated, so any acceleration is
explained, and what is left is the tilt. The sensor's lever arm and delay are learned, and so are
the scale and the mounting of one that measures along the body's axes.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.filters.mekf.aiding.summaries import BlockMotion
from attitude_estimation.filters.mekf.aiding.velocity import north
from attitude_estimation.filters.mekf.aiding.velocity.memory import (
    DELAY,
    LEVER_ARM,
    MOUNTING,
    NORTH,
    SCALE,
    Velocimeter,
    is_new,
)
from attitude_estimation.filters.mekf.core.covariance import inflate_along, inflate_covariance
from attitude_estimation.filters.mekf.core.state import ATTITUDE, JACOBIAN, VELOCITY, Core
from attitude_estimation.filters.mekf.core.update import (
    apply_correction,
    apply_gain,
    compute_innovation,
    set_jacobian,
)
from attitude_estimation.geometry.algebra import (
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    add_outer,
    add_scaled,
    cross,
    dot,
    matrix_product,
    matrix_row,
    read_vector,
    scale,
    subtract,
    trace,
    transpose,
    unit,
)
from attitude_estimation.geometry.quaternion import conjugate, rotate, to_matrix
from attitude_estimation.parameters.inputs import GRAVITY

GATE = 4.0  # standard deviations
LONGEST_SLIP = 4.0  # s; after that, the filter is taken to be the one that is wrong
# Densities of the errors that outlast a sample, such as creeping wheels and a swaying antenna.
LASTING_NOISE = 0.05  # m/s·√s
LASTING_SHARE = 0.003  # √s, of the speed
JOLT_NOISE = 0.02  # s·√s, of the acceleration
LONGEST_SILENCE = 1.5  # s for which an axis still counts as measured
IDENTITY: Matrix = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@inner_kernel
def _next_row(information: Matrix, vector: Vector) -> tuple[Vector, float, float, Matrix, Vector]:
    """One step of Cholesky's: an axis, its speed and its weight, then the information left."""
    pivot = 0 if information[0] >= information[4] else 1
    pivot = 2 if information[8] > information[4 * pivot] else pivot
    row, weight = matrix_row(information, pivot), max(information[4 * pivot], 1e-300)
    axis = scale(row, 1.0 / weight)
    left = add_outer(information, axis, scale(row, -1.0))
    return axis, vector[pivot] / weight, weight, left, add_scaled(vector, axis, -vector[pivot])


@inner_kernel
def _predict_body(core: Core, meter: Velocimeter, motion: BlockMotion, axis: Vector) -> float:
    """Measurement: (1 + scale) axis . (u + mounting x u), with u = R' v + rate x arm - lag du/dt.

    Sets the Jacobian. Returns the prediction.
    """
    value, first, q = core.value, meter.first, core.nominal.quaternion
    velocity = read_vector(value, VELOCITY)
    own = rotate(conjugate(q), velocity)
    change = subtract(rotate(conjugate(q), motion.acceleration), cross(motion.rate, own))
    lag = core.nominal.time - meter.mean_time + value[first + DELAY]
    swing = cross(motion.rate, read_vector(value, first + LEVER_ARM))
    seen = add_scaled(add(own, swing), change, -lag)
    turned = add(axis, cross(axis, read_vector(value, first + MOUNTING)))
    along = scale(turned, 1.0 + value[first + SCALE])
    world = rotate(q, along)
    tilt = cross(world, velocity)
    set_jacobian(core, ATTITUDE, (tilt[0], tilt[1], 0.0))
    set_jacobian(core, VELOCITY, world)
    set_jacobian(core, first + LEVER_ARM, cross(along, motion.rate))
    set_jacobian(core, first + MOUNTING, cross(seen, axis))
    core.work[JACOBIAN, first + DELAY] = -dot(along, change)
    core.work[JACOBIAN, first + SCALE] = dot(turned, seen)
    return dot(along, seen)


@inner_kernel
def _predict_antenna(
    core: Core, meter: Velocimeter, motion: BlockMotion, axis: Vector
) -> tuple[float, Vector]:
    """Measurement: axis . (v + R (rate x arm) - lag dv/dt), with the axis in the core's axes.

    Sets the Jacobian. Returns the prediction, and the whole vector.
    """
    value, first, q = core.value, meter.first, core.nominal.quaternion
    lag = core.nominal.time - meter.mean_time + value[first + DELAY]
    swing = rotate(q, cross(motion.rate, read_vector(value, first + LEVER_ARM)))
    seen = add_scaled(add(read_vector(value, VELOCITY), swing), motion.acceleration, -lag)
    set_jacobian(core, VELOCITY, axis)
    set_jacobian(core, first + LEVER_ARM, cross(rotate(conjugate(q), axis), motion.rate))
    core.work[JACOBIAN, first + DELAY] = -dot(axis, motion.acceleration)
    return dot(axis, seen), seen


@inner_kernel
def _residual(
    core: Core, meter: Velocimeter, motion: BlockMotion, axis: Vector, speed: float, whole: Vector
) -> float:
    """It also sets the Jacobian.

    ``whole`` is the block's mean of the world's velocity, which is used until north is found.
    """
    if not meter.is_world:
        return speed - _predict_body(core, meter, motion, axis)
    (x, y), at, work = north.direction(core, meter), meter.first + NORTH, core.work
    if meter.has_north:
        along = (y * axis[0] + x * axis[1], y * axis[1] - x * axis[0], axis[2])
        predicted, seen = _predict_antenna(core, meter, motion, along)
        turn = along[1] * seen[0] - along[0] * seen[1]
        work[JACOBIAN, at], work[JACOBIAN, at + 1] = y * turn, -x * turn
        return speed - predicted
    predicted, _ = _predict_antenna(core, meter, motion, axis)
    by_x, by_y = axis[0] * whole[1] - axis[1] * whole[0], axis[0] * whole[0] + axis[1] * whole[1]
    work[JACOBIAN, at], work[JACOBIAN, at + 1] = -by_x, -by_y
    return x * by_x + y * by_y + axis[2] * whole[2] - predicted


@inner_kernel
def _solve(meter: Velocimeter) -> tuple[Vector, bool]:
    """The block's mean velocity, with zero along what is not measured, and whether both level
    axes are."""
    a, speed_a, weight_a, information, vector = _next_row(meter.information, meter.weighted_sum)
    b, speed_b, weight_b, information, vector = _next_row(information, vector)
    c, speed_c, weight_c, _, _ = _next_row(information, vector)
    whole = scale(a, speed_a / dot(a, a))
    if weight_b > 1e-9 * weight_a:
        free = subtract(b, scale(a, dot(a, b) / dot(a, a)))
        whole = add_scaled(whole, free, (speed_b - dot(b, whole)) / dot(b, free))
        if weight_c > 1e-9 * weight_a:
            free = cross(a, b)
            whole = add_scaled(whole, free, (speed_c - dot(c, whole)) / dot(c, free))
    p = meter.information
    return whole, p[0] * p[4] - p[1] * p[3] > 1e-9 * (p[0] + p[4]) ** 2


@inner_kernel
def _anchor(core: Core, meter: Velocimeter, whole: Vector) -> None:
    """Let the core's velocity be anything, so that the first sample says nothing of the tilt."""
    own = read_vector(core.value, VELOCITY)
    variance = core.settings.max_speed**2 + dot(own, own) + dot(whole, whole)
    if meter.is_world:
        inflate_covariance(core.covariance, VELOCITY, 3, 100.0 * variance)
        return
    information, vector = meter.information, meter.weighted_sum
    for _ in range(3):
        axis, _, weight, information, vector = _next_row(information, vector)
        if weight > 1e-9 * meter.weight:
            along = rotate(core.nominal.quaternion, axis)
            inflate_along(core.covariance, VELOCITY, along, 100.0 * variance)


@inner_kernel
def _reopen(core: Core, meter: Velocimeter) -> None:
    """The sensor has failed the gate for longer than wheels slip. A wrong tilt would do that."""
    lean = math.sqrt(meter.chi2 / meter.weight) / (GRAVITY * LONGEST_SLIP)
    inflate_covariance(core.covariance, ATTITUDE, 2, min(lean, 0.1) ** 2)
    meter.is_anchored = False
    if meter.is_world:
        north.doubt(core, meter)


@inner_kernel
def _fuse_rows(core: Core, meter: Velocimeter, motion: BlockMotion, whole: Vector) -> float:
    """Returns the log likelihood. A row beyond the gate is left out, and costs as one at it.

    The gate widens while rows are left out. So a slip lasts until its row is nearer to none.
    """
    information, vector, log_likelihood = meter.information, meter.weighted_sum, 0.0
    span = min(max(core.nominal.time - meter.heard_at, core.nominal.block_time), 1.0)
    lasting = LASTING_NOISE**2 + LASTING_SHARE**2 * dot(whole, whole)
    lasting = (lasting + JOLT_NOISE**2 * dot(motion.acceleration, motion.acceleration)) / span
    caution = north.CAUTION if meter.is_world and not meter.has_north else 1.0
    slips, meter.slips = meter.slips, ZERO
    meter.span, meter.chi2, meter.dof, meter.failed = ZERO_MATRIX, 0.0, 0, 0
    for row in range(3):
        axis, speed, weight, information, vector = _next_row(information, vector)
        if weight < 1e-9 * meter.weight:
            break
        residual = _residual(core, meter, motion, axis, speed, whole)
        innovation, variance = compute_innovation(core, residual, caution / weight + lasting)
        chi2 = innovation * innovation / variance
        if chi2 < GATE**2 and abs(innovation) <= abs(innovation - slips[row]):
            apply_gain(core, innovation, variance)
            meter.span = add_outer(meter.span, unit(axis), unit(axis))
        else:
            meter.failed += 1
            meter.slips = add_scaled(meter.slips, matrix_row(IDENTITY, row), innovation)
        log_likelihood -= 0.5 * (min(chi2, GATE**2) + math.log(variance))
        meter.chi2, meter.dof = meter.chi2 + chi2, meter.dof + 1
    return log_likelihood


@leaf_kernel
def fuse(core: Core, meter: Velocimeter, motion: BlockMotion) -> float:
    """Fuse the block's samples, and apply the correction. Returns their log likelihood."""
    nominal = core.nominal
    lost = nominal.block_noise + nominal.heading_noise > north.FOUND_VARIANCE
    if meter.is_world and (lost or is_new(meter)):
        north.forget(core, meter)
    if motion.is_levelling or nominal.time - meter.heard_at > LONGEST_SLIP:
        meter.is_anchored = False
    if motion.is_levelling or meter.weight == 0.0:
        north.publish(core, meter)
        return 0.0
    whole, is_level = _solve(meter)
    searches = meter.is_world and not meter.has_north
    if searches and not is_level:  # one level axis alone cannot be placed
        up = meter.information[8]
        meter.information = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, up)
        meter.weighted_sum, whole = (0.0, 0.0, up * whole[2]), (0.0, 0.0, whole[2])
    if meter.is_anchored and meter.heard_at - meter.fitted_at > LONGEST_SLIP:
        _reopen(core, meter)
    if not meter.is_anchored:
        _anchor(core, meter, whole)
        meter.is_anchored, meter.fitted_at, meter.slips = True, nominal.time, ZERO
    if searches:
        north.keep_unit_length(core, meter, whole)
    log_likelihood = _fuse_rows(core, meter, motion, whole)
    apply_correction(core)
    if meter.is_world:
        north.settle(core, meter)
        apply_correction(core)
        north.publish(core, meter)
    if not meter.failed:
        meter.fitted_for += min(nominal.time - meter.heard_at, 1.0)
        meter.fitted_at = nominal.time
    meter.heard_at = nominal.time
    return log_likelihood


@inner_kernel
def is_absolute(meter: Velocimeter) -> bool:
    """Whether the core's velocity is the true one, rather than counted from an unknown start."""
    return meter.is_anchored


@inner_kernel
def measured_axes(core: Core, meter: Velocimeter) -> Matrix:
    """Projects onto the axes along which the velocity is being measured, in the core's axes."""
    if not meter.is_anchored or core.nominal.time - meter.heard_at > LONGEST_SILENCE:
        return ZERO_MATRIX
    if meter.is_world:  # whose level axes are as good as each other
        level = 0.5 * (trace(meter.span) - meter.span[8])
        return level, 0.0, 0.0, 0.0, level, 0.0, 0.0, 0.0, meter.span[8]
    to_world = to_matrix(core.nominal.quaternion)
    return matrix_product(to_world, matrix_product(meter.span, transpose(to_world)))
