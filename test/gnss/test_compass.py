"""One baseline on a ground vehicle, beside an IMU."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation.estimates import Status
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.estimator.parameter_file import load_parameters
from attitude_estimation.measurements import GnssPhases, ImuSample, MagSample
from attitude_estimation.simulation.motions import imu_run
from benchmarks.problems import WAVELENGTH, errors, satellites

CONFIG = Path(__file__).parents[2] / "config"


def drive(seed, baselines=((1, 0, 0),), seconds=20.0, compass_error=None, motion="ground_robot"):
    """The last estimate, its error about body axes, and the estimator."""
    rng, run = np.random.default_rng(seed), imu_run(motion, seconds, 25.0, seed)
    truth, sightlines = Rotation.from_quat(run.quaternion), satellites(rng, 9)
    integers = rng.integers(-1000, 1000, (len(baselines), 9))
    cycles = np.array(baselines) @ np.swapaxes(truth.as_matrix(), 1, 2) @ sightlines.T / WAVELENGTH
    phases = rng.normal(cycles + integers, 0.01)
    field = Rotation.from_rotvec([0.0, 0.0, compass_error or 0.0]).apply(run.mag)
    preset = load_parameters(CONFIG / "drone.yaml") if motion == "drone" else {}
    estimator = Estimator(preset, on_notice=lambda _: None)
    for i, time in enumerate(run.time + 1.0):
        estimate = estimator.add(ImuSample(time, run.gyro[i], run.accel[i]))
        if compass_error is not None:
            estimator.add(MagSample(time, field[i]))
        if i % 12 == 0 and (compass_error is None or time > 4.0):
            estimator.add(GnssPhases(time, baselines, np.arange(9), sightlines, phases[i], 0.01))
    return estimate, errors(estimate.quaternion, truth[-1]), estimator


@pytest.mark.heavy
def test_one_baseline_gives_heading_and_pitch():
    scores = []
    for seed in range(20):
        estimate, error, estimator = drive(seed, seconds=10.0)
        assert not estimator.health.notices
        assert not estimate.status & (Status.HEADING_UNOBSERVED | Status.CONVERGING)
        assert np.degrees(np.abs(error[1:])).max() < 0.3
        assert np.degrees(np.sqrt(estimate.covariance.diagonal()[1:])).max() < 0.3
        scores.append(error[1:] @ np.linalg.solve(estimate.covariance[1:, 1:], error[1:]))
    assert 0.5 < np.mean(scores) < 3.4


@pytest.mark.parametrize("motion", ["ground_robot", "hand_held", "drone"])
def test_the_baseline_keeps_its_direction_through_manoeuvres(motion):
    _, error, _ = drive(0, seconds=40.0, motion=motion)
    assert np.degrees(np.abs(error[1:])).max() < 0.4


def test_it_overrules_a_magnetometer_that_is_off():
    _, error, _ = drive(0, compass_error=0.4)
    assert np.degrees(abs(error[2])) < 0.3


def test_a_vertical_baseline_claims_no_heading():
    estimate, _, estimator = drive(0, baselines=((0.0, 0.0, 1.0),), seconds=4.0)
    assert estimate.status & Status.HEADING_UNOBSERVED
    assert "vertical" in estimator.health.notices["attitude/gnss_phase", "rejected"].text


def test_two_baselines_give_the_attitude_before_the_imu_has_levelled():
    estimate, error, _ = drive(0, baselines=((1.0, 0.0, 0.0), (0.0, 1.0, 0.0)), seconds=0.2)
    assert not estimate.status & (Status.HEADING_UNOBSERVED | Status.CONVERGING)
    assert np.degrees(np.linalg.norm(error)) < 0.4
