"""Each name in the registry, through the Estimator."""

import logging
import subprocess
import sys

import numpy as np
import pytest
from support.rig import (
    FILTERS,
    IMU,
    MAG,
    REFERENCES,
    START,
    VECTORS,
    Run,
    in_order,
    record,
    sightings,
    still,
    turning,
    wobble,
)

import attitude_estimation as ae
from attitude_estimation.estimator.registry import ESTIMATORS

NAMES = """triad triad_reversed triad_symmetric triad_general trad o_triad optimized_triad
two_vector_optimal direct_quaternion direct_quaternion_reversed direct_quaternion_symmetric
davenport svd polar quest foam esoq esoq2 tietze angles_only gnss mekf additive_ekf filter_quest
request"""
TAKE_VECTORS = [name for name in ESTIMATORS if name != "gnss"]
SAMPLES = record(duration=4.0, rate=25.0)


def mean_squared_error(run):
    """In units of the stated covariance: three if that is right."""
    errors = np.radians(run.errors())
    weighted = np.linalg.solve(run.all("world_covariance"), errors[..., None])[..., 0]
    return (errors * weighted).sum(axis=1).mean()


def test_the_published_names_are_all_there():
    assert set(NAMES.split()) <= set(ESTIMATORS)


@pytest.mark.parametrize("estimator", TAKE_VECTORS)
def test_vectors_give_an_attitude_whose_covariance_fits_its_errors(estimator):
    seen = sightings(SAMPLES.time)
    gyro = SAMPLES.imu() if estimator in FILTERS else []
    run = Run(in_order(seen, gyro), estimator=estimator, world_frame="gcrs")
    assert np.array_equal(run.all("time"), SAMPLES.time)
    assert (1.0 if gyro else 2.2) < mean_squared_error(run) < (5.0 if gyro else 3.9)
    assert np.abs(run.errors()).max() < 0.5
    assert not run.codes
    run.assert_sound()


@pytest.mark.parametrize("estimator", TAKE_VECTORS)
def test_an_imu_and_a_magnetometer_give_one_attitude_for_each_sample(estimator):
    run = Run(SAMPLES.messages(), estimator=estimator)
    assert np.array_equal(run.all("time"), SAMPLES.time)
    assert np.abs(run.errors()[50:]).max() < 4.0
    assert np.allclose(run.all("angular_velocity")[50:], SAMPLES.gyro[50:], atol=0.02)
    assert not run.codes
    run.assert_sound()


@pytest.mark.parametrize("estimator", [*FILTERS, "quest"])
def test_heading_does_not_lag_in_a_turn_when_the_field_is_older_than_the_sample(estimator):
    motion = turning(1.0)
    samples = record(motion, 12.0, rate=25.0)
    run = Run(in_order(samples.imu(), samples.fields()), estimator=estimator)
    assert abs(run.errors(motion)[150:, 2].mean()) < 1.0  # one step is 2.3°


@pytest.mark.parametrize("estimator", ["gnss", "mekf"])
def test_carrier_phases_with_unknown_integers(estimator):
    random = np.random.default_rng(4)
    sightlines = random.normal(size=(8, 3)) + (0.0, 0.0, 1.0)
    sightlines /= np.linalg.norm(sightlines, axis=1)[:, None]
    baselines, integers = np.eye(3), random.integers(-9, 9, (3, 8))
    epochs = []
    for time in SAMPLES.time[::10]:
        phases = wobble(time).apply(baselines) @ sightlines.T / 0.1903 + integers
        phases += random.normal(0.0, 0.01, phases.shape)
        epochs.append(ae.GnssPhases(time, baselines, np.arange(8), sightlines, phases, 0.01))
    run = Run(in_order(epochs, SAMPLES.imu()), estimator=estimator, world_frame="gcrs")
    assert run.sensor("attitude/gnss_phase").accepted == len(epochs)
    assert run.final_error() < 0.5


def test_a_solver_names_the_estimator_that_can_use_a_topic():
    angles = ae.AngleObservations(START, np.eye(3), REFERENCES, np.zeros(3), 1e-4)
    assert "mekf can" in Run([angles], estimator="quest").said("unusable", "attitude/angles")
    assert "mekf can" in Run(sightings([START]), estimator="gnss").said("unusable", VECTORS)


def test_stateless_solves_each_sample_alone():
    run = Run(SAMPLES.messages(), stateless=True)
    alone = Run(SAMPLES.messages()[-2:], estimator="triad")
    assert np.array_equal(run.last.quaternion, alone.last.quaternion)


