"""The noise densities, from the Allan deviation of the longest rest."""

import math

import numpy as np

from attitude_estimation.errors import MissingDependencyError, require
from attitude_estimation.estimator.config import PARAMETERS
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.inspection.findings import Findings

MOST_SECONDS = 2**17
SHORTEST_REST, SHORTEST_FOR_WALK = 20, 600  # s
RESTING_RATE, RESTING_FORCE = 0.05, 0.3  # rad/s and m/s²; the spread within a second
RESTING_CHANGE = 0.003, 0.03  # the same, from one second's mean to the next
LARGEST_BIAS = 0.15  # rad/s


class Seconds:
    """A row for each second: its time, then the mean and the spread of the rate and the force."""

    def __init__(self) -> None:
        self._parts = [np.zeros((0, 9))]
        self._count = 0

    def add(self, gyro: tuple[Array, Array], accel: tuple[Array, Array]) -> None:
        (time, rates), (force_time, forces) = gyro, accel
        if len(time) < 2 or len(force_time) < 2 or self._count >= MOST_SECONDS:
            return
        forces = np.column_stack([np.interp(time, force_time, axis) for axis in forces.T])
        seconds, starts, counts = np.unique(np.floor(time), return_index=True, return_counts=True)
        columns = [seconds[:, None]]
        for values in (rates, forces):
            mean = np.add.reduceat(values, starts) / counts[:, None]
            squares = np.add.reduceat((values - mean.repeat(counts, axis=0)) ** 2, starts)
            columns += [mean, np.sqrt(squares.sum(axis=1, keepdims=True) / counts[:, None])]
        self._parts.append(np.hstack(columns)[counts > 0.5 * np.median(counts)])
        self._count += len(seconds)

    def longest_rest(self, gyro_unit: float, accel_unit: float) -> tuple[Array, Array]:
        """The mean rate and force of each of its seconds, in SI units."""
        rows = np.concatenate(self._parts) * np.repeat([1.0, gyro_unit, accel_unit], [1, 4, 4])
        rate, force = rows[:, 1:4], rows[:, 5:8]
        is_still = (rows[:, 4] < RESTING_RATE) & (rows[:, 8] < RESTING_FORCE)
        is_still &= np.linalg.norm(rate, axis=1) < LARGEST_BIAS
        goes_on = is_still[1:] & is_still[:-1] & (np.abs(np.diff(rows[:, 0])) <= 2.0)
        for means, spread, most in zip((rate, force), rows.T[4::4], RESTING_CHANGE, strict=True):
            goes_on &= np.linalg.norm(np.diff(means, axis=0), axis=1) < most + 0.5 * spread[1:]
        edges = np.flatnonzero(np.diff(goes_on, prepend=False, append=False)).reshape(-1, 2)
        start, end = max(edges.tolist(), key=lambda run: run[1] - run[0], default=(0, 0))
        return rate[start + 1 : end], force[start + 1 : end]


def _allan_deviation(means: Array, tau: int) -> float:
    """Over the three axes."""
    oadev = require("allantools", "Measuring the noise").oadev
    each = [oadev(axis - axis.mean(), 1.0, "freq", [float(tau)])[1][0] for axis in means.T]
    return float(np.sqrt(np.mean(np.square(each))))


def report_noise(findings: Findings, rate: Array, force: Array) -> None:
    """Of a rest's one-second means. Only a gyro that is worse than assumed gets parameters."""
    if len(rate) < SHORTEST_REST:
        text = "record it lying still for a minute, or for ten to measure its drift too"
        return findings.say("noise", f"not measured, as it never rests for long; {text}")
    try:
        gyro, accel = _allan_deviation(rate, 1), _allan_deviation(force, 1)
    except MissingDependencyError as error:
        return findings.say("noise", f"not measured. {error}")
    text = f"over {len(rate)} s of rest, gyro {gyro:.2g} rad/√s, accelerometer {accel:.2g} m/s/√s"
    worse = {"gyro_noise": gyro}
    if len(rate) >= SHORTEST_FOR_WALK:
        tau = len(rate) // 10
        walk = math.sqrt(3.0 / tau * max(_allan_deviation(rate, tau) ** 2 - gyro**2 / tau, 0.0))
        text += f"; the gyro's bias walks by about {walk:.2g} rad/s/√s"
        worse["gyro_bias_walk"] = walk
    worse = {
        k: float(f"{value:.3g}") for k, value in worse.items() if value > PARAMETERS[k].default
    }
    bias = ", ".join(f"{value:.2g}" for value in np.degrees(rate.mean(axis=0)))
    return findings.say("noise", f"{text}; at rest the gyro reads {bias} deg/s", **worse)
