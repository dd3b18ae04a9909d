"""Runs a solver on what was measured at one instant."""

import math

import numpy as np

from attitude_estimation import estimates as out
from attitude_estimation.errors import InputError
from attitude_estimation.estimates import Status
from attitude_estimation.estimator.live.gnss_epochs import GnssEpochs, has_one_direction
from attitude_estimation.estimator.live.gravity_and_field import (
    FIELD_LIFETIME,
    UNKNOWN_HEADING_SIGMA,
    only_up,
    up_and_east,
)
from attitude_estimation.filters.base import (
    Angles,
    Attitude,
    Directions,
    Field,
    Observation,
    Phases,
    Step,
)
from attitude_estimation.geometry.algebra import Array, perpendicular
from attitude_estimation.parameters.groups import Parameters
from attitude_estimation.solvers import configured
from attitude_estimation.solvers.angles.minimum import Prior
from attitude_estimation.solvers.solution import Solution
from attitude_estimation.solvers.vectors.solve import solve

MAX_MESSAGES = 16
IMU_HOLDOFF = 5.0  # s; the IMU alone gives no attitude while better sensors do


def _as_angles(observation: Directions | Angles) -> Angles:
    """A direction is three dot products: along it, and two across it."""
    if isinstance(observation, Angles):
        return observation
    body = observation.body
    side = np.array([perpendicular(tuple(row)) for row in body.tolist()])
    axes = np.stack([side, np.cross(body, side), body], axis=1).reshape(-1, 3)
    return Angles(
        observation.time,
        observation.sensor,
        axes,
        observation.reference.repeat(3, axis=0),
        np.tile([0.0, 0.0, 1.0], len(body)),
        np.diag(observation.sigma.repeat(3) ** 2),
    )


def _supersedes(new: Directions | Angles, old: Directions | Angles) -> bool:
    """One sensor may send its directions in separate messages, but no direction counts twice."""
    if new.sensor != old.sensor:
        return False
    if isinstance(new, Angles) or isinstance(old, Angles):
        return new.time != old.time
    if (new.reference @ old.reference.T).max() > 0.999999:
        return True
    return new.time != old.time and (len(new.body) > 1 or len(old.body) > 1)


