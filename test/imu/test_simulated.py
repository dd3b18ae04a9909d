"""One set of defaults, on sensors and faults whose truth is known."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.imu_errors import follow, nees, rms, tilt_and_heading

from attitude_estimation import Status
from attitude_estimation.simulation.motions import imu_run

pytestmark = pytest.mark.heavy
both_ways = pytest.mark.parametrize("smooth", [False, True])

CHEAP = {"gyro_noise": 5e-4, "gyro_bias": 0.02, "gyro_bias_walk": 1e-4, "gyro_scale": 0.005}
CHEAP |= {"accel_noise": 0.01, "accel_bias": 0.08, "mag_noise": 1e-6}
GOOD = {"gyro_noise": 2e-5, "gyro_bias": 1e-4, "accel_noise": 3e-4, "mag_noise": 5e-8}


@both_ways
@pytest.mark.parametrize("sensor", [CHEAP, GOOD], ids=["cheap", "good"])
@pytest.mark.parametrize("rate", [20, 100, 2000])
def test_any_rate_and_sensor(rate, sensor, smooth):
    run = imu_run("hand_held", 60, rate, **sensor)
    track = follow(run, smooth)
    tilt, heading = rms(tilt_and_heading(run, track))
    assert tilt < (1.0 if sensor is CHEAP else 0.4)
    assert heading < (2.5 if sensor is CHEAP else 0.7)
    assert np.mean(nees(run, track) < 13.9) > 0.95


@pytest.mark.parametrize("seed", range(15))
def test_a_start_in_motion_in_any_pose_with_a_large_bias(seed):
    bias = np.radians(5.0) * np.random.default_rng(seed).choice([-1.0, 1.0], 3)
    run = imu_run("hand_held", 22, seed=seed, start=6.0, gyro_bias=tuple(bias))
    pose = Rotation.random(random_state=seed)
    turned = {name: pose.apply(getattr(run, name)) for name in ("gyro", "accel", "mag")}
    truth = Rotation.from_quat(run.quaternion) * pose.inv()
    run = run._replace(quaternion=truth.as_quat(), **turned)
    track = follow(run)
    tilt, heading = tilt_and_heading(run, track)[:, run.time > 15].max(axis=1)
    assert tilt < 2.5
    assert heading < 4.0
    assert np.degrees(abs(track.gyro_bias[-1] - pose.apply(bias))).max() < 0.9
    assert rms(tilt_and_heading(run, follow(run, smooth=True))).max() < 1.5


@pytest.mark.parametrize("unit", [1e4, 1e6, 1e9, 2.1e4])
def test_the_magnetic_unit_makes_no_difference(unit):
    run = imu_run("hand_held", 20, hard_iron=5e-6)
    other = follow(run._replace(mag=run.mag * unit))
    np.testing.assert_allclose(other.quaternion, follow(run).quaternion, atol=1e-8)


@pytest.mark.parametrize("size", [10e-6, 40e-6, 150e-6])
def test_hard_iron_is_learned(size):
    run = imu_run("hand_held", 120, hard_iron=(0.6 * size, -0.6 * size, 0.5 * size))
    heading = tilt_and_heading(run, follow(run))[1]
    assert heading[0] > 8.0
    assert rms(heading[run.time > 60]) < 3.0
    assert rms(tilt_and_heading(run, follow(run, smooth=True))[1]) < 3.0


@both_ways
@pytest.mark.parametrize("magnet", ["nearby", "attached"])
def test_heading_survives_a_magnet(magnet, smooth):
    run = imu_run("hand_held", 90)
    if magnet == "nearby":
        present = np.exp(-(((run.time - 44.0) / 4.0) ** 4))
        field = Rotation.from_quat(run.quaternion).inv().apply((30e-6, -10e-6, 15e-6))
    else:
        present, field = np.clip((run.time - 40.0) / 0.5, 0.0, 1.0), (60e-6, 30e-6, -40e-6)
    track = follow(run._replace(mag=run.mag + present[:, None] * field), smooth)
    assert tilt_and_heading(run, track)[1][run.time > 5].max() < 4.0
    disturbed = (track.status & Status.FIELD_DISTURBED) > 0
    assert disturbed[run.time > 35].any()
    assert not disturbed[run.time < 35].any()


def test_a_gyro_scale_error_is_learned():
    run = imu_run("hand_held", 180, gyro_scale=(0.01, -0.01, 0.01))
    learned, ignored = (follow(run, **off) for off in ({}, {"gyro_scale_sigma": 0.0}))
    tilts = [rms(tilt_and_heading(run, track)[0][run.time > 120]) for track in (learned, ignored)]
    assert tilts[0] < 0.6 * tilts[1]


@both_ways
@pytest.mark.parametrize("fault", ["gap", "saturation"])
def test_recovery(fault, smooth):
    run = imu_run("hand_held", 30)
    if fault == "gap":
        kept = (run.time < 14) | (run.time > 16)
        run = type(run)(*(column[kept] for column in run))
    else:  # a flip of 200° in 0.4 s, seen by a gyro whose range is 250°/s
        rate = np.where(abs(run.time - 15.8) < 0.2, np.cos(np.pi * (run.time - 15.8) / 0.4), 0.0)
        rate *= np.radians(200) / (rate.sum() * 0.01)
        flip = Rotation.from_rotvec(np.outer(np.cumsum(rate) * 0.01, (1, 0, 0)))
        gyro, accel, mag = (flip.inv().apply(v) for v in (run.gyro - run.gyro_bias, *run[2:4]))
        gyro = np.clip(gyro + run.gyro_bias + np.outer(rate, (1, 0, 0)), -4.36, 4.36)
        truth = (Rotation.from_quat(run.quaternion) * flip).as_quat()
        run = run._replace(gyro=gyro, accel=accel, mag=mag, quaternion=truth)
    track = follow(run, smooth)
    errors = tilt_and_heading(run, track)
    assert errors[:, (run.time > 2) & (run.time < 14)].max() < 3.0
    assert errors[:, run.time > 22].max() < 3.0
    assert np.mean(nees(run, track)[(run.time > 16) & (run.time < 22)] < 13.9) > 0.9


def test_a_level_robot_without_a_magnetometer_invents_no_turn():
    run = imu_run("ground_robot", 35, start=9.0, gyro_bias=(0.005, 0.005, 0.0))._replace(mag=None)
    start = Rotation.from_quat(run.quaternion[0]).as_euler("xyz")[2]
    truth = Rotation.from_euler("z", -start) * Rotation.from_quat(run.quaternion)
    run = run._replace(quaternion=truth.as_quat())
    for smooth in (False, True):
        assert tilt_and_heading(run, follow(run, smooth))[1].max() < 2.0


@pytest.mark.parametrize("start", [0.0, 8.0], ids=["soon after rest", "in motion"])
def test_a_glitch_of_the_gyro_about_the_vertical_is_not_taken_for_a_magnet(start):
    run = imu_run("hand_held", 30, start=start)
    up = Rotation.from_quat(run.quaternion[250]).inv().apply((0, 0, 1))
    run.gyro[250:255] += 15.0 * up * np.linspace(0.8, 1.2, 5)[:, None]
    heading = tilt_and_heading(run, follow(run))[1]
    assert heading[256] > 35.0
    assert heading[run.time > 12].max() < 7.0
    assert heading[-1] < 2.0
