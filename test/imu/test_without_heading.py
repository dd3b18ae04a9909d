"""With no heading sensor, yaw is the integral of the corrected gyro."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.rig import GRAVITY

import attitude_estimation as ae
from attitude_estimation.simulation.motions import imu_run

pytestmark = pytest.mark.heavy
both_ways = pytest.mark.parametrize("smooth", [False, True])


def readings(time, truth, acceleration=0.0, noise=0.002, seed=0):
    """A gyro with no bias, and an accelerometer."""
    rates = (truth[:-1].inv() * truth[1:]).as_rotvec() / np.diff(time)[:, None]
    gyro_noise, accel_noise = np.random.default_rng(seed).normal(0.0, noise, (2, len(time), 3))
    force = truth.inv().apply(acceleration + np.tile(GRAVITY, (len(time), 1)))
    return time, np.vstack([rates[:1], rates]) + gyro_noise, force + 25.0 * accel_noise


def yaw_error(track, truth):
    """Degrees, since the start."""
    z, w = (track.rotation * truth.inv()).as_quat()[:, 2:].T
    error = np.unwrap(2.0 * np.arctan2(z, w))
    return np.degrees(error - error[0])


@both_ways
@pytest.mark.parametrize("seed", range(4))
def test_walking_about_is_not_learned_as_bias(seed, smooth):
    time, random = np.arange(6000) / 50, np.random.default_rng(seed)
    angles = (0.05, 0.07, 0.5) * np.sin(np.outer(time, (1.1, 0.8, 0.4)) + random.uniform(0, 6, 3))
    truth = Rotation.from_euler("xyz", angles)
    changes = np.diff(random.uniform(-1.2, 1.2, (13, 3)) * (1, 1, 0), axis=0)
    acceleration = np.repeat(changes, 500, axis=0) * (abs(time % 10 - 5.5) < 0.5)[:, None]
    track = ae.estimate_imu(*readings(time, truth, acceleration, seed=seed), smooth=smooth)
    assert abs(yaw_error(track, truth)).max() < 2.0


@pytest.mark.parametrize("noise", [0.005, 0.015, 0.03])
def test_a_parked_vehicle_that_vibrates_keeps_its_yaw_and_claims_none(noise):
    time = np.arange(40_000) / 100
    truth = Rotation.identity(len(time))
    track = ae.estimate_imu(*readings(time, truth, noise=noise))
    error = yaw_error(track, truth)
    assert abs(error).max() < 10.0
    assert abs(np.diff(error)).max() < 0.2
    assert np.degrees(np.sqrt(track.covariance[:, 2, 2].min())) > 100.0


def test_a_turn_at_the_start_is_soon_told_from_bias():
    time = np.arange(2000) / 100
    truth = Rotation.from_rotvec(np.outer(0.08 * np.minimum(time, 4.0), (0, 0, 1)))
    error = yaw_error(ae.estimate_imu(*readings(time, truth, noise=0.0)), truth)
    assert abs(error[-1] - error[400]) < 10.0
    assert abs(error[-1] - error[700]) < 0.2


def test_every_step_of_yaw_is_the_corrected_gyros():
    run = imu_run("hand_held", 40, 100, start=6.0, gyro_bias=0.03)
    track = ae.estimate_imu(run.time, run.gyro, run.accel)
    turned = track.rotation[:-1] * Rotation.from_rotvec((run.gyro - track.gyro_bias)[1:] / 100)
    assert np.degrees(abs((track.rotation[1:] * turned.inv()).as_rotvec()[:, 2])).max() < 0.02


@pytest.mark.parametrize("seed", range(4))
def test_five_degrees_a_second_are_learned_once_the_body_tilts(seed):
    bias = np.radians([0.0, 0.0, 5.0])
    run = imu_run("hand_held", 48, 50, seed, start=6.0, gyro_bias=tuple(bias))
    track = ae.estimate_imu(run.time, run.gyro, run.accel, config={"rest_time": 0.0})
    assert np.degrees(abs(track.gyro_bias[-1] - bias)).max() < 0.5
