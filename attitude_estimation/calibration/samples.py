"""A recording's raw magnetometer readings, with the strength that the field really had."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.intake.readings import FIELD_RANGE
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import MagSample, Position
from attitude_estimation.parameters.inputs import MAG_UNITS
from attitude_estimation.recordings.recording import Recording
from attitude_estimation.references.sky import Sky

_MODEL_PERIOD = 0.5
"""In s. The strength changes by under 0.1% in this time, even in low orbit."""


@dataclass(frozen=True)
class FieldSamples:
    """Both arrays are in ``mag_unit``. ``strength`` is None with no orbit, site or given field."""

    raw: Array
    strength: Array | None
    in_orbit: bool


def read_samples(recording: Recording, config: Config) -> FieldSamples:
    """What is left out, and why, goes to the recording's warnings."""
    if MagSample not in recording.kinds:
        raise InputError(f"{recording.path} holds no magnetometer")
    in_orbit = bool(config.tle.strip()) or Position in recording.kinds
    sky = Sky(replace(config, world_frame="gcrs") if in_orbit else config)
    is_known = (
        in_orbit or sky.has_site or any(config.reference_field) or config.world_frame == "gcrs"
    )
    values, frames, skipped = array("d"), set(), Counter[str]()
    causes: dict[str, str] = {}
    model_time, strength = math.nan, math.nan
    for arrival, item in recording:
        try:
            if isinstance(item, Position):
                sky.add_position(replace(item, time=item.time or arrival))
            elif isinstance(item, MagSample):
                field = [0.0] if item.field is None else np.asarray(item.field).tolist()
                if not FIELD_RANGE[0] < math.hypot(*field) < FIELD_RANGE[1]:
                    raise InputError("the field is absent, zero or not finite")
                time = item.time or arrival
                if is_known and not abs(time - model_time) < _MODEL_PERIOD:
                    strength = math.hypot(*sky.magnetic_field(time)) / MAG_UNITS[config.mag_unit]
                    model_time = time
                values.extend((*field, strength))
                frames.add(item.frame.lstrip("/"))
        except InputError as error:
            what = "positions" if isinstance(item, Position) else "readings"
            skipped[what] += 1
            causes.setdefault(what, str(error))
    if "readings" in causes and not values:
        raise InputError(f"no reading can be used: {causes['readings']}")
    if len(frames) > 1:
        first, second, *_ = sorted(frames)
        raise InputError(
            f"the readings come from several sensors, such as {first!r} and {second!r}; "
            "record each on a topic of its own"
        )
    for what, count in skipped.items():
        recording.warn(f"skipped {count} {what}; the first because {causes[what]}")
    for _, text in sky.warnings(model_time) if is_known and values else ():
        recording.warn(text)
    table = np.array(values).reshape(-1, 4)
    return FieldSamples(table[:, :3], table[:, 3] if is_known else None, in_orbit)
