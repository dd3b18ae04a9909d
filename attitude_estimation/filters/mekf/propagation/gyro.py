"""Propagation by the gyro: the quaternion moves on every sample, and the covariance once a block.

    rate = (I - M) (gyro - bias)
    d(attitude error)/dt = -R (bias error + (M error) rate) + noise

R is the body-to-world matrix. The bias is a random walk, and M is a constant.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.filters.mekf.core.covariance import (
    add_three_rows,
    inflate_covariance,
    negate_states,
    reset_states,
    transpose_in_place,
)
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    BIAS,
    GYRO_MATRIX,
    HEADING,
    Core,
    is_aided,
    low_pass_weight,
    vertical,
)
from attitude_estimation.filters.mekf.propagation.saturation import Saturation, saturation_noise
from attitude_estimation.geometry.algebra import (
    ZERO,
    ZERO_MATRIX,
    Array,
    Matrix,
    Vector,
    add,
    add_scaled,
    add_scaled_matrix,
    blend,
    cross,
    dot,
    matrix_row,
    norm,
    read_vector,
    scale,
    subtract,
    unit,
)
from attitude_estimation.geometry.quaternion import (
    from_rotation_vector,
    multiply,
    normalize,
    to_matrix,
)

SHORTEST_GAP = 0.1  # s; drivers that stamp on arrival pause for nearly this long
LONGEST_FIRST_STEP = 10.0  # s; before the usual step is known
PLAIN_TILT = 0.25  # rad; more than the estimate's own errors
TILT_TIME = 3.0  # s within which the body tilts by that much
CROSS_AXIS_SHARE = 0.4  # of the scale error, where the gyro's own axes are the body's
BACKLASH = 5.0  # sigmas of a sample's noise
STEADY_TIME = 60.0  # s over which a spacecraft's rate is watched, to know how it may change unseen


@record
class Gyro(Saturation):
    last_reading: Vector = ZERO
    last_turn: Vector = ZERO
    gaps: int = 0
    held_vertical: Vector = ZERO  # in body axes; it follows the vertical only on a plain tilt
    recent_tilt: Vector = ZERO  # how far the gyro has lately moved the vertical
    tilt_square: float = 0.0  # the largest square of that, of late
    unseen_share: float = 0.0  # of the bias along it, which is taken not to reach the tilt
    held_rate: Vector = ZERO  # it follows the rate, but not its noise
    usual_rate: Vector = ZERO
    rate_spread: float = 0.0  # the mean square of the rate's distance from that
    watched_time: float = 0.0
    # Integrals over the block.
    reading_sum: Vector = ZERO
    rotation_sum: Matrix = ZERO_MATRIX  # of R
    x_turn_sum: Matrix = ZERO_MATRIX  # of R times the rate about x
    y_turn_sum: Matrix = ZERO_MATRIX
    z_turn_sum: Matrix = ZERO_MATRIX


@inner_kernel
def reset_matrix(core: Core) -> None:
    """Put the errors of scale and axes back to where they start."""
    sigma = core.settings.gyro_scale_sigma
    across = sigma if core.settings.has_matrix_alone else CROSS_AXIS_SHARE * sigma
    for i in range(9):
        reset_states(core, GYRO_MATRIX + i, 1, across if i % 4 else sigma)


@inner_kernel
def has_matrix(core: Core) -> bool:
    return core.nominal.has_gravity or core.settings.has_matrix_alone


def doubt_matrix(core: Core) -> None:
    """For a fresh start with no gravity."""
    if core.settings.has_matrix_alone:
        inflate_covariance(core.covariance, GYRO_MATRIX, 9, core.settings.gyro_scale_sigma**2)


@inner_kernel
def is_gap(core: Core, dt: float) -> bool:
    if core.settings.max_gap > 0.0:
        return dt > core.settings.max_gap
    period = core.nominal.period
    return dt > (max(5.0 * period, SHORTEST_GAP) if period > 0.0 else LONGEST_FIRST_STEP)


@inner_kernel
def is_saturated(gyro: Gyro) -> bool:
    return gyro.saturated_time > 0.0


@inner_kernel
def count_events(gyro: Gyro) -> tuple[int, int]:
    """The gaps and the saturations so far."""
    return gyro.gaps, gyro.saturations


@inner_kernel
def reading_integral(gyro: Gyro) -> Vector:
    """Of the raw rate, over the block."""
    return gyro.reading_sum


@inner_kernel
def rotation_integral(gyro: Gyro) -> Matrix:
    """Of the body-to-world matrix, over the block."""
    return gyro.rotation_sum


@inner_kernel
def vertical_turn(gyro: Gyro) -> float:
    """The angle through which the body has turned about the vertical, over the block."""
    return gyro.x_turn_sum[6] + gyro.y_turn_sum[7] + gyro.z_turn_sum[8]


@inner_kernel
def corrected_rate(core: Core, reading: Vector) -> Vector:
    value = core.value
    rate = subtract(reading, read_vector(value, BIAS))
    if not has_matrix(core):
        return rate
    return (
        rate[0] - dot(read_vector(value, GYRO_MATRIX), rate),
        rate[1] - dot(read_vector(value, GYRO_MATRIX + 3), rate),
        rate[2] - dot(read_vector(value, GYRO_MATRIX + 6), rate),
    )


@inner_kernel
def mean_rate(core: Core, gyro: Gyro) -> Vector:
    """The corrected one, over the block."""
    elapsed = core.nominal.block_time
    if elapsed <= 0.0:
        return core.nominal.rate
    return corrected_rate(core, scale(gyro.reading_sum, 1.0 / elapsed))


@inner_kernel
def next_period(period: float, dt: float) -> float:
    if period > 0.0:
        return period + 0.05 * (min(dt, max(10.0 * period, SHORTEST_GAP)) - period)
    return min(dt, LONGEST_FIRST_STEP)


@inner_kernel
def take_first(core: Core, gyro: Gyro, reading: Vector) -> None:
    """A reading that has no time before it to integrate over."""
    gyro.last_reading = reading
    core.nominal.rate = corrected_rate(core, reading)


@inner_kernel
def _world_rate(core: Core) -> Vector:
    """In the filter's own world axes. It cannot be placed until something has found north."""
    rate, (sine, cosine, _) = core.settings.world_rate, core.nominal.north
    if core.nominal.heading_aided:
        return rate
    if core.nominal.north == ZERO:
        return ZERO
    return cosine * rate[0] + sine * rate[1], cosine * rate[1] - sine * rate[0], rate[2]


