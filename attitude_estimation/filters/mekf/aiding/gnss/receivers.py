"""GNSS carrier phases in the MEKF: what is remembered of each receiver, and when to search.

Integers are held from epoch to epoch and tested each time. Those of a new or slipped channel
come from the prediction where it is sharp enough, and from a search where it is not. What a
search finds is used only once it has passed its probation.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.filters.base import Outcome, Phases
from attitude_estimation.filters.mekf.aiding.gnss.host import Host, Snapshot
from attitude_estimation.filters.mekf.aiding.gnss.prediction import ReceiverStates
from attitude_estimation.filters.mekf.aiding.gnss.update import Attempt, PhaseUpdate
from attitude_estimation.filters.mekf.core.covariance import inflate_covariance, reset_states
from attitude_estimation.filters.mekf.core.state import attitude_at
from attitude_estimation.filters.mekf.core.uncertainty import LOOSE, attitude_variance
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.solvers.gnss.epoch import UNKNOWN_BIAS
from attitude_estimation.solvers.gnss.integers import MISFIT
from attitude_estimation.solvers.gnss.probation import Probation, with_advice
from attitude_estimation.solvers.gnss.solve import checked_epoch

MOST_BASELINES = 16
"""Over all receivers and carriers, since each may add a state to the filter."""

# A search that fails would soon fail again. One that finds too many candidates is also slow, so
# its pause doubles each time.
SHORTEST_PAUSE, LONGEST_PAUSE = 0.95, 8.0  # s
FEWEST_FITS = 3  # epochs in a row that a fresh start must fit, before it takes over
LONGEST_HOLD = 30.0  # s of silence, after which lock is taken to be lost

Integers = dict[int, Array]
"""For each satellite, its integer on each baseline, or NaN."""


@dataclass(frozen=True)
class Dispute:
    """Epochs in a row that contradict the filter, and what the filter was like at the first."""

    since: float
    variance: float
    aided_until: float
    integers: Integers
    """Those that fit the phases if the filter is wrong."""
    fits: int = 0
    probation: Probation = Probation()


@dataclass(frozen=True)
class Receiver:
    time: float
    biases: range = range(0)
    bias_sigma: float = 0.0
    integers: Integers = field(default_factory=dict)
    next_search: float = -math.inf
    pause: float = 0.0
    dispute: Dispute | None = None
    probation: Probation = Probation()


Receivers = Mapping[tuple[tuple[str, str], float, int], Receiver]
"""By sensor, wavelength and count of baselines. It is replaced and never changed, for snapshots."""


def _held(integers: Integers, phases: Phases) -> Array:
    """The integers that the message gives, or else those whose lock is unbroken."""
    if phases.integers is not None:
        return phases.integers.astype(float)
    unknown = np.full(len(phases.baselines), math.nan)
    held = np.array([integers.get(number, unknown) for number in phases.satellites.tolist()]).T
    return np.where(phases.locked & ~phases.slipped, held, math.nan)


def _by_satellite(integers: Array, phases: Phases) -> Integers:
    return dict(zip(phases.satellites.tolist(), integers.T, strict=True))


def _reset_biases(mekf: Host[Snapshot], receiver: Receiver) -> None:
    core, sigma = mekf.core, receiver.bias_sigma
    sigma = max(sigma, 1.0) if sigma > UNKNOWN_BIAS else sigma
    reset_states(core, receiver.biases.start, len(receiver.biases), sigma)


def _advance(mekf: Host[Snapshot], receiver: Receiver, phases: Phases) -> Receiver:
    """Bring a receiver's line biases up to this epoch."""
    config, count = mekf.config, len(phases.baselines)
    sigma = config.gnss_line_bias_stddev if config.gnss_common_clock else 0.0
    elapsed = max(phases.time - receiver.time, 0.0)
    if sigma != receiver.bias_sigma:
        first = receiver.biases.start or mekf.add_states(count)
        receiver = replace(receiver, biases=range(first, first + count), bias_sigma=sigma)
        _reset_biases(mekf, receiver)
    elif sigma:
        walk = config.gnss_line_bias_walk**2 * elapsed
        inflate_covariance(mekf.core.covariance, receiver.biases.start, count, walk)
    if elapsed > LONGEST_HOLD:
        receiver = replace(receiver, integers={}, dispute=None)
    return replace(receiver, time=max(phases.time, receiver.time))


def _search(
    mekf: Host[Snapshot], update: PhaseUpdate[Snapshot], phases: Phases, probation: Probation
) -> tuple[Attempt, Probation]:
    fix, common_clock = update.search(), mekf.config.gnss_common_clock
    # Within a narrow estimate, the phases may fit nothing because that estimate is wrong.
    if fix.integers is not None or attitude_variance(mekf.core) > LOOSE:
        probation = probation.after(fix, update.epoch, phases.satellites, common_clock)
    if fix.integers is None:
        is_misfit = fix.problem == MISFIT
        problem = with_advice(MISFIT, common_clock) if is_misfit else fix.problem
        return Attempt(None, problem, is_misfit), probation
    if not probation.has_passed:
        return Attempt(None, probation.problem, is_on_probation=True), probation
    found = update.attempt(fix.integers, complete=False)
    return found, probation if found.fit is None else Probation()


