"""Several copies of the filter, for as long as one Gaussian cannot describe the attitude.

A linear filter only finds an attitude that is near its estimate. So an estimate that is loose
about an axis is split into narrower ones around that axis. Each is weighted by how well it
predicts the observations, and they die or merge until one is left. Normally there is only one.
"""

import math
from functools import cache

import numpy as np

from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.mekf.aiding.directions import vector
from attitude_estimation.filters.mekf.aiding.gated_update import ROW_COLUMNS, gated_update
from attitude_estimation.filters.mekf.aiding.rows import ANGLE, QUATERNION, Aiding
from attitude_estimation.filters.mekf.aiding.sensor_errors.coupling import (
    NO_COUPLING,
    couple,
    follow_correction,
)
from attitude_estimation.filters.mekf.aiding.sensor_errors.mounting import mounting_turn
from attitude_estimation.filters.mekf.aiding.sensor_errors.strength import fuse_strength
from attitude_estimation.filters.mekf.core.contest import HOPELESS_ODDS, WINNING_ODDS
from attitude_estimation.filters.mekf.core.state import BIAS, Core, attitude_at, turn_back
from attitude_estimation.filters.mekf.core.uncertainty import (
    LOOSE,
    attitude_variance,
    limit_attitude_variance,
    transform_errors,
)
from attitude_estimation.filters.mekf.core.update import apply_correction_as, turn_heading
from attitude_estimation.filters.mekf.sources import FilterState, copy_state
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import (
    IDENTITY,
    Quaternion,
    conjugate,
    from_rotation_vector,
    multiply,
    to_matrix,
)

OPEN = 1.0  # rad²; beyond this nothing is known about an axis
RING = 16  # hypotheses around a whole turn
RING_VARIANCE = (math.pi / RING) ** 2
SPHERE_VARIANCE = 0.35**2  # rad²; of each of 60 hypotheses that cover every attitude
MOST_HYPOTHESES = 64
NEGLIGIBLE = 1e-3  # weight
NEW_DIRECTION = 0.05  # rad; or the noise, if that is less
TEMPER = 0.5  # of the log likelihood, which each hypothesis's linearization distorts


@cache
def _even_rotations() -> Array:
    from scipy.spatial.transform import Rotation  # slow to import, and seldom needed

    return np.asarray(Rotation.create_group("I").as_rotvec())


