"""The file that carries learned sensor errors from one run to the next."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimates import Estimate
from attitude_estimation.estimator.intake import checks
from attitude_estimation.estimator.intake.readings import FIELD_RANGE
from attitude_estimation.files import atomic_write, read_text
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import Array

FORMAT = "attitude_estimation state"
VERSION = 1
TURN_ON_SHARE = 0.2
"""Errors shift between runs, so a loaded one keeps this share of its configured sigma."""


@dataclass(frozen=True)
class _Block:
    start: int
    size: int
    most: float


_BLOCKS = {
    "gyro_bias": _Block(at.BIAS, 3, 10.0),
    "gyro_matrix": _Block(at.GYRO_MATRIX, 9, 1.0),
    "accel_bias": _Block(at.ACCEL_BIAS, 3, 100.0),
    "hard_iron": _Block(at.HARD_IRON, 3, 1e3),
    "mag_delay": _Block(at.MAG_DELAY, 1, 10.0),
}


def _mag_calibration(config: Any) -> list[Any]:
    offset = [config.mag_bias_x, config.mag_bias_y, config.mag_bias_z]
    return [config.mag_unit, *offset, *config.mag_matrix]


def _axes(config: Any) -> dict[str, Any]:
    return {"body_frame": config.body_frame.lstrip("/"), "mountings": list(config.mountings)}


def fits(state: dict[str, Any], config: Any) -> bool:
    """The errors are in body axes, so they hold only for the same body and mountings."""
    return bool(state.get("axes", _axes(config)) == _axes(config))


def _checked_entry(name: str, entry: Any) -> dict[str, list[float]]:
    if not isinstance(entry, dict):
        raise InputError(f"{name} must have a value and a sigma")
    checked, block = {}, _BLOCKS[name]
    for part in ("value", "sigma"):
        values = checks.numbers(entry[part], (block.size,), f"{name} {part}s")
        if not (abs(values) < block.most).all():
            raise InputError(f"the {name} {part}s are not finite, or are absurd")
        checked[part] = values.tolist()
    return checked


def read_state(path: str) -> dict[str, Any]:
    """The checked contents, or nothing if there is no such file yet, or it is empty."""
    if not path or not os.path.exists(os.path.expanduser(path)):
        return {}
    text = read_text(path, 2**20)
    if not text.strip():
        return {}
    try:
        state = json.loads(text)
        if not isinstance(state, dict) or state.get("format") != FORMAT:
            raise InputError(f"it is not a state file, as its format is not {FORMAT!r}")
        if state.get("version") != VERSION:
            found = json.dumps(state.get("version"))[:40]
            raise InputError(f"it has version {found}, and {VERSION} is understood")
        for name in _BLOCKS.keys() & state.keys():
            state[name] = _checked_entry(name, state[name])
        if "hard_iron" in state:
            strength = state["field_strength"]
            if not (
                isinstance(strength, int | float) and FIELD_RANGE[0] < strength < FIELD_RANGE[1]
            ):
                raise InputError("field_strength is not a positive number")
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"state_file {path}: {cause}; mend it, or move it away") from error
    return state


def load_state(core: Core, state: dict[str, Any], config: Any) -> None:
    """Start a new filter from what an earlier one learned."""
    if not fits(state, config):
        return
    for name, block in _BLOCKS.items():
        if name not in state or block.start >= len(core.value):
            continue
        if name == "hard_iron":
            # What was learned under another calibration is not this magnetometer's error.
            if state.get("mag_calibration") != _mag_calibration(config):
                continue
            core.memory[at.FIELD_STRENGTH] = state["field_strength"]
        index = np.arange(block.start, block.start + block.size)
        prior = core.covariance[index, index]
        core.value[index] = state[name]["value"]
        variance = np.square(state[name]["sigma"]) + TURN_ON_SHARE**2 * prior
        core.covariance[index, index] = np.minimum(variance, prior)


def _entry(value: Array, covariance: Array) -> dict[str, list[float]]:
    return {"value": value.tolist(), "sigma": np.sqrt(covariance.diagonal().clip(0.0)).tolist()}


def save_state(path: str, core: Core, estimate: Estimate | None, config: Any) -> None:
    """Whatever this run could not learn stays as the file had it."""
    old = read_state(path)
    header = {"format": FORMAT, "version": VERSION, "axes": _axes(config)}
    state = header | old if fits(old, config) else header
    learned = {}
    if estimate is not None and estimate.gyro_bias_covariance.any():
        learned["gyro_bias"] = _entry(estimate.gyro_bias, estimate.gyro_bias_covariance)
    names = ["gyro_matrix", "accel_bias"] if core.memory[at.HAS_GRAVITY] else []
    if core.memory[at.FIELD_KNOWN]:
        names += ["hard_iron", "mag_delay"]
        state["field_strength"] = float(core.memory[at.FIELD_STRENGTH])
        state["mag_calibration"] = _mag_calibration(config)
    for name in names:
        span = slice(_BLOCKS[name].start, _BLOCKS[name].start + _BLOCKS[name].size)
        learned[name] = _entry(core.value[span], core.covariance[span, span])
    for name, entry in learned.items():
        if not (np.abs([entry["value"], entry["sigma"]]) < _BLOCKS[name].most).all():
            raise InputError(f"the learned {name} is absurd, so {path} is left as it was")
    try:
        Path(os.path.expanduser(path)).parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path, overwrite=True) as scratch:
            scratch.write_text(json.dumps(state | learned, indent=2) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
