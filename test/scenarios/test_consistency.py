"""The scenarios end to end through ``Estimator``, against the simulator's truth."""

from pathlib import Path

import numpy as np
import pytest

from attitude_estimation.estimator.parameter_file import load_parameters
from attitude_estimation.simulation.scenarios import SCENARIOS
from attitude_estimation.simulation.simulate import simulate
from benchmarks import satellite
from benchmarks.satellite import ECLIPSE, SETTLED, nees_bounds, pooled, run

CONFIG = Path(__file__).parents[2] / "config"

# Runs, their length in seconds, and the most RMS error in degrees.
MONTE_CARLO = {
    "star_tracker": (40, 120.0, 0.015),
    "sun_mag": (25, 600.0, 0.3),
    "gnss": (20, 240.0, 0.2),
    "angles_only": (20, 520.0, 0.4),
    "mag_only": (20, 2000.0, 1.5),
}


@pytest.mark.parametrize("name", SETTLED)
def test_the_config_file_holds_the_scenarios_parameters(name):
    assert load_parameters(CONFIG / f"{name}.yaml") == SCENARIOS[name].parameters


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_raises_no_notice(name):
    estimator = satellite.estimator_for(SCENARIOS[name])
    errors = satellite.score(estimator, simulate(name, 30.0))
    assert errors.time[0] < 10
    assert not [notice.text for notice in estimator.health.notices.values()]


@pytest.mark.heavy
@pytest.mark.parametrize("name", MONTE_CARLO)
def test_monte_carlo_nees(name):
    count, duration, limit = MONTE_CARLO[name]
    runs = [run(SCENARIOS[name], seed, duration).between(SETTLED[name]) for seed in range(count)]
    assert {len(errors.time) for errors in runs} == {len(runs[0].time)}
    nees = np.mean([errors.nees for errors in runs], axis=0)
    low, high = nees_bounds(count)
    inside = np.mean((low < nees) & (nees < high))
    print(
        f"{name}: mean NEES {nees.mean():.2f}; in {low:.2f} to {high:.2f} {inside:.1%} of the time"
    )
    assert low < nees.mean() < high
    assert inside > 0.9
    assert np.degrees(pooled(runs).rms) < limit


@pytest.mark.heavy
def test_sun_and_magnetometer_stay_inside_three_sigma_through_eclipse():
    runs = [run(SCENARIOS["sun_mag"], seed, 2700.0) for seed in range(100, 108)]
    dark = pooled(runs).between(*ECLIPSE)
    print(f"in eclipse: {dark.inside:.2%} inside 3 sigma, {np.degrees(dark.rms):.3f} deg RMS")
    assert dark.inside > 0.99
    assert dark.rms == pytest.approx(dark.predicted_rms, rel=0.3)
    assert pooled(runs).between(2600.0).predicted_rms < 0.7 * dark.predicted_rms


@pytest.fixture(scope="module")
def steady_rms():
    return satellite.steady_state(satellite.two_trackers(), runs=10).rms


@pytest.mark.heavy
def test_the_steady_state_error_is_the_riccati_solutions(steady_rms):
    ratio = steady_rms / satellite.riccati_rms(satellite.two_trackers())
    print(f"steady-state error: {ratio:.3f} of the Riccati solution's")
    assert ratio == pytest.approx(1, abs=0.1)


@pytest.mark.heavy
def test_misidentified_stars_cost_under_a_tenth(steady_rms):
    ratio = satellite.steady_state(satellite.two_trackers(0.05), runs=10).rms / steady_rms
    print(f"with 5% misidentified: {ratio:.3f} of the error")
    assert ratio < 1.1
