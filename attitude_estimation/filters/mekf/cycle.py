"""The order of work for each sample, and for each block of samples.

This is where the sources meet: what one needs of another is asked for here, and passed on.

A block is closed when the next IMU sample arrives. So the result is the same whether a
magnetometer sample comes just before the IMU sample of the same time, or just after.
"""

import math

from attitude_estimation.compilation.kernels import inline_kernel, inner_kernel, leaf_kernel
from attitude_estimation.filters.mekf.aiding.magnetometer import (
    fusion as magnetometer,
    heading,
    memory as mag_memory,
)
from attitude_estimation.filters.mekf.aiding.motion import (
    cruise,
    gravity,
    levelling,
    memory as accel_memory,
    rest,
    rival_tilt,
    vertical_bias,
)
from attitude_estimation.filters.mekf.aiding.motion.rest import summarise_motion
from attitude_estimation.filters.mekf.core.covariance import (
    limit_variance,
    reset_states,
    transpose_in_place,
)
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    HEADING,
    UNKNOWN_ANGLE_VARIANCE,
    Core,
    is_aided,
)
from attitude_estimation.filters.mekf.core.update import apply_correction
from attitude_estimation.filters.mekf.propagation import gyro
from attitude_estimation.filters.mekf.sources import FilterState, has_inertial_states
from attitude_estimation.geometry.algebra import ZERO, Array, Vector, matrix_row
from attitude_estimation.geometry.quaternion import conjugate, multiply

BLOCK_TIME = 0.118  # s; quicker than any correction, and off the usual sample periods


@inner_kernel
def _apply_transition(state: FilterState, rows: Array) -> None:
    """The tilt drives the velocity for half the block before the gyro's errors, and half after."""
    if state.core.nominal.has_gravity:
        gravity.apply_tilt_transition(state.accel, rows)
    gyro.apply_transition(state.core, state.gyro, rows)
    if state.core.nominal.has_gravity:
        gravity.apply_tilt_transition(state.accel, rows)
        gravity.apply_sensor_transition(state.accel, gyro.rotation_integral(state.gyro), rows)


@inner_kernel
def _predict(state: FilterState) -> None:
    """P = F P F' + Q over the block. Each source then decides what it will do."""
    core, nominal, accel = state.core, state.core.nominal, state.accel
    magnetometer.before_prediction(core, state.compass)
    if nominal.has_gravity:
        gyro.follow_vertical(core, state.gyro)
        cruise.note_turn(accel, gyro.vertical_turn(state.gyro), nominal.block_time)
    for side in range(2):
        if side:
            transpose_in_place(core.covariance)
        _apply_transition(state, core.covariance)
    gyro.add_process_noise(core, state.gyro)
    if nominal.has_gravity:
        gravity.predict(core, accel, rest.is_at_rest(state.rest))
        field = mag_memory.summarise_field(state.compass.mag)
        rest.detect(core, state.rest, accel, field, gyro.reading_integral(state.gyro))
        gravity.note_rest(core, accel, rest.is_at_rest(state.rest))
        core.covariance[HEADING, HEADING] += nominal.heading_noise
        if not nominal.heading_aided:  # with no correlations, no update can move the yaw
            reset_states(core, HEADING, 1, math.sqrt(UNKNOWN_ANGLE_VARIANCE))
    for i in range(3):
        limit_variance(core.covariance, ATTITUDE + i, 2.0 * UNKNOWN_ANGLE_VARIANCE)


@inner_kernel
def _correct(state: FilterState) -> None:
    """Fuse the block's samples: first those that give the tilt, and then the field."""
    core, nominal, accel, compass = state.core, state.core.nominal, state.accel, state.compass
    if not is_aided(nominal):
        nominal.chi2, nominal.dof = 0.0, 0
    before, up_sum = nominal.quaternion, matrix_row(gyro.rotation_integral(state.gyro), 2)
    magnetometer.predict(core, compass, up_sum)
    gravity.fuse(core, accel, gyro.is_saturated(state.gyro))
    rest.fuse(core, state.rest, gyro.reading_integral(state.gyro))
    apply_correction(core)
    correction = multiply(nominal.quaternion, conjugate(before))
    rival_tilt.follow_correction(accel, correction)
    mag_memory.turn_sums(compass.mag, correction)
    magnetometer.fuse(core, compass, summarise_motion(core, accel, state.rest), up_sum)
    vertical_bias.weigh(core, accel)
    heading.publish(core, compass)


@leaf_kernel
def close_block(state: FilterState) -> None:
    """Bring the covariance up to the filter's time."""
    nominal = state.core.nominal
    if nominal.block_time > 0.0 or nominal.block_ends:
        _predict(state)
        if nominal.has_gravity:
            _correct(state)
        else:
            apply_correction(state.core)
        nominal.block_time = nominal.block_noise = nominal.heading_noise = 0.0
        nominal.block_ends = False
        gyro.start_block(state.gyro)
        accel_memory.start_block(state.accel)
        mag_memory.start_block(state.compass.mag)


@inner_kernel
def block_is_due(core: Core, time: float) -> bool:
    nominal = core.nominal
    if nominal.block_time >= BLOCK_TIME or nominal.block_ends:
        return True
    return nominal.block_time > 0.0 and gyro.is_gap(core, time - nominal.time)


@inline_kernel
def count_events(state: FilterState) -> tuple[int, int, int, int, int]:
    """In the order of ``Events``."""
    gaps, saturations = gyro.count_events(state.gyro)
    tilt_resets, clips = accel_memory.count_events(state.accel)
    return gaps, saturations, tilt_resets, mag_memory.count_events(state.compass.mag), clips


@inline_kernel
def add_imu_sample(
    state: FilterState,
    time: float,
    rate: Vector,
    force: Vector,
    rate_variance: float,
    force_variance: float,
) -> int:
    """A force of exactly zero means that there is none. Returns how many events there have been."""
    core, nominal = state.core, state.core.nominal
    if block_is_due(core, time):
        close_block(state)
    dt = time - nominal.time if nominal.started else 0.0
    nominal.time, nominal.started = time, True
    has_force = force != ZERO and has_inertial_states(core)
    if dt <= 0.0:
        gyro.take_first(core, state.gyro, rate)
    elif gyro.is_gap(core, dt):
        gyro.skip_gap(core, state.gyro, rate, dt)
        rest.note_gap(state.rest)
    else:
        at_rest = rest.is_at_rest(state.rest)
        matrix = gyro.integrate(core, state.gyro, rate, rate_variance, dt, at_rest)
        if has_force and nominal.has_gravity:
            gravity.add_sample(core, state.accel, matrix, force, force_variance, dt)
    if not nominal.has_gravity:
        close_block(state)
        if has_force:
            levelling.start(core, state.accel, force)
    gaps, saturations, tilt_resets, heading_resets, clips = count_events(state)
    return gaps + saturations + tilt_resets + heading_resets + clips


@inline_kernel
def add_field_sample(state: FilterState, time: float, field: Vector, variance: float) -> None:
    core, compass = state.core, state.compass
    if magnetometer.add_sample(core, compass, field, variance, core.nominal.time - time):
        magnetometer.start(core, compass, summarise_motion(core, state.accel, state.rest))
