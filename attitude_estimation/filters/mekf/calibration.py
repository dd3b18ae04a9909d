"""The sensor errors that a filter has learned, as values that can outlast it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from attitude_estimation.estimates import ROW_SIZE, Estimate
from attitude_estimation.filters.mekf import output
from attitude_estimation.filters.mekf.aiding.magnetometer import memory as magnetometer
from attitude_estimation.filters.mekf.aiding.motion import memory as accelerometer
from attitude_estimation.filters.mekf.core.state import BIAS
from attitude_estimation.filters.mekf.sources import FilterState, has_inertial_states
from attitude_estimation.geometry.algebra import Array

TURN_ON_SHARE = 0.2
"""Errors shift between runs, so a loaded one keeps this share of its configured sigma."""


class SensorError(NamedTuple):
    value: Array
    sigma: Array


@dataclass(frozen=True)
class Calibration:
    """The errors by name, in body axes. The hard iron's unit is ``field_strength``."""

    errors: dict[str, SensorError] = field(default_factory=dict)
    field_strength: float = 0.0


def _loaded_variance(error: SensorError, prior: Array | float) -> Array:
    return np.asarray(np.minimum(np.square(error.sigma) + TURN_ON_SHARE**2 * prior, prior))


def load_calibration(state: FilterState, calibration: Calibration) -> None:
    """Start a new filter from what an earlier one learned."""
    core, errors, places = state.core, calibration.errors, {"gyro_bias": slice(BIAS, BIAS + 3)}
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


def _error(value: Array, covariance: Array) -> SensorError:
    return SensorError(value.copy(), np.sqrt(covariance.diagonal().clip(0.0)))


def learned_calibration(state: FilterState) -> Calibration:
    """Only what this filter has had the means to learn."""
    core, errors = state.core, {}
    if core.nominal.has_attitude:
        row = np.empty(ROW_SIZE)
        output.write_row(state, row)  # the published bias includes the heading's drift
        estimate = Estimate(core.nominal.time, row)
        if estimate.gyro_bias_covariance.any():
            errors["gyro_bias"] = _error(estimate.gyro_bias, estimate.gyro_bias_covariance)
    places = accelerometer.saved_states(state.accel) if core.nominal.has_gravity else {}
    for name, place in places.items():
        errors[name] = _error(core.value[place], core.covariance[place, place])
    strength, magnetic = magnetometer.learned(state.compass)
    errors |= {name: _error(*moments) for name, moments in magnetic.items()}
    return Calibration(errors, strength)
