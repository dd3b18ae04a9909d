"""The file that carries learned sensor errors from one run to the next."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.intake import checks
from attitude_estimation.estimator.intake.readings import FIELD_RANGE
from attitude_estimation.files import atomic_write, read_text
from attitude_estimation.filters.mekf.calibration import Calibration, SensorError
from attitude_estimation.parameters.groups import Parameters

FORMAT = "attitude_estimation state"
VERSION = 1

State = dict[str, Any]
"""The file's JSON, checked."""


class _Limits(NamedTuple):
    size: int
    most: float


_ERRORS = {
    "gyro_bias": _Limits(3, 10.0),
    "gyro_matrix": _Limits(9, 1.0),
    "accel_bias": _Limits(3, 100.0),
    "hard_iron": _Limits(3, 1e3),
    "mag_delay": _Limits(1, 10.0),
}
_BY_FRAME = {"mounting": _Limits(3, 1.0), "mag_bias": _Limits(3, 1e-3)}
_MAGNETIC = {"hard_iron", "mag_bias"}
"""What was learned of these under another calibration is not this sensor's error."""


def _mag_calibration(config: Parameters) -> list[str | float]:
    offset = [config.mag_bias_x, config.mag_bias_y, config.mag_bias_z]
    return [config.mag_unit, *offset, *config.mag_matrix]


def _axes(config: Parameters) -> dict[str, str | list[str]]:
    return {"body_frame": config.body_frame.lstrip("/"), "mountings": list(config.mountings)}


def fits(state: State, config: Parameters) -> bool:
    """The errors are in body axes, so they hold only for the same body and mountings."""
    return bool(state.get("axes", _axes(config)) == _axes(config))


def _checked_entry(name: str, entry: object) -> dict[str, list[float]]:
    if not isinstance(entry, dict):
        raise InputError(f"{name} must have a value and a sigma")
    checked, limits = {}, (_ERRORS | _BY_FRAME)[name]
    for part in ("value", "sigma"):
        values = checks.numbers(entry[part], (limits.size,), f"{name} {part}s")
        if not (abs(values) < limits.most).all():
            raise InputError(f"the {name} {part}s are not finite, or are absurd")
        checked[part] = values.tolist()
    return checked


def read_state(path: str) -> State:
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
        for name in _ERRORS.keys() & state.keys():
            state[name] = _checked_entry(name, state[name])
        for name in _BY_FRAME.keys() & state.keys():
            if not isinstance(frames := state[name], dict):
                raise InputError(f"{name} must have an entry for each frame")
            state[name] = {frame: _checked_entry(name, entry) for frame, entry in frames.items()}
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


def _still_valid(state: State, config: Parameters) -> State:
    if not fits(state, config):
        return {}
    stale = set() if state.get("mag_calibration") == _mag_calibration(config) else _MAGNETIC
    return {name: entry for name, entry in state.items() if name not in stale}


def _as_error(entry: dict[str, list[float]]) -> SensorError:
    return SensorError(np.array(entry["value"]), np.array(entry["sigma"]))


def calibration_in(state: State, config: Parameters) -> Calibration:
    """As much of it as holds under these parameters."""
    state = _still_valid(state, config)
    return Calibration(
        {name: _as_error(state[name]) for name in _ERRORS.keys() & state.keys()},
        float(state["field_strength"]) if "hard_iron" in state else 0.0,
        {
            (name, frame): _as_error(entry)
            for name in _BY_FRAME
            for frame, entry in state.get(name, {}).items()
        },
    )


def _as_entry(name: str, error: SensorError, path: str) -> dict[str, list[float]]:
    if not (np.abs(error) < (_ERRORS | _BY_FRAME)[name].most).all():
        raise InputError(f"the learned {name} is absurd, so {path} is left as it was")
    return {"value": error.value.tolist(), "sigma": error.sigma.tolist()}


def save_state(path: str, calibration: Calibration, config: Parameters) -> None:
    """Whatever this run could not learn stays as the file had it."""
    old = read_state(path)
    header = {"format": FORMAT, "version": VERSION, "axes": _axes(config)}
    state: State = header | old if fits(old, config) else header
    if calibration.field_strength or any(name in _MAGNETIC for name, _ in calibration.by_frame):
        state = _still_valid(state, config) | {"mag_calibration": _mag_calibration(config)}
    if calibration.field_strength:
        state["field_strength"] = float(calibration.field_strength)
    state |= {name: _as_entry(name, error, path) for name, error in calibration.errors.items()}
    for (name, frame), error in calibration.by_frame.items():
        state.setdefault(name, {})[frame] = _as_entry(name, error, path)
    try:
        Path(os.path.expanduser(path)).parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path, overwrite=True) as scratch:
            scratch.write_text(json.dumps(state, indent=2) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
