"""The scenarios' sensors alone and in other combinations."""

import math
from dataclasses import replace

import numpy as np
import pytest

from attitude_estimation.measurements import MagSample
from attitude_estimation.simulation.direction_sensors import DirectionSensor
from attitude_estimation.simulation.scenarios import SCENARIOS
from attitude_estimation.simulation.sensor import TruthOnly
from attitude_estimation.simulation.simulate import simulate
from attitude_estimation.simulation.spacecraft import Actuators, Tumbling
from benchmarks.satellite import estimator_for, pooled, run, score

STARS, SUN_MAG, ANGLES = (SCENARIOS[name] for name in ("star_tracker", "sun_mag", "angles_only"))
*TRACKERS, _ = STARS.sensors
*SUN_SENSORS, MAGNETOMETER, SLOW_GYRO = SUN_MAG.sensors
HORIZON = DirectionSensor(reference="nadir", rate=1.0, sigma=0.01, frame="down", mounting=(3, 0, 0))


def carrying(scenario, *sensors):
    return replace(scenario, sensors=sensors)


def test_every_kind_of_sensor_at_once(consistent):
    receiver, gyro = SCENARIOS["gnss"].sensors
    sensors = (*TRACKERS, *SUN_SENSORS, MAGNETOMETER, HORIZON, ANGLES.sensors[0], receiver, gyro)
    scenario = carrying(SCENARIOS["gnss"], *sensors)
    assert np.degrees(consistent(scenario, 4, 10.0, 30.0).rms) < 0.02
    estimator = estimator_for(scenario)
    score(estimator, simulate(scenario, 30.0))
    counts = estimator.health.sensors
    assert len({source for source, _ in counts}) == 8
    assert all(count.accepted > 0.8 * count.received for count in counts.values())


def test_trackers_stamped_between_the_samples_of_a_slow_gyro(consistent):
    errors = consistent(carrying(SUN_MAG, *TRACKERS, SLOW_GYRO), 8, 10.0, 50.0)
    assert np.degrees(errors.rms) < 0.012


@pytest.mark.parametrize("tracker", TRACKERS, ids=["stars", "quaternion"])
def test_a_tracker_alone(consistent, tracker):
    truth = TruthOnly(rate=tracker.rate, offset=tracker.offset)
    assert np.degrees(consistent(carrying(STARS, truth, tracker), 4, 10.0, 55.0).rms) < 0.025


def test_sun_and_horizon_sensors(consistent):
    scenario = carrying(SUN_MAG, *SUN_SENSORS, HORIZON, SLOW_GYRO)
    assert np.degrees(consistent(scenario, 6, 60.0, 200.0).rms) < 0.4


def test_a_second_magnetometer_on_a_boom_is_heard(consistent):
    boom = replace(MAGNETOMETER, frame="boom", mounting=(1.0, 2.0, 3.0), sigma=5e-8)
    # The model's error is common to both, so no second sensor can lessen it.
    *suns, first, gyro = SUN_MAG.sensors
    exact = replace(SUN_MAG, parameters=SUN_MAG.parameters | {"field_model_sigma": 0.0})
    one = *suns, replace(first, model_error=0.0), gyro
    errors = consistent(carrying(exact, *one, replace(boom, model_error=0.0)), 6, 60.0, 200.0)
    assert errors.rms < 0.8 * consistent(carrying(exact, *one), 6, 60.0, 200.0).rms


@pytest.mark.parametrize("axes", ["xy", "x"])
def test_a_magnetometer_with_dead_axes_gives_the_turn_about_the_sun(axes):
    runs = []
    for seed in range(10):
        items = list(simulate(SUN_MAG, 250.0, seed))
        for _, item in items:
            if isinstance(item, MagSample):
                item.field[len(axes) :] = 0.0, *(3e-3,) * (2 - len(axes))  # dead, or stuck high
        runs.append(score(estimator_for(SUN_MAG, mag_axes=axes), items).between(100.0))
    errors = pooled(runs)
    assert errors.inside > 0.97
    assert np.degrees(errors.rms) < (0.2 if axes == "xy" else 2.0)


@pytest.mark.heavy
def test_gyro_and_magnetometer_alone_admit_their_doubt_until_the_field_has_turned():
    scenario = carrying(SUN_MAG, MAGNETOMETER, SLOW_GYRO)
    errors = pooled(run(scenario, seed, 1500.0) for seed in range(6))
    early, settled = errors.between(50.0, 300.0), errors.between(1300.0)
    assert early.rms < 2 * early.predicted_rms
    assert settled.rms < 2 * settled.predicted_rms < math.radians(3.0)


@pytest.mark.parametrize("name", ["quest", "triad", "additive_ekf"])
def test_other_estimators_take_the_same_topics(consistent, name):
    assert np.degrees(consistent(SUN_MAG, 3, 60.0, 200.0, estimator=name).rms) < 1.0


def test_angles_alone_give_single_frame_solutions():
    scenario = carrying(ANGLES, ANGLES.sensors[0], TruthOnly(rate=1.0))
    errors = run(scenario, 0, 200.0, estimator="angles_only")
    assert len(errors.time) > 100
    assert np.median(errors.nees) == pytest.approx(2.37, abs=0.8)


@pytest.mark.heavy
def test_without_a_gyro_known_torque_and_wheel_momentum_are_followed(consistent):
    scenario = SCENARIOS["mag_only"]
    untold = replace(
        scenario,
        motion=lambda _, random: Tumbling(
            random,
            scenario.parameters["inertia"],
            math.radians(1.0),
            scenario.parameters["torque_noise"],
            torque=lambda t: (2e-6 * (1200 <= t < 1300), 0.0, 0.0),
            momentum=lambda t: (0.0, 3e-6 * min(max(t - 1350, 0), 100), 0.0),
        ),
    )
    told = consistent(carrying(untold, Actuators(rate=0.5), *untold.sensors), 5, 1200.0, 1600.0)
    assert np.degrees(told.rms) < 0.4
    assert run(untold, 0, 1400.0).between(1200.0).rms > 3 * told.rms
