"""The order of work for each sample, and for each block of samples.

This is where the sources meet: what one needs of another is asked for here, and passed on.

A block is closed when the next IMU sample arrives. So the result is the same whether a
magnetometer sample comes just before the IMU sample of the same time, or just after.
"""

from attitude_estimation.compilation.kernels import inline_kernel, inner_kernel, leaf_kernel
from attitude_estimation.filters.mekf import navigator as navigation, rival_motions
from attitude_estimation.filters.mekf.aiding.magnetometer import (
    fusion as magnetometer,
    heading,
    memory as mag_memory,
)
from attitude_estimation.filters.mekf.aiding.motion import levelling, memory as accel_memory
from attitude_estimation.filters.mekf.aiding.motion.models import MODELS
from attitude_estimation.filters.mekf.aiding.motion.rest import summarise_motion
from attitude_estimation.filters.mekf.aiding.velocity import memory as velocity_memory
from attitude_estimation.filters.mekf.core.state import Core
from attitude_estimation.filters.mekf.core.update import apply_correction
from attitude_estimation.filters.mekf.propagation import gyro
from attitude_estimation.filters.mekf.sources import (
    FilterState,
    has_inertial_states,
    leader_of,
    rival_of,
)
from attitude_estimation.geometry.algebra import ZERO, Vector, matrix_row

BLOCK_TIME = 0.118  # s; quicker than any correction, and off the usual sample periods


@leaf_kernel
def close_block(state: FilterState) -> None:
    """Bring the covariance up to the filter's time: first the tilt, then the field, then rivals."""
    core, nominal, compass, leader = state.core, state.core.nominal, state.compass, leader_of(state)
    if not (nominal.block_time > 0.0 or nominal.block_ends):
        return
    field, elapsed = mag_memory.summarise_field(compass.mag), nominal.block_time
    magnetometer.before_prediction(core, compass)
    navigation.predict(leader, field)
    if not nominal.has_gravity:
        apply_correction(core)
        navigation.start_block(leader)
        return
    up_sum = matrix_row(gyro.rotation_integral(state.gyro), 2)
    magnetometer.predict(core, compass, up_sum)
    density = rival_motions.judging_density(state)
    correction, log_likelihood = navigation.correct(leader, density)
    mag_memory.turn_sums(compass.mag, correction)
    magnetometer.fuse(core, compass, summarise_motion(core, state.accel, state.rest), up_sum)
    heading.publish(core, compass)
    mag_memory.start_block(compass.mag)
    navigation.start_block(leader)
    if rival_motions.close_block(state, field, density, log_likelihood):
        magnetometer.follow_takeover(core, compass)
    rival_motions.start_block(state, elapsed)


@leaf_kernel
def _add_to_rivals(
    state: FilterState, rate: Vector, force: Vector, variances: tuple[float, float], dt: float
) -> None:
    for model in range(MODELS):
        if rival_motions.is_awake(state, model):
            rival = rival_of(state, model)
            rival.core.nominal.time = state.core.nominal.time
            navigation.add_sample(rival, rate, force, variances, dt, force != ZERO)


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
    else:
        variances = rate_variance, force_variance
        navigation.add_sample(leader_of(state), rate, force, variances, dt, has_force)
        if rival_motions.any_is_awake(state):
            _add_to_rivals(state, rate, force, variances, dt)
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


@inner_kernel
def add_velocity_sample(
    state: FilterState, time: float, is_world: bool, axis: Vector, speed: float, variance: float
) -> None:
    """One component. The filter must have the states for its kind."""
    if not state.core.nominal.has_gravity:
        return
    meter = state.world if is_world else state.body
    if velocity_memory.is_new(meter):
        rival_motions.expect_vehicle(state, is_world)
    velocity_memory.add_sample(meter, time, axis, speed, variance)
    for model in range(MODELS):
        if rival_motions.is_awake(state, model):
            rival = rival_of(state, model)
            meter = rival.world if is_world else rival.body
            velocity_memory.add_sample(meter, time, axis, speed, variance)
