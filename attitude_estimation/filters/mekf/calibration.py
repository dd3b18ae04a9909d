"""The sensor errors that a filter has learned, as values that can outlast it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from attitude_estimation.estimates import ROW_SIZE, Estimate
from attitude_estimation.filters.mekf import output
from attitude_estimation.filters.mekf.aiding.magnetometer import memory as magnetometer
from attitude_estimation.filters.mekf.aiding.motion import memory as accelerometer
from attitude_estimation.filters.mekf.aiding.sensor_errors.blocks import (
    MAG_BIAS,
    MOUNTING,
    Blocks,
    Key,
)
from attitude_estimation.filters.mekf.aiding.sensor_errors.states import Start
from attitude_estimation.filters.mekf.core.state import BIAS, GYRO_MATRIX, Core
from attitude_estimation.filters.mekf.propagation.gyro import has_matrix
from attitude_estimation.filters.mekf.sources import FilterState, has_inertial_states
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.parameters.groups import Parameters

TURN_ON_SHARE = 0.2
"""Errors shift between runs, so a loaded one keeps this share of its configured sigma."""

_MATRIX = {"gyro_matrix": slice(GYRO_MATRIX, GYRO_MATRIX + 9)}


class SensorError(NamedTuple):
    value: Array
    sigma: Array


@dataclass(frozen=True)
class Calibration:
    """The errors by name, in body axes. The hard iron's unit is ``field_strength``."""

    errors: dict[str, SensorError] = field(default_factory=dict)
    field_strength: float = 0.0
    by_frame: dict[Key, SensorError] = field(default_factory=dict)
    """Those that each sensor has for itself: its mounting, and a magnetometer's bias."""


def _loaded_variance(error: SensorError, prior: Array | float) -> Array:
    return np.asarray(np.minimum(np.square(error.sigma) + TURN_ON_SHARE**2 * prior, prior))


def load_calibration(state: FilterState, calibration: Calibration) -> None:
    """Start a new filter from what an earlier one learned."""
    core, errors, places = state.core, calibration.errors, {"gyro_bias": slice(BIAS, BIAS + 3)}
    if has_inertial_states(core) or has_matrix(core):
        places |= _MATRIX
    if has_inertial_states(core):
        places |= accelerometer.saved_states(state.accel)
        mag, prior = state.compass.mag, core.settings.mag_delay_sigma**2
        if iron := errors.get("hard_iron"):
            magnetometer.assume_iron(mag, tuple(iron.value), calibration.field_strength)
        if delay := errors.get("mag_delay"):
            magnetometer.assume_delay(
                mag, delay.value.item(), _loaded_variance(delay, prior).item()
            )
    for name in places.keys() & errors.keys():
        index = np.r_[places[name]]
        core.value[index] = errors[name].value
        core.covariance[index, index] = _loaded_variance(
            errors[name], core.covariance[index, index]
        )


def start_by_frame(calibration: Calibration, config: Parameters) -> Start:
    """An error that was learned is taken up again, even if its own sigma is now zero."""
    priors, start = {MOUNTING: config.mounting_sigma**2, MAG_BIAS: config.mag_bias_sigma**2}, {}
    for key, error in calibration.by_frame.items():
        prior = priors[key[0]]
        start[key] = error.value, _loaded_variance(error, prior) if prior else error.sigma**2
    return start


def _error(value: Array, covariance: Array) -> SensorError:
    return SensorError(value.copy(), np.sqrt(covariance.diagonal().clip(0.0)))


def _by_frame(core: Core, blocks: Blocks) -> dict[Key, SensorError]:
    return {
        key: _error(core.value[block.states], core.covariance[block.states, block.states])
        for key, block in blocks.items()
        if key[0] in (MOUNTING, MAG_BIAS)
    }


def learned_calibration(state: FilterState, blocks: Blocks) -> Calibration:
    """Only what this filter has had the means to learn."""
    core, errors = state.core, {}
    if core.nominal.has_attitude:
        row = np.empty(ROW_SIZE)
        output.write_row(state, row)  # the published bias includes the heading's drift
        estimate = Estimate(core.nominal.time, row)
        if estimate.gyro_bias_covariance.any():
            errors["gyro_bias"] = _error(estimate.gyro_bias, estimate.gyro_bias_covariance)
    places = accelerometer.saved_states(state.accel) if core.nominal.has_gravity else {}
    if has_matrix(core) and core.nominal.has_attitude and core.nominal.period:
        places |= _MATRIX
    for name, place in places.items():
        errors[name] = _error(core.value[place], core.covariance[place, place])
    strength, magnetic = magnetometer.learned(state.compass)
    errors |= {name: _error(*moments) for name, moments in magnetic.items()}
    return Calibration(errors, strength, _by_frame(core, blocks))
