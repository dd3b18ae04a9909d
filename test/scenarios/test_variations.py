"""The scenarios with their timing, orbit source, sensors or place changed."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation.measurements import ImuSample, MagSample, Mounting
from attitude_estimation.simulation.direction_sensors import DirectionSensor, Magnetometer
from attitude_estimation.simulation.inertial import ImuErrors
from attitude_estimation.simulation.motions import HandHeld
from attitude_estimation.simulation.scenarios import SCENARIOS, Scenario
from attitude_estimation.simulation.sensor import Imu
from attitude_estimation.simulation.simulate import START, Truth, simulate
from attitude_estimation.simulation.spacecraft import Actuators, PositionFixes, Staring, Tumbling
from attitude_estimation.simulation.star_trackers import ARCSECOND, StarTracker
from benchmarks.satellite import estimator_for, pooled, run, score

STARS = SCENARIOS["star_tracker"]
SITE = {"latitude": -41.3, "longitude": 174.8}  # magnetic north is 23° east, and START is night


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


def test_a_magnetometer_with_a_dead_axis_still_helps():
    scenario = SCENARIOS["sun_mag"]
    items = list(simulate(scenario, 300.0))
    for _, item in items:
        if isinstance(item, MagSample):
            item.field[1] = 0.0
    errors = score(estimator_for(scenario, mag_axes="xz"), items).between(100.0)
    assert errors.inside > 0.95
    assert errors.predicted_rms < 0.2 * run(scenario, 0, 300.0, use_mag=False).predicted_rms


def test_a_stale_tle_is_reported_and_still_used():
    estimator = estimator_for(STARS, tle_max_age=1e-4)
    assert score(estimator, simulate(STARS, 20.0)).between(15.0).rms < 60 * ARCSECOND
    assert [code for _, code in estimator.health.notices] == ["stale_tle"]


def test_angles_alone_give_single_frame_solutions():
    scenario = SCENARIOS["angles_only"]
    scenario = replace(
        scenario, sensors=(scenario.sensors[0], replace(scenario.sensors[1], rate=1.0))
    )
    errors = run(scenario, 0, 200.0, estimator="angles_only")
    assert len(errors.time) > 100
    assert np.median(errors.nees) == pytest.approx(2.37, abs=0.8)


@pytest.mark.heavy
def test_without_a_gyro_known_torque_and_wheel_momentum_are_followed():
    scenario = SCENARIOS["mag_only"]
    scenario = replace(
        scenario,
        motion=lambda _, random: Tumbling(
            random,
            (0.035, 0.04, 0.012),
            math.radians(1.0),
            torque=lambda t: (2e-6 * (1200 <= t < 1300), 0.0, 0.0),
            momentum=lambda t: (0.0, 3e-6 * min(max(t - 1350, 0), 100), 0.0),
        ),
        sensors=(Actuators(rate=0.5), *scenario.sensors),
    )
    told = run(scenario, 0, 1600.0).between(1200.0)
    untold = run(replace(scenario, sensors=scenario.sensors[1:]), 0, 1600.0).between(1200.0)
    assert told.inside > 0.95
    assert np.degrees(told.rms) < 1.5
    assert untold.rms > 3 * told.rms


def on_the_ground(motion, *sensors, **parameters):
    return Scenario(
        summary="", parameters=parameters, duration=30.0, motion=motion, sensors=sensors
    )


@pytest.mark.parametrize("world", ["enu", "ned"])
def test_a_site_turns_the_compass_to_true_north(world):
    scenario = on_the_ground(
        lambda _, random: HandHeld(random),
        Magnetometer(rate=20.0, sigma=4e-7),
        Imu(rate=50.0),
        **SITE,
    )
    to_world = Rotation.from_quat((1, 1, 0, 0) if world == "ned" else (0, 0, 0, 1))
    items = list(simulate(scenario))
    for _, item in items:
        if isinstance(item, Truth):
            item.quaternion = (to_world * Rotation.from_quat(item.quaternion)).as_quat()
    with_site = score(estimator_for(scenario, world_frame=world), items)
    without = score(estimator_for(scenario, world_frame=world, latitude=0, longitude=0), items)
    assert np.degrees(with_site.between(10.0).rms) < 1.5
    assert np.degrees(without.between(10.0).rms) == pytest.approx(23, abs=2)


def test_a_lamp_gives_heading_on_an_air_bearing():
    scenario = on_the_ground(
        lambda _, random: HandHeld(random),
        DirectionSensor(reference="sun", rate=5.0, sigma=0.005, frame="sun", mounting=(1, 2, 3)),
        Imu(rate=50.0, frame="base_link"),
        reference_sun=(1.0, -2.0, 0.5),
    )
    errors = pooled(run(scenario, seed).between(5.0) for seed in range(3))
    assert np.degrees(errors.rms) < 0.6
    assert errors.inside > 0.97


def test_a_tracker_under_the_night_sky_does_not_take_the_earths_turn_for_bias():
    gyro = {"gyro_noise": 1e-6, "gyro_bias_walk": 1e-8}
    scenario = on_the_ground(
        lambda *_: Staring((0.0, 0.0, 0.6, 0.8)),
        StarTracker(rate=1.0),
        Imu(rate=5.0, errors=ImuErrors(**gyro, gyro_bias=0.0), accelerometer=False),
        use_accel=False,
        gyro_bias_sigma=1e-4,
        **gyro,
        **SITE,
    )
    estimator = estimator_for(scenario)
    errors = score(estimator, simulate(scenario, 100.0)).between(20.0)
    assert errors.rms < 40 * ARCSECOND
    assert errors.inside > 0.95
    bias = estimator.add(ImuSample(START + 100.0, (0.0, 0.0, 0.0))).gyro_bias
    assert np.abs(bias).max() < 5e-6  # the Earth turns at 7.3e-5 rad/s