@inner_kernel
def turn_by(core: Core, gyro: Gyro, angle: Vector, dt: float) -> Matrix:
    """Returns R at the middle of the turn."""
    half = from_rotation_vector(scale(angle, 0.5))
    middle = multiply(core.nominal.quaternion, half)
    end = multiply(middle, half)
    if core.settings.world_rate != ZERO:
        end = multiply(from_rotation_vector(scale(_world_rate(core), -dt)), end)
    core.nominal.quaternion, matrix = normalize(end), to_matrix(middle)
    gyro.rotation_sum = add_scaled_matrix(gyro.rotation_sum, matrix, dt)
    core.nominal.block_time += dt
    return matrix


@inner_kernel
def add_turn(gyro: Gyro, matrix: Matrix, angle: Vector) -> None:
    gyro.x_turn_sum = add_scaled_matrix(gyro.x_turn_sum, matrix, angle[0])
    gyro.y_turn_sum = add_scaled_matrix(gyro.y_turn_sum, matrix, angle[1])
    gyro.z_turn_sum = add_scaled_matrix(gyro.z_turn_sum, matrix, angle[2])


@inner_kernel
def _watch_rate(gyro: Gyro, rate: Vector, variance: float, dt: float) -> None:
    """For a filter with no gravity.

    At a steady rate, a Jacobian for M that followed the noise would learn to scale the noise away.
    So it takes a rate that moves only to stay near the measured one.
    """
    apart, most = subtract(gyro.held_rate, rate), BACKLASH * math.sqrt(variance)
    if norm(apart) > most:
        gyro.held_rate = add_scaled(rate, apart, most / norm(apart))
    weight = low_pass_weight(dt, gyro.watched_time)
    gyro.usual_rate = blend(gyro.usual_rate, rate, weight)
    apart = subtract(rate, gyro.usual_rate)
    gyro.rate_spread += weight * (dot(apart, apart) - gyro.rate_spread)
    gyro.watched_time = min(gyro.watched_time + dt, STEADY_TIME)


