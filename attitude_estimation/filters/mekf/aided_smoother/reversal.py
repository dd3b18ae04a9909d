"""The same measurements with time running backwards, which negates every rate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from attitude_estimation.filters.base import Actuation, Observation, Phases, Speeds, Step
from attitude_estimation.filters.mekf.calibration import Calibration
from attitude_estimation.filters.samples import SPEED, TIME
from attitude_estimation.geometry.algebra import ZERO, scale

_NEGATED = "gyro_bias", "mag_delay"


def reversed_calibration(calibration: Calibration) -> Calibration:
    errors = {
        name: error._replace(value=-error.value) if name in _NEGATED else error
        for name, error in calibration.errors.items()
    }
    return replace(calibration, errors=errors)


def reversed_step(step: Step, later: Step) -> Step:
    """Back to ``step``. A rate is of the time before its stamp, so this takes the later one."""
    rate = None if step.gyro is None or later.gyro is None else scale(later.gyro, -1.0)
    return Step(-step.time, rate, step.accel, later.gyro_variance, step.accel_variance)


def _slips_before(seen: Phases, later: Phases | None) -> Phases:
    """A slip is flagged on the far side of its break, which is now the other one."""
    slipped = np.zeros_like(seen.slipped)
    if later is not None and len(later.baselines) == len(seen.baselines):
        _, ours, theirs = np.intersect1d(seen.satellites, later.satellites, return_indices=True)
        slipped[:, ours] = later.slipped[:, theirs]
    return replace(seen, slipped=slipped)


def reversed_observations(observations: Sequence[Observation], end: float) -> list[Observation]:
    """From those in time order. A torque holds until the next, so it takes that one's time."""
    found: list[Observation] = []
    phases: dict[tuple[tuple[str, str], float], Phases] = {}
    for seen in reversed(observations):
        time = seen.time
        if isinstance(seen, Phases):
            key = seen.sensor, round(seen.wavelength, 3)
            seen, phases[key] = _slips_before(seen, phases.get(key)), seen
        elif isinstance(seen, Speeds):
            seen = replace(seen, rows=seen.rows.copy())
            seen.rows[:, [TIME, SPEED]] *= -1.0
        elif isinstance(seen, Actuation) and seen.momentum is not None:
            seen = replace(seen, momentum=scale(seen.momentum, -1.0))
        elif isinstance(seen, Actuation):
            time, end = end, time
        found.append(replace(seen, time=-time))
    torques = [seen for seen in found if isinstance(seen, Actuation) and seen.momentum is None]
    found += [replace(seen, time=-end, torque=ZERO) for seen in torques[-1:]]
    return sorted(found, key=lambda seen: (seen.time, not isinstance(seen, Actuation)))
