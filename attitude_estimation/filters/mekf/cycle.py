"""The order of work for each sample, and for each block of samples.

This is where the sources meet: what one needs of another is asked for here, and passed on.

A block is closed when the next IMU sample arrives. So the result is the same whether a
magnetometer sample comes just before the IMU sample of the same time, or just after.
"""

from attitude_estimation.compilation.kernels import inline_kernel, inner_kernel, leaf_kernel
from attitude_estimation.filters.mekf.aiding.magnetometer import (
    field_model,
    fusion as magnetometer,
    memory as mag_memory,
)
from attitude_estimation.filters.mekf.aiding.magnetometer.memory import summarise_field
from attitude_estimation.filters.mekf.aiding.motion import (
    gravity,
    levelling,
    memory as accel_memory,
    rest,
)
from attitude_estimation.filters.mekf.aiding.motion.rest import summarise_motion
from attitude_estimation.filters.mekf.core.covariance import limit_variance, transpose_in_place
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    UNKNOWN_ANGLE_VARIANCE,
    Core,
    is_aided,
)
from attitude_estimation.filters.mekf.core.update import apply_correction
from attitude_estimation.filters.mekf.propagation import gyro
from attitude_estimation.filters.mekf.sources import FilterState, has_inertial_states
from attitude_estimation.geometry.algebra import ZERO, Array, Vector
from attitude_estimation.geometry.quaternion import conjugate, multiply

BLOCK_TIME = 0.118  # s; quicker than any correction, and off the usual sample periods


@inner_kernel
def _apply_inertial_transition(state: FilterState, rows: Array) -> None:
    """The tilt drives the velocity for half the block before the gyro's errors, and half after."""
    if state.core.nominal.has_gravity:
        gravity.apply_tilt_transition(state.accel, rows)
    gyro.apply_transition(state.core, state.gyro, rows)
    if state.core.nominal.has_gravity:
        gravity.apply_tilt_transition(state.accel, rows)
        gravity.apply_sensor_transition(state.accel, gyro.rotation_integral(state.gyro), rows)


@inner_kernel
def apply_transition(state: FilterState, rows: Array) -> None:
    """Multiply from the left by the block's whole transition matrix F, for the smoother."""
    _apply_inertial_transition(state, rows)
    is_still = summarise_motion(state.accel, state.rest).is_still
    field_model.apply_transition(state.core, state.mag, is_still, rows)


@leaf_kernel
def predict(state: FilterState) -> None:
    """P = F P F' + Q over the block. Each source then decides what it will do."""
    core, accel = state.core, state.accel
    for side in range(2):
        if side:
            transpose_in_place(core.covariance)
        _apply_inertial_transition(state, core.covariance)
    gyro.add_process_noise(core, state.gyro)
    if core.nominal.has_gravity:
        gravity.predict(core, accel, rest.is_at_rest(state.rest))
        angle = gyro.reading_integral(state.gyro)
        rest.detect(core, state.rest, accel, summarise_field(state.mag), angle)
        gravity.note_rest(core, accel, rest.is_at_rest(state.rest))
        magnetometer.predict(core, state.mag, summarise_motion(accel, state.rest))


@leaf_kernel
def correct(state: FilterState) -> None:
    """Fuse the block's samples, and start the next block."""
    core, nominal, accel, mag = state.core, state.core.nominal, state.accel, state.mag
    nominal.heading_jump = 0.0
    for i in range(3):
        limit_variance(core.covariance, ATTITUDE + i, 2.0 * UNKNOWN_ANGLE_VARIANCE)
    if nominal.has_gravity:
        if not is_aided(nominal):
            nominal.chi2, nominal.dof = 0.0, 0
        before, was_levelling = nominal.quaternion, levelling.is_levelling(accel)
        gravity.fuse(core, accel, summarise_field(mag), gyro.is_saturated(state.gyro))
        if was_levelling:
            mag_memory.turn_sums(mag, multiply(nominal.quaternion, conjugate(before)))
        rest.fuse(core, state.rest, gyro.reading_integral(state.gyro))
        factor = magnetometer.fuse(core, mag, summarise_motion(accel, state.rest))
        rest.rescale_field(state.rest, factor)
    apply_correction(core)
    nominal.block_time, nominal.block_noise, nominal.block_ends = 0.0, 0.0, False
    gyro.start_block(state.gyro)
    accel_memory.start_block(accel)
    mag_memory.start_block(mag)


@leaf_kernel
def close_block(state: FilterState) -> None:
    """Bring the covariance up to the filter's time."""
    if state.core.nominal.block_time > 0.0 or state.core.nominal.block_ends:
        predict(state)
        correct(state)


@inner_kernel
def block_is_due(core: Core, time: float) -> bool:
    nominal = core.nominal
    if nominal.block_time >= BLOCK_TIME or nominal.block_ends:
        return True
    return nominal.block_time > 0.0 and gyro.is_gap(core, time - nominal.time)


@inline_kernel
def count_events(state: FilterState) -> tuple[int, int, int, int]:
    """In the order of ``Events``."""
    gaps, saturations = gyro.count_events(state.gyro)
    tilt_resets = accel_memory.count_events(state.accel)
    return gaps, saturations, tilt_resets, mag_memory.count_events(state.mag)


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
    gaps, saturations, tilt_resets, heading_resets = count_events(state)
    return gaps + saturations + tilt_resets + heading_resets


@inline_kernel
def add_field_sample(state: FilterState, time: float, field: Vector, variance: float) -> None:
    age, is_levelling = state.core.nominal.time - time, levelling.is_levelling(state.accel)
    magnetometer.add_sample(state.core, state.mag, field, variance, age, is_levelling)
