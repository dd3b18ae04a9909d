"""Every filter's covariance against its actual errors."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import attitude_estimation as ae
from attitude_estimation.estimator.config import PARAMETERS
from attitude_estimation.estimator.registry import ESTIMATORS
from benchmarks import flights
from benchmarks.filters import CASES, RUNS, TWO_VECTORS, Case, bounds, monte_carlo

OVERCONFIDENT = Case("additive_ekf", option=("additive_normalization", "unit_measurement"))


def name_of(case):
    return "-".join([case.estimator, case.sensors, *map(str, case.option or ())]).replace(" ", "_")


def test_the_cases_cover_every_filter_and_variant():
    assert {case.estimator for case in CASES} == {n for n, e in ESTIMATORS.items() if e.filter}
    for name in ("mekf_error", "mekf_vector_model", "additive_normalization"):
        tried = {case.option[1] for case in CASES if case.option and case.option[0] == name}
        assert tried | {PARAMETERS[name].default} == set(PARAMETERS[name].choices)


@pytest.mark.heavy
@pytest.mark.parametrize("case", [case for case in CASES if case != OVERCONFIDENT], ids=name_of)
def test_mean_nees_over_200_runs_is_inside_its_99_percent_bounds(case):
    found = monte_carlo(case, RUNS, steps=16)
    for nees, states in ((found.nees, 3), (found.joint_nees, 6)):
        low, high = bounds(RUNS, states)
        assert low < nees.mean() < high
        assert np.mean((low < nees) & (nees < high)) > 0.8
    assert found.innovation == pytest.approx(1.0, abs=0.15)


def test_measuring_the_unit_quaternion_is_overconfident_as_the_manual_says():
    assert monte_carlo(OVERCONFIDENT, 10).nees.mean() > 10 * bounds(10, 3)[1]


@pytest.mark.heavy
def test_the_default_estimator_is_consistent_through_the_public_interface():
    results = []
    config = ae.Config(**flights.GYRO)
    for seed in range(RUNS):
        random = np.random.default_rng(seed)
        flight, estimator, estimates = flights.with_gyro(random, 20), ae.Estimator(config), []
        for step, (seen,) in flights.epochs(flight, [TWO_VECTORS], random):
            now = step.time + 1.0
            first = estimator.add(ae.VectorObservations(now, seen.body, seen.reference, seen.sigma))
            estimates.append(estimator.add(ae.ImuSample(now, step.gyro)) or first)
        results.append(flights.Result(flight, estimates, []))
    for name, states in (("nees", 3), ("joint_nees", 6), ("rate_nees", 3)):
        low, high = bounds(RUNS, states)
        mean = np.mean([getattr(result, name)[-1] for result in results])
        print(f"mekf {name}: {mean:.2f}, with bounds {low:.2f} to {high:.2f}")
        assert low < mean < high


@pytest.mark.parametrize("name", [name for name, entry in ESTIMATORS.items() if entry.filter])
def test_one_direction_never_seems_to_show_the_turn_about_itself(name):
    random, sun = np.random.default_rng(3), flights.unit(np.array([0.3, -0.5, 0.8]))
    flight = flights.with_gyro(random, 200, start=Rotation.from_rotvec([0.0, np.pi, 0.0]))
    result = flights.fly(
        flights.make_filter(estimator=name), flight, [flights.directions([sun])], random
    )
    last = result.estimates[-1]
    assert sun @ last.world_covariance @ sun > 3.0
    assert last.status & ae.Status.CONVERGING
    assert last.rotation.inv().apply(sun) @ flight.attitude[-1].inv().apply(sun) > np.cos(0.04)