@inner_kernel
def integrate(
    core: Core, gyro: Gyro, reading: Vector, variance: float, dt: float, at_rest: bool
) -> Matrix:
    """Turn by one sample, with a coning correction. Returns R at the middle of the step."""
    nominal, settings = core.nominal, core.settings
    rate = corrected_rate(core, reading)
    angle = scale(rate, dt)
    coning = scale(cross(gyro.last_turn, angle), 1.0 / 12.0)
    matrix, nominal.rate = turn_by(core, gyro, add(angle, coning), dt), rate

    density = variance * dt if variance > 0.0 else settings.gyro_noise**2
    nominal.rate_variance = density / max(dt, 1e-6)
    noise = density * dt
    noise += saturation_noise(gyro, reading, gyro.last_reading, settings.gyro_range, dt)
    if dt > 1.9 * nominal.period > 0.0:  # a few samples were lost, and the rate changed unseen
        change = subtract(reading, gyro.last_reading)
        noise += dot(change, change) * (dt - nominal.period) ** 2 / 4.0
    if nominal.has_gravity:
        if not at_rest:
            noise += settings.gyro_motion_noise**2 * dt
        add_turn(gyro, matrix, angle)
        gyro.reading_sum = add_scaled(gyro.reading_sum, reading, dt)
        nominal.heading_noise += settings.gyro_spin_noise**2 * dot(rate, rate) * dt
    elif not settings.is_inertial:
        _watch_rate(gyro, rate, nominal.rate_variance, dt)
        add_turn(gyro, matrix, scale(gyro.held_rate, dt))
    nominal.block_noise += noise
    nominal.period = next_period(nominal.period, dt)
    gyro.last_reading, gyro.last_turn = reading, angle
    return matrix


@inner_kernel
def follow_vertical(core: Core, gyro: Gyro) -> None:
    """A bias about the vertical shows only when the body tilts. Call once for each block.

    The estimate also tilts by its own errors, which follow every acceleration. Taken for real, they
    would turn accelerations into bias. So the Jacobian hides the bias along the vertical, except
    while the gyro itself shows a plain tilt.
    """
    up, elapsed = vertical(core.nominal), core.nominal.block_time
    keep = 1.0 - low_pass_weight(elapsed, TILT_TIME)
    raw = gyro.recent_tilt = add(scale(gyro.recent_tilt, keep), cross(up, gyro.reading_sum))
    corrected = add_scaled(raw, cross(up, read_vector(core.value, BIAS)), -TILT_TIME)
    square = min(dot(raw, raw), dot(corrected, corrected))  # the bias may itself be an error
    gyro.tilt_square = max(square, keep * gyro.tilt_square)
    ratio = (gyro.tilt_square / PLAIN_TILT**2) ** 2
    seen = 1.0 if is_aided(core.nominal) or gyro.held_vertical == ZERO else ratio / (1.0 + ratio)
    gyro.held_vertical = unit(
        blend(gyro.held_vertical, up, seen * low_pass_weight(3.0 * elapsed, TILT_TIME))
    )
    gyro.unseen_share = 1.0 - seen


