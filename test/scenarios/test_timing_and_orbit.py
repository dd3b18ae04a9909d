"""The scenarios with their timing, their mountings or the source of their orbit changed."""

from dataclasses import replace

import numpy as np
import pytest

from attitude_estimation.measurements import ImuSample, MagSample, Mounting, QuaternionObservation
from attitude_estimation.simulation.scenarios import SCENARIOS
from attitude_estimation.simulation.simulate import START, Truth, simulate
from attitude_estimation.simulation.spacecraft import PositionFixes
from attitude_estimation.simulation.star_trackers import ARCSECOND
from benchmarks.satellite import estimator_for, run, score

STARS = SCENARIOS["star_tracker"]


def with_delay(sensor, delay):
    return replace(STARS, sensors=(replace(sensor, delay=delay), STARS.sensors[-1]))


@pytest.mark.parametrize("tracker", STARS.sensors[:2], ids=["stars", "quaternion"])
def test_a_late_star_solution_gives_the_on_time_estimate(tracker):
    on_time, late = (run(with_delay(tracker, delay), 0, 20.0).between(2.0) for delay in (0.0, 0.5))
    arrived = (late.time - tracker.offset) % 1.0 > 0.501
    assert arrived.sum() > 60
    np.testing.assert_allclose(late.error[arrived], on_time.error[arrived], rtol=0, atol=1e-12)
    np.testing.assert_allclose(late.covariance[arrived], on_time.covariance[arrived], atol=1e-20)
    assert np.abs(late.error - on_time.error)[~arrived].max() > ARCSECOND


def final_state(scenario, duration):
    """The last estimate, with every measurement before it in. One more sample brings it out."""
    estimator = estimator_for(scenario)
    items = [entry for entry in simulate(scenario, duration) if not isinstance(entry[1], Truth)]
    for arrival, item in items:
        estimator.add(item, arrival)
    _, last = max(items[len(items) // 2 :], key=lambda entry: entry[1].time)
    estimate = estimator.add(replace(last, time=START + duration))
    return np.r_[estimate.quaternion, estimate.gyro_bias], estimate.covariance


@pytest.mark.parametrize("name", ["star_tracker", "sun_mag", "gnss", "angles_only", "no gyro"])
def test_the_order_of_arrival_does_not_matter(name):
    scenario = SCENARIOS.get(name) or replace(STARS, sensors=STARS.sensors[:2])
    late, *others = (replace(sensor, delay=0.0) for sensor in scenario.sensors)
    (state, covariance), (late_state, late_covariance) = (
        final_state(replace(scenario, sensors=(replace(late, delay=delay), *others)), 20.0)
        for delay in (0.0, 1.5)
    )
    np.testing.assert_allclose(late_state, state, rtol=0, atol=1e-12)
    np.testing.assert_allclose(late_covariance, covariance, rtol=1e-9)


def test_a_solution_older_than_the_history_is_dropped_and_counted():
    left, front, gyro = STARS.sensors
    scenario = replace(STARS, sensors=(left, replace(front, delay=4.0), gyro))
    estimator = estimator_for(scenario)
    errors = score(estimator, simulate(scenario, 20.0))
    assert estimator.health.sensors["attitude/quaternion", front.frame].rejected >= 16
    without = run(replace(STARS, sensors=(left, replace(front, offset=99.0), gyro)), 0, 20.0)
    np.testing.assert_allclose(errors.error[-100:], without.error[-100:], rtol=0, atol=1e-12)


def test_mountings_by_parameter_equal_those_on_tf_static():
    given = [f"{s.frame} {' '.join(map(str, s.mounting))}" for s in STARS.sensors[:2]]
    items = (entry for entry in simulate(STARS, 10.0) if not isinstance(entry[1], Mounting))
    errors = score(estimator_for(STARS, mountings=given), items)
    np.testing.assert_allclose(errors.error, run(STARS, 0, 10.0).error, rtol=0, atol=1e-10)


def test_a_position_topic_serves_in_place_of_the_tle():
    scenario = SCENARIOS["sun_mag"]
    scenario = replace(scenario, sensors=(*scenario.sensors, PositionFixes(rate=1.0, offset=-3.0)))
    from_tle, from_fixes = run(SCENARIOS["sun_mag"], 0, 100.0), run(scenario, 0, 100.0, tle="")
    assert np.degrees(np.abs(from_fixes.error[-50:] - from_tle.error[-50:]).max()) < 0.002


def test_a_stale_tle_is_reported_and_still_used():
    estimator = estimator_for(STARS, tle_max_age=1e-4)
    assert score(estimator, simulate(STARS, 20.0)).between(15.0).rms < 60 * ARCSECOND
    assert [code for _, code in estimator.health.notices] == ["stale_tle"]


@pytest.mark.parametrize(
    ("stamp", "tle", "cause"),
    [(12.5, True, "Unix time"), (START, False, "needs the orbit"), (2e9, True, "model's end")],
)
def test_a_field_that_cannot_be_modelled_is_reported_and_the_gyro_goes_on(stamp, tle, cause):
    estimator = estimator_for(STARS, **({} if tle else {"tle": ""}))
    estimator.add(QuaternionObservation(stamp, (0, 0, 0, 1), 1e-6 * np.eye(3)))
    for time in stamp + 0.1 * np.arange(1, 4):
        estimator.add(MagSample(time, (2e-5, 0.0, 3e-5)))
        assert estimator.add(ImuSample(time, (0.0, 0.0, 0.0))).time == time
    assert any(cause in notice.text for notice in estimator.health.notices.values())
    assert estimator.health.sensors["imu/mag", ""].rejected == 3
