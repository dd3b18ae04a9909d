"""The contest between models of motion.

Each rival is a whole ``Navigator`` under another model, and is weighed by the likelihood of the
velocities that it has integrated. The carried one, and the one with the leader's own model, are
fresh starts: they doubt the tilt, the gyro's bias and all else that gravity has taught.

A rival that is far behind sleeps, which saves its time. The motion may change, so its odds creep
back, and it starts again from the leader. It does so the sooner, the worse the leader fits.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.filters.mekf import navigator as navigation
from attitude_estimation.filters.mekf.aiding.motion import (
    cruise,
    gravity,
    levelling,
    memory as accelerometer,
)
from attitude_estimation.filters.mekf.aiding.motion.models import CARRIED, FLYING, MODELS, WHEELED
from attitude_estimation.filters.mekf.aiding.summaries import FieldSummary
from attitude_estimation.filters.mekf.core import contest
from attitude_estimation.filters.mekf.core.covariance import inflate_covariance
from attitude_estimation.filters.mekf.core.state import ATTITUDE, BIAS, is_aided, vertical
from attitude_estimation.filters.mekf.core.update import turn_heading
from attitude_estimation.filters.mekf.sources import (
    BEST_ODDS,
    IS_AWAKE,
    IS_CANDIDATE,
    LOG_ODDS,
    SLEEPING_ODDS,
    FilterState,
    assign_navigator,
    leader_of,
    rival_of,
)
from attitude_estimation.geometry.algebra import ZERO, add, dot, read_vector, wrap_angle
from attitude_estimation.geometry.quaternion import conjugate, multiply, rotate
from attitude_estimation.parameters.inputs import GRAVITY

TEMPER = 0.5  # of the log likelihood, since errors last longer than the models say
WAKING_ODDS = -5.0  # while the leader fits
FRESH_ODDS = -8.0  # that a vehicle's gyro has an unusual bias
PATIENCE = 10.0  # log odds; a leader whose speed has lately run away may only seem to fit now
CREEP = 0.15  # log odds a second
NOTABLE_MISFIT = 0.1  # m²/s²; each lowers the odds at which a rival wakes by one
# A fresh start can fit the first seconds of any manoeuvre, so it has to fit for longer than that.
FASTEST_FRESH_GAIN = 1.2  # log odds a second
MISFIT_COST = 0.4  # log odds a second, for each m²/s² of a fresh start's misfit
FRESH_SIGMA = 0.05  # rad of tilt, and rad/s of bias
LARGEST_LEAN = 0.2  # rad; more doubt would have the rival level itself


@inner_kernel
def is_awake(state: FilterState, model: int) -> bool:
    return bool(state.rivals.standing[model, IS_AWAKE])


@inner_kernel
def any_is_awake(state: FilterState) -> bool:
    awake = 0.0
    for model in range(len(state.rivals.standing)):
        awake += state.rivals.standing[model, IS_AWAKE]
    return awake > 0.0


@inner_kernel
def stop(state: FilterState) -> None:
    """For when the leader is told something that the rivals are not. They keep their odds."""
    for model in range(len(state.rivals.standing)):
        state.rivals.standing[model, IS_AWAKE] = 0.0
    accelerometer.set_model_spread(state.accel, ZERO)


@inner_kernel
def expect_vehicle(state: FilterState, is_world: bool) -> None:
    """What has a sensor for its velocity is seldom carried."""
    model, standing = FLYING if is_world else WHEELED, state.rivals.standing
    if accelerometer.model_of(state.accel) == CARRIED and standing[model, IS_CANDIDATE]:
        standing[model, LOG_ODDS] = max(standing[model, LOG_ODDS], 2.0 * contest.WINNING_ODDS)


@inner_kernel
def judging_density(state: FilterState) -> float:
    """Likelihoods compare only under one noise. It is that of whichever model fits best."""
    density = gravity.speed_noise_density(state.core, state.accel)
    for model in range(MODELS):
        if is_awake(state, model):
            rival = rival_of(state, model)
            density = min(density, gravity.speed_noise_density(rival.core, rival.accel))
    return density


@inner_kernel
def _take_over(state: FilterState, model: int) -> None:
    """The core's yaw, which is arbitrary, stays where it is.

    The old leader becomes a rival, unless a fresh start of its model is doing well.
    """
    leader, rival, standing = leader_of(state), rival_of(state, model), state.rivals.standing
    ours, theirs = leader.core.nominal, rival.core.nominal
    between = multiply(ours.quaternion, conjugate(theirs.quaternion))
    turn_heading(rival.core, wrap_angle(2.0 * math.atan2(between[2], between[3])))
    theirs.heading_jump, theirs.north = ours.heading_jump, ours.north
    accelerometer.inherit(rival.accel, leader.accel)
    odds, old = standing[model, LOG_ODDS], accelerometer.model_of(leader.accel)
    for other in range(MODELS):
        standing[other, LOG_ODDS] -= odds
    if old != model and not (is_awake(state, old) and standing[old, LOG_ODDS] > 2 * WAKING_ODDS):
        assign_navigator(rival_of(state, old), leader)
        standing[old, LOG_ODDS], standing[old, IS_AWAKE] = -odds, 1.0
        standing[old, BEST_ODDS] = math.inf
    assign_navigator(leader, rival)
    standing[model, LOG_ODDS], standing[model, IS_AWAKE] = SLEEPING_ODDS, 0.0


@inner_kernel
def _winner(state: FilterState) -> int:
    """By the odds that were last published. Negative if there is none."""
    standing, best = state.rivals.standing, -1
    for model in range(MODELS):
        odds = standing[model, LOG_ODDS]
        has_won = is_awake(state, model) and contest.has_won(odds)
        if has_won and (best < 0 or odds > standing[best, LOG_ODDS]):
            best = model
    return best


@leaf_kernel
def close_block(
    state: FilterState, field: FieldSummary, density: float, leader_likelihood: float
) -> bool:
    """Close the rivals' block, and weigh them. Returns whether one has taken over.

    Call when the leader has started its next block.
    """
    standing, winner = state.rivals.standing, _winner(state)
    worst = SLEEPING_ODDS - PATIENCE * gravity.runaway(state.accel)
    for model in range(MODELS):
        if not is_awake(state, model):
            continue
        rival = rival_of(state, model)
        navigation.predict(rival, field)
        navigation.share_doubts(rival, leader_of(state))
        gain = TEMPER * (navigation.correct(rival, density)[1] - leader_likelihood)
        if _is_fresh(state, model):
            elapsed = rival.core.nominal.block_time
            gain -= MISFIT_COST * elapsed * gravity.whole_misfit(rival.accel)
            standing[model, BEST_ODDS] += FASTEST_FRESH_GAIN * elapsed
            gain = min(gain, standing[model, BEST_ODDS] - standing[model, LOG_ODDS])
        navigation.start_block(rival)
        if winner < 0 and not levelling.is_levelling(state.accel):
            standing[model, LOG_ODDS] += gain
        if levelling.is_levelling(rival.accel) or not standing[model, LOG_ODDS] > worst:
            standing[model, LOG_ODDS], standing[model, IS_AWAKE] = SLEEPING_ODDS, 0.0
    takes_over = winner >= 0 and is_awake(state, winner)
    if takes_over:
        _take_over(state, winner)
    return takes_over


@inner_kernel
def _is_due(state: FilterState, model: int, elapsed: float) -> bool:
    """Whether a sleeping rival is to wake. Its odds creep meanwhile."""
    standing, leading = state.rivals.standing[model], accelerometer.model_of(state.accel)
    if model == leading != CARRIED:  # later, it would take every manoeuvre for a bias
        standing[LOG_ODDS] = FRESH_ODDS
        return accelerometer.take_bias_assumption(state.accel)
    standing[LOG_ODDS] = max(standing[LOG_ODDS], min(standing[LOG_ODDS] + CREEP * elapsed, -1.0))
    need = gravity.misfit(state.accel) / NOTABLE_MISFIT
    if model != CARRIED:  # a walker's steady misfit is no news
        need = math.inf if leading != CARRIED else gravity.new_misfit(state.accel) / NOTABLE_MISFIT
    threshold = max(WAKING_ODDS - need, SLEEPING_ODDS + 2.0 * CREEP)
    return bool(standing[LOG_ODDS] > threshold and (need > 1.0 or model != leading))


@inner_kernel
def _is_fresh(state: FilterState, model: int) -> bool:
    return model == CARRIED or model == accelerometer.model_of(state.accel)


@inner_kernel
def _wake(state: FilterState, model: int) -> None:
    """The leader may already have taken some of an acceleration for a tilt."""
    rival = rival_of(state, model)
    assign_navigator(rival, leader_of(state))
    accelerometer.take_up_model(rival.accel, model)
    lean = FRESH_SIGMA**2 * gravity.misfit(state.accel)
    if _is_fresh(state, model):
        bias = read_vector(rival.core.value, BIAS)
        lean += FRESH_SIGMA**2 + (accelerometer.horizontal_force(rival.accel) / GRAVITY) ** 2
        inflate_covariance(rival.core.covariance, BIAS, 3, FRESH_SIGMA**2 + dot(bias, bias))
        accelerometer.start_afresh(rival.core, rival.accel)
    else:
        cruise.begin(rival.core, rival.accel)
    inflate_covariance(rival.core.covariance, ATTITUDE, 2, min(lean, LARGEST_LEAN**2))
    standing = state.rivals.standing[model]
    standing[IS_AWAKE], standing[BEST_ODDS] = 1.0, max(standing[LOG_ODDS], FRESH_ODDS)


@inner_kernel
def _cover(state: FilterState) -> None:
    """Find what the mixture's covariance of the tilt has beyond the leader's own."""
    core, total, xx, xy, yy = state.core, 1.0, 0.0, 0.0, 0.0
    own = core.covariance[0, 0] + core.covariance[1, 1]
    for model in range(MODELS):
        if is_awake(state, model):
            rival = rival_of(state, model).core
            weight = contest.relative_weight(state.rivals.standing[model, LOG_ODDS])
            east, north, up = rotate(core.nominal.quaternion, vertical(rival.nominal))
            across = math.hypot(east, north)
            stretch = math.atan2(across, up) / across if across > 0.0 else 0.0
            x, y = stretch * north, -stretch * east
            wider = 0.5 * max(rival.covariance[0, 0] + rival.covariance[1, 1] - own, 0.0)
            total += weight
            xx, yy = xx + weight * (x * x + wider), yy + weight * (y * y + wider)
            xy += weight * x * y
    spread = add(
        cruise.unmodelled_variance(core, state.accel), (xx / total, xy / total, yy / total)
    )
    accelerometer.set_model_spread(state.accel, spread)


@leaf_kernel
def start_block(state: FilterState, elapsed: float) -> None:
    """Choose the rivals for the next block, and cover them."""
    accel, standing = state.accel, state.rivals.standing
    if levelling.is_levelling(accel) or gravity.is_steady(accel) or is_aided(state.core.nominal):
        stop(state)
        return
    for model in range(MODELS):
        is_asleep = standing[model, IS_CANDIDATE] and not is_awake(state, model)
        if is_asleep and _is_due(state, model, elapsed):
            _wake(state, model)
    _cover(state)
