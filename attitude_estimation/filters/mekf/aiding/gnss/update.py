"""From one epoch of carrier phases to an update of the MEKF, with integers held or searched for."""

import math
from dataclasses import replace
from typing import Generic, NamedTuple

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.base import Outcome
from attitude_estimation.filters.mekf.aiding.gnss.fit import Fit, Prediction
from attitude_estimation.filters.mekf.aiding.gnss.host import Host, Snapshot
from attitude_estimation.filters.mekf.aiding.gnss.prediction import ReceiverStates, predict
from attitude_estimation.filters.mekf.core.covariance import inflate_along
from attitude_estimation.filters.mekf.core.parameterizations import PARAMETERIZATIONS, from_error
from attitude_estimation.filters.mekf.core.state import ATTITUDE, CORRECTION, JACOBIAN, attitude_at
from attitude_estimation.filters.mekf.core.uncertainty import (
    LOOSE,
    attitude_variance,
    limit_attitude_variance,
    reset_attitude_covariance,
    transform_errors,
)
from attitude_estimation.filters.mekf.core.update import (
    apply_correction_as,
    gate_for,
    scalar_update,
)
from attitude_estimation.geometry.algebra import Array, read_vector
from attitude_estimation.geometry.quaternion import (
    conjugate,
    from_rotation_vector,
    multiply,
    read_quaternion,
    to_matrix,
)
from attitude_estimation.solvers.angles.minimum import Prior, global_minimum
from attitude_estimation.solvers.gnss.epoch import Epoch
from attitude_estimation.solvers.gnss.integers import Fix, fix_integers
from attitude_estimation.solvers.gnss.probation import with_advice
from attitude_estimation.solvers.solution import Solution

SETTLED = 0.2**2  # rad²; a loose axis is closed only by an epoch that brings it within this
_DISAGREE = "the phases disagree with the estimate"


class Attempt(NamedTuple):
    """A fit that passed every test; or None, why, and whether the phases contradict the filter."""

    fit: Fit | None
    problem: str = ""
    contradicts: bool = False
    is_on_probation: bool = False


