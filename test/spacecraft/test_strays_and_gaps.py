"""A short run of wild stamps, and a gap in a steady spin."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.rig import Run, record

import attitude_estimation as ae

RATE, BIAS = np.array([0.1, -0.9, 0.05]), np.array([0.01, 0.0, -0.02])
QUIET = {"world_frame": "gcrs", "gyro_noise": 1e-4, "gyro_bias_walk": 1e-6, "gyro_scale_sigma": 0}


def spin(time):
    return Rotation.from_rotvec(np.multiply.outer(np.asarray(time) - 1000.0, RATE))


def row(time, shift=0.0, has_gyro=True):
    """The tracker stops after a minute, so a filter that starts afresh later has nothing."""
    noise = np.random.default_rng(int(time)).normal(0.0, 1e-4, 3)
    seen = [ae.QuaternionObservation(time + shift, spin(time).as_quat(), 1e-8 * np.eye(3))]
    return seen * int(time < 1060) + [ae.ImuSample(time + shift, RATE + BIAS + noise)] * has_gyro


def flight(strays, shift):
    times = np.arange(1000.0, 1130.0)
    return [m for t in times for m in row(t, shift * (1080 <= t < 1080 + strays))]


@pytest.mark.parametrize("shift", [100.0, -100.0, 86400.0])
@pytest.mark.parametrize("strays", [1, 2, 3, 20])
def test_a_run_of_wild_stamps_costs_only_those_rows(strays, shift):
    run = Run(flight(strays, shift), **QUIET)
    assert run.all("time")[strays - 50 :].tolist() == list(range(1080 + strays, 1130))
    assert run.final_error(spin) < 0.5
    assert run.final_error(spin) < 3.0 * np.linalg.norm(run.sigmas()[-1]) < 10.0
    assert ("stray_stamps" in run.codes) == (strays > 1)


@pytest.mark.parametrize("shift", [100.0, -100.0])
def test_the_smoother_leaves_the_strays_out(shift):
    track = ae.smooth(flight(5, shift), QUIET)
    assert track.time.tolist() == [t for t in range(1000, 1130) if not 1080 <= t < 1085]
    assert np.degrees((track.rotation * spin(track.time).inv()).magnitude()).max() < 0.5


def test_with_no_gyro_too():
    times = np.arange(1000.0, 1050.0) + 0.5
    rows = (row(t, 100.0 * (1030 < t < 1037), has_gyro=False) for t in times)
    run = Run([message for each in rows for message in each], world_frame="gcrs", rate_sigma=1.0)
    back = next(estimate for estimate in run.estimates if estimate.time == 1037.5)
    assert "stray_stamps" in run.codes
    assert back.angular_velocity == pytest.approx(RATE, abs=0.05)


def test_an_imu_on_the_ground_keeps_what_it_had_learned():
    messages = record(duration=12.0, rate=100.0).imu()
    messages[800:810] = [replace(one, time=one.time + 100.0) for one in messages[800:810]]
    run = Run(messages)
    learned = run.all("gyro_bias_covariance").trace(axis1=1, axis2=2)
    assert learned[812] < 1.5 * learned[799] < 0.5 * learned[0]


def test_a_clock_that_jumps_twice_by_other_amounts_starts_afresh():
    times = [*range(1000, 1080), *range(1180, 1190), *range(1020, 1030)]
    run = Run([m for t in times for m in row(float(t))], **QUIET)
    assert "time_went_back" in run.codes
    assert "stray_stamps" not in run.codes


def test_a_gap_in_an_unsteady_turn_is_not_bridged():
    rates = [ae.ImuSample(1000.0 + t, (np.sin(t / 2), 0.2, 0.0)) for t in (*range(40), 48, 49)]
    run = Run([*row(1000.0, has_gyro=False), *rates], **QUIET)
    assert run.sigmas()[-1].min() > 45.0
