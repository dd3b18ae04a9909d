"""Fusing a measured velocity, once a block.

It is compared with the velocity that the accelerometer has integrated, so any acceleration is
explained, and what is left is the tilt. The sensor's lever arm and delay are learned, and so are
the scale and the mounting of one that measures along the body's axes.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.filters.mekf.aiding.summaries import BlockMotion
from attitude_estimation.filters.mekf.aiding.velocity import monitor, north, prediction, rows
from attitude_estimation.filters.mekf.aiding.velocity.memory import (
    LONGEST_SILENCE,
    Velocimeter,
    is_new,
)
from attitude_estimation.filters.mekf.core.covariance import inflate_along, inflate_covariance
from attitude_estimation.filters.mekf.core.state import ATTITUDE, BIAS, CRUISE, VELOCITY, Core
from attitude_estimation.filters.mekf.core.update import (
    apply_correction,
    apply_gain,
    compute_innovation,
)
from attitude_estimation.geometry.algebra import (
    IDENTITY_MATRIX,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add_outer,
    add_scaled,
    dot,
    matrix_product,
    matrix_row,
    read_vector,
    trace,
    transpose,
    unit,
)
from attitude_estimation.geometry.quaternion import rotate, to_matrix

GATE = 4.0  # standard deviations
LONGEST_SLIP = 4.0  # s
# Densities of the errors that outlast a sample, such as creeping wheels and a swaying antenna.
LASTING_NOISE = 0.05  # m/s·√s
LASTING_SHARE = 0.003  # √s, of the speed
JOLT_NOISE = 0.02  # s·√s, of the acceleration
# What a sensor may have done to the filter before it was found out.
DOUBTED_LEAN, DOUBTED_BIAS, DOUBTED_SPEED = 0.1, 0.003, 10.0  # rad, rad/s and m/s


@inner_kernel
def _anchor(core: Core, meter: Velocimeter, whole: Vector) -> None:
    """Let the core's velocity be anything, so that the first sample says nothing of the tilt."""
    own = read_vector(core.value, VELOCITY)
    variance = core.settings.max_speed**2 + dot(own, own) + dot(whole, whole)
    if meter.is_world:
        level = 0 if meter.is_vertical else 2
        inflate_covariance(core.covariance, VELOCITY + 2 - level, level + 1, 100.0 * variance)
        return
    information, vector = meter.information, meter.weighted_sum
    for _ in range(3):
        axis, _, weight, information, vector = rows.next_row(information, vector)
        if weight > rows.NEGLIGIBLE * meter.weight:
            along = rotate(core.nominal.quaternion, axis)
            inflate_along(core.covariance, VELOCITY, along, 100.0 * variance)


@inner_kernel
def _disbelieve(core: Core, meter: Velocimeter) -> None:
    """The sensor is left out until it follows the IMU again."""
    inflate_covariance(core.covariance, ATTITUDE, 2, DOUBTED_LEAN**2)
    inflate_covariance(core.covariance, BIAS, 3, DOUBTED_BIAS**2)
    for first in (VELOCITY, CRUISE):
        inflate_covariance(core.covariance, first, 2, DOUBTED_SPEED**2)
    meter.is_believed = meter.is_anchored = False
    meter.failed = 0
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
        axis, speed, weight, information, vector = rows.next_row(information, vector)
        if weight < rows.NEGLIGIBLE * meter.weight:
            break
        residual = prediction.residual(core, meter, motion, axis, speed, whole)
        innovation, variance = compute_innovation(core, residual, caution / weight + lasting)
        chi2 = innovation * innovation / variance
        if chi2 < GATE**2 and abs(innovation) <= abs(innovation - slips[row]):
            apply_gain(core, innovation, variance)
            meter.span = add_outer(meter.span, unit(axis), unit(axis))
        else:
            meter.failed += 1
            meter.slips = add_scaled(meter.slips, matrix_row(IDENTITY_MATRIX, row), innovation)
        log_likelihood -= 0.5 * (min(chi2, GATE**2) + math.log(variance))
        meter.chi2, meter.dof = meter.chi2 + chi2, meter.dof + 1
    return log_likelihood


@inner_kernel
def _fuse_block(core: Core, meter: Velocimeter, motion: BlockMotion, whole: Vector) -> float:
    time = core.nominal.time
    if not meter.is_anchored:
        _anchor(core, meter, whole)
        meter.is_anchored, meter.fitted_at, meter.slips = True, time, ZERO
    if meter.is_world and not meter.has_north:
        north.keep_unit_length(core, meter, whole)
    log_likelihood = _fuse_rows(core, meter, motion, whole)
    apply_correction(core)
    if meter.is_world:
        north.settle(core, meter)
        apply_correction(core)
    if not meter.failed:
        meter.fitted_for += min(time - meter.heard_at, 1.0)
        meter.fitted_at = time
    return log_likelihood


@inner_kernel
def _take_block(core: Core, meter: Velocimeter, motion: BlockMotion) -> float:
    (whole, axes), slipped, log_likelihood = rows.solve(meter), meter.failed > 0, 0.0
    lacks_axis = meter.is_world and not (meter.has_north or rows.has_both_level_axes(axes))
    meter.has_lone_axis = lacks_axis and axes[0] + axes[4] > 0.5
    if lacks_axis:  # one level axis alone cannot be placed
        whole = rows.keep_vertical(meter, whole)
        axes = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, axes[8]
    if not meter.is_anchored or (meter.is_vertical and not lacks_axis):
        meter.is_anchored, meter.is_vertical = False, lacks_axis
    if meter.is_believed:
        log_likelihood = _fuse_block(core, meter, motion, whole)
    monitor.compare(core, meter, motion, whole, axes, slipped != (meter.failed > 0))
    meter.heard_at = core.nominal.time
    if not meter.is_believed:
        meter.is_believed = monitor.agrees(meter)
    elif meter.heard_at - meter.fitted_at > LONGEST_SLIP:
        monitor.forget(meter)
        _disbelieve(core, meter)
    elif not monitor.agrees(meter):
        _disbelieve(core, meter)
    return log_likelihood


@leaf_kernel
def fuse(core: Core, meter: Velocimeter, motion: BlockMotion) -> float:
    """Fuse the block's samples, and apply the correction. Returns their log likelihood."""
    nominal, log_likelihood = core.nominal, 0.0
    lost = nominal.block_noise + nominal.heading_noise > north.FOUND_VARIANCE
    if meter.is_world and (lost or is_new(meter)):
        north.forget(core, meter)
    if motion.is_levelling or nominal.time - meter.heard_at > LONGEST_SLIP:
        meter.is_anchored = False
    monitor.integrate(core, meter, motion)
    if meter.weight > 0.0 and not motion.is_levelling:
        log_likelihood = _take_block(core, meter, motion)
    north.publish(core, meter)
    return log_likelihood


@inner_kernel
def adopt_doubt(core: Core, meter: Velocimeter, other: Velocimeter) -> None:
    monitor.adopt(meter, other)
    _disbelieve(core, meter)


@inner_kernel
def is_believed(meter: Velocimeter) -> bool:
    return meter.is_believed


@inner_kernel
def is_absolute(meter: Velocimeter) -> bool:
    """Whether the core's velocity is the true one, rather than counted from an unknown start."""
    return meter.is_anchored and not meter.is_vertical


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
