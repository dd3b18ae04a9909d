"""Errors that are learned in flight. ``./run bench in_flight`` has more runs."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.transform import Rotation
from support.rig import Run

import attitude_estimation as ae
from attitude_estimation.estimator.intake.instant_rates import InstantRates, mean_rate
from attitude_estimation.simulation.scenarios import SCENARIOS
from attitude_estimation.simulation.simulate import simulate
from benchmarks import in_flight, satellite
from benchmarks.satellite import estimator_for, pooled, score


def shortened(make, duration):
    def made(random):
        case = make(random)
        return case._replace(scenario=replace(case.scenario, duration=duration))

    return made


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("make", "duration"),
    list(zip(in_flight.CASES.values(), (80.0, 80.0, 80.0, 800.0), strict=True)),
)
def test_each_fault_is_allowed_for_and_learned(make, duration):
    flights = [in_flight.fly(shortened(make, duration), seed) for seed in range(8)]
    assert 2.0 < pooled(errors for errors, _ in flights).nees.mean() < 4.0
    assert (np.concatenate([sigmas for _, sigmas in flights]) < 3.0).all()
    unaware = [in_flight.fly(shortened(make, duration), seed, False)[0] for seed in range(3)]
    assert pooled(unaware).nees.mean() > 5.0 or make is in_flight.biased_magnetometer


@pytest.mark.heavy
@pytest.mark.parametrize("seed", range(3))
def test_a_bias_that_nobody_declared_is_found_and_named(seed):
    case = in_flight.biased_magnetometer(np.random.default_rng([seed, 99]))
    estimator = estimator_for(case.scenario)
    errors = score(estimator, simulate(case.scenario, 1500.0, seed)).between(1000.0)
    assert "calibrate" in estimator.health.notices["imu/mag", "mag_bias"].text
    assert np.degrees(errors.rms) < 3.0


@pytest.mark.heavy
def test_noise_beyond_what_is_stated_is_not_taken_for_a_bias():
    estimator = estimator_for(SCENARIOS["sun_mag"], magnetic_field_stddev=1e-7)
    score(estimator, simulate("sun_mag", 1500.0))
    assert ("imu/mag", "mag_bias") not in estimator.health.notices


@pytest.mark.heavy
def test_a_bias_is_learned_with_a_dead_axis():
    case = in_flight.biased_magnetometer(np.random.default_rng(0))
    *suns, mag, gyro = case.scenario.sensors
    tumbling = SCENARIOS["angles_only"].motion
    scenario = replace(case.scenario, motion=tumbling, sensors=(*suns, mag, gyro))
    options = {"mag_axes": "xz", "mag_bias_sigma": 5e-6}
    errors = pooled(satellite.run(scenario, seed, 800.0, **options) for seed in range(3))
    assert np.degrees(errors.between(400.0).rms) < 1.0
    assert errors.between(400.0).nees.mean() < 6.0


@pytest.mark.heavy
def test_antennas_off_their_mounting_are_learned_beside_a_tracker():
    gnss, stars = SCENARIOS["gnss"], SCENARIOS["star_tracker"]
    antennas = replace(gnss.sensors[0], misalignment=(0.01, -0.01, 0.02), outages=())
    tracker = replace(stars.sensors[1], frame="", mounting=None, outages=((60.0, 200.0),))
    scenario = replace(gnss, sensors=(antennas, tracker, gnss.sensors[1]))
    errors = satellite.run(scenario, 0, 150.0, mounting_sigma=0.02).between(100.0)
    assert np.degrees(errors.rms) < 0.15
    assert errors.inside > 0.95


@pytest.mark.heavy
def test_a_gyro_at_rest_does_not_learn_its_noise_as_a_scale(tmp_path):
    random, path = np.random.default_rng(0), tmp_path / "state.json"
    options = {"gyro_noise": 1e-3, "gyro_bias_walk": 1e-7, "gyro_scale_sigma": 0.03}
    run = Run(world_frame="gcrs", state_file=path, **options)
    for time in np.arange(1.0, 3000.0):
        seen = Rotation.from_rotvec(random.normal(0.0, 1e-5, 3)).as_quat()
        run.feed([ae.QuaternionObservation(time, seen, 1e-10 * np.eye(3))])
        run.feed([ae.ImuSample(time, random.normal(0.0, 1e-3, 3))])
    run.estimator.save_state()
    matrix = json.loads(path.read_text())["gyro_matrix"]
    assert np.abs(matrix["value"]).max() < 0.03
    assert min(matrix["sigma"]) > 0.02


@pytest.mark.heavy
@pytest.mark.parametrize("make", [in_flight.crooked_tracker, in_flight.biased_magnetometer])
def test_what_was_learned_shortens_the_next_start(make, tmp_path):
    case, path = make(np.random.default_rng(1)), tmp_path / "state.json"
    first = estimator_for(case.scenario, **case.parameters, state_file=path)
    score(first, simulate(case.scenario, min(case.scenario.duration, 1200.0)))
    first.save_state()
    only = [each for each in case.scenario.sensors if each.frame]  # without the exact tracker
    scenario = replace(case.scenario, sensors=tuple(only))
    cold, warm = (
        satellite.run(scenario, 1, 60.0, **case.parameters, **more).between(5.0)
        for more in ({}, {"state_file": path})
    )
    assert warm.predicted_rms < 0.5 * cold.predicted_rms
    assert warm.rms < 0.5 * cold.rms


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ([1, 2], "an entry for each frame"),
        ({"a": {"value": [0, 0, 9], "sigma": [0, 0, 0]}}, "absurd"),
        ({"a": {"value": [0, 0, 0]}}, "'sigma' is missing"),
    ],
)
def test_a_damaged_entry_is_refused(tmp_path, entry, cause):
    state = {"format": "attitude_estimation state", "version": 1, "mounting": entry}
    (path := tmp_path / "state.json").write_text(json.dumps(state))
    with pytest.raises(ae.InputError, match=cause):
        ae.Estimator({"state_file": path})


@given(st.lists(st.floats(-1, 1), min_size=3, max_size=3), st.floats(0.5, 2.0))
def test_instant_rates_integrate_a_parabola_exactly(coefficients, step):
    rate, memory = np.polynomial.Polynomial(coefficients), InstantRates()
    means = [mean_rate(memory, (float(rate(t)), 0.0, 0.0), t)[0] for t in (0.0, 1.0, 1.0 + step)]
    assert means[2] * step == pytest.approx(rate.integ(lbnd=1.0)(1.0 + step), abs=1e-12)
