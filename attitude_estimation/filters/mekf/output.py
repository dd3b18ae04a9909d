"""From the filter's state to an estimate's row."""

from attitude_estimation import estimates as out
from attitude_estimation.compilation.kernels import inline_kernel, inner_kernel
from attitude_estimation.estimates import Status
from attitude_estimation.filters.mekf.aiding.magnetometer import alignment, field_model
from attitude_estimation.filters.mekf.aiding.magnetometer.fusion import published_covariance
from attitude_estimation.filters.mekf.aiding.motion import levelling, rest
from attitude_estimation.filters.mekf.core.covariance import block
from attitude_estimation.filters.mekf.core.state import (
    ATTITUDE,
    BIAS,
    CONVERGED_VARIANCE,
    HEADING,
    Core,
    vertical,
)
from attitude_estimation.filters.mekf.sources import FilterState
from attitude_estimation.geometry.algebra import (
    ZERO,
    Array,
    Matrix,
    Vector,
    add,
    matrix_product,
    read_vector,
    scale,
    subtract,
    transpose,
    write_vector,
)
from attitude_estimation.geometry.quaternion import (
    Quaternion,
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


@inner_kernel
def attitude_covariance(state: FilterState) -> Matrix:
    """About world axes. The filter hears of a levelled tilt only at the end, to count it once."""
    covariance, tilt = state.core.covariance, levelling.levelled_variance(state.accel)
    if not tilt > 0.0:
        return block(covariance, ATTITUDE, ATTITUDE)
    tilt = min(tilt, covariance[0, 0] + covariance[1, 1])
    heading, ratio = covariance[HEADING, HEADING], alignment.tilt_to_heading(state.mag)
    if ratio > 0.0:
        heading = min(heading, tilt * ratio)
    return tilt, 0.0, 0.0, 0.0, tilt, 0.0, 0.0, 0.0, heading


@inner_kernel
def status(state: FilterState) -> int:
    nominal, covariance = state.core.nominal, state.core.covariance
    largest = max(covariance[0, 0], covariance[1, 1])
    bits = _AT_REST if rest.is_at_rest(state.rest) else 0
    if nominal.has_gravity and not nominal.heading_aided:
        bits |= _HEADING_UNOBSERVED
    elif not alignment.has_heading(state.mag):
        largest = max(largest, covariance[2, 2])
    if largest + nominal.block_noise > CONVERGED_VARIANCE:
        bits |= _CONVERGING
    if field_model.is_disturbed(state.mag):
        bits |= _FIELD_DISTURBED
    return bits


@inner_kernel
def write_attitude(
    state: FilterState, q: Quaternion, world: Matrix, growth: float, rate: Vector, row: Array
) -> None:
    """Write q and its covariance, adding the errors that the filter cannot see."""
    nominal, settings = state.core.nominal, state.core.settings
    lag_variance = 0.0
    if nominal.has_gravity:
        lag_variance = settings.imu_delay_sigma**2
        if lag_variance > 0.0:
            lag_variance += (levelling.SAMPLING_SIGMA * nominal.period) ** 2
        world = published_covariance(state.core, state.mag, world)
    if settings.imu_delay != 0.0:
        q = multiply(q, from_rotation_vector(scale(rate, settings.imu_delay)))
    write_quaternion(row, out.QUATERNION, q)
    matrix = to_matrix(q)
    body = matrix_product(transpose(matrix), matrix_product(world, matrix))
    # The last term keeps the matrix positive definite when its axes differ by many decades.
    growth += 1e-14 * (body[0] + body[4] + body[8])
    for i in range(3):
        for j in range(i + 1):
            total = body[3 * i + j] + lag_variance * rate[i] * rate[j]
            if i == j:
                total += growth
            row[out.COVARIANCE + 3 * i + j] = row[out.COVARIANCE + 3 * j + i] = total


@inner_kernel
def _drift(core: Core) -> Vector:
    """The part of the bias that is kept as a drift of the heading, in body axes."""
    if not core.nominal.has_gravity:
        return ZERO
    return scale(vertical(core.nominal), core.value[core.settings.heading_drift])


@inner_kernel
def _write_rate_and_bias(core: Core, row: Array) -> None:
    nominal, p = core.nominal, core.covariance
    write_vector(row, out.RATE, subtract(nominal.rate, _drift(core)))
    matrix = to_matrix(nominal.quaternion)
    drift, up = 0, ZERO
    if nominal.has_gravity:
        drift, up = core.settings.heading_drift, vertical(nominal)
    for i in range(3):
        for j in range(3):
            a, b = BIAS + i, BIAS + j
            bias = p[a, b] + (up[i] * p[drift, b] + up[j] * p[drift, a])
            bias += up[i] * up[j] * p[drift, drift]
            shared = 0.0
            for k in range(3):
                shared += matrix[3 * k + i] * (p[k, b] + up[j] * p[k, drift])
            row[out.BIAS_COVARIANCE + 3 * i + j] = row[out.RATE_COVARIANCE + 3 * i + j] = bias
            row[out.CROSS_COVARIANCE + 3 * i + j] = shared
        row[out.RATE_COVARIANCE + 4 * i] += nominal.rate_variance
    row[out.CHI2], row[out.DOF] = nominal.chi2, nominal.dof


@inline_kernel
def write_row(state: FilterState, row: Array) -> None:
    """Fill a whole row, or one of ``TRACK_ROW_SIZE``."""
    core, nominal = state.core, state.core.nominal
    world = attitude_covariance(state)
    write_attitude(state, nominal.quaternion, world, nominal.block_noise, nominal.rate, row)
    write_vector(row, out.GYRO_BIAS, add(read_vector(core.value, BIAS), _drift(core)))
    row[out.STATUS] = status(state)
    if len(row) > TRACK_ROW_SIZE:
        _write_rate_and_bias(core, row)
