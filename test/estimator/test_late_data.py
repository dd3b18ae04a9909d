"""Whatever the order of arrival, the estimate is that of the order of the stamps."""

import numpy as np
import pytest
from support.rig import (
    FILTERS,
    MAG,
    REFERENCES,
    START,
    VECTORS,
    Run,
    in_order,
    outside,
    record,
    sightings,
    wobble,
)

import attitude_estimation as ae
from attitude_estimation.estimator.live import timeline

SAMPLES = record(duration=6.0)
STAR_TIMES = SAMPLES.time[30:-100:10] + 0.007


def assert_same(late, on_time):
    assert late.time == on_time.time
    assert np.allclose(late.quaternion, on_time.quaternion, rtol=0.0, atol=1e-12)
    assert np.allclose(late.covariance, on_time.covariance, rtol=1e-9, atol=1e-20)
    assert np.allclose(late.gyro_bias, on_time.gyro_bias, rtol=0.0, atol=1e-12)


@pytest.mark.parametrize("estimator", FILTERS)
@pytest.mark.parametrize("delay", [-0.5, 0.03, 0.5, 1.9])
def test_a_late_or_early_star_solution_gives_the_same_estimate(delay, estimator):
    stars = [ae.QuaternionObservation(t, wobble(t).as_quat(), 1e-8 * np.eye(3)) for t in STAR_TIMES]
    on_time, late = (
        Run(in_order(stars, SAMPLES.imu(), delays=[lag]), estimator=estimator, world_frame="gcrs")
        for lag in (0.0, delay)
    )
    assert_same(late.last, on_time.last)
    assert late.sensor("attitude/quaternion") == on_time.sensor("attitude/quaternion")
    assert late.sensor("attitude/quaternion").accepted == len(stars)
    assert late.final_error() < 0.2


@pytest.mark.parametrize("estimator", FILTERS)
@pytest.mark.parametrize("has_gyro", [True, False])
def test_shuffled_observations_give_the_same_estimate(has_gyro, estimator):
    seen = sightings(STAR_TIMES) + sightings(STAR_TIMES + 0.05, frame="second", seed=1)
    pace = SAMPLES.imu() if has_gyro else sightings(SAMPLES.time[25::25], frame="pace", seed=2)
    delays = np.random.default_rng(3).uniform(0.0, 1.0, len(seen))
    settings = {"estimator": estimator, "world_frame": "gcrs"}
    late = Run(in_order(*([item] for item in seen), pace, delays=delays), **settings)
    assert_same(late.last, Run(in_order(seen, pace), **settings).last)


@pytest.mark.parametrize("delay", [0.001, 0.03, 0.5])
def test_a_late_magnetometer_gives_the_same_estimate(delay):
    fields = SAMPLES.fields()[:-50]
    late = Run(in_order(fields, SAMPLES.imu(), delays=[delay]))
    assert_same(late.last, Run(in_order(fields, SAMPLES.imu())).last)
    assert late.sensor(MAG).accepted == len(fields)


@pytest.mark.parametrize(("history", "dropped"), [(0.0, True), (0.4, True), (0.6, False)])
def test_what_is_older_than_the_history_is_dropped_and_counted(history, dropped):
    seen = sightings(STAR_TIMES)
    run = Run(in_order(seen, SAMPLES.imu(), delays=[0.5]), history=history)
    assert run.sensor(VECTORS).rejected == dropped * len(seen)
    if dropped:
        assert "raise history" in run.said("too_late", VECTORS)
        assert_same(run.last, Run(SAMPLES.imu()).last)


def test_an_observation_inside_a_gap_of_the_imu_is_not_used():
    imu = outside(SAMPLES.imu(), 2.0, 3.0)
    for delay in (0.0, 1.0):
        run = Run(in_order(sightings([START + 2.3]), imu, delays=[delay]))
        assert "gap" in run.said("rejected", VECTORS)
        assert_same(run.last, Run(imu).last)


def test_late_data_is_right_when_the_history_is_cut_short_by_its_size(monkeypatch):
    monkeypatch.setattr(timeline, "MAX_STEPS", 40)
    seen = sightings(STAR_TIMES)
    on_time = Run(in_order(seen, SAMPLES.imu()))
    assert_same(Run(in_order(seen, SAMPLES.imu(), delays=[0.5])).last, on_time.last)
    too_late = Run(in_order(seen, SAMPLES.imu(), delays=[1.0]))
    assert too_late.sensor(VECTORS).rejected == len(seen)


def test_a_solver_combines_messages_within_the_window():
    def apart(seconds):
        first = sightings(STAR_TIMES, references=REFERENCES[:1], frame="sun")
        second = sightings(STAR_TIMES + seconds, references=REFERENCES[1:2], frame="earth")
        return Run(in_order(first, second), estimator="quest")

    assert len(apart(0.01).estimates) == len(STAR_TIMES)
    assert np.abs(apart(0.01).errors()).max() < 1.0
    assert not apart(0.1).estimates
    assert "observation_window" in apart(0.1).said("unusable", VECTORS)
