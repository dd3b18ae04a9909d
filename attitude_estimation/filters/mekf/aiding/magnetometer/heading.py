"""The magnetometer's heading: the leader's, with a variance that covers its rivals."""

import math

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.mekf.aiding.magnetometer import field_model, rivals, shared_bias
from attitude_estimation.filters.mekf.aiding.magnetometer.memory import (
    DISTURBANCE,
    EARNED,
    FIELD,
    KIND,
    Compass,
    Magnetometer,
    explanation,
)
from attitude_estimation.filters.mekf.aiding.summaries import HeadingSummary
from attitude_estimation.filters.mekf.core import contest
from attitude_estimation.filters.mekf.core.covariance import block, reset_states, variance_along
from attitude_estimation.filters.mekf.core.state import BIAS, HEADING, Core, is_aided, vertical
from attitude_estimation.filters.mekf.core.update import turn_heading
from attitude_estimation.geometry.algebra import ZERO, apply, dot, read_vector, subtract, wrap_angle

WEAKEST_HORIZONTAL = 0.01  # of the field's strength; at a magnetic pole there is no north


@inner_kernel
def _weigh_against_core(core: Core, compass: Compass) -> None:
    """Another sensor's heading leads while that sensor is heard, and a contrary field is unused.

    After that the two are rivals, and the field takes over once it has held for the longer.
    """
    nominal, mag = core.nominal, compass.mag
    apart = wrap_angle(mag.offset)
    variance = core.covariance[HEADING, HEADING] + mag.variance
    mag.is_contrary = nominal.heading_aided and not contest.is_covered(apart, variance)
    if is_aided(nominal) or not (mag.is_contrary and mag.has_heading):
        mag.dispute = 0.0
    elif mag.dispute and contest.has_won(mag.dispute_odds):
        nominal.heading_aided = mag.is_contrary = False
        mag.dispute, mag.heading_resets = 0.0, mag.heading_resets + 1
    else:
        held = min(compass.standing[mag.leader, EARNED], nominal.time - nominal.aided_until)
        mag.dispute_odds = held - min(nominal.aided_span, 0.5 * rivals.MEMORY_TIME)
        mag.dispute = 0.25 * apart * apart


@leaf_kernel
def publish(core: Core, compass: Compass) -> None:
    """Call last in a block, when the core's bias will not change again."""
    mag, standing, up = compass.mag, compass.standing, vertical(core.nominal)
    if not mag.has_started:
        return
    leader = explanation(core, compass, mag.leader)
    last_offset, last_variance = mag.offset, mag.variance
    mag.offset, own, jacobian = field_model.heading(leader)
    bias = read_vector(leader.value, BIAS)
    total = variance = spread = drift_variance = 0.0
    for index in range(len(standing)):
        if standing[index, KIND]:
            weight = (
                rivals.relative_weight(standing[index], standing[mag.leader])
                if index != mag.leader
                else 1.0
            )
            rival = explanation(core, compass, index)
            offset, rival_variance, _ = field_model.heading(rival)
            apart = dot(up, subtract(read_vector(rival.value, BIAS), bias))
            total += weight
            variance += weight * rival_variance
            spread += weight * wrap_angle(offset - mag.offset) ** 2
            drift_variance += weight * (apart * apart + variance_along(rival.covariance, BIAS, up))
    north = core.settings.mag_north_sigma**2
    mag.variance = max((variance + spread) / total, own) + north
    jump = wrap_angle(mag.offset - last_offset)
    if mag.has_heading and not contest.is_covered(jump, last_variance):  # cover it, then jump
        mag.offset, mag.variance = last_offset, mag.variance + jump * jump
    mag.is_ambiguous = contest.is_open(spread / total, variance / total + north)
    mag.is_disturbed = standing[mag.leader, DISTURBANCE] > (2.0 * field_model.TOLERANCE) ** 2
    mag.drift = dot(up, subtract(bias, read_vector(core.value, BIAS)))
    mag.drift_variance = max(drift_variance / total, variance_along(leader.covariance, BIAS, up))
    shared = dot(jacobian, apply(block(leader.covariance, FIELD, BIAS), up))
    mag.covariance = shared if own < UNKNOWN_ANGLE_VARIANCE else 0.0
    x, y, z = read_vector(leader.value, FIELD)
    mag.has_heading = mag.has_heading or math.hypot(x, y) > WEAKEST_HORIZONTAL * abs(z)
    core.nominal.north = (
        (math.sin(mag.offset), math.cos(mag.offset), 0.0) if mag.has_heading else ZERO
    )
    _weigh_against_core(core, compass)
    shared_bias.remember(core, mag)


@inner_kernel
def summarise_heading(core: Core, mag: Magnetometer) -> HeadingSummary:
    """At the filter's own time, which may be within a block."""
    nominal = core.nominal
    if not mag.has_heading:
        return HeadingSummary(False, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    offset = mag.offset - nominal.heading_jump - mag.drift * nominal.block_time
    weight = 1.0
    if nominal.heading_aided:
        own = 0.0 if mag.is_contrary else core.covariance[HEADING, HEADING]
        offset, weight = wrap_angle(offset), own / (own + mag.variance)
    return HeadingSummary(
        True, weight, offset, mag.variance, mag.drift, mag.drift_variance, mag.covariance
    )


@inner_kernel
def is_ambiguous(mag: Magnetometer) -> bool:
    return mag.has_heading and mag.is_ambiguous


@inner_kernel
def dispute(mag: Magnetometer) -> float:
    """The variance that covers this heading, where the core's own is published and differs."""
    return mag.dispute


@inner_kernel
def is_disturbed(mag: Magnetometer) -> bool:
    return mag.is_disturbed


def hand_over(core: Core, mag: Magnetometer) -> None:
    """Make this heading the core's own, for a sensor that updates the core. Call between blocks."""
    if mag.has_heading and not core.nominal.heading_aided:
        turn_heading(core, summarise_heading(core, mag).offset)
        reset_states(core, HEADING, 1, math.sqrt(mag.variance))
        core.nominal.heading_aided = True


def lose_heading(core: Core, mag: Magnetometer) -> None:
    """The gyro has stopped, so the field's direction will have to be found again."""
    mag.has_heading = mag.is_disturbed = False
    mag.dispute = 0.0
    core.nominal.heading_noise += UNKNOWN_ANGLE_VARIANCE if mag.has_started else 0.0
