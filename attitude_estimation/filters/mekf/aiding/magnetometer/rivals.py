"""The contest between explanations of the field.

An explanation gains weight for as long as the body moves and the samples lie where it predicted.
Any sample may be a passing magnet, so one that fits no explanation moves no weight, and the
heading goes on by the gyro. While the leader does not fit, rivals to it are started.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.mekf.aiding.magnetometer import field_model, shared_bias
from attitude_estimation.filters.mekf.aiding.magnetometer.memory import (
    DELAY,
    DISTURBANCE,
    EARNED,
    FIELD,
    FIT,
    HARD_IRON,
    KIND,
    LOG_WEIGHT,
    STATES,
    WANDER,
    Compass,
    Magnetometer,
    block_mean,
    explanation,
)
from attitude_estimation.filters.mekf.aiding.summaries import MotionSummary
from attitude_estimation.filters.mekf.core import contest
from attitude_estimation.filters.mekf.core.covariance import (
    add_three_rows,
    inflate_along,
    inflate_covariance,
    reset_states,
    transpose_in_place,
)
from attitude_estimation.filters.mekf.core.state import BIAS, Core, low_pass_weight, vertical
from attitude_estimation.geometry.algebra import (
    Array,
    dot,
    matrix_row,
    norm,
    read_vector,
    scale,
    subtract,
    wrap_angle,
    write_vector,
)

# The kinds of explanation.
FIRST = 1  # the first sample was the Earth's field
OTHER_NORTH = 2  # the field that the leader knows was a local one
SLIP = 3  # the field is the same, and the gyro has erred
MOVED_IRON = 4  # the field is the same, and a magnet has come to move with the body
UNKNOWN_IRON = 5  # neither the field nor the hard iron is known

# A second of motion with a perfect prediction adds one to the log weight.
UNKNOWN_IRON_ODDS = -1.5  # log odds at its start
CHANGE_ODDS = -4.0  # the same for a slip, or for moved iron
MEMORY_TIME = 200.0  # s of motion, over which weight is forgotten
RECENT_TIME = 0.7  # s over which the fit is averaged, and a disturbance remembered
HALF_FIT = 3.0  # the chi-square at which a prediction earns half
MISFIT = 0.2
DISTURBANCE_TIME = 0.4  # s for which a passing magnet's residual stays alike
LARGEST_DISTURBANCE = 4.0  # that is remembered
IRON_SIGMA = 0.5  # of the sample or the residual that it is to explain
SLIP_BIAS = 0.005  # rad/s; a wrong bias may be what lost the heading


@inner_kernel
def _enter(standing: Array, kind: int, log_weight: float) -> None:
    standing[KIND], standing[LOG_WEIGHT], standing[FIT] = kind, log_weight, 1.0
    standing[EARNED] = standing[DISTURBANCE] = 0.0


@inner_kernel
def _copy(compass: Compass, source: int, target: int) -> None:
    for i in range(STATES):
        compass.value[target, i] = compass.value[source, i]
        for j in range(STATES):
            compass.covariance[target, i, j] = compass.covariance[source, i, j]


@leaf_kernel
def _take_field(rival: Core, mag: Magnetometer, tilt_variance: float) -> None:
    """Make this block's sample the field: field = sample - R hard iron - wander."""
    seen, rows = field_model.seen_field(rival, mag), rival.covariance
    size = max(norm(seen), 1e-6 * norm(block_mean(mag, mag.body_sum)))
    reset_states(rival, WANDER, 3, rival.settings.mag_wander * size)
    reset_states(rival, FIELD, 3, math.sqrt(field_model.TOLERANCE**2 + tilt_variance) * size)
    write_vector(rival.value, FIELD, seen)
    for side in range(2):
        if side:
            transpose_in_place(rows)
        for i in range(3):
            weights = block_mean(mag, matrix_row(mag.rotation_sum, i))
            add_three_rows(rows, FIELD + i, HARD_IRON, scale(weights, -1.0))
            for j in range(STATES):
                rows[FIELD + i, j] -= rows[WANDER + i, j]


@inner_kernel
def _forget_iron(rival: Core, mag: Magnetometer) -> None:
    reset_states(rival, HARD_IRON, 3, IRON_SIGMA * norm(block_mean(mag, mag.body_sum)))
    reset_states(rival, DELAY, 1, mag.first_delay_sigma)
    rival.value[DELAY] = mag.first_delay


@leaf_kernel
def start(core: Core, compass: Compass, motion: MotionSummary) -> None:
    """From this block's samples alone: one explanation without hard iron, and one with any."""
    mag, standing = compass.mag, compass.standing
    iron = scale(mag.first_iron, mag.strength)
    size = norm(subtract(block_mean(mag, mag.body_sum), iron))
    for index in range(2):
        rival = explanation(core, compass, index)
        reset_states(rival, 0, STATES, 0.0)
        shared_bias.adopt(rival, core)
        _forget_iron(rival, mag)
        if index == 0:
            reset_states(rival, HARD_IRON, 3, core.settings.hard_iron_sigma * size)
            write_vector(rival.value, HARD_IRON, iron)
        _take_field(rival, mag, motion.tilt_variance)
    _enter(standing[0], FIRST, 0.0)
    has_iron = core.settings.hard_iron_sigma > 0.0
    _enter(standing[1], UNKNOWN_IRON if has_iron else 0, UNKNOWN_IRON_ODDS)
    mag.has_started, mag.leader = True, 0


@inner_kernel
def _fit(chi2: float) -> float:
    return 1.0 / (1.0 + (chi2 / HALF_FIT) ** 2)


