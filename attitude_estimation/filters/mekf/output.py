"""From the filter's state to an estimate's row."""

import math

from attitude_estimation import estimates as out
from attitude_estimation.compilation.kernels import inline_kernel, inner_kernel
from attitude_estimation.estimates import Status
from attitude_estimation.filters.mekf.aiding.magnetometer import heading
from attitude_estimation.filters.mekf.aiding.motion import (
    levelling,
    rest,
    rival_tilt,
    vertical_bias,
)
from attitude_estimation.filters.mekf.aiding.summaries import HeadingSummary
from attitude_estimation.filters.mekf.aiding.velocity import north
from attitude_estimation.filters.mekf.core import contest
from attitude_estimation.filters.mekf.core.covariance import block
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    BIAS,
    CONVERGED_VARIANCE,
    HEADING,
    Core,
    is_aided,
    vertical,
)
from attitude_estimation.filters.mekf.sources import FilterState
from attitude_estimation.geometry.algebra import (
    ZERO_MATRIX,
    Array,
    Matrix,
    add_diagonal,
    add_outer,
    add_scaled,
    matrix_product,
    read_vector,
    scale,
    transpose,
    wrap_angle,
    write_vector,
)
from attitude_estimation.geometry.quaternion import (
    from_rotation_vector,
    multiply,
    to_matrix,
    write_quaternion,
)

TRACK_ROW_SIZE = out.RATE
"""The first part of a row, which is all that a ``Track`` keeps."""

_CONVERGING = int(Status.CONVERGING)
_HEADING_UNOBSERVED = int(Status.HEADING_UNOBSERVED)
_AT_REST = int(Status.AT_REST)
_FIELD_DISTURBED = int(Status.FIELD_DISTURBED)
_AMBIGUOUS = int(Status.AMBIGUOUS)


@inner_kernel
def _with_course(state: FilterState, field: HeadingSummary) -> HeadingSummary:
    """Join the field's heading to the one that the world's velocity gives.

    Where they differ the field is taken to be disturbed, until the velocity has gone stale.
    """
    core, course = state.core, north.summarise_heading(state.core, state.world)
    unproven = north.unproven_variance(state.world)
    if not (field.is_measured or core.nominal.heading_aided):
        whole = course.variance + unproven
        return HeadingSummary(True, 1.0, course.offset, whole, 0.0, course.drift_variance, 0.0)
    variance = (1.0 - field.weight) ** 2 * core.covariance[HEADING, HEADING]
    variance += field.weight**2 * field.variance
    apart = wrap_angle(field.weight * field.offset - course.offset)
    two_sigma = 0.25 * apart * apart
    own = course.variance + north.staleness(core, state.world) * two_sigma
    share = own / max(own + variance, two_sigma)
    weight = share * field.weight
    return HeadingSummary(
        True,
        1.0,
        course.offset + share * apart,
        (1.0 - share) * (own + unproven + 3.0 * share * two_sigma),
        weight * field.drift,
        weight * field.drift_variance + (1.0 - weight) * course.drift_variance,
        0.0,
    )


@inner_kernel
def _course_overrules_field(state: FilterState) -> bool:
    """Whether the two headings lie more than three sigma apart."""
    if not north.has_heading(state.world):
        return False
    field = heading.summarise_heading(state.core, state.compass.mag)
    course = north.summarise_heading(state.core, state.world)
    apart = wrap_angle(field.weight * field.offset - course.offset)
    return field.is_measured and not contest.is_covered(apart, field.variance + course.variance)


@inner_kernel
def summarise_heading(state: FilterState) -> HeadingSummary:
    core, nominal = state.core, state.core.nominal
    summary = heading.summarise_heading(core, state.compass.mag)
    if north.has_heading(state.world) and not is_aided(nominal):
        return _with_course(state, summary)
    if summary.is_measured or nominal.heading_aided or not nominal.has_gravity:
        return summary
    return vertical_bias.summarise_heading(core, state.accel)


@inner_kernel
def attitude_covariance(state: FilterState, summary: HeadingSummary) -> Matrix:
    """About the core's world axes, with the rivals' shares and the magnetometer's heading."""
    core = state.core
    p = block(core.covariance, ATTITUDE, ATTITUDE)
    if not core.nominal.has_gravity:
        return p
    levelled = levelling.levelled_variance(state.accel)
    if levelled > 0.0:  # the filter hears of it only at the end, to count it once
        tilt = min(levelled, p[0] + p[4])
        p = (tilt, 0.0, 0.0, 0.0, tilt, 0.0, 0.0, 0.0, p[8])
    xx, xy, yy = rival_tilt.tilt_spread(state.accel)
    k = 1.0 - summary.weight
    more = summary.weight**2 * summary.variance + heading.dispute(state.compass.mag)
    return (
        p[0] + xx, p[1] + xy, k * p[2],
        p[3] + xy, p[4] + yy, k * p[5],
        k * p[6], k * p[7], k * k * p[8] + more,
    )  # fmt: skip


