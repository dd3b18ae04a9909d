"""Rest: when the body is still, the gyro reads its own bias.

A steady gyro may also be a steady turn. So the reading must fit what is known of the bias, and
gravity and the field must stay put in the body. If they turn out to have drifted, the doubt
that rest had removed is put back.
"""

import math

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.core import (
    absorb,
    blend,
    fraction,
    innovate,
    largest_variance,
    spare_tilt,
    update,
    variance_along,
    vertical,
    widen,
    widen_along,
)
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import (
    ZERO,
    Vector,
    cross,
    dot,
    norm,
    perpendicular,
    read_vector,
    scale,
    subtract,
    unit,
    write_vector,
)

SMOOTHING_TIME = 0.5  # s
STEADY_RATE = 0.015  # rad/s from the mean, in one block; a hand's tremor is more
STEADY_FORCE = 0.3  # m/s² from the mean, in one block
LARGEST_BIAS = 0.2  # rad/s
TILT_DRIFT = 0.01  # rad
TURN_DRIFT = 0.03  # rad
GATE = 4.0  # standard deviations
CONFIRM_TIME = 2.0  # s
REOPEN_TIME = 8.0  # s


@leaf_kernel
def _is_steady(core: Core, gyro: Vector, force: Vector) -> bool:
    memory = core.memory
    elapsed = memory[at.ELAPSED]
    shake = subtract(gyro, read_vector(memory, at.STEADY_GYRO))
    jolt = subtract(force, read_vector(memory, at.STEADY_FORCE))
    weight = fraction(elapsed, min(SMOOTHING_TIME, memory[at.STEADY_TIME]))
    blend(memory, at.STEADY_GYRO, gyro, weight)
    blend(memory, at.STEADY_FORCE, force, weight)
    if memory[at.MAG_COUNT] > 0.0:
        field = scale(read_vector(memory, at.MAG_SUM), 1.0 / memory[at.MAG_COUNT])
        span = min(SMOOTHING_TIME, memory[at.STEADY_TIME])
        blend(memory, at.STEADY_MAG, field, fraction(memory[at.MAG_AGE] + elapsed, span))
    if memory[at.STEADY_TIME] > 0.0:
        scatter = dot(shake, shake) / 3.0 * elapsed
        memory[at.GYRO_SCATTER] += weight * (scatter - memory[at.GYRO_SCATTER])
    else:
        memory[at.GYRO_SCATTER] = 0.0
        return True
    return norm(shake) < STEADY_RATE and norm(jolt) < STEADY_FORCE and norm(gyro) < LARGEST_BIAS


@leaf_kernel
def _has_field(core: Core) -> bool:
    memory = core.memory
    return bool(memory[at.FIELD_KNOWN] and memory[at.MAG_AGE] < 2.0 * SMOOTHING_TIME)


@leaf_kernel
def _watch_for_drift(core: Core, up: Vector) -> None:
    memory = core.memory
    watched = max(memory[at.STEADY_TIME] - core.tuning[at.REST_TIME], SMOOTHING_TIME)
    tilted = norm(cross(up, unit(read_vector(memory, at.ANCHOR_FORCE))))
    if tilted > TILT_DRIFT and not memory[at.TILTING]:
        memory[at.TILTING] = 1.0
        doubt = min((3.0 * tilted / watched) ** 2, memory[at.BIAS_VARIANCE_BEFORE])
        widen(core.covariance, at.BIAS, 3, doubt)
    if memory[at.TURNING] or not _has_field(core):
        return
    field, anchor = read_vector(memory, at.STEADY_MAG), read_vector(memory, at.ANCHOR_MAG)
    if anchor == ZERO:
        write_vector(memory, at.ANCHOR_MAG, field)
        return
    east = cross(field, up)
    change = subtract(field, anchor)
    sideways = dot(change, unit(east))
    noise = math.sqrt(memory[at.MAG_SCATTER] / SMOOTHING_TIME)
    least = max(TURN_DRIFT * norm(east), GATE * noise)
    if not memory[at.DRIFT_SEEN_AT]:
        memory[at.DRIFT_SEEN_AT] = watched if abs(sideways) > least else 0.0
        return
    # A turn goes on at its own pace, and moves the field only sideways. A magnet does neither.
    growth = watched / memory[at.DRIFT_SEEN_AT]
    if watched < memory[at.DRIFT_SEEN_AT] + CONFIRM_TIME:
        return
    memory[at.DRIFT_SEEN_AT] = 0.0
    if abs(sideways) < least:
        return
    if abs(sideways) > 2.0 * growth * least or dot(change, change) > 2.0 * sideways * sideways:
        write_vector(memory, at.ANCHOR_MAG, field)
        return
    memory[at.TURNING] = 1.0
    turned = sideways / norm(east)
    doubt = min((3.0 * turned / watched) ** 2, memory[at.BIAS_VARIANCE_BEFORE])
    widen_along(core.covariance, at.BIAS, up, doubt)
    core.covariance[at.HEADING, at.HEADING] += doubt * watched * watched / 4.0


