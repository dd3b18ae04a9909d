"""Which order and unit of the gyro's axes agree with how another sensor's vector turns.

Gravity and the field are fixed in the world, so in a sensor's axes each obeys

    d(vector)/dt = -(scale order rate - bias) x (vector - offset)

Over a block of time, that is linear in the integrals of each rate times each component. These are
found once, and every order is then tried on them. No attitude is needed, and so no filter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.geometry.algebra import Array
from attitude_estimation.parameters.axis_order import ORDERS

BLOCK_TIME = 0.25  # s
LONGEST_STEP = 0.2  # s; a longer one is a gap
WILD = 20.0  # times a vector's usual size; such a reading counts as a gap
FEWEST_BLOCKS = 6
BIAS_SIGMA = 0.03  # rad/s
LEAST_RESIDUAL = 0.003  # of the vector's size; what a sound sensor leaves unexplained in a block
CLEAN_SHARE = 0.3  # of the blocks, that are taken to be free of magnets and jolts
DECISIVE = 20.0  # of ``Fit.costs``

_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)[None])  # [i, j] is axis i x axis j


class Blocks(NamedTuple):
    """From one block's mean to the next one's: the vector's change (n, 3), and that of the
    integrals (n, 4, 4) of (rate, 1) times (vector, 1)."""

    change: Array
    integrals: Array

    @classmethod
    def joined(cls, parts: Sequence["Blocks"], most: int) -> "Blocks":
        """The last ``most`` of them."""
        parts = [NO_BLOCKS, *parts]
        return cls(*(np.concatenate(arrays)[-most:] for arrays in zip(*parts, strict=True)))


NO_BLOCKS = Blocks(np.zeros((0, 3)), np.zeros((0, 4, 4)))


def find_blocks(time: Array, rate: Array, vector_time: Array, vector: Array) -> Blocks:
    """Times must increase, and all values be finite. Blocks beside a gap are left out."""
    if len(time) < 2 or len(vector_time) < 2:
        return NO_BLOCKS
    dt, middle = np.diff(time), 0.5 * (time[1:] + time[:-1])
    after = np.searchsorted(vector_time, middle).clip(1, len(vector_time) - 1)
    is_gap = (dt > LONGEST_STEP) | (vector_time[after] - vector_time[after - 1] > LONGEST_STEP)
    is_gap |= (middle < vector_time[0] - dt) | (middle > vector_time[-1] + dt)
    seen = np.column_stack([np.interp(middle, vector_time, axis) for axis in vector.T])
    sizes, ones = np.linalg.norm(seen, axis=1), np.ones((len(dt), 1))
    is_gap |= sizes > WILD * np.median(sizes)
    turns = np.hstack((rate[1:], ones)) * np.where(is_gap, 0.0, dt)[:, None]
    steps = turns[:, :, None] * np.hstack((seen, ones))[:, None, :]
    integrals = np.cumsum(steps, axis=0) - 0.5 * steps
    block = np.floor((middle - time[0]) / BLOCK_TIME)
    starts = np.flatnonzero(np.diff(block, prepend=-1.0))
    counts = np.diff(starts, append=len(block))
    is_whole = ~np.logical_or.reduceat(is_gap, starts)
    kept = is_whole[1:] & is_whole[:-1]
    change = np.diff(np.add.reduceat(seen, starts) / counts[:, None], axis=0)
    means = np.add.reduceat(integrals, starts) / counts[:, None, None]
    return Blocks(change[kept], np.diff(means, axis=0)[kept])


class Fit(NamedTuple):
    """``costs`` (scales, 48) are roughly minus the log likelihood of each scale and order.

    ``idle_cost`` is that of a gyro that says nothing. ``unexplained`` is the best one's share of
    the vector's squared changes, over the blocks in which the gyro turned most.
    """

    costs: Array
    idle_cost: float
    unexplained: float

    @property
    def best(self) -> tuple[int, int]:
        scale, order = np.unravel_index(np.argmin(self.costs), self.costs.shape)
        return int(scale), int(order)

    @property
    def explains(self) -> bool:
        """Whether the vector turned, and followed the gyro. In a vehicle, the force does not."""
        return self.unexplained < 0.1 and self.idle_cost - self.costs.min() > DECISIVE

    @property
    def possible(self) -> Array:
        """Which of the scales and orders the data leave open."""
        if not self.explains:
            return np.ones(self.costs.shape, dtype=bool)
        return np.asarray(self.costs < self.costs.min() + DECISIVE)


def _columns(integrals: Array) -> Array:
    """(..., 3, 3): the matrix that takes any b to (these integrals) x b."""
    return np.tensordot(integrals, _CROSS, 1).swapaxes(-1, -2)


def _less_fitted(residual: Array, design: Array, weight: Array, prior: Array) -> Array:
    """Of residuals (orders, n, 3), after weighted fits to designs (orders or 1, n, 3, unknowns)."""
    flat = residual.reshape(len(residual), -1, 1)
    design = design.reshape(len(design), -1, len(prior))
    weighted = (design * weight.repeat(3)[:, None]).transpose(0, 2, 1)
    normal = weighted @ design
    ridge = np.diag(prior) + 1e-12 * normal * np.eye(len(prior))
    found = np.linalg.solve(normal + ridge, weighted @ flat)
    return np.asarray((flat - design @ found).reshape(residual.shape))


def fit_orders(blocks: Blocks, scales: Sequence[float], has_offset: bool) -> Fit:
    """``has_offset`` allows for a hard iron of any size."""
    change, integrals = blocks.change, blocks.integrals.copy()
    if len(change) < FEWEST_BLOCKS or not change.any():
        return Fit(np.zeros((len(scales), len(ORDERS))), 0.0, 1.0)
    duration = integrals[:, 3, 3]
    raw_size = float(np.median(np.linalg.norm(integrals[:, 3, :3], axis=1) / duration))
    if has_offset:
        centre = np.median(integrals[:, 3, :3] / duration[:, None], axis=0)
        integrals[:, :, :3] -= integrals[:, :, 3:] * centre
    sizes = np.linalg.norm(integrals[:, 3, :3], axis=1) / duration
    size = max(float(np.quantile(sizes, 0.9)), float(np.abs(change).max()) * 1e-6)
    change, integrals[:, :, :3] = change / size, integrals[:, :, :3] / size
    squares = np.sum(change**2, axis=1)
    typical = float(np.quantile(squares, 0.75)) + LEAST_RESIDUAL**2
    weight = 1.0 / (0.1 * (typical + squares))  # so a passing magnet cannot lead the fit

    design, prior = _columns(integrals[None, :, 3, :3]), np.full(3, BIAS_SIGMA**-2)
    idle = _less_fitted(change[None], design, weight, prior)
    turned = ORDERS[:, None] @ integrals[:, :3]
    swept = np.tensordot(turned[..., :3], _CROSS, 2)
    if has_offset:
        shared = np.broadcast_to(design, (len(ORDERS), *design.shape[1:]))
        design = np.concatenate((shared, _columns(turned[..., 3])), axis=3)
    residuals = np.empty((len(scales), len(ORDERS), len(change)))
    for index, scale in enumerate(scales):
        # A free offset would make up for any scale, by making the field itself that much larger.
        offset_sigma = scale * max(raw_size / size, 1.0)
        priors = np.append(prior, np.full(3 * has_offset, offset_sigma**-2))
        rest = _less_fitted(change + scale * swept, design, weight, priors)
        residuals[index] = np.sum(rest**2, axis=2)

    turn = np.linalg.norm(integrals[:, :3, 3], axis=1)
    moving = turn >= np.median(turn)
    noise = np.quantile(residuals[..., moving], CLEAN_SHARE, axis=2).min() + LEAST_RESIDUAL**2
    costs = np.log1p(residuals / noise).sum(axis=2)
    idle_cost = float(np.log1p(np.sum(idle**2, axis=2) / noise).sum())
    shares = residuals.reshape(-1, len(change))[np.argmin(costs)] / (squares + 1e-300)
    return Fit(costs, idle_cost, float(np.quantile(shares[moving], CLEAN_SHARE)))
