"""The MEKF's gates: what they keep out, and how they reopen."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import attitude_estimation as ae
from benchmarks import flights
from benchmarks.filters import SENSORS, TWO_VECTORS
from benchmarks.flights import directions, fly, make_filter, unit, with_gyro
from benchmarks.recovery import found_at, from_wrong_start, magnetometer_only


def restarts(result):
    return sum("restarted" in outcome.problem for outcome in result.outcomes)


def turned(sensor, angle, start, end=np.inf):
    """As if the sensor were knocked out of line for a while."""
    turn = Rotation.from_rotvec(angle).as_matrix()
    return lambda flight, random: [
        replace(seen, body=seen.body @ turn) if start <= seen.time < end else seen
        for seen in sensor(flight, random)
    ]


@pytest.mark.heavy
def test_it_converges_from_1000_of_1000_wrong_attitudes():
    results = from_wrong_start([TWO_VECTORS], range(1000), 20)
    assert sum(result.angle[0] > np.radians(179.0) for result in results) >= 250
    times = found_at(results)
    print(f"{np.isfinite(times).sum()} of 1000; median {np.median(times)} s, most {times.max()} s")
    assert times.max() < 15


@pytest.mark.parametrize("name", ["one vector at a time", "focal plane", "quaternion", "angles"])
@pytest.mark.heavy
def test_each_kind_of_sensor_brings_it_back(name):
    assert found_at(from_wrong_start(SENSORS[name], range(24), 45)).max() < 40


@pytest.mark.heavy
def test_a_small_error_is_not_kept_as_a_bias():
    assert found_at(from_wrong_start([TWO_VECTORS], range(40), 100, near=True)).max() < 80


@pytest.mark.heavy
def test_single_angles_find_the_attitude_from_nothing():
    def one_angle(flight, random):
        return [
            replace(
                seen,
                axes=seen.axes[:1],
                references=seen.references[:1],
                values=seen.values[:1],
                covariance=seen.covariance[:1, :1],
            )
            for seen in flights.angles(flight, random)
        ]

    for seed in range(15):
        random = np.random.default_rng(seed)
        result = fly(make_filter(), with_gyro(random, 40), [one_angle], random)
        assert result.estimates[1].status & ae.Status.AMBIGUOUS
        assert not result.estimates[-1].status & ae.Status.AMBIGUOUS
        assert result.angle[-1] < 0.1
        assert result.nees.max() < 40


@pytest.mark.heavy
def test_a_gyro_and_a_magnetometer_find_the_attitude_from_nothing():
    results = [magnetometer_only("with a gyro", seed, 800.0) for seed in range(30)]
    assert found_at(results).max() < 600
    assert np.mean([result.nees > 30 for result in results]) < 0.01


@pytest.mark.parametrize("jump", [0.02, 0.2])
def test_a_jump_in_the_gyros_bias_is_followed(jump):
    random = np.random.default_rng(1)
    flight = with_gyro(random, 120)
    extra = np.outer(flight.time >= 40, [jump, -jump, 0.0])
    flight = replace(flight, gyro=flight.gyro + extra, bias=flight.bias + extra)
    result = fly(make_filter(), flight, [TWO_VECTORS], random)
    assert restarts(result) >= 1
    assert result.joint_nees[80:].mean() < 12


def test_wrong_stars_are_left_out_one_by_one():
    def misidentifying(flight, random):
        frames = flights.camera(flight, random)
        for seen in frames[1:]:
            seen.reference[int(seen.time) % 5] = unit(random.normal(size=3))
        return frames

    flight = with_gyro(np.random.default_rng(0), 200)
    clean, wrong = (
        fly(make_filter(), flight, [sensor], np.random.default_rng(1))
        for sensor in (flights.camera, misidentifying)
    )
    assert {(o.accepted, o.dof) for o in wrong.outcomes[1:]} == {(True, 8)}
    assert wrong.angle.mean() < 1.25 * clean.angle.mean()


def test_a_short_glitch_is_ridden_out_unless_the_gate_is_off():
    flight = with_gyro(np.random.default_rng(0), 60)
    sensors = [turned(TWO_VECTORS, [0.0, 0.3, 1.0], 30.0, 34.0)]
    gated, ungated = (
        fly(make_filter(gate_sigma=sigmas), flight, sensors, np.random.default_rng(1))
        for sigmas in (4.0, 0.0)
    )
    assert [i for i, o in enumerate(gated.outcomes) if not o.accepted] == [30, 31, 32, 33]
    assert gated.angle[20:].max() < 0.04
    assert ungated.angle[20:].max() > 0.3


@pytest.mark.parametrize("timeout", [3.0, 20.0])
def test_a_lasting_change_is_believed_after_the_timeout(timeout):
    random = np.random.default_rng(0)
    sensors = [turned(TWO_VECTORS, [0.0, 0.0, np.pi], 30.0)]
    result = fly(make_filter(gate_timeout=timeout), with_gyro(random, 70), sensors, random)
    believed = int(np.argmax(result.angle > 3.0))
    assert believed == 32 + timeout
    assert restarts(result) == 1
    assert result.estimates[believed - 1].status & ae.Status.AMBIGUOUS


def test_a_faulty_sensor_never_outvotes_a_sound_one():
    random = np.random.default_rng(0)
    faulty = turned(directions(np.eye(3)[:2], 0.002, "faulty"), [0.5, 0.5, 0.5], 20.0)
    result = fly(make_filter(), with_gyro(random, 150), [faulty, TWO_VECTORS], random)
    assert restarts(result) == 0
    assert result.nees.max() < 20


def test_a_sensor_noisier_than_it_claims_is_still_followed():
    def hopeful(flight, random):
        return [replace(seen, sigma=seen.sigma / 5) for seen in TWO_VECTORS(flight, random)]

    random = np.random.default_rng(0)
    result = fly(make_filter(), with_gyro(random, 400), [hopeful], random)
    assert np.sqrt(np.mean(result.angle[100:] ** 2)) < 0.02  # each message alone gives 0.028


@pytest.mark.parametrize("heading", [0.0, 1.0, np.pi, -2.0])
@pytest.mark.heavy
def test_an_imu_takes_its_heading_from_a_direction_and_a_new_one_later(heading):
    estimator = ae.Estimator(on_notice=lambda _: None)
    sun, random = unit(np.array([0.7, 0.2, 0.6])), np.random.default_rng(0)
    for tick in range(1, 1001):
        yaw = heading if tick <= 500 else heading + np.pi
        truth = Rotation.from_euler("xyz", [0.4, -0.3, yaw])
        if tick % 10 == 0:
            seen = truth.inv().apply(sun) + random.normal(0.0, 0.005, 3)
            estimator.add(ae.VectorObservations(tick / 50, [seen], [sun], 0.005))
        force = truth.inv().apply([0.0, 0.0, 9.81]) + random.normal(0.0, 0.02, 3)
        found = estimator.add(ae.ImuSample(tick / 50, random.normal(0.0, 0.002, 3), force))
        if tick % 500 == 0:
            assert (found.rotation.inv() * truth).magnitude() < 0.02
            assert not found.status & (ae.Status.HEADING_UNOBSERVED | ae.Status.AMBIGUOUS)


@pytest.mark.parametrize(("fault", "followed"), [("gyro", "tracker"), ("tracker", "gravity")])
@pytest.mark.heavy
def test_gravity_settles_a_dispute_about_the_tilt(fault, followed):
    estimator, truth = ae.Estimator(on_notice=lambda _: None), Rotation.from_rotvec([0.2, 0.1, 1.0])
    knock, errors = Rotation.from_rotvec([0.15, -0.15, 0.1]), []
    for tick in range(1, 1501):
        if tick % 10 == 0:
            seen = truth * knock if fault == "tracker" and tick > 400 else truth
            estimator.add(ae.QuaternionObservation(tick / 50, seen.as_quat(), 1e-6 * np.eye(3)))
        gyro = 50 * knock.as_rotvec() * (fault == "gyro" and tick == 400)
        found = estimator.add(ae.ImuSample(tick / 50, gyro, truth.inv().apply([0.0, 0.0, 9.81])))
        errors.append((truth * found.rotation.inv()).as_rotvec())
    errors = np.abs(errors[700:])
    assert (errors if followed == "tracker" else errors[:, :2]).max() < 0.02
