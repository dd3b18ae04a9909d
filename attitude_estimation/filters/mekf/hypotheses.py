"""Several copies of the filter, for as long as one Gaussian cannot describe the attitude.

A linear filter only finds an attitude that is near its estimate. So an estimate that is loose
about an axis is split into narrower ones around that axis. Each is weighted by how well it
predicts the observations, and they die or merge until one is left. Normally there is only one.
"""

import math
from functools import cache

import numpy as np

from attitude_estimation.filters.mekf import aiding as kinds
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf import vector
from attitude_estimation.filters.mekf.aiding import Aiding
from attitude_estimation.filters.mekf.core import (
    UNKNOWN_ANGLE_VARIANCE,
    apply_correction_as,
    attitude,
    turn_heading,
)
from attitude_estimation.filters.mekf.gated_update import ROW_COLUMNS, gated_update
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import (
    IDENTITY,
    Quaternion,
    conjugate,
    from_rotation_vector,
    multiply,
    to_matrix,
)

LOOSE = 0.4**2  # rad²; beyond this an axis is split
OPEN = 1.0  # rad²; beyond this nothing is known about an axis
RING = 16  # hypotheses around a whole turn
RING_VARIANCE = (math.pi / RING) ** 2
SPHERE_VARIANCE = 0.35**2  # rad²; of each of 60 hypotheses that cover every attitude
MOST_HYPOTHESES = 64
HOPELESS = -20.0  # log of the weight, against the best
NEGLIGIBLE = 1e-3  # weight
LOYALTY = 1.0  # log of the weight by which the lead changes, so that the output seldom jumps
NEW_DIRECTION = 0.05  # rad; or the noise, if that is less
TEMPER = 0.5  # of the log likelihood, which each hypothesis's linearization distorts


def copy_core(core: Core) -> Core:
    """The work rows are empty between updates, and the tuning is shared."""
    return Core(
        core.value.copy(), core.covariance.copy(), core.work, core.memory.copy(), core.tuning
    )


def spread(core: Core) -> float:
    covariance = core.covariance
    return float(covariance.item(0, 0) + covariance.item(1, 1) + covariance.item(2, 2))


def turn_back(core: Core, time: float) -> Quaternion:
    """The turn about body axes from the filter's time to a slightly earlier one."""
    memory = core.memory
    age = memory.item(at.TIME) - time
    if age <= 0.0:
        return IDENTITY
    x, y, z = (-age * memory[at.RATE : at.RATE + 3]).tolist()
    return from_rotation_vector((x, y, z))


def forget_attitude(core: Core, heading_only: bool = False) -> None:
    for state in range(at.HEADING if heading_only else at.ATTITUDE, at.HEADING + 1):
        core.covariance[state] = core.covariance[:, state] = 0.0
        core.covariance[state, state] = UNKNOWN_ANGLE_VARIANCE


def limit_spread(core: Core) -> tuple[Array, Array]:
    """Cap the attitude's principal variances, keeping their axes. Returns both, loosest last."""
    covariance = core.covariance
    variances, axes = np.linalg.eigh(covariance[:3, :3])
    if variances[2] > 1e3 * UNKNOWN_ANGLE_VARIANCE:
        forget_attitude(core)
        return np.full(3, UNKNOWN_ANGLE_VARIANCE), np.eye(3)
    if variances[2] > UNKNOWN_ANGLE_VARIANCE:
        factors = np.sqrt(UNKNOWN_ANGLE_VARIANCE / np.maximum(variances, UNKNOWN_ANGLE_VARIANCE))
        transform_errors(covariance, (axes * factors) @ axes.T)
    return np.minimum(variances, UNKNOWN_ANGLE_VARIANCE), axes


def transform_errors(covariance: Array, matrix: Array) -> None:
    covariance[:3] = matrix @ covariance[:3]
    covariance[:, :3] = covariance[:, :3] @ matrix.T


@cache
def _even_rotations() -> Array:
    from scipy.spatial.transform import Rotation  # slow to import, and seldom needed

    return np.asarray(Rotation.create_group("I").as_rotvec())


def _split(core: Core, variances: Array, axes: Array) -> list[tuple[Core, float]]:
    """Narrow copies, and their log weights, over the last axis or over all three."""
    ring = len(variances) == 1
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
        child = copy_core(core)
        child.value[at.BIAS :] += gain[at.BIAS :] @ offset
        x, y, z = (axes @ offset).tolist()
        if ring and core.memory[at.HAS_GRAVITY]:
            turn_heading(child, z)
        else:
            rotation = from_rotation_vector((x, y, z))
            apply_correction_as(child, rotation)
            if ring:
                transform_errors(child.covariance, np.reshape(to_matrix(rotation), (3, 3)))
        children.append((child, weight))
    return children


def _differences(cores: list[Core], origins: list[Core]) -> Array:
    """(origins, cores, 3): the rotation vectors about world axes from each origin to each core."""
    q = np.array([core.memory[at.QUATERNION : at.QUATERNION + 4] for core in cores])
    p = np.array([core.memory[at.QUATERNION : at.QUATERNION + 4] for core in origins])
    cosine = p @ q.T
    v = p[:, None, 3:] * q[:, :3] - q[:, 3:] * p[:, None, :3] + np.cross(p[:, None, :3], q[:, :3])
    sine = np.maximum(np.sqrt((v * v).sum(axis=2)), 1e-300)
    angles = np.copysign(2.0 * np.arctan2(sine, np.abs(cosine)), cosine)
    return np.asarray(v * (angles / sine)[..., None])


