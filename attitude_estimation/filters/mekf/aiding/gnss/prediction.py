"""What the filter expects of one receiver's phases, with that receiver's own errors."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from attitude_estimation.filters.mekf.aiding.gnss.fit import Prediction
from attitude_estimation.filters.mekf.aiding.sensor_errors.mounting import (
    mounting_coupling,
    mounting_turn,
)
from attitude_estimation.filters.mekf.core.state import Core, attitude_at
from attitude_estimation.geometry.algebra import Array, read_vector
from attitude_estimation.geometry.quaternion import from_rotation_vector, multiply
from attitude_estimation.solvers.gnss.epoch import Epoch

CLOCK_SIGMA = 100.0  # cycles; about the phases' own median, this is as good as unknown
LARGEST_NOISE = 0.1  # rad


class ReceiverStates(NamedTuple):
    """Where they are in the filter, or zero. ``biases`` has one for each baseline, or none."""

    biases: range
    mounting: int
    noise: int
    has_own_clocks: bool


def _noise_as_turn(epoch: Epoch, quaternion: Array) -> Array:
    """Phase errors that last look like a lasting turn. This is the root of its covariance."""
    strengths, axes = np.linalg.eigh(epoch.information(quaternion))
    is_seen = strengths > 1e-9 * strengths[2]
    return np.asarray((axes * is_seen / np.sqrt(np.maximum(strengths, LARGEST_NOISE**-2))) @ axes.T)


def predict(
    core: Core, epoch: Epoch, time: float, states: ReceiverStates, integers: Array | None = None
) -> Prediction:
    """Separate clocks are placed by the ``integers``, which are NaN where they are not known."""
    biases, count = states.biases, len(epoch.baselines)
    body = attitude_at(core, time)
    q = multiply(body, mounting_turn(core, states.mounting))
    coupling = mounting_coupling(core, states.mounting, body, len(biases))
    coupling[3:, biases.start : biases.stop] = np.eye(len(biases))
    if first := states.noise:
        unknown = np.full(count, math.inf if states.has_own_clocks else 0.0)
        root = _noise_as_turn(replace(epoch, bias_sigma=unknown), np.array(q))
        coupling[:3, first : first + 3] = root
        q = multiply(from_rotation_vector(read_vector(root @ core.value[first : first + 3], 0)), q)
    values, covariance = np.zeros(count), np.zeros((3 + count, 3 + count))
    values[: len(biases)] = core.value[biases.start : biases.stop]
    covariance[: len(coupling), : len(coupling)] = coupling @ core.covariance @ coupling.T
    if states.has_own_clocks:
        covariance[3:, 3:] = CLOCK_SIGMA**2 * np.eye(count)
    if states.has_own_clocks and integers is not None:
        left = np.where(epoch.locked, epoch.phase - integers - epoch.predict(np.array(q)), math.nan)
        known = [row[np.isfinite(row)] for row in left]
        values = np.array([np.median(row) if len(row) else 0.0 for row in known])
    return Prediction(q, values, covariance, coupling, states.has_own_clocks)
