"""The MEKF on Euler's equations, or on a random walk of the rate."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import attitude_estimation as ae
from attitude_estimation.filters.base import Actuation, Attitude, Step
from benchmarks import flights
from benchmarks.filters import TWO_VECTORS, bounds
from benchmarks.flights import directions, during, fly, make_filter, rigid_body, with_gyro
from benchmarks.recovery import found_at, magnetometer_only

AXES = Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix()
INERTIA = AXES @ np.diag([0.035, 0.04, 0.012]) @ AXES.T
START, RATE = Rotation.from_rotvec([1.0, -2.0, 0.5]), np.array([0.05, -0.08, 0.06])
BODY = {"inertia": INERTIA.ravel(), "torque_noise": 1e-12}
PRECISE = directions(np.eye(3), 1e-7)


def torque(time):
    return np.array([2e-5, -1e-5, 1e-5]) * (time >= 50.0)


def wheels(time):
    return np.array([1e-3, 2e-3, -1e-3]) + np.array([2e-5, 0.0, -3e-5]) * max(time - 50.0, 0.0)


def reports(name, value):
    return lambda flight, _: [
        Actuation(time, (name, ""), **{name: tuple(value(time).tolist())})
        for time in flight.time.tolist()
    ]


@pytest.mark.parametrize(
    ("acting", "heard"),
    [
        ({}, []),
        ({"torque": torque}, [reports("torque", torque)]),
        ({"wheels": wheels}, [reports("momentum", wheels)]),
    ],
    ids=["free", "torque", "wheels"],
)
def test_it_predicts_a_tumble_as_scipy_integrates_it(acting, heard):
    flight = rigid_body(START, RATE, np.arange(0.0, 110.0, 0.25), INERTIA, **acting)

    def last_error(sensors):
        sensors = [*sensors, during(PRECISE, 0.0, 50.0)]
        return fly(make_filter(**BODY), flight, sensors, np.random.default_rng(0)).angle[-1]

    assert last_error(heard) < 1e-3
    assert not heard or last_error([]) > 0.1


def kicked(random, steps, inertia, density):
    """A tumble under white torque, held over quarters of each one-second step."""
    attitudes, rates = [START], [random.normal(0.0, 0.03, 3)]
    attitude, rate, inverse = START.as_matrix(), rates[0], np.linalg.inv(inertia)
    for _ in range(steps - 1):
        means = []
        for push in random.normal(0.0, 2.0 * density, (4, 3)):
            middle = rate + inverse @ (push - np.cross(rate, inertia @ rate)) / 8
            rate = rate + inverse @ (push - np.cross(middle, inertia @ middle)) / 4
            means.append(middle / 4)
        attitude = np.linalg.multi_dot([attitude, *Rotation.from_rotvec(means).as_matrix()])
        attitudes.append(Rotation.from_matrix(attitude))
        rates.append(rate)
    rates = np.array(rates)
    time = np.arange(float(steps))
    return flights.Flight(time, Rotation.concatenate(attitudes), rates, 0 * rates, None)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("inertia", "density", "parameters"),
    [(INERTIA, 2e-5, {**BODY, "torque_noise": 2e-5}), (np.eye(3), 2e-3, {"rate_walk": 2e-3})],
    ids=["inertia", "random_walk"],
)
def test_attitude_and_rate_are_consistent(inertia, density, parameters):
    results = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        flight = kicked(random, 30, inertia, density)
        results.append(fly(make_filter(**parameters), flight, [TWO_VECTORS], random))
    low, high = bounds(60, 3)
    assert low < np.mean([result.nees[15:] for result in results]) < high
    assert low < np.mean([result.rate_nees[15:] for result in results]) < high


@pytest.mark.parametrize("walk", [1e-3, 3e-2])
@pytest.mark.heavy
def test_an_unknown_walk_of_the_rate_is_learned(walk):
    flight = kicked(np.random.default_rng(0), 500, np.eye(3), walk)
    told, learning = (
        fly(make_filter(rate_walk=given), flight, [TWO_VECTORS], np.random.default_rng(1))
        for given in (walk, 0.0)
    )
    assert learning.angle[250:].mean() < 1.1 * told.angle[250:].mean()
    assert learning.nees[250:].mean() == pytest.approx(3.0, abs=0.6)


@pytest.mark.heavy
@pytest.mark.parametrize("case", ["no gyro, 5°/s", "no gyro, 1°/s, `rate_sigma: 0.02`"])
def test_a_magnetometer_alone_finds_attitude_and_rate(case):
    results = [magnetometer_only(case, seed, 1200.0) for seed in range(10)]
    assert found_at(results).max() < 800
    assert np.mean([result.nees > 30 for result in results]) < 0.02
    assert np.median([result.angle[-1] for result in results]) < np.radians(0.5)
    assert np.mean([result.rate_nees[-1] for result in results]) < bounds(10, 3)[1]


def test_it_carries_on_when_the_gyro_stops_and_when_it_returns():
    random, estimator, found = np.random.default_rng(0), make_filter(rate_walk=1e-4), []
    flight = with_gyro(random, 90)
    for step, (seen,) in flights.epochs(flight, [TWO_VECTORS], random):
        estimator.step(Step(step.time) if 30 <= step.time < 60 else step)
        assert estimator.fuse(seen).accepted
        found.append(ae.Estimate(step.time, estimator.row()))
    result = flights.Result(flight, found, [])
    assert np.flatnonzero(result.stack("status") & ae.Status.NO_GYRO).tolist() == [*range(30, 60)]
    assert result.angle[10:].max() < 0.04
    assert result.nees.max() < 20
    assert np.abs(result.stack("angular_velocity") - flight.rate)[30:].max() < 5e-3


def test_a_sudden_unknown_spin_up_is_followed():
    flight = replace(with_gyro(np.random.default_rng(0), 100, speed=0.0), gyro=None)
    spin = Rotation.from_rotvec(np.outer((flight.time - 40).clip(0), [0.0, 0.3, 0.0]))
    flight = replace(flight, attitude=flight.attitude * spin)
    estimator = make_filter(inertia=(1.0, 1.0, 1.0), torque_noise=1e-4, rate_sigma=0.01)
    assert fly(estimator, flight, [TWO_VECTORS], np.random.default_rng(1)).angle[75:].max() < 0.05


def test_torque_without_an_inertia_is_refused_with_the_reason():
    estimator = make_filter()
    estimator.step(Step(0.0))
    estimator.fuse(Attitude(0.0, ("", ""), START.as_quat(), 1e-4 * np.eye(3)))
    outcome = estimator.fuse(Actuation(0.0, ("torque", ""), torque=(1.0, 0.0, 0.0)))
    assert not outcome.accepted
    assert "inertia" in outcome.problem


@pytest.mark.parametrize("inertia", [(1, 1, 0), (1, -1, 1), (1, 0.5, 0, 0, 1, 0, 0, 0, 1)])
def test_an_impossible_inertia_is_refused(inertia):
    with pytest.raises(ae.InputError, match="inertia must be symmetric and positive definite"):
        ae.Estimator({"inertia": inertia})