@inner_kernel
def tilting(gyro: Gyro) -> float:
    """From zero to one: how far the body has lately tilted beyond what a slope would give."""
    ratio = (gyro.tilt_square / (2.0 * PLAIN_TILT) ** 2) ** 2
    return ratio / (1.0 + ratio)


@inner_kernel
def apply_transition(core: Core, gyro: Gyro, rows: Array) -> None:
    """Multiply from the left by the attitude's rows of the block's transition matrix."""
    for i in range(3):
        turn = matrix_row(gyro.rotation_sum, i)
        unseen = gyro.unseen_share * dot(turn, gyro.held_vertical) if i != HEADING else 0.0
        add_three_rows(rows, ATTITUDE + i, BIAS, subtract(scale(gyro.held_vertical, unseen), turn))
        if has_matrix(core):
            for k in range(3):
                at = 3 * i + k
                weights = -gyro.x_turn_sum[at], -gyro.y_turn_sum[at], -gyro.z_turn_sum[at]
                add_three_rows(rows, ATTITUDE + i, GYRO_MATRIX + 3 * k, weights)


@inner_kernel
def add_process_noise(core: Core, gyro: Gyro) -> None:
    """The block's angle random walk and bias walk."""
    covariance, elapsed = core.covariance, core.nominal.block_time
    walk = core.settings.gyro_bias_walk**2 * elapsed
    inflate_covariance(covariance, ATTITUDE, 3, core.nominal.block_noise + walk * elapsed**2 / 3.0)
    inflate_covariance(covariance, BIAS, 3, walk)
    for i in range(3):
        for k in range(3):
            shared = -0.5 * walk * gyro.rotation_sum[3 * i + k]
            covariance[ATTITUDE + i, BIAS + k] += shared
            covariance[BIAS + k, ATTITUDE + i] += shared


@inner_kernel
def start_block(gyro: Gyro) -> None:
    gyro.reading_sum = ZERO
    gyro.rotation_sum = gyro.x_turn_sum = gyro.y_turn_sum = gyro.z_turn_sum = ZERO_MATRIX


@leaf_kernel
def move_within_step(core: Core, gyro: Gyro, time: float) -> None:
    """Move to a time in the last step, for an observation that was made then, or back to its end.

    Going back takes out what the gyro's noise and bias added since, and going on puts it back.
    """
    nominal, covariance = core.nominal, core.covariance
    dt = time - nominal.time
    rate = corrected_rate(core, gyro.last_reading)
    half = from_rotation_vector(scale(rate, 0.5 * dt))
    middle = multiply(nominal.quaternion, half)
    frame = from_rotation_vector(scale(core.settings.world_rate, -dt))
    nominal.quaternion = multiply(frame, multiply(middle, half))
    nominal.rate, nominal.time = rate, time
    to_world = to_matrix(middle)
    for _ in range(2):
        for i in range(3):
            add_three_rows(covariance, ATTITUDE + i, BIAS, scale(matrix_row(to_world, i), -dt))
            for k in range(3 if has_matrix(core) else 0):
                weights = scale(gyro.held_rate, -dt * to_world[3 * i + k])
                add_three_rows(covariance, ATTITUDE + i, GYRO_MATRIX + 3 * k, weights)
        transpose_in_place(covariance)
    inflate_covariance(covariance, ATTITUDE, 3, nominal.rate_variance * dt * abs(dt))


def resume(gyro: Gyro) -> None:
    """The gyro is back after a silence, so its last turn says nothing of the next."""
    gyro.last_turn = ZERO


def reverse_time(core: Core, gyro: Gyro) -> None:
    negate_states(core, BIAS, 3)
    nominal = core.nominal
    nominal.time, nominal.rate = -nominal.time, scale(nominal.rate, -1.0)
    core.settings.world_rate = scale(core.settings.world_rate, -1.0)
    gyro.recent_tilt = scale(gyro.recent_tilt, -1.0)
    gyro.last_reading, gyro.last_turn = scale(gyro.last_reading, -1.0), scale(gyro.last_turn, -1.0)