def _split(state: FilterState, variances: Array, axes: Array) -> list[tuple[FilterState, float]]:
    """Narrow copies, and their log weights, over the last axis or over all three."""
    core, ring = state.core, len(variances) == 1
    narrow = np.minimum(RING_VARIANCE if ring else SPHERE_VARIANCE, 0.999 * variances)
    if ring:
        offsets = np.arange(1 - RING // 2, 1 + RING // 2)[:, None] * (2.0 * math.pi / RING)
    else:
        offsets = _even_rotations() @ axes
    distances = (offsets**2 / (variances - narrow))[:, variances < 2.0 * OPEN].sum(axis=1)
    near = distances < 12.0
    weights = -0.5 * distances[near]
    weights -= np.log(np.exp(weights).sum())
    gain = core.covariance[:, :3] @ axes / variances
    core.covariance[:] -= (gain * (variances - narrow)) @ gain.T
    children = []
    for offset, weight in zip(offsets[near], weights.tolist(), strict=True):
        child = copy_state(state)
        child.core.value[BIAS:] += gain[BIAS:] @ offset
        x, y, z = (axes @ offset).tolist()
        if ring and core.nominal.has_gravity:
            turn_heading(child.core, z)
        else:
            rotation = from_rotation_vector((x, y, z))
            apply_correction_as(child.core, rotation)
            if ring:
                transform_errors(child.core.covariance, np.reshape(to_matrix(rotation), (3, 3)))
        children.append((child, weight))
    return children


def _differences(states: list[FilterState], origins: list[FilterState]) -> Array:
    """(origins, states, 3): the rotation vectors about world axes from each origin to each."""
    q = np.array([state.core.nominal.quaternion for state in states])
    p = np.array([state.core.nominal.quaternion for state in origins])
    cosine = p @ q.T
    v = p[:, None, 3:] * q[:, :3] - q[:, 3:] * p[:, None, :3] + np.cross(p[:, None, :3], q[:, :3])
    sine = np.maximum(np.sqrt((v * v).sum(axis=2)), 1e-300)
    angles = np.copysign(2.0 * np.arctan2(sine, np.abs(cosine)), cosine)
    return np.asarray(v * (angles / sine)[..., None])


class Mixture:
    """``states[0]`` leads. ``pivot`` is the last reference that was in a new direction."""

    __slots__ = ("pivot", "states", "weights")

    def __init__(self, state: FilterState) -> None:
        self.states, self.weights = [state], [0.0]
        self.pivot: Array | None = None

    def copy(self) -> "Mixture":
        """For a snapshot, which never runs beside the original."""
        other = Mixture(self.states[0])
        other.states = [copy_state(state, runs_beside=False) for state in self.states]
        other.weights, other.pivot = self.weights, self.pivot
        return other

    def scatter(self) -> Array | None:
        """What the rivals add to the leader's covariance, in world axes; None if they are weak."""
        if len(self.states) == 1:
            return None
        weights = np.exp(self.weights)
        if weights[1:].sum() < NEGLIGIBLE * weights.sum():
            return None
        return self.scatter_about(self.states[0])

    def scatter_about(self, leader: FilterState) -> Array:
        """The mean square of these attitudes' errors from another one, in world axes."""
        weights, offsets = np.exp(self.weights), _differences(self.states, [leader])[0]
        return np.asarray((offsets.T * weights) @ offsets / weights.sum())

    def collapsed(self) -> FilterState:
        """The leader, with a covariance that covers its rivals."""
        state, scatter = copy_state(self.states[0]), self.scatter()
        if scatter is not None:
            state.core.covariance[:3, :3] += scatter
        return state

    def fuse(self, aiding: Aiding, form: int, gate: float, drift: int) -> tuple[float, int]:
        """The leader's chi-square and count of failed items. ``drift``: the bias or rate states."""
        rows = np.empty((len(aiding.data) * aiding.item_rows, ROW_COLUMNS))
        states, weights, results = [], [], []
        loose = any(attitude_variance(state.core) > LOOSE for state in self.states)
        news = loose and self.is_news(aiding)
        if news and aiding.references is not None:
            self.pivot = _units(aiding.references)[0]
        for parent, parent_weight in zip(self.states, self.weights, strict=True):
            children, start, open_axis = [(parent, 0.0)], IDENTITY, False
            if loose and attitude_variance(parent.core) > LOOSE:
                children, start, open_axis = _prepare(parent, aiding, news)
            for state, weight in children:
                core = state.core
                chi2, failed, likelihood = _update(core, aiding, rows, start, form, gate)
                if open_axis and self.pivot is not None and not core.nominal.has_gravity:
                    _keep_open(core)
                states.append(state)
                weights.append(parent_weight + weight + TEMPER * likelihood)
                results.append((chi2, failed))
        if len(states) == 1:
            return results[0]
        return results[self._select(states, np.array(weights), drift)]

    def is_news(self, aiding: Aiding) -> bool:
        """Whether it looks along a new direction, and so could settle a loose axis."""
        if aiding.references is None:
            return True
        references = _units(aiding.references)
        least = NEW_DIRECTION
        if self.states[0].core.nominal.has_gravity:
            cosines = references[:, 2]
        elif self.pivot is None:
            return True
        else:
            cosines = references @ self.pivot
            least = min(least, max(aiding.sigma, 1e-4))
        return bool(np.abs(cosines).min() < math.cos(least))

    def _select(self, states: list[FilterState], weights: Array, drift: int) -> int:
        """Drop the hopeless, and merge those that agree. Returns the new leader's index."""
        weights = np.nan_to_num(weights, nan=-1e300)
        weights -= weights.max()
        order = np.argsort(-weights, kind="stable")[: 4 * MOST_HYPOTHESES]
        order = order[weights[order] > HOPELESS_ODDS]
        alive = [states[i] for i in order]
        compared = np.r_[:3, drift : drift + 3]
        drifts = np.array([state.core.value[drift : drift + 3] for state in alive])
        offsets = np.concatenate((_differences(alive, alive), drifts - drifts[:, None]), axis=2)
        covariances = np.array([state.core.covariance for state in alive])
        covariances = covariances[:, compared[:, None], compared]
        information = np.linalg.inv(covariances + 1e-14 * np.eye(6))
        same = ((offsets @ information) * offsets).sum(axis=2) < 1.0
        kept: list[int] = []
        free, shares = np.ones(len(alive), bool), np.exp(weights[order])
        crowded = same.sum(axis=1) > 1
        for i, index in enumerate(order.tolist()):
            if not free[i] or len(kept) == MOST_HYPOTHESES:
                continue
            if crowded[i]:
                group = same[i] & free
                total = shares[group].sum()
                scatter = (offsets[i, group].T * shares[group]) @ offsets[i, group] / total
                alive[i].core.covariance[compared[:, None], compared] += scatter
                weights[index] = math.log(total)
                free &= ~group
            free[i] = False
            kept.append(index)
        leader = self.states[0]
        kept.sort(key=lambda i: -weights[i] - (WINNING_ODDS if states[i] is leader else 0.0))
        self.states = [states[i] for i in kept]
        self.weights = (weights[kept] - weights[kept[0]]).tolist()
        return kept[0]


def _update(
    core: Core, aiding: Aiding, rows: Array, start: Quaternion, form: int, gate: float
) -> tuple[float, int, float]:
    """As ``gated_update``, with the sensor's own errors."""
    errors, since = aiding.errors, turn_back(core, aiding.time)
    data, coupling, likelihood, before = aiding.data, NO_COUPLING, 0.0, core.nominal.quaternion
    if errors.mounting or errors.bias or errors.model:
        body, turn = multiply(start, multiply(before, since)), mounting_turn(core, errors.mounting)
        q, since = multiply(body, turn), multiply(since, turn)
        if errors.bias and aiding.kind != ANGLE:
            likelihood = fuse_strength(core, aiding, q, gate)
        data, coupling = couple(core, aiding, body, q)
    chi2, failed, more = gated_update(
        core, aiding.kind, form, data, coupling, rows, start, since, gate
    )
    if errors.in_body or errors.model:
        follow_correction(core, errors, multiply(start, before))
    return chi2, failed, likelihood + more


def _units(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300))


