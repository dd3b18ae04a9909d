"""Two live filters, one run forwards and one backwards, joined at each step.

A covariance for each step would take kilobytes. So a first pass keeps only a snapshot for each
segment of steps, and the forward filter runs each segment again as the backward one comes to it.
That one starts from the sensors' errors as the first pass has learned them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from attitude_estimation.filters.base import Actuation, Observation, Outcome
from attitude_estimation.filters.mekf.aided_smoother import reversal
from attitude_estimation.filters.mekf.aided_smoother.fusion import fuse_passes
from attitude_estimation.filters.mekf.calibration import Calibration
from attitude_estimation.filters.mekf.filter import Mekf, Snapshot
from attitude_estimation.filters.mekf.moments import GYRO_BIAS, Moments
from attitude_estimation.filters.mekf.output import TRACK_ROW_SIZE
from attitude_estimation.filters.samples import TIME, as_step, is_stale
from attitude_estimation.geometry.algebra import Array, Vector, scale
from attitude_estimation.parameters.groups import Parameters

SEGMENT_STEPS = 512
_MISSED = Outcome(False, problem="it fell in a gap of the IMU's samples")

Report = Callable[[Observation, Outcome], None]


class AidedSmoother:
    """``steps`` are rows of ``Samples``, and ``period`` the gyro's. All are in time order."""

    def __init__(self, steps: Array, observations: Sequence[Observation], period: float) -> None:
        self._steps, self._observations, self._period = steps, observations, period
        times = [seen.time for seen in observations]
        self._heard = np.append(0, np.searchsorted(times, steps[:, TIME], side="right"))

    def _fuse(self, mekf: Mekf, seen: Observation, now: float) -> Outcome:
        if is_stale(now - seen.time, self._period):
            return _MISSED if seen.time > self._steps[0, TIME] else Outcome(False)
        return mekf.fuse(seen)

    def _go_forward(self, mekf: Mekf, k: int) -> list[tuple[Observation, Outcome]]:
        mekf.step(step := as_step(self._steps[k].tolist()))
        due = self._observations[self._heard[k] : self._heard[k + 1]]
        return [(seen, self._fuse(mekf, seen, step.time)) for seen in due]

    def _first_pass(self, mekf: Mekf, report: Report) -> list[Snapshot]:
        snapshots = []
        for k in range(len(self._steps)):
            if k % SEGMENT_STEPS == 0:
                snapshots.append(mekf.snapshot())
            for seen, outcome in self._go_forward(mekf, k):
                report(seen, outcome)
        for seen in self._observations[self._heard[-1] :]:  # only the backward pass has these
            report(seen, Outcome(True))
        return snapshots

    def smooth(
        self,
        config: Parameters,
        calibration: Calibration,
        world: tuple[Vector, float],
        report: Report,
    ) -> Array:
        """A row for each step, of NaN where neither pass has an attitude.

        ``world`` is as for ``place_world``.
        """
        forward = _new_filter(config, calibration, *world)
        snapshots = self._first_pass(forward, report)
        if (sigma := min(forward.largest_bias(), 1e-4)) and not config.mag_bias_sigma:
            config = replace(config, mag_bias_sigma=sigma)  # it was there from the start
            forward = _new_filter(config, calibration, *world)
            snapshots = self._first_pass(forward, lambda seen, outcome: None)
        backward = _new_filter(
            replace(config, imu_delay=-config.imu_delay),
            reversal.reversed_calibration(forward.calibration()),
            scale(world[0], -1.0),
            world[1],
        )
        return self._go_back(forward, backward, snapshots)

    def _go_back(self, forward: Mekf, backward: Mekf, snapshots: list[Snapshot]) -> Array:
        """What is stamped at a step belongs to the forward pass, so the other hears it after."""
        steps, later = self._steps, as_step(self._steps[-1].tolist())
        waiting = reversal.reversed_observations(self._observations, later.time)[::-1]
        began = -later.time
        rows = np.full((len(steps), TRACK_ROW_SIZE), math.nan)
        for start in reversed(range(0, len(steps), SEGMENT_STEPS)):
            forward.restore(snapshots.pop())
            segment = range(start, min(start + SEGMENT_STEPS, len(steps)))
            kept: list[Moments | None] = []
            for k in segment:
                self._go_forward(forward, k)
                kept.append(forward.moments())
            for k in reversed(segment):
                step = as_step(steps[k].tolist())
                backward.step(reversal.reversed_step(step, later))
                later, now = step, -step.time
                while waiting and _comes_before(waiting[-1], now):
                    self._fuse(backward, waiting.pop(), now)
                if (row := fuse_passes(kept.pop(), _walked(backward, now - began))) is not None:
                    rows[k] = row[:TRACK_ROW_SIZE]
                while waiting and waiting[-1].time == now:
                    backward.fuse(waiting.pop())
        return rows


def _walked(mekf: Mekf, elapsed: float) -> Moments | None:
    """With the prior of the gyro's bias as it has grown since the pass began."""
    moments = mekf.moments()
    if moments and (bias := moments.parts.get(GYRO_BIAS)):
        variance = bias.variance + mekf.config.gyro_bias_walk**2 * elapsed
        moments.parts[GYRO_BIAS] = bias._replace(variance=variance)
    return moments


def _comes_before(seen: Observation, now: float) -> bool:
    """A torque or a wheel's momentum measures nothing, so both passes may have it."""
    return seen.time < now or (seen.time == now and isinstance(seen, Actuation))


def _new_filter(
    config: Parameters, calibration: Calibration, rate: Vector, declination: float
) -> Mekf:
    mekf = Mekf(config)
    mekf.load_calibration(calibration)
    mekf.place_world(rate, declination)
    return mekf
