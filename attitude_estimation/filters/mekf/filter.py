"""The MEKF as the estimator sees it. It hands each step and observation to every hypothesis."""

import math
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from attitude_estimation import estimates as out
from attitude_estimation.compilation.kernels import specialised
from attitude_estimation.filters.base import (
    Actuation,
    Angles,
    Attitude,
    Directions,
    Events,
    Field,
    Filter,
    Observation,
    Outcome,
    Phases,
    Samples,
    Speeds,
    Step,
)
from attitude_estimation.filters.mekf import cycle, output, rival_motions, without_gyro
from attitude_estimation.filters.mekf.aiding import observations
from attitude_estimation.filters.mekf.aiding.magnetometer import heading, memory as magnetometer
from attitude_estimation.filters.mekf.aiding.motion import levelling, memory as accelerometer
from attitude_estimation.filters.mekf.aiding.rows import Aiding, ErrorStates
from attitude_estimation.filters.mekf.aiding.sensor_errors.coupling import follow_correction
from attitude_estimation.filters.mekf.aiding.sensor_errors.states import SensorErrors
from attitude_estimation.filters.mekf.aiding.velocity import memory as velocity, north
from attitude_estimation.filters.mekf.aiding.velocity.outcome import latest_outcome
from attitude_estimation.filters.mekf.arrays import add_velocities, run_filter
from attitude_estimation.filters.mekf.calibration import (
    Calibration,
    learned_calibration,
    load_calibration,
    start_by_frame,
)
from attitude_estimation.filters.mekf.core.covariance import set_states
from attitude_estimation.filters.mekf.core.parameterizations import PARAMETERIZATIONS
from attitude_estimation.filters.mekf.core.state import (
    BIAS,
    CONVERGED_VARIANCE,
    VELOCITY,
    Core,
    attitude_at,
    configure,
)
from attitude_estimation.filters.mekf.core.uncertainty import (
    LOOSE,
    attitude_variance,
    reset_attitude_covariance,
)
from attitude_estimation.filters.mekf.core.update import apply_correction_as, gate_for, turn_heading
from attitude_estimation.filters.mekf.hypotheses.candidate import STREAK
from attitude_estimation.filters.mekf.hypotheses.ensemble import Ensemble
from attitude_estimation.filters.mekf.hypotheses.mixture import Mixture
from attitude_estimation.filters.mekf.moments import Moments, gyro_parts, moments_of, row_alone
from attitude_estimation.filters.mekf.propagation.gyro import doubt_matrix, move_within_step
from attitude_estimation.filters.mekf.propagation.rigid_body import RigidBody
from attitude_estimation.filters.mekf.sources import (
    FilterState,
    add_states,
    add_velocity_states,
    copy_state,
    has_inertial_states,
    new_state,
)
from attitude_estimation.filters.samples import IS_WORLD, NO_VELOCITIES, TIME
from attitude_estimation.geometry.algebra import ZERO, Array, Vector, read_vector
from attitude_estimation.geometry.quaternion import Quaternion, conjugate, multiply
from attitude_estimation.parameters.groups import Parameters

if TYPE_CHECKING:
    from attitude_estimation.filters.mekf.aiding.gnss.receivers import Receivers

AIDED_TIME = 10.0  # s after an observation, for which slow turns are taken to be seen
SURPRISE = 1.7  # a streak of two failures, close together
LARGEST_BIAS_SIGMA, LARGEST_RATE_SIGMA = 0.05, 0.5  # rad/s

_ACCEPTED = Outcome(True)
_RESTARTED = (
    "restarted, as this sensor kept failing the gate; if this recurs, check its sigmas, stamps "
    "and mounting, and see mounting_sigma and gyro_sampling"
)
_NEW_BIAS = (
    "the field's strength keeps missing the model's by {:.2g} uT, so more bias is allowed for; "
    "run attitude-estimation calibrate, or set mag_bias_sigma and mag_bias_walk"
)


class Snapshot(NamedTuple):
    ensemble: Ensemble
    body: RigidBody
    receivers: "Receivers"
    errors: SensorErrors
    rate_states: int
    coasting: bool
    step: tuple[float, float]