@inner_kernel
def score(standing: Array, chi2: float, disturbance: float, span: float, pace: float) -> None:
    """Weigh one prediction. ``pace`` is one in motion, and less when the body is still."""
    fit, travel = _fit(chi2), span * pace
    gain, keep = fit * travel, 1.0 - travel / MEMORY_TIME
    standing[LOG_WEIGHT] = keep * standing[LOG_WEIGHT] + gain
    standing[EARNED] = keep * standing[EARNED] + gain
    standing[FIT] += low_pass_weight(span, RECENT_TIME) * (fit - standing[FIT])
    remembered = standing[DISTURBANCE] * (1.0 - low_pass_weight(span, RECENT_TIME))
    standing[DISTURBANCE] = max(min(disturbance, LARGEST_DISTURBANCE), remembered)


@inner_kernel
def disturbance_density(standing: Array, index: int, latest: float) -> float:
    """The disturbance that one explanation sees, times how long it stays alike.

    One that another explanation has long predicted is a lasting one, and will not average out.
    """
    held = 0.0
    for other in range(len(standing)):
        if standing[other, KIND]:
            better = standing[other, FIT] - 2.0 * standing[index, FIT]
            held = max(held, better * standing[other, EARNED])
    duration = DISTURBANCE_TIME + 0.5 * held
    return float(max(latest, standing[index, DISTURBANCE]) * duration)


@inner_kernel
def relative_weight(rival: Array, leader: Array) -> float:
    """For the covariance. Each argument is a row of the standing.

    A disturbance may last for any time. So a rival that fits now is never dismissed by the odds
    alone, and has a weight that grows with how long it has held.
    """
    held = rival[EARNED] / (rival[EARNED] + max(leader[LOG_WEIGHT], 0.0) + 1.0)
    odds = contest.relative_weight(rival[LOG_WEIGHT] - leader[LOG_WEIGHT])
    return float(max(odds, (rival[FIT] * held) ** 2))


@inner_kernel
def choose_leader(core: Core, compass: Compass) -> None:
    mag, standing, best = compass.mag, compass.standing, compass.mag.leader
    for index in range(len(standing)):
        if standing[index, KIND] and standing[index, LOG_WEIGHT] > standing[best, LOG_WEIGHT]:
            best = index
    if contest.has_won(standing[best, LOG_WEIGHT] - standing[mag.leader, LOG_WEIGHT]):
        offset, variance, _ = field_model.heading(explanation(core, compass, best))
        jump = 0.5 * wrap_angle(offset - mag.offset)  # of each from their middle
        if standing[best, KIND] != FIRST and contest.is_open(jump * jump, variance):
            mag.heading_resets += 1
        mag.leader = best


@inner_kernel
def _is_wanted(core: Core, compass: Compass, kind: int) -> bool:
    """Whether this kind could explain the sample, and no explanation of it does yet."""
    mag, standing = compass.mag, compass.standing
    for index in range(len(standing)):
        if standing[index, KIND] == kind and standing[index, FIT] > MISFIT:
            return False
    if kind != SLIP:
        return kind == OTHER_NORTH or core.settings.hard_iron_sigma > 0.0
    leader = explanation(core, compass, mag.leader)
    (x, y, z), (east, north, up) = (
        field_model.seen_field(leader, mag),
        read_vector(leader.value, FIELD),
    )
    unlike = (math.hypot(x, y) - math.hypot(east, north)) ** 2 + (z - up) ** 2
    return unlike < field_model.TOLERANCE**2 * field_model.squared_strength(leader)


@inner_kernel
def _weakest(compass: Compass) -> int:
    """A free place, or else that of the rival that neither fits nor has earned much."""
    standing, weakest, least = compass.standing, 0, math.inf
    for index in range(len(standing)):
        worth = standing[index, EARNED] if standing[index, KIND] else -1.0
        if standing[index, FIT] > MISFIT and standing[index, KIND]:
            worth += MEMORY_TIME
        if index != compass.mag.leader and worth < least:
            weakest, least = index, worth
    return weakest


@inner_kernel
def _start_rival(core: Core, compass: Compass, kind: int, motion: MotionSummary) -> None:
    """One that keeps the leader's field keeps its weight too, less the odds against the change.

    One with another field has the leader's weight against it, so it must hold for twice as long.
    """
    mag, index = compass.mag, _weakest(compass)
    _copy(compass, mag.leader, index)
    rival, log_weight = explanation(core, compass, index), compass.standing[mag.leader, LOG_WEIGHT]
    residual = subtract(field_model.seen_field(rival, mag), read_vector(rival.value, FIELD))
    if kind == MOVED_IRON:
        inflate_covariance(rival.covariance, HARD_IRON, 3, IRON_SIGMA**2 * dot(residual, residual))
        log_weight += CHANGE_ODDS
    elif kind == SLIP:
        field_model.add_heading_noise(rival, UNKNOWN_ANGLE_VARIANCE)
        inflate_along(rival.covariance, BIAS, vertical(core.nominal), SLIP_BIAS**2)
        log_weight += CHANGE_ODDS
    else:
        log_weight = -max(log_weight, 0.0)
        if kind == UNKNOWN_IRON:
            log_weight += UNKNOWN_IRON_ODDS
            _forget_iron(rival, mag)
        shared_bias.adopt(rival, core)  # what the leader's field said of the bias is suspect too
        _take_field(rival, mag, motion.tilt_variance)
    _enter(compass.standing[index], kind, log_weight)


@inner_kernel
def challenge(core: Core, compass: Compass, motion: MotionSummary) -> None:
    """While the leader does not fit, start a rival of the first kind that is wanted."""
    if compass.standing[compass.mag.leader, FIT] > MISFIT:
        return
    for kind in (SLIP, OTHER_NORTH, MOVED_IRON, UNKNOWN_IRON):
        if _is_wanted(core, compass, kind):
            _start_rival(core, compass, kind, motion)
            return