def _resolve(
    mekf: Host[Snapshot],
    update: PhaseUpdate[Snapshot],
    held: Array,
    phases: Phases,
    probation: Probation | None,
) -> tuple[Attempt, bool, Probation | None]:
    """The best that can be made of an epoch, and whether a search failed on the way.

    With no ``probation`` there is no search.
    """
    given = phases.integers is not None
    result = update.attempt(held, complete=not given)
    if given or not probation or (result.fit is not None and not result.fit.lacks_a_baseline):
        return result, False, probation
    found, probation = _search(mekf, update, phases, probation)
    failed = found.fit is None and not found.is_on_probation
    if found.fit is None and (result.fit is not None or result.contradicts):
        return result, failed, probation
    return found, failed, probation


def fuse_phases(
    mekf: Host[Snapshot], receivers: Receivers, phases: Phases, mounting: int, noise: int
) -> tuple[Outcome, Receivers]:
    """``mounting`` and ``noise`` are as in ``ReceiverStates``. Also returns what is remembered."""
    key = phases.sensor, round(phases.wavelength, 3), len(phases.baselines)
    if sum(count for *_, count in {key, *receivers}) > MOST_BASELINES:
        return Outcome(
            False, problem=f"the filter takes at most {MOST_BASELINES} baselines"
        ), receivers
    try:
        epoch = checked_epoch(
            phases.baselines,
            phases.sightlines,
            phases.phases,
            phases.sigma,
            phases.wavelength,
            phases.locked,
            0.0,
        )
    except InputError as error:
        return Outcome(False, problem=str(error)), receivers
    receiver = _advance(mekf, receivers.get(key) or Receiver(phases.time), phases)
    has_own_clocks = not mekf.config.gnss_common_clock
    biases = range(0) if has_own_clocks else receiver.biases
    states = ReceiverStates(biases, mounting, noise, has_own_clocks)
    update = PhaseUpdate(mekf, epoch, phases.time, states)
    held, search = _held(receiver.integers, phases), phases.time >= receiver.next_search
    probation = receiver.probation if search else None
    result, failed, probation = _resolve(mekf, update, held, phases, probation)
    receiver = replace(receiver, probation=probation or receiver.probation)

    dispute, note = None, ""
    if result.contradicts or (result.fit is None and receiver.dispute and not search):
        dispute, fresh = _try_fresh_start(mekf, update, receiver, phases, search)
        if fresh.fit is not None:
            result, dispute, note = fresh, None, "restarted, as the phases kept disagreeing"
    # A lone baseline has to wait for the tilt, which is no fault.
    outcome = Outcome(False, problem="" if mekf.is_levelling else result.problem)
    if result.fit is not None:
        outcome, held = update.apply(result.fit), result.fit.integers
    receiver = replace(receiver, integers=_by_satellite(held, phases), dispute=dispute)
    if search:
        pause = SHORTEST_PAUSE if failed else 0.0
        if failed and dispute is None:
            pause = min(max(pause, 2.0 * receiver.pause), LONGEST_PAUSE)
        receiver = replace(receiver, pause=pause, next_search=phases.time + pause)
    return outcome._replace(problem=note or outcome.problem), {**receivers, key: receiver}


def _try_fresh_start(
    mekf: Host[Snapshot],
    update: PhaseUpdate[Snapshot],
    receiver: Receiver,
    phases: Phases,
    search: bool,
) -> tuple[Dispute, Attempt]:
    """Try the epoch on a fresh start. That is kept, with its fit, only if it has earned it."""
    variance, aided_until = attitude_variance(mekf.core), mekf.core.nominal.aided_until
    dispute = receiver.dispute or Dispute(
        phases.time, variance, aided_until, receiver.integers, probation=receiver.probation
    )
    before = mekf.snapshot()
    mekf.restart_at(attitude_at(mekf.core, phases.time), phases.time)
    _reset_biases(mekf, receiver)
    held = _held(dispute.integers, phases)
    fresh, _, probation = _resolve(
        mekf, update, held, phases, dispute.probation if search else None
    )
    dispute = replace(dispute, probation=probation or dispute.probation)
    fits, unbroken = 0, False
    if fresh.fit is not None:
        unbroken = 2 * np.sum(fresh.fit.integers == held) > phases.locked.sum()
        fits, held = dispute.fits + 1 if unbroken else 1, fresh.fit.integers
    dispute = replace(dispute, integers=_by_satellite(held, phases), fits=fits)

    outvoted = aided_until > dispute.aided_until and variance < 2.0 * dispute.variance
    patient = fits >= FEWEST_FITS and phases.time >= dispute.since + mekf.config.gate_timeout
    # With no gyro, nothing says that the body did not turn.
    if not outvoted and (patient or (unbroken and mekf.coasting)):
        mekf.reset_drift()
        return dispute, fresh
    mekf.restore(before)
    return dispute, Attempt(None)
