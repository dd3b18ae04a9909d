"""Testbeds on the ground: at a site under the real sky, or indoors with a lamp and coils."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation.measurements import ImuSample
from attitude_estimation.simulation.direction_sensors import DirectionSensor, Magnetometer
from attitude_estimation.simulation.inertial import ImuErrors
from attitude_estimation.simulation.motions import HandHeld
from attitude_estimation.simulation.scenarios import Scenario
from attitude_estimation.simulation.sensor import Imu, TruthOnly
from attitude_estimation.simulation.simulate import START, Truth, simulate
from attitude_estimation.simulation.spacecraft import Staring
from attitude_estimation.simulation.star_trackers import ARCSECOND, StarTracker
from benchmarks.satellite import estimator_for, pooled, run, score

WELLINGTON = {"latitude": -41.3, "longitude": 174.8}  # magnetic north is 23° east; START is night
CAPE_TOWN = {"latitude": -34.0, "longitude": 18.5}  # 26° west, and day
LAMP = {"reference_sun": (1.0, -2.0, 0.5)}
COILS = {"reference_field": (1e-5, -2e-5, -3e-5)}

SUN = DirectionSensor(reference="sun", rate=5.0, sigma=0.005, frame="sun", mounting=(1, 2, 3))
MAGNETOMETER = Magnetometer(rate=10.0, sigma=4e-7)
IMU = Imu(rate=50.0)


def on_the_ground(*sensors, motion=lambda _, random: HandHeld(random), **parameters):
    parameters["body_frame"] = "base_link"
    return Scenario(
        summary="", parameters=parameters, duration=30.0, motion=motion, sensors=sensors
    )


@pytest.mark.parametrize("world", ["enu", "ned"])
def test_a_site_turns_the_compass_to_true_north(world):
    scenario = on_the_ground(MAGNETOMETER, IMU, **WELLINGTON)
    to_world = Rotation.from_quat((1, 1, 0, 0) if world == "ned" else (0, 0, 0, 1))
    items = list(simulate(scenario))
    for _, item in items:
        if isinstance(item, Truth):
            item.quaternion = (to_world * Rotation.from_quat(item.quaternion)).as_quat()
    with_site = score(estimator_for(scenario, world_frame=world), items)
    without = score(estimator_for(scenario, world_frame=world, latitude=0, longitude=0), items)
    assert np.degrees(with_site.between(10.0).rms) < 1.5
    assert np.degrees(without.between(10.0).rms) == pytest.approx(23, abs=2)


@pytest.mark.parametrize(
    "scenario",
    [
        pytest.param(on_the_ground(SUN, IMU, **LAMP), id="lamp"),
        pytest.param(on_the_ground(MAGNETOMETER, IMU, **COILS), id="coils"),
        pytest.param(
            on_the_ground(MAGNETOMETER, IMU, mag_axes="xy", **COILS), id="coils, dead axis"
        ),
        pytest.param(
            on_the_ground(SUN, MAGNETOMETER, Imu(rate=50.0, accelerometer=False), **LAMP, **COILS),
            id="lamp and coils, no accelerometer",
        ),
        pytest.param(on_the_ground(SUN, MAGNETOMETER, IMU, **CAPE_TOWN), id="outdoors"),
    ],
)
def test_a_testbed_finds_its_whole_attitude(scenario):
    errors = pooled(run(scenario, seed, 20.0).between(10.0) for seed in range(3))
    assert np.degrees(errors.rms) < 1.0
    assert errors.inside > 0.97


def test_sun_and_field_at_a_site_give_single_frame_solutions(consistent):
    scenario = on_the_ground(SUN, MAGNETOMETER, TruthOnly(rate=10.0), **CAPE_TOWN)
    errors = consistent(scenario, 6, 0.0, 10.0, estimator="quest", use_accel=False)
    assert len(errors.time) > 250


def test_a_tracker_under_the_night_sky_does_not_take_the_earths_turn_for_bias(consistent):
    gyro = {"gyro_noise": 1e-6, "gyro_bias_walk": 1e-8}
    scenario = on_the_ground(
        StarTracker(rate=1.0),
        Imu(rate=2.0, errors=ImuErrors(**gyro, gyro_bias=0.0), accelerometer=False),
        motion=lambda *_: Staring((0.0, 0.0, 0.6, 0.8)),
        use_accel=False,
        gyro_bias_sigma=1e-4,
        **gyro,
        **WELLINGTON,
    )
    assert consistent(scenario, 10, 20.0, 60.0).rms < 40 * ARCSECOND
    estimator = estimator_for(scenario)
    score(estimator, simulate(scenario, 100.0))
    bias = estimator.add(ImuSample(START + 100.0, (0.0, 0.0, 0.0))).gyro_bias
    assert np.abs(bias).max() < 5e-6  # the Earth turns at 7.3e-5 rad/s
