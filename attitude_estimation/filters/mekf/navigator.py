"""The order of work for one model of motion: all of a block but the magnetometer."""

import math

from attitude_estimation.compilation.kernels import inline_kernel, inner_kernel, leaf_kernel
from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.mekf.aiding.motion import (
    cruise,
    gravity,
    memory as accel_memory,
    rest,
    rival_tilt,
    vertical_bias,
)
from attitude_estimation.filters.mekf.aiding.summaries import FieldSummary
from attitude_estimation.filters.mekf.aiding.velocity import (
    fusion as velocity,
    memory as velocity_memory,
    monitor,
    north,
)
from attitude_estimation.filters.mekf.core.covariance import (
    add_heading_error,
    limit_variance,
    reset_states,
    transpose_in_place,
)
from attitude_estimation.filters.mekf.core.state import ATTITUDE, HEADING, VELOCITY, Core, is_aided
from attitude_estimation.filters.mekf.core.update import apply_correction
from attitude_estimation.filters.mekf.propagation import gaps, gyro
from attitude_estimation.filters.mekf.sources import Navigator
from attitude_estimation.geometry.algebra import Array, Vector, add_scaled_matrix
from attitude_estimation.geometry.quaternion import Quaternion, conjugate, multiply


@inline_kernel
def add_sample(
    navigator: Navigator,
    rate: Vector,
    force: Vector,
    variances: tuple[float, float],
    dt: float,
    has_force: bool,
) -> None:
    core = navigator.core
    if gyro.is_gap(core, dt):
        gaps.skip_gap(core, navigator.gyro, rate, dt)
        rest.note_gap(navigator.rest)
        return
    at_rest = rest.is_at_rest(navigator.rest)
    matrix = gyro.integrate(core, navigator.gyro, rate, variances[0], dt, at_rest)
    if has_force and core.nominal.has_gravity:
        gravity.add_sample(core, navigator.accel, matrix, force, variances[1], dt)


@inner_kernel
def _apply_transition(navigator: Navigator, rows: Array) -> None:
    """The tilt drives the velocity for half the block before the gyro's errors, and half after."""
    core, accel = navigator.core, navigator.accel
    if core.nominal.has_gravity:
        gravity.apply_tilt_transition(accel, rows)
    gyro.apply_transition(core, navigator.gyro, rows)
    if core.nominal.has_gravity:
        gravity.apply_tilt_transition(accel, rows)
        gravity.apply_sensor_transition(accel, gyro.rotation_integral(navigator.gyro), rows)


@inner_kernel
def _carry_heading(core: Core, speed: tuple[float, float], sign: float) -> None:
    """What the gyro misses of a turn moves the true velocity, and north, in the core's axes.

    So their errors are taken about fixed axes while the gyro's errors are added.
    """
    if speed != (0.0, 0.0):
        add_heading_error(core.covariance, VELOCITY, sign * speed[0], sign * speed[1])
    first = core.nominal.north_states
    if first > 0:
        x, y = core.value[first], core.value[first + 1]
        add_heading_error(core.covariance, first, sign * x, sign * y)


@leaf_kernel
def predict(navigator: Navigator, field: FieldSummary) -> None:
    """P = F P F' + Q over the block. Each source then decides what it will do."""
    core, nominal, accel = navigator.core, navigator.core.nominal, navigator.accel
    is_absolute = velocity.is_absolute(navigator.body) or velocity.is_absolute(navigator.world)
    speed = 0.0, 0.0
    if nominal.has_gravity:
        gyro.follow_vertical(core, navigator.gyro)
        cruise.note_turn(accel, gyro.vertical_turn(navigator.gyro), nominal.block_time)
        gravity.note_absolute(accel, is_absolute)
        if is_absolute:
            speed = core.value[VELOCITY], core.value[VELOCITY + 1]
        _carry_heading(core, speed, 1.0)
    for side in range(2):
        if side:
            transpose_in_place(core.covariance)
        _apply_transition(navigator, core.covariance)
    gyro.add_process_noise(core, navigator.gyro)
    if nominal.has_gravity:
        gravity.predict(core, accel, rest.is_at_rest(navigator.rest))
        rest.detect(core, navigator.rest, accel, field, gyro.reading_integral(navigator.gyro))
        gravity.note_rest(core, accel, rest.is_at_rest(navigator.rest))
        core.covariance[HEADING, HEADING] += nominal.heading_noise
        _carry_heading(core, speed, -1.0)
        if not nominal.heading_aided:  # with no correlations, no update can move the yaw
            reset_states(core, HEADING, 1, math.sqrt(UNKNOWN_ANGLE_VARIANCE))
    for i in range(3):
        limit_variance(core.covariance, ATTITUDE + i, 2.0 * UNKNOWN_ANGLE_VARIANCE)


@leaf_kernel
def correct(navigator: Navigator, density: float) -> tuple[Quaternion, float]:
    """Fuse the block's samples. Returns the correction, and the log likelihood.

    ``density`` is the noise by which every model of motion is judged.
    """
    core, nominal, accel = navigator.core, navigator.core.nominal, navigator.accel
    if not is_aided(nominal):
        nominal.chi2, nominal.dof = 0.0, 0
    before = nominal.quaternion
    log_likelihood = cruise.log_likelihood_of_tilting(accel, gyro.tilting(navigator.gyro))
    motion = gravity.summarise_block(core, accel, gyro.mean_rate(core, navigator.gyro))
    for meter in (navigator.body, navigator.world):
        if velocity_memory.has_states(meter):
            was_believed = velocity.is_believed(meter)
            log_likelihood += velocity.fuse(core, meter, motion)
            if was_believed and not velocity.is_believed(meter):
                accel_memory.reset_sensor_errors(core, accel)
    measured = add_scaled_matrix(
        velocity.measured_axes(core, navigator.body),
        velocity.measured_axes(core, navigator.world),
        1.0,
    )
    is_saturated = gyro.is_saturated(navigator.gyro)
    log_likelihood += gravity.fuse(core, accel, is_saturated, measured, density)
    rest.fuse(core, navigator.rest, gyro.reading_integral(navigator.gyro))
    apply_correction(core)
    correction = multiply(nominal.quaternion, conjugate(before))
    rival_tilt.follow_correction(accel, correction)
    for meter in (navigator.body, navigator.world):
        if velocity_memory.has_states(meter):
            monitor.follow_correction(core, meter, correction)
    vertical_bias.weigh(core, accel)
    if north.has_heading(navigator.world):
        vertical_bias.follow_heading(accel, north.summarise_heading(core, navigator.world).offset)
    return correction, log_likelihood


@inner_kernel
def share_doubts(rival: Navigator, leader: Navigator) -> None:
    """A rival that leans its tilt to fit a broken velocity sensor would win by that fit."""
    for meter, leading in ((rival.body, leader.body), (rival.world, leader.world)):
        if velocity.is_believed(meter) and not velocity.is_believed(leading):
            velocity.adopt_doubt(rival.core, meter, leading)
            accel_memory.reset_sensor_errors(rival.core, rival.accel)


@inner_kernel
def start_block(navigator: Navigator) -> None:
    nominal = navigator.core.nominal
    nominal.block_time = nominal.block_noise = nominal.heading_noise = 0.0
    nominal.block_ends = False
    gyro.start_block(navigator.gyro)
    accel_memory.start_block(navigator.accel)
    velocity_memory.start_block(navigator.body)
    velocity_memory.start_block(navigator.world)
