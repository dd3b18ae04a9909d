"""The smoother for every sensor, against the simulator's truth and a textbook one."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.rig import record, wobble

import attitude_estimation as ae
from attitude_estimation.filters.mekf.aided_smoother import passes
from attitude_estimation.simulation.scenarios import SCENARIOS
from attitude_estimation.simulation.spacecraft import Actuators, Tumbling
from benchmarks import in_flight
from benchmarks.in_flight import smoothed
from benchmarks.satellite import ECLIPSE, pooled, run

pytestmark = pytest.mark.heavy
NOISE, WALK, BIAS, SIGMA = 1e-4, 1e-6, 1e-4, 2e-4
STARING = {"world_frame": "gcrs", "gyro_scale_sigma": 0.0}
STARING |= {"gyro_noise": NOISE, "gyro_bias_walk": WALK, "gyro_bias_sigma": BIAS}


def staring(count):
    """The rates, the tracker's angles with NaN between its samples, and the messages."""
    random = np.random.default_rng(0)
    rates, angles = random.normal(5e-5, NOISE, (count, 3)), random.normal(0.0, SIGMA, (count, 3))
    angles[np.arange(count) % 5 != 0] = np.nan
    messages = []
    for time, (rate, angle) in enumerate(zip(rates, angles, strict=True), 1):
        messages.append(ae.ImuSample(time, rate))
        if np.isfinite(angle[0]):
            seen = Rotation.from_rotvec(angle).as_quat()
            messages.append(ae.QuaternionObservation(time, seen, SIGMA**2 * np.eye(3)))
    return rates, angles, messages


def test_it_gives_the_batch_least_squares_solution(monkeypatch):
    monkeypatch.setattr(passes, "SEGMENT_STEPS", 16)
    rates, angles, messages = staring(count := 61)
    track = ae.smooth(messages, STARING)
    # About one axis, the unknowns are each angle and then each bias.
    angle, bias = np.split(np.eye(2 * count), 2)
    seen = np.isfinite(angles[:, 0])
    turns = np.diff(angle, axis=0) + 0.5 * (bias[1:] + bias[:-1])
    rows = turns / NOISE, np.diff(bias, axis=0) / WALK, angle[seen] / SIGMA, bias[:1] / BIAS
    values = rates[1:, 0] / NOISE, np.zeros(count - 1), angles[seen, 0] / SIGMA, [0.0]
    design = np.vstack(rows)
    best = np.linalg.lstsq(design, np.concatenate(values), rcond=None)[0]
    sigma = np.sqrt(np.linalg.inv(design.T @ design).diagonal()[:count])
    assert np.abs((track.rotation.as_rotvec()[:, 0] - best[:count]) / sigma).max() < 0.02
    np.testing.assert_allclose(np.sqrt(track.covariance[:, 0, 0]), sigma, rtol=0.01)
    np.testing.assert_allclose(track.gyro_bias[:, 0], best[count:], atol=1e-6)


def test_it_cuts_the_error_in_eclipse_by_a_third():
    seeds = range(4)
    live = pooled(run(SCENARIOS["sun_mag"], seed) for seed in seeds).between(*ECLIPSE)
    best = pooled(smoothed("sun_mag", seed) for seed in seeds).between(*ECLIPSE)
    assert best.rms < 2 / 3 * live.rms
    assert 2.0 < best.nees.mean() < 4.0


@pytest.mark.parametrize(
    ("name", "duration"),
    [("star_tracker", 120.0), ("gnss", 120.0), ("angles_only", 200.0), ("mag_only", 1500.0)],
)
def test_every_sensor_is_smoothed_from_its_first_sample(name, duration):
    seeds = range(3)
    live = pooled(run(SCENARIOS[name], seed, duration) for seed in seeds)
    best = pooled(smoothed(name, seed, duration) for seed in seeds)
    assert best.rms < 0.8 * live.rms
    assert 1.5 < best.nees.mean() < 5.0


def test_a_mounting_that_no_pass_can_learn_is_counted_once():
    scenario = SCENARIOS["star_tracker"]
    scenario = replace(scenario, sensors=scenario.sensors[::2])
    for way in (run, smoothed):
        errors = way(scenario, 0, 15.0, mounting_sigma=0.01)
        assert errors.predicted_rms == pytest.approx(0.01 * np.sqrt(3), rel=0.015)


def test_a_bias_that_nobody_declared_is_allowed_for_from_the_start():
    case = in_flight.biased_magnetometer(np.random.default_rng(0))
    assert smoothed(case.scenario, 0, 1200.0).inside > 0.9


def test_known_torque_and_wheels_are_run_backwards_too():
    scenario, stars = SCENARIOS["mag_only"], SCENARIOS["star_tracker"].sensors[1]
    acting = {
        "torque": lambda t: (2e-6 * (t % 20 < 10), 0, 0),
        "momentum": lambda t: (0, 5e-6 * t, 0),
    }
    tracker = replace(stars, offset=0.0, delay=0.0, outages=((40.0, 70.0),), sun_exclusion=0.0)
    scenario = replace(
        scenario,
        motion=lambda _, random: Tumbling(
            random, scenario.parameters["inertia"], 0.005, 2e-8, **acting
        ),
        sensors=(*scenario.sensors, Actuators(rate=4.0), tracker),
    )
    live, best = (
        run(scenario, 1, 110.0).between(40, 70),
        smoothed(scenario, 1, 110.0).between(40, 70),
    )
    assert best.rms < 0.5 * live.rms
    assert best.inside > 0.95


@pytest.mark.parametrize("way", ["quaternions", "orientation", "no gyro"])
def test_an_imu_on_the_ground_with_other_sensors(way):
    samples, options = record(duration=6.0, rate=50.0), {}
    messages = samples.messages()
    if way == "quaternions":  # they come only at the end, and give the heading all through
        late = samples.time[-50::10]
        seen = [ae.QuaternionObservation(t, wobble(t).as_quat(), 1e-6 * np.eye(3)) for t in late]
        messages = sorted(samples.imu() + seen, key=lambda one: one.time)
    elif way == "orientation":
        messages = [replace(one, orientation=wobble(one.time).as_quat()) for one in samples.imu()]
        options = {"use_orientation": True}
    else:
        messages = [replace(m, gyro=None) if isinstance(m, ae.ImuSample) else m for m in messages]
    track = ae.smooth(messages, options)
    errors = (track.rotation.inv() * wobble(track.time)).as_rotvec()
    assert len(track.time) == len(samples.time)
    assert np.degrees(np.sqrt(np.mean(errors**2))) < 2.0
    assert (errors**2 < 9.0 * track.covariance.diagonal(axis1=1, axis2=2)).mean() > 0.99


def test_memory_for_each_sample_is_far_less_than_a_covariance():
    peaks = []
    for count in (50, 1100, 3100):
        messages = staring(count)[2]
        tracemalloc.start()
        ae.smooth(messages, STARING | {"gyro_scale_sigma": 0.003})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / 2000 < 900  # bytes; one of 15 states takes 1800


def test_with_nothing_to_smooth_it_names_the_cause():
    with pytest.raises(ae.InputError, match="nothing to smooth.*set tle"):
        ae.smooth([ae.MagSample(1.7e9, (1e-5, 2e-5, 0.0))], {"world_frame": "gcrs"})
