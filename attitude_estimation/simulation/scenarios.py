"""The scenarios: a motion, its sensors, and the estimator's parameters for them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.references.sky import Sky
from attitude_estimation.simulation.motions import HandHeld
from attitude_estimation.simulation.sensor import Compass, Imu, Sensor
from attitude_estimation.simulation.truth import Motion


@dataclass(frozen=True, kw_only=True)
class Scenario:
    summary: str
    parameters: dict[str, Any]
    """The estimator's, as in config/. The simulator takes its orbit or site from them too."""
    duration: float
    """Simulated seconds that show the whole story."""
    speed: float = 1.0
    """Times real time at which the demo plays it."""
    motion: Callable[[Sky, np.random.Generator], Motion]
    sensors: tuple[Sensor, ...]
    body_frame: str = "base_link"


SCENARIOS = {
    "imu": Scenario(
        summary="A hand-held IMU with a magnetometer, turned and waved about",
        parameters={},
        duration=30.0,
        motion=lambda _, random: HandHeld(random),
        sensors=(Compass(rate=50.0, frame="imu_link"), Imu(rate=100.0, frame="imu_link")),
        body_frame="imu_link",
    ),
}
