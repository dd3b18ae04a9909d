"""A filter's mean and covariance, with names by which another filter's states can be matched."""

import math
from typing import NamedTuple

import numpy as np

from attitude_estimation.filters.mekf.aiding.sensor_errors.blocks import Key
from attitude_estimation.filters.mekf.aiding.sensor_errors.states import SensorErrors
from attitude_estimation.filters.mekf.core.state import BIAS, GYRO_MATRIX, Core
from attitude_estimation.geometry.algebra import Array

GYRO_BIAS, BODY_RATE, MATRIX = ("gyro_bias", ""), ("rate", ""), ("gyro_matrix", "")
RATES = GYRO_BIAS, BODY_RATE


class Part(NamedTuple):
    """Some states, and what was believed of them before any measurement."""

    first: int
    mean: Array
    variance: Array


class Moments(NamedTuple):
    """``row`` is the published one. With no ``parts``, it is all that can be matched."""

    row: Array
    value: Array
    covariance: Array
    parts: dict[Key, Part]


def row_alone(row: Array) -> Moments:
    return Moments(row, np.zeros(0), np.zeros((0, 0)), {})


def gyro_parts(core: Core) -> dict[Key, Part]:
    """Of a filter that has just started."""
    places = {GYRO_BIAS: slice(BIAS, BIAS + 3)}
    if core.settings.has_matrix_alone:
        places[MATRIX] = slice(GYRO_MATRIX, GYRO_MATRIX + 9)
    variances = core.covariance.diagonal().copy()
    return {key: Part(at.start, core.value[at].copy(), variances[at]) for key, at in places.items()}


def moments_of(
    row: Array, core: Core, gyro: dict[Key, Part], errors: SensorErrors, rate_states: int
) -> Moments:
    value, covariance, parts = core.value.copy(), core.covariance.copy(), dict(gyro)
    if rate_states:
        parts[BODY_RATE] = Part(rate_states, np.zeros(3), np.full(3, math.inf))
    for key, block in errors.blocks.items():
        block.advance(value, covariance, core.nominal.time)
        mean = errors.start[key][0] if key in errors.start else np.zeros(3)
        parts[key] = Part(block.first, mean, np.full(3, block.at(core.nominal.time).prior))
    return Moments(row, value, covariance, parts)
