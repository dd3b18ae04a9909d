"""An IMU's accelerometer and magnetometer as plain directions, for estimators other than mekf."""

import math

import numpy as np

from attitude_estimation.estimates import STATUS, Status
from attitude_estimation.filters.base import (
    Directions,
    Field,
    Filter,
    Observation,
    Outcome,
    Snapshot,
    Step,
)
from attitude_estimation.geometry.algebra import (
    ZERO,
    Array,
    Vector,
    cross,
    dot,
    norm,
    perpendicular,
    scale,
    unit,
)
from attitude_estimation.geometry.quaternion import from_rotation_vector, rotate
from attitude_estimation.measurements import IMU
from attitude_estimation.parameters.groups import Parameters
from attitude_estimation.parameters.inputs import GRAVITY

UP_SIGMA = 0.03  # rad; a consumer accelerometer's bias, and gentle handling
FIELD_SIGMA = 0.03  # of the field's strength
UNKNOWN_HEADING_SIGMA = math.pi / math.sqrt(3.0)
CORRELATION_TIME = 1.0  # s; of those errors, which a filter must not average away
FIELD_LIFETIME = 1.0  # s
STEADY_TIME = 0.3  # s; after this, the present rate says little of an earlier one
MISFIT = 25.0  # chi-square for each correlation time
LOST_AFTER = 3.0  # s of misfit, after which the filter starts afresh
_SENSOR = IMU, ""


def _brought_to(step: Step, field: Field) -> tuple[Vector, float]:
    """The field's direction at the step's time if the rate has been steady, and its sigma (rad)."""
    if step.gyro is None:
        return unit(field.field), 0.0
    age = step.time - field.time
    direction = rotate(from_rotation_vector(scale(step.gyro, -age)), unit(field.field))
    return direction, norm(step.gyro) * abs(age) * min(abs(age) / STEADY_TIME, 1.0)


def up_and_east(step: Step, accel: Vector, field: Field | None, world_frame: str) -> Directions:
    """Only the field's part across gravity is used, so it cannot disturb the tilt.

    With no field, east is placed so that the yaw is zero, with a sigma that says it is unknown.
    """
    up = unit(accel)
    up_sigma = math.hypot(UP_SIGMA, min(2.0 * abs(norm(accel) / GRAVITY - 1.0), 1.0))
    north, lag_sigma = _brought_to(step, field) if field else (ZERO, 0.0)
    across = cross(north, up)
    if norm(across) > 0.02:
        sigma = math.hypot(FIELD_SIGMA, up_sigma * dot(north, up), lag_sigma) / norm(across)
        side, reference = unit(across), (1.0, 0.0, 0.0)
    else:
        left = cross(up, (1.0, 0.0, 0.0))
        side, sigma = unit(left) if norm(left) > 1e-9 else perpendicular(up), math.inf
        reference = (0.0, 1.0, 0.0) if world_frame == "enu" else (-1.0, 0.0, 0.0)
    sigmas = np.array([up_sigma, min(sigma, UNKNOWN_HEADING_SIGMA)])
    references = np.array([(0.0, 0.0, 1.0), reference])
    return Directions(step.time, _SENSOR, np.array([up, side]), references, sigmas)


def only_up(seen: Directions) -> Directions:
    return Directions(seen.time, seen.sensor, seen.body[:1], seen.reference[:1], seen.sigma[:1])


Saved = tuple[Snapshot, Field | None, bool, tuple[float, float, float]]


class GravityAndField(Filter[Saved[Snapshot]]):
    """Wraps a filter that takes only directions."""

    def __init__(self, inner: Filter[Snapshot], config: Parameters) -> None:
        self._inner, self._world_frame = inner, config.world_frame
        self._field: Field | None = None
        self._time = self._field_time = -math.inf
        self._has_heading = False
        self._misfit_time = 0.0
        self._blank = self.snapshot()

    def configure(self, config: Parameters) -> None:
        self._inner.configure(config)

    def place_world(self, rate: Vector, declination: float) -> None:
        self._inner.place_world(rate, declination)

    def step(self, step: Step) -> None:
        if self._misfit_time > LOST_AFTER:  # a bias learned from rubbish would take hours to fade
            self.restore(self._blank)
        self._inner.step(step)
        if step.accel is None:
            return
        field, self._field = self._field, None
        if field and step.time - field.time > FIELD_LIFETIME:
            field = None
        seen = up_and_east(step, step.accel, field, self._world_frame)
        shows_north = seen.sigma[1] < UNKNOWN_HEADING_SIGMA
        waits = step.time - self._time, step.time - self._field_time
        seen.sigma *= [math.sqrt(max(CORRELATION_TIME / max(wait, 1e-4), 1.0)) for wait in waits]
        if self._time > -math.inf and not shows_north:
            seen = only_up(seen)
        chi2, span = self._inner.fuse(seen).chi2, min(waits[0], CORRELATION_TIME)
        misfits = chi2 * CORRELATION_TIME > MISFIT * span
        self._misfit_time = max(self._misfit_time + (span if misfits else -span), 0.0)
        self._time = step.time
        if shows_north:
            self._field_time, self._has_heading = step.time, True

    def fuse(self, observation: Observation) -> Outcome:
        if isinstance(observation, Field):
            self._field = observation
            return Outcome(True)
        outcome = self._inner.fuse(observation)
        self._has_heading |= outcome.accepted
        if outcome.accepted and outcome.chi2 < 3.0 * outcome.dof:
            self._misfit_time = 0.0  # another sensor bears the attitude out
        return outcome

    def row(self) -> Array | None:
        row = self._inner.row()
        if row is not None and not self._has_heading:
            row[STATUS] = int(row[STATUS]) | Status.HEADING_UNOBSERVED
        return row

    def snapshot(self) -> Saved[Snapshot]:
        times = self._time, self._field_time, self._misfit_time
        return self._inner.snapshot(), self._field, self._has_heading, times

    def restore(self, snapshot: Saved[Snapshot]) -> None:
        inner, self._field, self._has_heading, times = snapshot
        self._time, self._field_time, self._misfit_time = times
        self._inner.restore(inner)