class Mekf(Filter[Snapshot]):
    """``_state`` is the leading hypothesis, and ``_states`` every one, with the leader first."""

    inertial = True

    def __init__(self, config: Parameters) -> None:
        self.config = config
        self._body = RigidBody().configured(config)
        state = new_state(config)
        self._ensemble = Ensemble(Mixture(state))
        self._gather()
        self._receivers: Receivers = {}
        self._errors, self._gyro_parts = SensorErrors(), gyro_parts(state.core)
        self._step_start = self._step_end = math.inf
        self._rate_states = 0
        self.coasting = False
        """Whether it runs without a gyro."""
        self.event_count = 0
        """The sum of ``events`` as of the last step, which is cheap to watch for a change."""
        self._add_imu = specialised(cycle.add_imu_sample, state, 0.0, ZERO, ZERO, 0.0, 0.0)
        self._add_field = specialised(cycle.add_field_sample, state, 0.0, ZERO, 0.0)
        self._write_row = specialised(output.write_row, state, np.empty(out.ROW_SIZE))

    @property
    def core(self) -> Core:
        """The leader's, for the sources that are written in plain Python."""
        return self._state.core

    @property
    def cores(self) -> list[Core]:
        return [state.core for state in self._states]

    @property
    def is_levelling(self) -> bool:
        return levelling.is_levelling(self._state.accel)

    def configure(self, config: Parameters) -> None:
        self._body = self._body.configured(config)
        self.config = config
        configure(self.core.settings, config)

    def place_world(self, rate: Vector, declination: float) -> None:
        self.core.settings.world_rate, self.core.settings.declination = rate, declination

    def load_calibration(self, calibration: Calibration) -> None:
        """Call before the first step."""
        load_calibration(self._state, calibration)
        self._errors.start = start_by_frame(calibration, self.config)
        self._gyro_parts = gyro_parts(self.core)

    def calibration(self) -> Calibration:
        return learned_calibration(self._state, self._errors.blocks)

    def events(self) -> Events:
        return Events(*cycle.count_events(self._state))

    def innovations(self) -> tuple[float, float]:
        """The latest chi-square of gravity (2 dof) and of the field (3 dof); zero for none."""
        state = self._state
        return accelerometer.latest_chi2(state.accel), magnetometer.latest_chi2(state.compass.mag)

    def local_field(self) -> Vector | None:
        """What the magnetometer is compared with, in world axes, once that is known."""
        return magnetometer.local_field(self._state.compass)

    def _gather(self) -> None:
        self._states = [state for group in self._ensemble.groups for state in group]
        self._state = self._states[0]

    def _keep_only(self, state: FilterState) -> None:
        self._ensemble.mixture, self._ensemble.candidate = Mixture(state), None
        self._gather()

    def add_states(self, count: int) -> int:
        """Append states that start at zero, with no variance. Returns the first one's index."""
        first = len(self.core.value)
        for group in self._ensemble.groups:
            group[:] = [add_states(old, count) for old in group]
        self._gather()
        return first

    def step(self, step: Step) -> None:
        if step.gyro is None or self.coasting:
            self._coast(step)
            self._step_end = step.time  # so none of this step is the gyro's
            if step.gyro is None:
                return
        time, force = step.time, step.accel or ZERO
        self._step_start, self._step_end = self._step_end, time
        for state in reversed(self._states):  # the leader last, as its count is the one to keep
            self.event_count = self._add_imu(
                state, time, step.gyro, force, step.gyro_variance, step.accel_variance
            )

    def run(self, samples: Samples) -> tuple[Array, int] | None:
        """It declines during a contest or without a gyro, and where an event would go unsaid."""
        if len(self._states) > 1 or self.coasting or not self.core.nominal.has_attitude:
            return None
        state = copy_state(self._state, runs_beside=False)
        samples = Samples(*map(np.ascontiguousarray, samples))
        arguments = state, samples, NO_VELOCITIES, np.empty((len(samples.steps), out.ROW_SIZE))
        taken, rows = specialised(run_filter, *arguments)(*arguments), arguments[-1]
        if sum(cycle.count_events(state)) != self.event_count or not out.is_finite(rows.ravel()):
            return None
        self._ensemble.mixture.states[0] = state
        self._gather()
        self._step_start, self._step_end = samples.steps[-2:, TIME].tolist()
        return rows, taken

    def _coast(self, step: Step) -> None:
        """Advance with no gyro, up to this step's own gyro sample if it has one."""
        if not self._rate_states:
            self._rate_states = self.add_states(3)
        if step.accel is not None or self.config.use_orientation:
            self._body = self._body.following_an_imu()
        for state in self._states:
            if not self.coasting:
                without_gyro.begin(state, self._rate_states, self.config.rate_sigma)
            without_gyro.advance(state.core, self._rate_states, self._body, step.time)
            if step.gyro is not None:
                without_gyro.end(state, self._rate_states)
        self.coasting = step.gyro is None
        if step.accel is None or step.accel == ZERO or not has_inertial_states(self.core):
            return
        if self.coasting:
            self.fuse(without_gyro.as_up(step))
        elif attitude_variance(self.core) > LOOSE or len(self._states) > 1:
            self._keep_only(self._state)  # levelling starts from nothing, or from a whole attitude
            reset_attitude_covariance(self.core)

    def fuse(self, observation: Observation) -> Outcome:
        if isinstance(observation, Field):
            if self.coasting:
                seen = without_gyro.as_north(self.core, observation)
                return self.fuse(seen) if isinstance(seen, Directions) else seen
            for state in self._states:
                self._add_field(state, observation.time, observation.field, observation.variance)
            return _ACCEPTED
        if isinstance(observation, Speeds):
            return self._fuse_speeds(observation)
        if isinstance(observation, Actuation):
            return self._actuate(observation)
        if self.coasting:
            return self._aid(observation)
        for state in self._states:
            cycle.close_block(state)
            rival_motions.stop(state)
            if state.core.nominal.has_gravity and not self.is_levelling:
                north.hand_over(state.core, state.world)
                heading.hand_over(state.core, state.compass.mag)
        then, now = max(observation.time, self._step_start), self._step_end
        if then >= now or self.core.nominal.has_gravity:  # whose steps are short
            return self._aid(observation)
        for state in self._states:
            move_within_step(state.core, state.gyro, then)
        outcome = self._aid(observation)
        for state in self._states:
            move_within_step(state.core, state.gyro, now)
        return outcome

    def _fuse_speeds(self, speeds: Speeds) -> Outcome:
        if self.coasting:
            return Outcome(False, problem="a velocity needs the gyro")
        is_world = bool(speeds.rows[0, IS_WORLD])
        if not velocity.has_states(self._state.world if is_world else self._state.body):
            for group in self._ensemble.groups:
                group[:] = [add_velocity_states(old, is_world) for old in group]
            self._gather()
        for state in self._states:
            add_velocities(state, speeds.rows)
        return latest_outcome(self._state.world if is_world else self._state.body)

    def _aid(self, observation: Directions | Angles | Attitude | Phases) -> Outcome:
        if isinstance(observation, Phases):
            return self._fuse_phases(observation)
        aiding = observations.describe(observation, self.config.mekf_vector_model)
        aiding = aiding._replace(errors=self._errors.of(self, observation))
        if bias := self._errors.watch_for_bias(self, aiding, observation.sensor[1]):
            aiding = aiding._replace(errors=self._errors.of(self, observation))
        fuse = self._fuse_while_levelling if self.is_levelling else self._fuse_aiding
        outcome = fuse(aiding, observation.sensor)
        if bias:
            return outcome._replace(problem=_NEW_BIAS.format(1e6 * bias), code="mag_bias")
        return outcome

    def _fuse_while_levelling(self, aiding: Aiding, sensor: tuple[str, str]) -> Outcome:
        """Levelling moves the tilt outside the filter, so only a whole attitude can be kept."""
        before = self.snapshot()
        reset_attitude_covariance(self.core)
        self._keep_only(self._state)
        outcome = self._fuse_aiding(aiding, sensor)
        converged = len(self._states) == 1 and attitude_variance(self.core) < CONVERGED_VARIANCE
        if outcome.accepted and converged:
            levelling.cancel(self._state.accel)
            return outcome
        self.restore(before)
        return _ACCEPTED

    def _fuse_aiding(self, aiding: Aiding, sensor: tuple[str, str]) -> Outcome:
        config, items = self.config, len(aiding.data)
        form = PARAMETERIZATIONS[config.mekf_error]
        gate = gate_for(config.gate_sigma, aiding.item_rows)
        drift = self._rate_states if self.coasting else BIAS
        chi2, failed, streak, restarted = self._ensemble.fuse(
            aiding, sensor, form, gate, drift, config.gate_timeout, self._fresh_start
        )
        self._gather()

        accepted = failed < items
        dof = aiding.item_rows * (items - failed if accepted else items)
        if self.coasting and self._body.learns_walk:
            self._body = self._body.adapted(chi2, dof, not accepted and streak > SURPRISE)
        is_first = accepted and not self.core.nominal.heading_aided
        self._note_update(chi2, dof, is_first and aiding.shows_heading(config.world_frame))
        if restarted:
            return Outcome(accepted, chi2, dof, _RESTARTED)
        problem = f"{failed} of {items} failed the innovation gate" if failed else ""
        return Outcome(accepted, chi2, dof, problem)

    def _note_update(self, chi2: float, dof: int, shows_heading: bool) -> None:
        for state in self._states:
            nominal = state.core.nominal
            nominal.has_attitude = True
            nominal.heading_aided = nominal.heading_aided or shows_heading
            if nominal.heading_aided:
                until = nominal.time + AIDED_TIME
                nominal.aided_span += min(until - nominal.aided_until, 1.0)
                nominal.aided_until = until
            nominal.chi2, nominal.dof = chi2, dof
            if self.coasting:
                nominal.rate = read_vector(state.core.value, self._rate_states)

    def _fresh_start(self, leader: FilterState, aiding: Aiding, streak: float) -> FilterState:
        """The leader, as uncertain as at the start. Gravity gives any missing tilt."""
        state = copy_state(leader)
        inertial = state.core.nominal.has_gravity and not self.coasting
        reset_attitude_covariance(state.core, inertial and not aiding.is_whole)
        if inertial and aiding.is_whole:  # a wrong tilt has been leaking gravity into the velocity
            set_states(state.core, VELOCITY, ZERO, self.config.max_speed**2)
        state.core.nominal.aided_span = 0.0
        self._errors.doubt_all(state.core)
        doubt_matrix(state.core)
        self.reset_drift(state.core, (streak / STREAK) ** 2)
        return state

    def reset_drift(self, core: Core | None = None, factor: float = 1.0) -> None:
        """Forget the gyro's bias, or the rate. ``factor`` inflates the configured sigma."""
        core, config = core or self.core, self.config
        if self.coasting:
            first, sigma, most = self._rate_states, config.rate_sigma, LARGEST_RATE_SIGMA
        else:
            first, sigma, most = BIAS, config.gyro_bias_sigma, LARGEST_BIAS_SIGMA
        learned = min(math.hypot(*core.value[first : first + 3]), most)
        sigma = math.hypot(max(sigma, min(factor * sigma, most)), learned)
        set_states(core, first, ZERO, sigma**2)

    def restart_at(self, q: Quaternion, time: float) -> None:
        """Move to an attitude, or only to its heading if gravity gives the tilt, as a guess."""
        core = self.core
        rotation = multiply(q, conjugate(attitude_at(core, time)))
        level = core.nominal.has_gravity and not (self.is_levelling or self.coasting)
        if level:
            turn_heading(core, 2.0 * math.atan2(rotation[2], rotation[3]))
        else:
            apply_correction_as(core, rotation)
        reset_attitude_covariance(core, level)

    def _actuate(self, actuation: Actuation) -> Outcome:
        coasting = [state.core for state in self._states if self.coasting]
        self._body = self._body.actuated(actuation, coasting, self._rate_states)
        if self._body.known:
            return _ACCEPTED
        return Outcome(False, problem="torque and wheel momentum need the inertia parameter")

    def _fuse_phases(self, phases: Phases) -> Outcome:
        from attitude_estimation.filters.mekf.aiding.gnss.receivers import (
            fuse_phases,  # loads the solvers
        )

        own = self._errors.mounting(self, phases), self._errors.phase_noise(self, phases)
        before = self.snapshot() if len(self._states) > 1 else None
        if before:
            self._keep_only(self._ensemble.mixture.collapsed())
        predicted, was_sharp = self.core.nominal.quaternion, attitude_variance(self.core) < LOOSE
        outcome, self._receivers = fuse_phases(self, self._receivers, phases, *own)
        if outcome.accepted:
            if was_sharp:
                follow_correction(self.core, ErrorStates(in_body=self._errors.in_body()), predicted)
            self._note_update(outcome.chi2, outcome.dof, True)
            if attitude_variance(self.core) < CONVERGED_VARIANCE:
                levelling.cancel(self._state.accel)
            if self.coasting and self._body.learns_walk and outcome.dof:
                self._body = self._body.adapted(outcome.chi2, outcome.dof, False)
        elif before:
            self.restore(before)
        return outcome

    def row(self) -> Array | None:
        state = self._state
        if not state.core.nominal.has_attitude:
            return None
        row = np.empty(out.ROW_SIZE)
        self._write_row(state, row)
        if self.coasting or len(self._states) > 1:
            status = int(row[out.STATUS]) | self._ensemble.cover_rivals(row)
            if self.coasting:
                status |= without_gyro.write_rate(state.core, self._rate_states, row)
            row[out.STATUS] = status
        return row

    def moments(self) -> Moments | None:
        """The states are given only where one Gaussian of them describes the estimate."""
        if (row := self.row()) is None:
            return None
        if has_inertial_states(self.core) or int(row[out.STATUS]) & out.Status.AMBIGUOUS:
            return row_alone(row)
        rate_states = self._rate_states if self.coasting else 0
        return moments_of(row, self.core, self._gyro_parts, self._errors, rate_states)

    def largest_bias(self) -> float:
        """Of any magnetometer in a known field, in tesla."""
        return self._errors.largest_bias(self.core)

    def snapshot(self) -> Snapshot:
        step = self._step_start, self._step_end
        return Snapshot(
            self._ensemble.copy(),
            self._body,
            self._receivers,
            copy(self._errors),
            self._rate_states,
            self.coasting,
            step,
        )

    def restore(self, snapshot: Snapshot) -> None:
        ensemble, body, self._receivers, errors, self._rate_states, self.coasting, step = snapshot
        self._errors = copy(errors)
        self._step_start, self._step_end = step
        self._body = body if body is self._body else body.configured(self.config)
        self._ensemble = ensemble.copy()
        self._gather()