class PhaseUpdate(Generic[Snapshot]):
    def __init__(
        self, mekf: Host[Snapshot], epoch: Epoch, time: float, states: ReceiverStates
    ) -> None:
        self._mekf, self.epoch, self._time, self._states = mekf, epoch, time, states

    def _predict(self, integers: Array | None = None) -> Prediction:
        return predict(self._mekf.core, self.epoch, self._time, self._states, integers)

    def _for_solvers(self) -> tuple[Epoch, Prior]:
        """The solvers take the attitude and the biases to be independent."""
        prediction = self._predict()
        to_world = np.reshape(to_matrix(prediction.quaternion), (3, 3))
        body = to_world.T @ prediction.covariance[:3, :3] @ to_world
        body += (1e-12 * body.trace() + 1e-14) * np.eye(3)
        sigma = np.sqrt(np.maximum(prediction.covariance.diagonal()[3:], 0.0))
        epoch = replace(
            self.epoch,
            phase=self.epoch.phase - prediction.biases[:, None],
            bias_sigma=sigma + (math.inf if prediction.has_own_clocks else 0.0),
        )
        return epoch, Prior(np.array(prediction.quaternion), body)

    def search(self) -> Fix:
        """Look for all the integers afresh, within the filter's covariance."""
        return fix_integers(*self._for_solvers())

    def attempt(self, integers: Array, complete: bool) -> Attempt:
        """Test these integers, and ``complete`` them. Only success changes the filter."""
        mekf, known = self._mekf, self.epoch.locked & np.isfinite(integers)
        if attitude_variance(mekf.core) <= LOOSE:
            return self._test(integers, complete)
        if not known.any():
            return Attempt(None)
        before = mekf.snapshot()
        problem = self._approach(np.where(known, integers, 0.0), known)
        result = Attempt(None, problem) if problem else self._test(integers, complete)
        if result.fit is None:
            mekf.restore(before)
        return result

    def _test(self, integers: Array, complete: bool) -> Attempt:
        gate = self._mekf.config.gate_sigma
        fit = Fit(self.epoch, self._predict(integers), integers)
        fit.screen(gate or math.inf)
        if complete and fit.round_missing():
            fit.screen(gate or math.inf)
        used, refused = fit.dof, int(fit.refused.sum())
        if not used + refused:
            return Attempt(None)
        if refused >= used or not fit.chi2 <= gate_for(gate, used):
            return Attempt(None, with_advice(_DISAGREE, not self._states.has_own_clocks), True)
        return Attempt(fit)

    def _solve(self, integers: Array, known: Array) -> Solution:
        epoch, prior = self._for_solvers()
        epoch = replace(epoch, locked=known)
        whitener = epoch.whitener()
        values = whitener @ (epoch.phase - integers)[known]
        return global_minimum(whitener @ epoch.rows(), values, epoch.measurements, prior=prior)

    def _approach(self, integers: Array, known: Array) -> str:
        """Bring a loose estimate near enough for a linear update. Returns why not, if it cannot."""
        mekf, core = self._mekf, self._mekf.core
        variances, axes = limit_attitude_variance(core)
        inertial = core.nominal.has_gravity and not mekf.coasting
        try:
            solution = self._solve(integers, known)
            stays_open = np.linalg.eigvalsh(solution.covariance)[2] > SETTLED
            if stays_open and inertial:
                return "a vertical baseline shows no heading"
            if stays_open:  # a linear filter would seem to learn the turn about a lone baseline
                reset_attitude_covariance(core)
                solution = self._solve(integers, known)
        except InputError as error:
            return str(error)
        if not solution.valid or np.linalg.eigvalsh(solution.covariance)[1] > SETTLED:
            return solution.problem or "too few phases to show the direction of a baseline"
        if stays_open or inertial or variances[1] > LOOSE:
            mekf.restart_at(read_quaternion(solution.quaternion, 0), self._time)
        else:
            self._twist_towards(solution.quaternion, axes[:, 2])
        return ""

    def _twist_towards(self, target: Array, axis: Array) -> None:
        """Turn about the one loose axis, and keep what is known about the other two."""
        core = self._mekf.core
        x, y, z, w = target.tolist()
        rotation = multiply((x, y, z, w), conjugate(attitude_at(core, self._time)))
        angle = 2.0 * math.atan2(axis @ rotation[:3], rotation[3])
        x, y, z = axis.tolist()
        twist = from_rotation_vector((angle * x, angle * y, angle * z))
        apply_correction_as(core, twist)
        transform_errors(core.covariance, np.reshape(to_matrix(twist), (3, 3)))
        inflate_along(core.covariance, ATTITUDE, (x, y, z), UNKNOWN_ANGLE_VARIANCE)

    def apply(self, fit: Fit) -> Outcome:
        core, coupling, used = self._mekf.core, fit.prediction.coupling, fit.used
        rows, residuals = fit.rows[used], fit.residuals[used]
        system = np.column_stack([rows[:, : len(coupling)], residuals])
        if self._states.has_own_clocks:  # take out whatever the clocks could explain
            clocks = rows[:, 3:] / np.maximum(np.linalg.norm(rows[:, 3:], axis=0), 1e-300)
            system -= clocks @ (clocks.T @ system)
        apply_correction_as(core, fit.turn)
        core.work[CORRECTION, :3] = -fit.offset[:3]
        for row in np.linalg.qr(system, mode="r")[: len(coupling)]:  # these carry all the rest
            core.work[JACOBIAN] = row[:-1] @ coupling
            scalar_update(core, row[-1], 1.0)
        form = PARAMETERIZATIONS[self._mekf.config.mekf_error]
        apply_correction_as(core, from_error(form, read_vector(core.work[CORRECTION], ATTITUDE)))
        count, refused = int(used.sum()), int(fit.refused.sum())
        problem = f"{refused} of {count + refused} failed the innovation gate" if refused else ""
        return Outcome(True, fit.chi2, fit.dof, problem)
