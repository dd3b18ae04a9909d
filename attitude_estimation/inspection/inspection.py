"""The order of an inspection. Each step uses what those before it have put right."""

from collections.abc import Callable

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.config import Config
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.inspection.findings import Findings
from attitude_estimation.inspection.imu import Imu, inspect_imu
from attitude_estimation.inspection.magnetometer import inspect_magnetometer
from attitude_estimation.inspection.noise import report_noise
from attitude_estimation.inspection.survey import Survey, survey
from attitude_estimation.parameters.inputs import LOWEST_ACCEL_RANGE, LOWEST_GYRO_RANGE
from attitude_estimation.recordings.evidence import FEWEST_ROWS
from attitude_estimation.recordings.recording import Recording

LOWEST_RANGES = {
    "gyro": (LOWEST_GYRO_RANGE, "rad/s"),
    "accelerometer": (LOWEST_ACCEL_RANGE, "m/s²"),
}
AFTER_READING, AFTER_IMU = 0.6, 0.7
"""The progress that is shown at these steps."""


def _units(imu: Imu) -> tuple[float, float]:
    return float(np.abs(imu.rate).max()), float(np.abs(imu.force).max())


def _report_values(findings: Findings, found: Survey, imu: Imu) -> None:
    units = dict(zip(LOWEST_RANGES, _units(imu), strict=True))
    for sensor, values in found.values.items():
        faults, parameters = values.faults(), {}
        if sensor in units:
            least, name = LOWEST_RANGES[sensor]
            top, times = values.clipped(least / units[sensor])
            top *= units[sensor]
            if times:
                faults.append(f"it clips at {top:.4g} {name}, {times} times; raise its range")
            if times and sensor == "gyro" and top < 100.0:
                parameters["gyro_range"] = float(f"{top:.5g}")
        if values.count:
            sound = "none clipped or stuck" if sensor in units else "none stuck"
            findings.say(f"{sensor} readings", "; ".join(faults) or sound, **parameters)


def _report_pose(findings: Findings, up: Array, config: Config) -> None:
    axis = int(np.argmax(np.abs(up)))
    text = f"its {'xyz'[axis]} axis mostly points {'up' if up[axis] > 0.0 else 'down'}"
    if axis == 2 and up[axis] < 0.0 and config.world_frame != "ned":
        text += "; if it was upright, its axes are forward, right, down, so set world_frame to ned"
        text += ", or it reads gravity negated, so put a minus before accel_unit"
    findings.say("pose", text)


def inspect(recording: Recording, config: Config, on_progress: Callable[[float], None]) -> Findings:
    """The readings are taken raw, whatever units, orders and calibration ``config`` has."""
    assumed = recording.assumed_units
    recording.wanted_units = {name: recording.units[name] for name in assumed}
    stated, findings = recording.units.keys() - assumed.keys(), Findings()
    found = survey(recording, config, lambda share: on_progress(AFTER_READING * share))
    if max(timing.count for timing in found.timings.values()) < FEWEST_ROWS:
        raise InputError(
            f"{recording.path} has fewer than {FEWEST_ROWS} usable samples of an IMU or a "
            "magnetometer, which is too few to inspect"
        )
    for sensor, timing in found.timings.items():
        findings.say(sensor, timing.describe() if timing.count else "no samples")
    imu = inspect_imu(findings, found, stated, assumed.get("gyro"))
    on_progress(AFTER_IMU)
    if found.timings["magnetometer"].count:
        inspect_magnetometer(findings, found, imu, config, "mag" in stated)
    on_progress(1.0)
    if imu.has_gravity:
        _report_pose(findings, imu.up, config)
    _report_values(findings, found, imu)
    report_noise(findings, *found.seconds.longest_rest(*_units(imu)))
    return findings