class Hypotheses:
    """``cores[0]`` leads. ``pivot`` is the last reference that was in a new direction."""

    __slots__ = ("cores", "pivot", "weights")

    def __init__(self, core: Core) -> None:
        self.cores, self.weights = [core], [0.0]
        self.pivot: Array | None = None

    def copy(self) -> "Hypotheses":
        other = Hypotheses(self.cores[0])
        other.cores = [copy_core(core) for core in self.cores]
        other.weights, other.pivot = self.weights, self.pivot
        return other

    def scatter(self) -> Array | None:
        """What the rivals add to the leader's covariance, in world axes; None if they are weak."""
        if len(self.cores) == 1:
            return None
        weights = np.exp(self.weights)
        weights /= weights.sum()
        if weights[1:].sum() < NEGLIGIBLE:
            return None
        offsets = _differences(self.cores, self.cores[:1])[0]
        return np.asarray((offsets.T * weights) @ offsets)

    def collapsed(self) -> "Hypotheses":
        core, scatter = copy_core(self.cores[0]), self.scatter()
        if scatter is not None:
            core.covariance[:3, :3] += scatter
        return Hypotheses(core)

    def fuse(self, aiding: Aiding, form: int, gate: float, drift: int) -> tuple[float, int]:
        """The leader's chi-square and count of failed items. ``drift``: the bias or rate states."""
        rows = np.empty((len(aiding.data) * aiding.item_rows, ROW_COLUMNS))
        cores, weights, results = [], [], []
        loose = any(spread(core) > LOOSE for core in self.cores)
        news = loose and self.is_news(aiding)
        if news and aiding.references is not None:
            self.pivot = _units(aiding.references)[0]
        for parent, parent_weight in zip(self.cores, self.weights, strict=True):
            children, start, open_axis = [(parent, 0.0)], IDENTITY, False
            if loose and spread(parent) > LOOSE:
                children, start, open_axis = _prepare(parent, aiding, news)
            for core, weight in children:
                since = turn_back(core, aiding.time)
                chi2, failed, likelihood = gated_update(
                    core, aiding.kind, form, aiding.data, rows, start, since, gate
                )
                if open_axis and self.pivot is not None and not core.memory[at.HAS_GRAVITY]:
                    _keep_open(core)
                cores.append(core)
                weights.append(parent_weight + weight + TEMPER * likelihood)
                results.append((chi2, failed))
        if len(cores) == 1:
            return results[0]
        return results[self._select(cores, np.array(weights), drift)]

    def is_news(self, aiding: Aiding) -> bool:
        """Whether it looks along a new direction, and so could settle a loose axis."""
        if aiding.references is None:
            return True
        references = _units(aiding.references)
        least = NEW_DIRECTION
        if self.cores[0].memory[at.HAS_GRAVITY]:
            cosines = references[:, 2]
        elif self.pivot is None:
            return True
        else:
            cosines = references @ self.pivot
            least = min(least, max(aiding.sigma, 1e-4))
        return bool(np.abs(cosines).min() < math.cos(least))

    def _select(self, cores: list[Core], weights: Array, drift: int) -> int:
        """Drop the hopeless, and merge those that agree. Returns the new leader's index."""
        weights = np.nan_to_num(weights, nan=-1e300)
        weights -= weights.max()
        order = np.argsort(-weights, kind="stable")[: 4 * MOST_HYPOTHESES]
        order = order[weights[order] > HOPELESS]
        alive = [cores[i] for i in order]
        states = np.r_[:3, drift : drift + 3]
        drifts = np.array([core.value[drift : drift + 3] for core in alive])
        offsets = np.concatenate((_differences(alive, alive), drifts - drifts[:, None]), axis=2)
        covariances = np.array([core.covariance for core in alive])[:, states[:, None], states]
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
                alive[i].covariance[states[:, None], states] += scatter
                weights[index] = math.log(total)
                free &= ~group
            free[i] = False
            kept.append(index)
        leader = self.cores[0]
        kept.sort(key=lambda i: -weights[i] - (LOYALTY if cores[i] is leader else 0.0))
        self.cores = [cores[i] for i in kept]
        self.weights = (weights[kept] - weights[kept[0]]).tolist()
        return kept[0]


def _units(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300))


def _keep_open(core: Core) -> None:
    """Undo what a linear update seemed to learn about an angle that could still be anything."""
    variances, axes = np.linalg.eigh(core.covariance[:3, :3])
    missing = max(UNKNOWN_ANGLE_VARIANCE - variances[2], 0.0)
    core.covariance[:3, :3] += missing * np.outer(axes[:, 2], axes[:, 2])


def _prepare(
    core: Core, aiding: Aiding, news: bool
) -> tuple[list[tuple[Core, float]], Quaternion, bool]:
    """A loose estimate's hypotheses, where their search starts, and if an axis stays open."""
    variances, axes = limit_spread(core)
    whole = [(core, 0.0)]
    if variances[1] > LOOSE:
        if aiding.kind == kinds.SCALAR:
            return _split(core, variances, axes), IDENTITY, False
        predicted = multiply(attitude(core), turn_back(core, aiding.time))
        if aiding.kind == kinds.QUATERNION:
            solution = tuple(aiding.data[0, :4].tolist())
        else:
            solution = vector.single_frame(aiding.data, predicted)
        return whole, multiply(solution, conjugate(predicted)), False
    if variances[2] > LOOSE and news:
        return _split(core, variances[2:], axes[:, 2:]), IDENTITY, False
    return whole, IDENTITY, bool(variances[2] > OPEN)
