"""Which errors have states. Each gets them when its sensor is first heard."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from attitude_estimation.filters.base import Angles, Attitude, Directions, Phases
from attitude_estimation.filters.mekf.aiding.rows import ANGLE, Aiding, ErrorStates
from attitude_estimation.filters.mekf.aiding.sensor_errors.blocks import (
    FIELD_MODEL,
    MAG_BIAS,
    MOUNTING,
    PHASE_NOISE,
    Block,
    Blocks,
    Key,
)
from attitude_estimation.filters.mekf.aiding.sensor_errors.strength import (
    BiasWatch,
    strength_misfit,
)
from attitude_estimation.filters.mekf.core.covariance import inflate_covariance
from attitude_estimation.filters.mekf.core.state import ATTITUDE, Core, attitude_at
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.parameters.groups import Parameters

MOST_BLOCKS = 16
UNSEEN_SHARE = 2.0  # a bias's sigma on each axis, over the part of it that the strength shows

Start = Mapping[Key, tuple[Array, Array]]
"""Values and variances from an earlier run."""


class Host(Protocol):
    config: Parameters

    @property
    def cores(self) -> list[Core]:
        """Of every hypothesis, with the leader's first. Other objects after ``add_states``."""

    def add_states(self, count: int) -> int: ...


@dataclass
class SensorErrors:
    """Its members are replaced and never changed, so a shallow copy is a snapshot."""

    start: Start = field(default_factory=dict)
    blocks: Blocks = field(default_factory=dict)
    watches: Mapping[str, BiasWatch] = field(default_factory=dict)

    def _add(self, host: Host, key: Key, block: Block) -> Block:
        block = replace(block, first=host.add_states(3))
        value, variance = self.start.get(key, (np.zeros(3), np.full(3, block.prior)))
        index = np.r_[block.states]
        for core in host.cores:
            core.value[index], core.covariance[index, index] = value, variance
        return replace(block, prior=float(variance.max()))

    def _states(
        self,
        host: Host,
        key: Key,
        time: float,
        sigma: float,
        walk: float = 0.0,
        lifetime: float = math.inf,
    ) -> int:
        """The first of this error's states, brought up to this time. Zero if it has none."""
        block = self.blocks.get(key)
        if block is None:
            if not (sigma or walk or key in self.start) or len(self.blocks) >= MOST_BLOCKS:
                return 0
            block = self._add(host, key, Block(0, sigma**2, time))
        block = replace(block, walk=walk, lifetime=lifetime)
        if walk or lifetime < math.inf:
            for core in host.cores:
                block.advance(core.value, core.covariance, time)
        self.blocks = {**self.blocks, key: block.at(time)}
        return block.first

    def mounting(self, host: Host, seen: Directions | Angles | Attitude | Phases) -> int:
        if not seen.has_own_frame:
            return 0
        key = MOUNTING, seen.sensor[1].lstrip("/")
        return self._states(host, key, seen.time, host.config.mounting_sigma)

    def phase_noise(self, host: Host, seen: Phases) -> int:
        """Of unit variance."""
        if not (lifetime := host.config.gnss_correlation_time):
            return 0
        key = PHASE_NOISE, f"{seen.sensor[1]} {seen.wavelength:.3f}"
        return self._states(host, key, seen.time, 1.0, lifetime=lifetime)

    def in_body(self) -> tuple[int, ...]:
        """Where each mounting and each bias starts."""
        return tuple(
            block.first for key, block in self.blocks.items() if key[0] in (MOUNTING, MAG_BIAS)
        )

    def of(self, host: Host, seen: Directions | Angles | Attitude) -> ErrorStates:
        config, mounting = host.config, self.mounting(host, seen)
        if isinstance(seen, Attitude) or seen.strengths is None:
            return ErrorStates(mounting, in_body=self.in_body())
        key, time = (MAG_BIAS, seen.sensor[1].lstrip("/")), seen.time
        bias = self._states(host, key, time, config.mag_bias_sigma, config.mag_bias_walk)
        sigma = 0.0 if any(config.reference_field) else config.field_model_sigma
        model = self._states(host, (FIELD_MODEL, ""), time, sigma, 0.0, config.field_model_time)
        return ErrorStates(mounting, bias, model, *seen.strengths, self.in_body())

    def watch_for_bias(self, host: Host, aiding: Aiding, frame: str) -> float:
        """Allow for more bias, once the strength has proved it. Returns that size (T), or zero.

        A field that the user gives may be right in its direction alone, so it proves nothing.
        """
        errors, config, frame = aiding.errors, host.config, frame.lstrip("/")
        if not errors.expected or aiding.kind == ANGLE or any(config.reference_field):
            return 0.0
        if frame not in self.watches and len(self.watches) >= MOST_BLOCKS:
            return 0.0
        leader = host.cores[0]
        misfit = strength_misfit(leader, aiding, attitude_at(leader, aiding.time))
        watch = self.watches.get(frame, BiasWatch()).after(misfit)
        self.watches = {**self.watches, frame: BiasWatch() if watch.is_proved else watch}
        if not watch.is_proved:
            return 0.0
        key, sigma = (MAG_BIAS, frame), UNSEEN_SHARE * watch.size
        if block := self.blocks.get(key):
            self.blocks = {**self.blocks, key: replace(block, prior=block.prior + sigma**2)}
            for core in host.cores:
                inflate_covariance(core.covariance, block.first, 3, sigma**2)
        else:
            self._states(host, key, aiding.time, sigma)
        for core in host.cores:  # it has been turning the attitude for some time
            inflate_covariance(core.covariance, ATTITUDE, 3, (sigma / errors.expected) ** 2)
        return watch.size

    def largest_bias(self, core: Core) -> float:
        """That any magnetometer has been allowed, or has proved to have."""
        biases = [block for (kind, _), block in self.blocks.items() if kind == MAG_BIAS]
        sizes = (math.hypot(math.sqrt(each.prior), *core.value[each.states]) for each in biases)
        return max(sizes, default=0.0)

    def doubt_all(self, core: Core) -> None:
        """For a fresh start: what was learned beside a wrong attitude may be wrong too."""
        for block in self.blocks.values():
            if block.lifetime == math.inf:
                inflate_covariance(core.covariance, block.first, 3, block.prior)