class SingleFrame:
    def __init__(self, config: Parameters, method: str) -> None:
        self.config, self._method = config, method
        self._recent: list[Directions | Angles] = []
        self._field: Field | None = None
        self._step: Step | None = None
        self.time = self._solved_at = -math.inf
        self._waiting = 0
        self._gnss = GnssEpochs()

    def advance(self, step: Step) -> Array | None:
        self._step, self.time = step, step.time
        if step.accel is None or self._method == "gnss":
            return None
        if abs(step.time - self._solved_at) < IMU_HOLDOFF:
            return None
        field = self._field
        if field and abs(step.time - field.time) > FIELD_LIFETIME:
            field = None
        seen = up_and_east(step, step.accel, field, self.config.world_frame)
        status = Status.HEADING_UNOBSERVED if seen.sigma[1] >= UNKNOWN_HEADING_SIGMA else 0
        if self._method == "polar":  # it needs three; north and east share what east knew
            seen.body = np.vstack([seen.body, np.cross(*seen.body)])
            seen.reference = np.vstack([seen.reference, np.cross(*seen.reference)])
            seen.sigma = seen.sigma[[0, 1, 1]] * np.sqrt([1.0, 2.0, 2.0])
        return self._row(self._solve([seen]), step.time, status)

    def observe(self, observation: Observation) -> Array | None:
        """Raises ``InputError`` where the solver cannot use it."""
        time = self.time = observation.time
        if isinstance(observation, Field):
            self._field = observation
            return None
        if isinstance(observation, Attitude):
            solution = Solution(observation.quaternion, observation.covariance, 0.0, 0, True)
        elif isinstance(observation, Phases) and self._method == "gnss":
            if (solved := self._solve_phases(observation)) is None:
                return None
            solution = solved
        elif isinstance(observation, Directions | Angles) and self._takes(observation):
            pool = self._pool(observation)
            if self._is_too_few(pool):
                return None
            solution = self._solve(pool)
        else:
            raise InputError(f"the estimator {self._method} cannot use this topic; mekf can")
        row = self._row(solution, time, 0)
        self._solved_at = time
        return row

    def _solve_phases(self, seen: Phases) -> Solution | None:
        step, tilt = self._step, None
        is_recent = step and abs(step.time - seen.time) <= FIELD_LIFETIME
        if step and step.accel and is_recent and has_one_direction(seen):
            up = up_and_east(step, step.accel, None, self.config.world_frame)
            level = solve(up.body, up.reference, up.sigma)
            tilt = Prior(level.quaternion, level.covariance)
        return self._gnss.solve(self.config, seen, tilt)

    def _takes(self, observation: Directions | Angles) -> bool:
        if isinstance(observation, Angles):
            return self._method == "angles_only"
        return self._method != "gnss"

    def _pool(self, new: Directions | Angles) -> list[Directions | Angles]:
        window = self.config.observation_window
        kept = [
            old
            for old in self._recent[1 - MAX_MESSAGES :]
            if abs(new.time - old.time) <= window and not _supersedes(new, old)
        ]
        self._recent = [*kept, new]
        pool = sorted(self._recent, key=lambda observation: observation.sensor)
        step = self._step
        alone = len(pool) == 1 and isinstance(new, Directions) and len(new.body) == 1
        if alone and step and step.accel and abs(step.time - new.time) <= window:
            pool.append(only_up(up_and_east(step, step.accel, None, self.config.world_frame)))
        return pool

    def _is_too_few(self, pool: list[Directions | Angles]) -> bool:
        """Another sensor's message may be about to complete the set, so be patient at first."""
        known = sum(len(o.values) if isinstance(o, Angles) else 2 * len(o.body) for o in pool)
        self._waiting = self._waiting + 1 if known < 3 else 0
        if self._waiting > 3:
            raise InputError(
                f"{self._method} needs two directions, or three angles, within "
                "observation_window; mekf can use them one at a time"
            )
        return known < 3

    def _solve(self, pool: list[Directions | Angles]) -> Solution:
        if self._method != "angles_only":
            body, reference, sigma = (
                np.concatenate([getattr(part, name) for part in pool])
                for name in ("body", "reference", "sigma")
            )
            return configured.solve_directions(self.config, self._method, body, reference, sigma)
        parts = [_as_angles(part) for part in pool]
        axes, references, values = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("axes", "references", "values")
        )
        covariance, start = np.zeros((len(values), len(values))), 0
        for part in parts:
            end = start + len(part.values)
            covariance[start:end, start:end], start = part.covariance, end
        return configured.solve_angle_values(
            self.config, axes, references, values, covariance, None
        )

    def _row(self, solution: Solution, time: float, status: int) -> Array:
        tied = solution.alternatives is not None and self._method != "gnss"
        if not (solution.valid or tied):
            raise InputError("no attitude fits these measurements with confidence")
        spread = np.linalg.eigvalsh(solution.covariance)
        if not spread[0] > 1e-15 * spread[2]:
            raise InputError("the attitude is unobservable about one axis")
        row = np.zeros(out.ROW_SIZE)
        row[out.QUATERNION : out.QUATERNION + 4] = solution.quaternion
        row[out.COVARIANCE : out.COVARIANCE + 9] = solution.covariance.ravel()
        row[out.CHI2], row[out.DOF] = solution.chi2, solution.dof
        step = self._step
        if step and step.gyro and abs(step.time - time) <= FIELD_LIFETIME:
            row[out.RATE : out.RATE + 3] = step.gyro
            variance = step.gyro_variance + self.config.gyro_bias_sigma**2
            row[out.RATE_COVARIANCE : out.RATE_COVARIANCE + 9 : 4] = variance
        else:
            status |= Status.NO_GYRO
        row[out.STATUS] = status | (Status.AMBIGUOUS if tied else 0)
        return row
