"""The whole MEKF: the IMU filter, every observation of the attitude, and running with no gyro."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from attitude_estimation import estimates as out
from attitude_estimation.estimates import Status
from attitude_estimation.filters.base import (
    Actuation,
    Angles,
    Attitude,
    Directions,
    Field,
    Observation,
    Outcome,
    Phases,
    Step,
)
from attitude_estimation.filters.mekf import aiding as kinds
from attitude_estimation.filters.mekf import (
    cycle,
    focal_plane,
    quaternion,
    scalar,
    vector,
    without_gyro,
)
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.aiding import Aiding
from attitude_estimation.filters.mekf.core import apply_correction_as, attitude, turn_heading
from attitude_estimation.filters.mekf.dynamics import RigidBody, reset_states
from attitude_estimation.filters.mekf.ensemble import Ensemble
from attitude_estimation.filters.mekf.gyro_filter import GyroMekf
from attitude_estimation.filters.mekf.hypotheses import (
    LOOSE,
    Hypotheses,
    copy_core,
    forget_attitude,
    spread,
    turn_back,
)
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.filters.mekf.output import CONVERGED_VARIANCE
from attitude_estimation.filters.mekf.parameterizations import PARAMETERIZATIONS, from_error
from attitude_estimation.filters.mekf.recovery import STREAK
from attitude_estimation.filters.mekf.within_step import move_to
from attitude_estimation.geometry.algebra import ZERO, Array
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    conjugate,
    multiply,
    to_matrix,
)

AIDED_TIME = 10.0  # s after an observation, for which slow turns are taken to be seen
SURPRISE = 1.7  # a streak of two failures, close together
WILDEST_BIAS, WILDEST_RATE = 0.05, 0.5  # rad/s


def gate_for(sigmas: float, dof: int) -> float:
    """The chi-square that is as rare as this many standard deviations (Wilson and Hilferty)."""
    variance = 2.0 / (9.0 * dof)
    return dof * (1.0 - variance + sigmas * math.sqrt(variance)) ** 3 if sigmas else math.inf


class Mekf(GyroMekf):
    """``core`` is the leading hypothesis, and ``_others`` every other core that is running."""

    def __init__(self, config: Any) -> None:
        self._body = RigidBody().configured(config)
        super().__init__(config)
        self._ensemble = Ensemble(Hypotheses(self.core))
        self._others: list[Core] = []
        self._has_gravity_states = len(self.core.value) >= at.INERTIAL_STATES
        self._step_start = self._step_end = math.inf
        self._rate_states = 0
        self.coasting = False
        self._gnss: Any = None

    def configure(self, config: Any) -> None:
        self._body = self._body.configured(config)
        super().configure(config)

    def _gather(self) -> None:
        self.core, *self._others = self._ensemble.hypotheses.cores
        if self._ensemble.trial:
            self._others += self._ensemble.trial.fresh.cores

    def add_states(self, variances: Array) -> int:
        for cores in self._ensemble.groups:
            for i, self.core in enumerate(cores):
                first = super().add_states(variances)
                cores[i] = self.core
        self._gather()
        return first

    def step(self, step: Step) -> None:
        if step.gyro is None or self.coasting:
            self._coast(step)
            self._step_end = step.time  # so none of this step is the gyro's
            if step.gyro is None:
                return
        self._step_start, self._step_end = self._step_end, step.time
        GyroMekf.step(self, step)
        if self._others:
            self._for_others(GyroMekf.step, step)

    def _for_others(self, method: Any, argument: Any) -> None:
        for core in self._others:
            self.core = core
            method(self, argument)
        self.core = self._ensemble.hypotheses.cores[0]

    def _coast(self, step: Step) -> None:
        """Advance with no gyro, up to this step's own gyro sample if it has one."""
        if not self._rate_states:
            self._rate_states = self.add_states(np.zeros(3))
        for core in (self.core, *self._others):
            if not self.coasting:
                without_gyro.begin(core, self._rate_states, self.config.rate_sigma)
            without_gyro.advance(core, self._rate_states, self._body, step.time)
            if step.gyro is not None:
                without_gyro.end(core, self._rate_states)
        self.coasting = step.gyro is None
        if step.accel is None or step.accel == ZERO or not self._has_gravity_states:
            return
        if self.coasting:
            self.fuse(without_gyro.as_up(step))
        elif spread(self.core) > LOOSE or self._others:
            self._keep_only(self.core)  # levelling starts from nothing, or from a whole attitude
            forget_attitude(self.core)

    def _keep_only(self, core: Core) -> None:
        self._ensemble.hypotheses, self._ensemble.trial = Hypotheses(core), None
        self._gather()

    def fuse(self, observation: Observation) -> Outcome:
        if isinstance(observation, Field):
            if self.coasting:
                north = without_gyro.as_north(self.core, observation)
                return self.fuse(north) if isinstance(north, Directions) else north
            if self._others:
                self._for_others(GyroMekf.fuse, observation)
            return GyroMekf.fuse(self, observation)
        if isinstance(observation, Actuation):
            return self._actuate(observation)
        if self.coasting:
            return self._aid(observation)
        for core in (self.core, *self._others):
            cycle.close_block(core)
        then, now = max(observation.time, self._step_start), self._step_end
        if then >= now or self.core.memory.item(at.HAS_GRAVITY):  # whose steps are short
            return self._aid(observation)
        for core in (self.core, *self._others):
            move_to(core, then)
        outcome = self._aid(observation)
        for core in (self.core, *self._others):
            move_to(core, now)
        return outcome

    def _aid(self, observation: Directions | Angles | Attitude | Phases) -> Outcome:
        if isinstance(observation, Phases):
            return self._fuse_phases(observation)
        aiding = self._describe(observation)
        if self.core.memory.item(at.LEVELLING):
            return self._fuse_while_levelling(aiding, observation.sensor)
        return self._fuse_aiding(aiding, observation.sensor)

    def _describe(self, observation: Directions | Angles | Attitude) -> Aiding:
        if isinstance(observation, Angles):
            return scalar.describe(observation)
        if isinstance(observation, Attitude):
            return quaternion.describe(observation)
        if observation.mounting is not None:
            return focal_plane.describe(observation, observation.mounting)
        reynolds = self.config.mekf_vector_model == "reynolds"
        return vector.describe(observation, kinds.REYNOLDS if reynolds else kinds.VECTOR)

    def _fuse_while_levelling(self, aiding: Aiding, sensor: tuple[str, str]) -> Outcome:
        """Levelling moves the tilt outside the filter, so only a whole attitude can be kept."""
        before = self.snapshot()
        forget_attitude(self.core)
        self._keep_only(self.core)
        outcome = self._fuse_aiding(aiding, sensor)
        if outcome.accepted and not self._others and spread(self.core) < CONVERGED_VARIANCE:
            self.core.memory[at.LEVELLING] = 0.0
            return outcome
        self.restore(before)
        return Outcome(True)

    def _fuse_aiding(self, aiding: Aiding, sensor: tuple[str, str]) -> Outcome:
        config, items = self.config, len(aiding.data)
        form = PARAMETERIZATIONS[config.mekf_error]
        gate = gate_for(config.gate_sigma, aiding.item_rows)
        drift = self._rate_states if self.coasting else at.BIAS
        chi2, failed, streak, restarted = self._ensemble.fuse(
            aiding, sensor, form, gate, drift, config.gate_timeout, self._fresh_start
        )
        self._gather()

        accepted = failed < items
        dof = aiding.item_rows * (items - failed if accepted else items)
        if self.coasting and self._body.learns_walk:
            self._body = self._body.taught(chi2, dof, not accepted and streak > SURPRISE)
        memory = self.core.memory
        heading = accepted and not memory.item(at.HEADING_AIDED) and self._shows_heading(aiding)
        self._note_update(chi2, dof, heading)
        if restarted:
            return Outcome(accepted, chi2, dof, "restarted, as this sensor kept failing the gate")
        problem = f"{failed} of {items} failed the innovation gate" if failed else ""
        return Outcome(accepted, chi2, dof, problem)

    def _shows_heading(self, aiding: Aiding) -> bool:
        if aiding.references is None or self.config.world_frame == "gcrs":
            return True
        east, north, up = aiding.references.T
        return bool((np.hypot(east, north) > 0.02 * np.abs(up)).any())

    def _note_update(self, chi2: float, dof: int, heading: bool) -> None:
        for core in (self.core, *self._others):
            memory = core.memory
            memory[at.HAS_ATTITUDE] = 1.0
            if heading and not memory.item(at.HEADING_AIDED):
                memory[at.HEADING_AIDED] = 1.0
                if not memory[at.FIELD_KNOWN]:
                    memory[at.ALIGNING] = 1.0  # so that a magnetometer may still join
            if memory.item(at.HEADING_AIDED):
                memory[at.AIDED_UNTIL] = memory.item(at.TIME) + AIDED_TIME
            memory[at.CHI2], memory[at.DOF] = chi2, dof
            if self.coasting:
                first = self._rate_states
                memory[at.RATE : at.RATE + 3] = core.value[first : first + 3]

    def _fresh_start(self, leader: Core, aiding: Aiding, streak: float) -> Core:
        """The leader, in as much doubt as at the start. Gravity gives any missing tilt."""
        core = copy_core(leader)
        inertial = bool(core.memory[at.HAS_GRAVITY]) and not self.coasting
        forget_attitude(core, inertial and not aiding.is_whole)
        if inertial and aiding.is_whole:  # a wrong tilt has been leaking gravity into the velocity
            reset_states(core, at.VELOCITY, (0.0, 0.0), self.config.max_speed**2)
        self.doubt_drift(core, (streak / STREAK) ** 2)
        return core

    def doubt_drift(self, core: Core | None = None, factor: float = 1.0) -> None:
        """Forget the gyro's bias, or the rate. ``factor`` widens the configured doubt."""
        core, config = core or self.core, self.config
        if self.coasting:
            first, sigma, most = self._rate_states, config.rate_sigma, WILDEST_RATE
        else:
            first, sigma, most = at.BIAS, config.gyro_bias_sigma, WILDEST_BIAS
        learned = min(math.hypot(*core.value[first : first + 3]), most)
        sigma = math.hypot(max(sigma, min(factor * sigma, most)), learned)
        reset_states(core, first, ZERO, sigma**2)

    def _actuate(self, actuation: Actuation) -> Outcome:
        body = self._body
        if actuation.torque is not None:
            body = replace(body, torque=actuation.torque)
        if actuation.momentum is not None:
            for core in (self.core, *self._others) if self.coasting else ():
                if core.memory[at.HAS_ATTITUDE]:
                    body.exchange_momentum(
                        core, self._rate_states, actuation.time, actuation.momentum
                    )
            body = replace(body, momentum=actuation.momentum, momentum_time=actuation.time)
        self._body = body
        if body.known:
            return Outcome(True)
        return Outcome(False, problem="torque and wheel momentum need the inertia parameter")

    def _gnss_aiding(self) -> Any:
        if self._gnss is None:
            from attitude_estimation.filters.mekf.gnss import GnssAiding  # loads the solvers

            self._gnss = GnssAiding()
        return self._gnss

    def _fuse_phases(self, phases: Phases) -> Outcome:
        before = self.snapshot() if self._others else None
        if before:
            self._keep_only(self._ensemble.hypotheses.collapsed().cores[0])
        outcome: Outcome = self._gnss_aiding().fuse(self, phases)
        if outcome.accepted:
            self._note_update(outcome.chi2, outcome.dof, True)
            if spread(self.core) < CONVERGED_VARIANCE:
                self.core.memory[at.LEVELLING] = 0.0
            if self.coasting and self._body.learns_walk and outcome.dof:
                self._body = self._body.taught(outcome.chi2, outcome.dof, False)
        elif before:
            self.restore(before)
        return outcome

    def attitude_at(self, time: float) -> Quaternion:
        """The estimate, turned back to a time within the last step."""
        return multiply(attitude(self.core), turn_back(self.core, time))

    def restart_at(self, q: Any, time: float) -> None:
        """Move to an attitude, or only to its heading if gravity gives the tilt, and doubt it."""
        core = self.core
        x, y, z, w = map(float, q)
        turn = multiply((x, y, z, w), conjugate(self.attitude_at(time)))
        level = bool(core.memory[at.HAS_GRAVITY] and not core.memory[at.LEVELLING])
        level = level and not self.coasting
        if level:
            turn_heading(core, 2.0 * math.atan2(turn[2], turn[3]))
        else:
            apply_correction_as(core, turn)
        forget_attitude(core, level)

    def reset_error(self) -> None:
        """Move the pending correction into the estimate, in the configured parameterization."""
        x, y, z = self.core.work[at.CORRECTION, :3].tolist()
        form = PARAMETERIZATIONS[self.config.mekf_error]
        apply_correction_as(self.core, from_error(form, (x, y, z)))

    def row(self) -> Array | None:
        row = GyroMekf.row(self)
        if row is None or not (self.coasting or self._others):
            return row
        status = int(row[out.STATUS])
        if self.coasting:
            status |= without_gyro.write_rate(self.core, self._rate_states, row)
        scatter, trial = self._ensemble.hypotheses.scatter(), self._ensemble.trial
        if scatter is not None:
            to_world = np.reshape(to_matrix(attitude(self.core)), (3, 3))
            body = to_world.T @ scatter @ to_world
            row[out.COVARIANCE : out.COVARIANCE + 9] += (0.5 * (body + body.T)).ravel()
            row[out.COVARIANCE : out.COVARIANCE + 9 : 4] += 1e-14 * body.trace()
            status |= Status.AMBIGUOUS | Status.CONVERGING
        if trial and trial.winning:
            status |= Status.AMBIGUOUS
        row[out.STATUS] = status
        return row

    def snapshot(self) -> Any:
        gnss = (self._gnss.snapshot(),) if self._gnss else ()
        plain = self._rate_states, self.coasting, self._step_start, self._step_end
        return self._ensemble.copy(), self._body, gnss, plain

    def restore(self, snapshot: Any) -> None:
        ensemble, body, gnss, plain = snapshot
        self._rate_states, self.coasting, self._step_start, self._step_end = plain
        self._body = body if body is self._body else body.configured(self.config)
        self._ensemble = ensemble.copy()
        self._gather()
        if gnss:
            self._gnss_aiding().restore(*gnss)
        else:
            self._gnss = None