@inner_kernel
def _status(state: FilterState, summary: HeadingSummary) -> int:
    nominal, covariance, mag = state.core.nominal, state.core.covariance, state.compass.mag
    largest, spread = max(covariance[0, 0], covariance[1, 1]), rival_tilt.tilt_spread(state.accel)
    bits = _AT_REST if rest.is_at_rest(state.rest) else 0
    is_open = contest.is_open(spread[0] + spread[2], covariance[0, 0] + covariance[1, 1])
    if is_open or heading.dispute(mag) > 0.0:
        bits |= _AMBIGUOUS
    if summary.is_measured and summary.weight > 0.5:
        is_open = heading.is_ambiguous(mag) and not north.has_heading(state.world)
        bits |= _AMBIGUOUS if is_open else 0
    elif nominal.has_gravity and not nominal.heading_aided:
        bits |= _HEADING_UNOBSERVED
    else:
        largest = max(largest, covariance[HEADING, HEADING])
    if largest + nominal.block_noise > CONVERGED_VARIANCE:
        bits |= _CONVERGING
    if heading.is_disturbed(mag) or _course_overrules_field(state):
        bits |= _FIELD_DISTURBED
    return bits


@inner_kernel
def _write_attitude(core: Core, world: Matrix, turn: float, row: Array) -> None:
    """Write the attitude, turned about the vertical, with the errors that the filter cannot see."""
    nominal, settings = core.nominal, core.settings
    q, rate, lag_variance = nominal.quaternion, nominal.rate, 0.0
    if nominal.has_gravity and settings.imu_delay_sigma > 0.0:
        lag_variance = (
            settings.imu_delay_sigma**2 + (levelling.SAMPLING_SIGMA * nominal.period) ** 2
        )
    if settings.imu_delay != 0.0:
        q = multiply(q, from_rotation_vector(scale(rate, settings.imu_delay)))
    matrix = to_matrix(q)
    if turn != 0.0:
        q = multiply((0.0, 0.0, math.sin(0.5 * turn), math.cos(0.5 * turn)), q)
    write_quaternion(row, out.QUATERNION, q)
    body = matrix_product(transpose(matrix), matrix_product(world, matrix))
    # The last term keeps the matrix positive definite when its axes differ by many decades.
    growth = nominal.block_noise + 1e-14 * (body[0] + body[4] + body[8])
    for i in range(3):
        for j in range(i + 1):
            total = body[3 * i + j] + lag_variance * rate[i] * rate[j]
            if i == j:
                total += growth
            row[out.COVARIANCE + 3 * i + j] = row[out.COVARIANCE + 3 * j + i] = total


@inner_kernel
def _write_rate_and_bias(state: FilterState, summary: HeadingSummary, row: Array) -> None:
    """About the vertical, the bias's error is the core's and the summary's, by their weights."""
    core, nominal, weight = state.core, state.core.nominal, summary.weight
    to_body, up = transpose(to_matrix(nominal.quaternion)), vertical(nominal)
    write_vector(row, out.RATE, add_scaled(nominal.rate, up, -weight * summary.drift))
    bias = block(core.covariance, BIAS, BIAS)
    shared = matrix_product(to_body, block(core.covariance, ATTITUDE, BIAS))
    if weight > 0.0:
        kept = add_diagonal(add_outer(ZERO_MATRIX, up, scale(up, -weight)), 1.0)
        bias = matrix_product(kept, matrix_product(bias, kept))
        bias = add_outer(bias, up, scale(up, weight * weight * summary.drift_variance))
        shared = matrix_product(kept, matrix_product(shared, kept))
        shared = add_outer(shared, up, scale(up, weight * weight * summary.covariance))
    for i in range(3):
        for j in range(3):
            total = bias[3 * max(i, j) + min(i, j)]
            row[out.BIAS_COVARIANCE + 3 * i + j] = row[out.RATE_COVARIANCE + 3 * i + j] = total
            row[out.CROSS_COVARIANCE + 3 * i + j] = shared[3 * i + j]
        row[out.RATE_COVARIANCE + 4 * i] += nominal.rate_variance
    row[out.CHI2], row[out.DOF] = nominal.chi2, nominal.dof


@inline_kernel
def write_row(state: FilterState, row: Array) -> None:
    """Fill a whole row, or one of ``TRACK_ROW_SIZE``."""
    core = state.core
    summary = summarise_heading(state)
    world = attitude_covariance(state, summary)
    _write_attitude(core, world, summary.weight * summary.offset, row)
    bias, drift = read_vector(core.value, BIAS), summary.weight * summary.drift
    write_vector(row, out.GYRO_BIAS, add_scaled(bias, vertical(core.nominal), drift))
    row[out.STATUS] = _status(state, summary)
    if len(row) > TRACK_ROW_SIZE:
        _write_rate_and_bias(state, summary, row)
