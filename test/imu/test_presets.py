from pathlib import Path

import numpy as np
import pytest
from support.imu_errors import follow, nees, rms, tilt_and_heading

from attitude_estimation.estimator.parameter_file import load_parameters
from attitude_estimation.simulation.motions import imu_run

pytestmark = pytest.mark.heavy
CONFIG = Path(__file__).parents[2] / "config"


@pytest.mark.parametrize("seed", [101, 102, 103])
@pytest.mark.parametrize(
    ("kind", "most_tilt"), [("hand_held", 0.3), ("ground_robot", 0.5), ("drone", 1.0)]
)
def test_each_preset_on_its_own_motion(kind, most_tilt, seed):
    run = imu_run(kind, 240, 200, seed, gyro_scale=0.002, accel_bias=0.02)
    track = follow(run, **load_parameters(CONFIG / f"{kind}.yaml"))
    tilt, heading = rms(tilt_and_heading(run, track))
    assert tilt < most_tilt
    assert heading < 2.0
    assert np.mean(nees(run, track) < 13.9) > 0.95
    assert tilt < rms(tilt_and_heading(run, follow(run))[0]) + 0.1