@pytest.mark.parametrize("estimator", FILTERS)
def test_a_testbed_turns_with_the_earth_and_its_gyro_is_not_misled(estimator):
    spin = 7.292115e-5 * np.array([0.0, np.cos(1.0), np.sin(1.0)])
    imu = [ae.ImuSample(START + t, still()(START).inv().apply(spin)) for t in range(1, 301)]
    site = {"latitude": np.degrees(1.0), "use_accel": False, "estimator": estimator}
    run = Run(sightings([START], still(), sigma=1e-6) + imu, **site)
    assert run.final_error(still()) < 0.05  # the Earth has turned by 1.25°


@pytest.mark.parametrize("mag_first", [True, False])
@pytest.mark.parametrize("world_frame", ["enu", "ned"])
def test_streaming_gives_the_numbers_of_estimate_imu(world_frame, mag_first):
    samples = record(duration=10.0, rate=100.0, bias=0.02)
    streams = [samples.fields(), samples.imu()]
    run = Run(in_order(*streams[:: 1 if mag_first else -1]), world_frame=world_frame)
    track = ae.estimate_imu(*vars(samples).values(), config={"world_frame": world_frame})
    settled = slice(0 if mag_first else 10, None)  # the first output cannot know the first field
    for name in ("quaternion", "covariance", "gyro_bias", "status"):
        assert np.allclose(run.all(name)[settled], getattr(track, name)[settled], 0.0, 1e-12)


def test_health_counts_each_sensor():
    run = Run(in_order(SAMPLES.imu(), SAMPLES.fields()[::5], sightings(SAMPLES.time, frame="sun")))
    for source, frame, count in ((IMU, "", 100), (MAG, "", 20), (VECTORS, "sun", 100)):
        sensor = run.sensor(source, frame)
        assert (sensor.received, sensor.accepted, sensor.rejected) == (count, count, 0)
        assert sensor.period == pytest.approx(4.0 / count)
    assert 0.5 < run.sensor(VECTORS, "sun").innovation < 1.5


def test_the_innovation_statistic_points_to_the_noisy_sensor():
    def innovations(accel_noise, mag_noise):
        samples, noise = record(duration=20.0), np.random.default_rng(5).normal(size=(1000, 3))
        samples.accel += accel_noise * noise
        samples.mag += mag_noise * noise
        run = Run(samples.messages())
        return np.array([run.sensor(IMU).innovation, run.sensor(MAG).innovation])

    quiet = innovations(0.0, 0.0)
    accel, mag = innovations(1.0, 0.0) / quiet
    assert accel > max(3.0, 2.0 * mag)
    accel, mag = innovations(0.0, 3e-6) / quiet
    assert mag > max(3.0, 2.0 * accel)


def test_the_first_fault_of_each_kind_is_logged(caplog):
    estimator = ae.Estimator()
    with caplog.at_level(logging.WARNING, "attitude_estimation"):
        for time in (1.0, 2.0):
            estimator.add(ae.MagSample(time, (0.0, 0.0, 0.0)))
    [line] = caplog.messages
    assert line.startswith("imu/mag: the field")
    assert estimator.health.notices[MAG, "unusable"].count == 2


def test_something_that_is_no_measurement_is_the_callers_error():
    with pytest.raises(TypeError, match="cannot take a dict"):
        ae.Estimator().add({"time": 0.0})


@pytest.mark.parametrize("estimator", ["mekf", "request", "quest", "angles_only", "gnss"])
def test_warming_up_leaves_no_trace(estimator):
    run = Run(estimator=estimator)
    run.estimator.warm_up()
    assert not run.estimator.health.sensors
    expected = Run(SAMPLES.messages()[:20], estimator=estimator).all("quaternion")
    assert np.array_equal(run.feed(SAMPLES.messages()[:20]).all("quaternion"), expected)


AFTER_WARMING_UP = """
import attitude_estimation as ae
from numba.core.event import install_recorder

estimator = ae.Estimator({"latitude": 52.5, "longitude": 13.4}, on_notice=lambda notice: None)
estimator.warm_up()
with install_recorder("numba:compiler_lock") as recorder:
    for time in range(50):
        estimator.add(ae.MagSample(1.8e9 + time / 100, (0.0, 2e-5, -4e-5)))
        last = estimator.add(ae.ImuSample(1.8e9 + time / 100, (0.0, 0.0, 0.0), (0.0, 0.0, 9.8)))
assert last and not recorder.buffer
"""


def test_after_warming_up_no_sample_waits_for_a_kernel():
    pytest.importorskip("numba")
    subprocess.run([sys.executable, "-c", AFTER_WARMING_UP], check=True)
