"""Heading among disturbances, and what is published while explanations compete."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.spatial.transform import Rotation
from support.imu_errors import follow, rms, tilt_and_heading
from support.rig import IMU, MAG, START, Run, in_order, record, sightings, still, wobble

from attitude_estimation import Status
from attitude_estimation.simulation.motions import imu_run
from benchmarks.broad import largest_jump

pytestmark = pytest.mark.heavy
DISTURBANCE = np.array([14e-6, -5e-6, 9e-6])  # it turns north by about 40°


def disturbed(run, start, end, field=DISTURBANCE):
    present = (run.time >= start) & (run.time < end)
    seen = Rotation.from_quat(run.quaternion).inv().apply(field)
    return run._replace(mag=run.mag + present[:, None] * seen)


def heading_sigma(track):
    up = track.rotation.inv().apply((0.0, 0.0, 1.0))
    return np.degrees(np.sqrt(np.einsum("ni,nij,nj->n", up, track.covariance, up)))


def test_a_lasting_disturbance_is_ridden_out_and_the_status_says_so():
    run = disturbed(imu_run("hand_held", 120, 50), 30.0, 70.0)
    track = follow(run)
    assert tilt_and_heading(run, track)[1][run.time > 5].max() < 4.0
    contest = (run.time > 45) & (run.time < 70)
    assert (track.status[contest] & Status.AMBIGUOUS).all()
    assert heading_sigma(track)[contest].min() > 2.0 * heading_sigma(track)[-1]
    assert not track.status[-1] & (Status.AMBIGUOUS | Status.FIELD_DISTURBED)


def test_a_start_in_a_disturbance_gives_way_to_the_field_that_lasts():
    run = disturbed(imu_run("hand_held", 60, 50), 0.0, 9.0)
    track = follow(run)
    heading = tilt_and_heading(run, track)[1]
    assert heading[run.time > 30].max() < 2.0
    is_wrong = heading > 20.0
    assert heading[is_wrong][-1] < 3.0 * heading_sigma(track)[is_wrong][-1]
    assert tilt_and_heading(run, follow(run, smooth=True))[1].max() < 4.0


def test_the_user_is_told_of_another_north():
    samples = record(duration=30.0)
    samples.mag[:200] = record(duration=4.0).mag @ Rotation.from_rotvec((0, 0, 1)).as_matrix()
    assert "heading now follows" in Run(samples.messages()).said("new_north", MAG)


def test_a_disturbance_is_not_kept_as_hard_iron():
    run = disturbed(imu_run("ground_robot", 120, 50), 58.0, 85.0)  # on a straight road
    assert tilt_and_heading(run, follow(run))[1][run.time > 15].max() < 6.0


def test_a_field_is_not_trusted_until_rotation_has_confirmed_it():
    run = imu_run("hand_held", 25, 50, hard_iron=(20e-6, -15e-6, 5e-6))
    track = follow(run)
    heading, sigma = tilt_and_heading(run, track)[1], heading_sigma(track)
    assert heading[run.time < 3].min() > 10.0
    assert np.mean(heading < 3.0 * sigma) > 0.99
    clean = imu_run("hand_held", 25, 50)
    sigma = heading_sigma(follow(clean))
    assert sigma[clean.time < 3].min() > 25.0
    assert sigma[-1] < 4.0
    assert heading_sigma(follow(clean, hard_iron_sigma=0.0))[140] < 10.0


def test_a_field_near_the_pole_gives_heading_and_leaves_the_tilt_alone():
    run = imu_run("hand_held", 90, 100)
    noise = np.random.default_rng(0).normal(0.0, 3e-7, run.mag.shape)
    run = run._replace(
        mag=Rotation.from_quat(run.quaternion).inv().apply((0, 1e-6, -57e-6)) + noise
    )
    tilt, heading = tilt_and_heading(run, follow(run))
    alone = tilt_and_heading(run, follow(run._replace(mag=None)))[0]
    np.testing.assert_allclose(tilt, alone, atol=1e-4)
    assert rms(heading[run.time > 5]) < 5.0


@pytest.mark.parametrize("degrees", [45, 90, 179])
def test_another_tilt_takes_over_after_the_covariance_has_covered_it(degrees):
    run = imu_run("hand_held", 40, 50)
    axis = Rotation.from_quat(run.quaternion[1000]).inv().apply((1.0, 0.0, 0.0))
    run.gyro[1000] += 50 * np.radians(degrees) * axis
    track = follow(run)
    assert (track.status[1000:1200] & Status.AMBIGUOUS).any()
    assert tilt_and_heading(run, track)[:, run.time > 35].max() < 3.0
    assert largest_jump(track, run.gyro) < 1.0


def test_a_wild_field_sample_is_forgotten():
    samples = record(still(), 20.0)
    samples.mag[500] *= 1e12
    assert np.abs(Run(samples.messages()).errors(still())[250:]).max() < 2.0


def test_a_wild_first_field_sample_is_forgotten():
    samples = record(duration=20.0)
    samples.mag[:40] = (3e4, 0.0, 1e4)
    assert Run(samples.messages()).final_error() < 3.0


def test_a_clipped_accelerometer_is_reported_and_trusted_less():
    def bounced(limit):
        samples = record(still(Rotation.from_euler("x", 0.6)), 40.0, rate=100.0)
        phase = 2 * np.pi * 2.5 * samples.time
        up = samples.accel.mean(axis=0) / 9.80665
        samples.accel += np.outer(16.0 * np.sin(phase) - 12.0 * np.cos(2 * phase), up)
        samples.accel = samples.accel.clip(-limit, limit)
        return Run(samples.imu()), samples

    (whole, _), (clipped, samples) = bounced(np.inf), bounced(19.6)
    assert "accel_clipped" not in whole.codes
    assert "range" in clipped.said("accel_clipped", IMU)
    truth, mean = whole.last.rotation.inv().apply((0, 0, 1)), samples.accel.mean(axis=0)
    plain = np.arccos(truth @ mean / np.linalg.norm(mean))
    error = np.arccos(truth @ clipped.last.rotation.inv().apply((0, 0, 1)))
    assert error < 0.7 * plain
    assert np.degrees(error) < 3.0 * np.linalg.norm(clipped.sigmas()[-1, :2])


@settings(max_examples=40)
@given(
    kind=st.sampled_from(["hand_held", "ground_robot", "drone"]),
    seed=st.integers(0, 1000),
    start=st.floats(0.0, 60.0),
    bias=st.sampled_from([0.0, 0.01, 0.09]),
    iron=st.sampled_from([0.0, 1e-5, 4e-4]),
    disturbance=st.tuples(st.floats(0.0, 20.0), st.floats(0.0, 20.0), st.floats(0.0, 8.0)),
    glitch=st.floats(0.0, 3.0),
    has_field=st.booleans(),
)
def test_no_step_departs_from_the_gyro_by_more_than_was_published(
    kind, seed, start, bias, iron, disturbance, glitch, has_field
):
    run = imu_run(kind, 30, 50, seed, start=start, gyro_bias=bias, hard_iron=iron)
    begins, lasts, size = disturbance
    run = disturbed(run, begins, begins + lasts, size * DISTURBANCE)
    run.gyro[seed + 1] += 50 * glitch * Rotation.random(random_state=seed).apply((1.0, 0.0, 0.0))
    assert largest_jump(follow(run if has_field else run._replace(mag=None)), run.gyro) < 1.0


@pytest.mark.parametrize("size", [0.05, 0.15])
@pytest.mark.parametrize("seed", range(2))
def test_a_step_in_the_gyros_bias_is_covered_and_then_learned(size, seed):
    run = imu_run("hand_held", 70, 50, seed)
    step = np.random.default_rng(seed).normal(size=3)
    run.gyro[run.time > 20] += size * step / np.linalg.norm(step)
    track = follow(run)
    assert rms(tilt_and_heading(run, track)[0][run.time > 45]) < 1.0
    assert largest_jump(track, run.gyro) < 1.0


def test_the_field_contests_a_heading_whose_sensor_has_fallen_silent():
    samples, off = record(duration=40.0), Rotation.from_rotvec((0.0, 0.0, 1.0))
    wrong = sightings(samples.time[50:150:10], lambda time: off * wobble(time))
    run = Run(in_order(samples.fields(), wrong, samples.imu()))
    errors, sigmas, time = run.errors()[:, 2], run.sigmas()[:, 2], run.all("time") - START
    assert abs(errors[(time > 3.0) & (time < 12.0)]).min() > 50.0
    assert (abs(errors) < 3.0 * sigmas)[time > 13.5].all()
    assert abs(errors[-1]) < 2.0