@leaf_kernel
def _noise_density(core: Core) -> float:
    return float(max(core.memory[at.GYRO_SCATTER], core.tuning[at.GYRO_NOISE] ** 2))


@leaf_kernel
def _fits_bias(core: Core, axis: Vector, may_reopen: bool) -> bool:
    memory = core.memory
    excess = subtract(read_vector(memory, at.STEADY_GYRO), read_vector(core.value, at.BIAS))
    covariance, drift, upward = core.covariance, at.HEADING_DRIFT, dot(axis, vertical(core))
    square = (dot(excess, axis) - upward * core.value[drift]) ** 2
    variance = variance_along(covariance, at.BIAS, axis) + upward**2 * covariance[drift, drift]
    variance += 2.0 * upward * dot(axis, read_vector(covariance[drift], at.BIAS))
    if square < GATE**2 * (variance + _noise_density(core) / (2.0 * SMOOTHING_TIME)):
        return True
    if may_reopen:
        widen_along(core.covariance, at.BIAS, axis, square)
    return may_reopen


@leaf_kernel
def prepare(core: Core) -> None:
    """Decide whether the body is at rest."""
    memory, covariance = core.memory, core.covariance
    elapsed, needed = memory[at.ELAPSED], core.tuning[at.REST_TIME]
    memory[at.AT_REST] = 0.0
    if needed == 0.0 or memory[at.FORCE_TIME] <= 0.0 or memory[at.TIME] < memory[at.AIDED_UNTIL]:
        return
    gyro = scale(read_vector(memory, at.GYRO_SUM), 1.0 / elapsed)
    force = scale(read_vector(memory, at.FORCE_SUM), 1.0 / memory[at.FORCE_TIME])
    if not _is_steady(core, gyro, force):
        memory[at.STEADY_TIME] = 0.0
        return
    waiting = memory[at.STEADY_TIME] < needed
    memory[at.STEADY_TIME] += elapsed
    if waiting:
        write_vector(memory, at.ANCHOR_FORCE, read_vector(memory, at.STEADY_FORCE))
        anchor = read_vector(memory, at.STEADY_MAG) if _has_field(core) else ZERO
        write_vector(memory, at.ANCHOR_MAG, anchor)
        memory[at.TILTING] = memory[at.TURNING] = memory[at.DRIFT_SEEN_AT] = 0.0
        memory[at.BIAS_VARIANCE_BEFORE] = largest_variance(covariance, at.BIAS)
        return
    up = unit(read_vector(memory, at.STEADY_FORCE))
    _watch_for_drift(core, up)
    if memory[at.TILTING] or up == ZERO:
        return
    long_still = memory[at.STEADY_TIME] > REOPEN_TIME
    side = perpendicular(up)
    if not (_fits_bias(core, side, long_still) and _fits_bias(core, cross(up, side), long_still)):
        return
    # With nothing to show a turn about the vertical, the smaller bias is the likelier one.
    reading = abs(dot(read_vector(memory, at.STEADY_GYRO), up))
    smaller = reading < 0.5 * abs(dot(read_vector(core.value, at.BIAS), up))
    confirmed = _has_field(core) and memory[at.STEADY_TIME] > 4.0 * REOPEN_TIME
    if not memory[at.TURNING] and _fits_bias(core, up, confirmed or (long_still and smaller)):
        memory[at.AT_REST] = 1.0


@leaf_kernel
def fuse(core: Core) -> None:
    memory = core.memory
    if not memory[at.AT_REST]:
        return
    elapsed = memory[at.ELAPSED]
    variance = _noise_density(core) / elapsed
    for i in range(3):
        core.work[at.SENSITIVITY, at.BIAS + i] = 1.0
        update(core, memory[at.GYRO_SUM + i] / elapsed - core.value[at.BIAS + i], variance)
    core.work[at.SENSITIVITY, at.HEADING_DRIFT] = 1.0
    innovation, total = innovate(core, -core.value[at.HEADING_DRIFT], variance)
    if not core.tuning[at.SMOOTHING]:
        spare_tilt(core)
    absorb(core, innovation, total)