def _keep_open(core: Core) -> None:
    """Undo what a linear update seemed to learn about an angle that could still be anything."""
    variances, axes = np.linalg.eigh(core.covariance[:3, :3])
    missing = max(UNKNOWN_ANGLE_VARIANCE - variances[2], 0.0)
    core.covariance[:3, :3] += missing * np.outer(axes[:, 2], axes[:, 2])


def _prepare(
    state: FilterState, aiding: Aiding, news: bool
) -> tuple[list[tuple[FilterState, float]], Quaternion, bool]:
    """A loose estimate's hypotheses, where their search starts, and if an axis stays open."""
    variances, axes = limit_attitude_variance(state.core)
    whole = [(state, 0.0)]
    if variances[1] > LOOSE:
        if aiding.kind == ANGLE:
            return _split(state, variances, axes), IDENTITY, False
        predicted = attitude_at(state.core, aiding.time)
        if aiding.kind == QUATERNION:
            solution = tuple(aiding.data[0, :4].tolist())
        else:
            solution = vector.single_frame(aiding.data, predicted)
        return whole, multiply(solution, conjugate(predicted)), False
    if variances[2] > LOOSE and news:
        return _split(state, variances[2:], axes[:, 2:]), IDENTITY, False
    return whole, IDENTITY, bool(variances[2] > OPEN)
