"""What all four filters promise."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.spatial.transform import Rotation

import attitude_estimation as ae
from attitude_estimation.estimator.registry import ESTIMATORS
from attitude_estimation.filters.base import Attitude, Directions, Step
from benchmarks import flights
from benchmarks.filters import TWO_VECTORS
from benchmarks.flights import directions, during, epochs, fly, make_filter, with_gyro

pytestmark = pytest.mark.parametrize("name", [n for n, entry in ESTIMATORS.items() if entry.filter])
SENSOR = ("test", "")


def estimate(estimator):
    return ae.Estimate(0.0, estimator.row())


def exact(time, attitude, sigma=1e-3):
    return Directions(time, SENSOR, attitude.as_matrix()[:2], np.eye(3)[:2], np.full(2, sigma))


@pytest.mark.parametrize("axis", [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (0.6, 0, -0.8)])
def test_it_starts_at_identity_or_a_half_turn_from_one_direction_at_a_time(name, axis):
    truth, estimator = Rotation.from_rotvec(np.pi * np.array(axis)), make_filter(estimator=name)
    estimator.step(Step(0.0, (0.0, 0.0, 0.0)))
    assert estimator.row() is None
    for r in np.eye(3)[:2, None]:
        seen = Directions(0.0, SENSOR, r @ truth.as_matrix(), r, np.full(1, 1e-3))
        assert estimator.fuse(seen).accepted
    assert (estimate(estimator).rotation.inv() * truth).magnitude() < 1e-4


@pytest.mark.parametrize("whole", [False, True])
def test_an_observation_inside_a_step_is_used_at_its_own_time(name, whole):
    rate, start = np.array([0.3, -0.2, 0.4]), Rotation.from_rotvec([1.0, 2.0, -0.5])
    estimator = make_filter(estimator=name)
    for time in np.arange(1.0, 2.0, 0.1).tolist():
        estimator.step(Step(time, tuple(rate.tolist())))
        then = start * Rotation.from_rotvec(rate * (time - 0.07))
        seen = Attitude(time - 0.07, SENSOR, then.as_quat(), 1e-6 * np.eye(3))
        estimator.fuse(seen if whole else exact(time - 0.07, then))
    truth = start * Rotation.from_rotvec(rate * time)
    assert (estimate(estimator).rotation.inv() * truth).magnitude() < 1e-6


def test_a_snapshot_can_be_restored_again_and_again(name):
    random, estimator = np.random.default_rng(0), make_filter(estimator=name)
    history = list(epochs(with_gyro(random, 12), [directions(flights.in_turn)], random))

    def run(part):
        for step, (seen,) in part:
            estimator.step(step)
            estimator.fuse(seen)
        return estimator.row()

    for split in (0, 1, 6):
        estimator = make_filter(estimator=name)
        run(history[:split])
        snapshot, first = estimator.snapshot(), run(history[split:])
        for _ in range(2):
            estimator.restore(snapshot)
            assert np.array_equal(run(history[split:]), first)


def test_a_gap_in_the_gyro_is_admitted_and_then_mended(name):
    random = np.random.default_rng(0)
    whole, kept = with_gyro(random, 80), np.r_[:20, 70:80]
    flight = flights.Flight(*(part[kept] for part in vars(whole).values()))
    sensors = [during(TWO_VECTORS, 0.0, 20.0), during(TWO_VECTORS, 72.0)]
    result = fly(make_filter(estimator=name), flight, sensors, random)
    assert result.angle[20] > 0.5
    assert result.angle[22:].max() < 0.06
    assert result.nees.max() < 20


def test_with_no_gyro_it_follows_a_turning_body(name):
    random = np.random.default_rng(0)
    flight = replace(with_gyro(random, 200, dt=0.1, speed=0.1), gyro=None)
    result = fly(make_filter(estimator=name), flight, [TWO_VECTORS], random)
    assert all(found.status & ae.Status.NO_GYRO for found in result.estimates)
    assert np.sqrt(np.mean(result.angle**2)) < 0.03
    assert 1.0 < result.nees.mean() < 4.0


@pytest.mark.parametrize("has_compass", [True, False])
def test_an_imu_gives_its_attitude(name, has_compass):
    estimator, start = ae.Estimator({"estimator": name}), Rotation.from_rotvec([2.5, 1.0, 0.3])
    rate = np.array([0.2, -0.1, 0.3])
    for time in np.arange(1.0, 6.0, 0.02).tolist():
        truth = start * Rotation.from_rotvec(rate * time)
        if has_compass:
            estimator.add(ae.MagSample(time, truth.inv().apply([0.0, 2e-5, -4e-5])))
        found = estimator.add(ae.ImuSample(time, rate, truth.inv().apply([0.0, 0.0, 9.81])))
    error = truth * found.rotation.inv()
    assert error.apply([0.0, 0.0, 1.0])[2] > np.cos(0.01)
    assert bool(found.status & ae.Status.HEADING_UNOBSERVED) != has_compass
    assert error.magnitude() < (0.02 if has_compass else 3 * found.world_covariance[2, 2] ** 0.5)


def test_angles_are_used_or_refused_with_a_reason(name):
    random = np.random.default_rng(0)
    sensors = [TWO_VECTORS, flights.angles]
    outcome = fly(make_filter(estimator=name), with_gyro(random, 3), sensors, random).outcomes[-1]
    assert outcome.accepted == (name in ("mekf", "additive_ekf"))
    assert outcome.accepted or outcome.problem.endswith("mekf can")


@pytest.mark.heavy
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_nonsense_leaves_a_unit_quaternion_and_a_positive_covariance(name, seed):
    random, estimator, time = np.random.default_rng(seed), make_filter(estimator=name), 0.0
    for _ in range(12):
        time += 10 ** random.uniform(-4, 3)
        gyro = random.normal(0.0, 10 ** random.uniform(-3, 1), 3)
        estimator.step(Step(time, tuple(gyro.tolist()) if random.random() < 0.7 else None))
        count, kind = random.integers(1, 4), random.random()
        sigma = 10 ** random.uniform(-6, 0, count)
        if kind < 0.7:
            vectors = flights.unit(random.normal(size=(2, count, 3)))
            estimator.fuse(Directions(time, SENSOR, *vectors, sigma))
        else:
            q = flights.unit(random.normal(size=4))
            estimator.fuse(Attitude(time, SENSOR, q, sigma[0] ** 2 * np.eye(3)))
        found = estimate(estimator)
        assert np.linalg.norm(found.quaternion) == pytest.approx(1.0)
        assert np.linalg.eigvalsh(found.covariance)[0] > 0.0
        assert found.chi2 >= 0.0


def test_a_precise_observation_between_slow_gyro_samples_is_not_overtrusted(name):
    def early(flight, _):
        then = flight.attitude * Rotation.from_rotvec(-0.6 * flight.rate)
        return [exact(time - 0.6, then[i], 1e-5) for i, time in enumerate(flight.time.tolist())]

    random = np.random.default_rng(0)
    result = fly(make_filter(estimator=name), with_gyro(random, 200), [early], random)
    assert 1.0 < result.nees[20:].mean() < 4.0


@pytest.mark.parametrize("seed", range(10))
def test_the_covariance_survives_weights_of_any_size(name, seed):
    random = np.random.default_rng(seed)
    estimator = ae.Estimator({"estimator": name}, on_notice=lambda notice: None)
    covariances = []
    for step in range(60):
        time, count = 1.0 + step / 100, random.integers(1, 4)
        body, reference = random.normal(size=(2, count, 3))
        estimator.add(ae.VectorObservations(time, body, reference, 10.0 ** -random.uniform(1, 12)))
        if estimate := estimator.add(ae.ImuSample(time, random.normal(size=3))):
            covariances.append(estimate.covariance)
    assert len(covariances) > 50
    assert np.linalg.eigvalsh(covariances).min() > 0.0
