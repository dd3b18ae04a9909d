"""Arbitrary measurements of every kind, in any order."""

import tracemalloc
from dataclasses import fields, replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import Phase, given, settings, strategies as st
from support.orbit import TLE
from support.rig import (
    FIELD,
    FILTERS,
    GRAVITY,
    POSE,
    REFERENCES,
    START,
    Run,
    in_order,
    record,
    shifted,
    sightings,
    wobble,
)

import attitude_estimation as ae
from attitude_estimation.measurements import MAX_OBSERVATIONS, SOURCES

SEEN = POSE.inv().apply(REFERENCES)
SIGHTLINES = np.vstack([REFERENCES, [[0.0, 0.0, 1.0], [0.6, 0.0, 0.8]]])
PHASES = POSE.inv().apply(SIGHTLINES).T / 0.1903
NAMES = ["sun", "magnetic_field", "nadir"]
GOOD = [
    ae.ImuSample(0, np.array([0.1, 0.0, -0.2]), POSE.inv().apply(GRAVITY)),
    ae.MagSample(0, POSE.inv().apply(FIELD)),
    ae.VectorObservations(0, SEEN, REFERENCES, np.full(3, 1e-3)),
    ae.VectorObservations(0, SEEN[:1], REFERENCES[:1], 1e-2, reference_names=["sun"]),
    ae.StarObservations(0, np.array([32349, 30438, 69673]), SEEN, 1e-4),
    ae.StarObservations(0, np.array([32349, 30438]), None, 1e-4, focal_plane=0.1 * np.eye(2)),
    ae.AngleObservations(0, np.eye(3), REFERENCES, SEEN.diagonal(), 1e-4),
    ae.AngleObservations(0, np.eye(3), REFERENCES, SEEN.diagonal(), covariance=1e-4 * np.eye(3)),
    ae.GnssPhases(0, np.eye(3), np.arange(5), SIGHTLINES, PHASES, 0.01),
    ae.GnssPhases(0, np.eye(3), np.arange(5), SIGHTLINES, PHASES, 0.01, integers=np.zeros((3, 5))),
    ae.QuaternionObservation(0, POSE.as_quat(), 1e-6 * np.eye(3)),
    ae.Position(0, np.array([7e6, 0.0, 0.0])),
    ae.Torque(0, np.array([1e-3, 0.0, 0.0])),
    ae.WheelMomentum(0, np.array([0.0, 1e-2, 0.0])),
    ae.Mounting("base_link", "a", POSE.as_quat()),
    ae.StarObservations(0, [], None, 1e-4, focal_plane=0.1 * SIGHTLINES[:, :2]),
    ae.StarObservations(0, None, SIGHTLINES + (0.0, 0.0, 9.0), 1e-4, frame="a"),
]
EPOCH = 1.7e9
CONFIGS = {
    **{name: {"estimator": name} for name in [*FILTERS, "quest", "angles_only", "gnss"]},
    "orbit": {"world_frame": "gcrs", "inertia": (0.03, 0.04, 0.01), "torque_noise": 1e-6},
    "testbed": {"world_frame": "ned", "latitude": 50.0, "mag_axes": "xy", "constant_dt": 0.05},
    "in flight": {
        **{"world_frame": "gcrs", "tle": TLE, "gyro_sampling": "instant", "mounting_sigma": 1e-3},
        **{"mag_bias_sigma": 1e-6, "gnss_common_clock": False, "gnss_correlation_time": 30.0},
    },
}

numbers = st.floats() | st.sampled_from([0.0, -1.0, 1e-300, 1e-12, 1e-6, 1e3, 1e5, 1e12, 1e14])
arrays = st.lists(numbers, max_size=4) | st.lists(st.lists(numbers, max_size=4), max_size=4)
names = st.sampled_from(["", "a", "/b", "base_link", "itrs", "x" * 300, *NAMES])
others = st.sampled_from([None, True, 10**400, 1j, b"abc", {}, {1: 2}, [None], np.zeros((0, 3))])
anything = numbers | arrays | names | st.lists(names, max_size=3) | others | st.integers()
steps = st.sampled_from([0.0, 1e-6, 0.01, 0.01, 0.05, 0.05, 0.3, 3.0, 1e4, -0.01, -0.5, -100.0])


@st.composite
def spoilt(draw, value):
    """Scaling all or part of a good array gets past the checks, and into the arithmetic."""
    if (
        not (isinstance(value, np.ndarray | float) and np.size(value))
        or draw(st.integers(0, 2)) == 0
    ):
        return draw(anything)
    array = np.array(value, dtype=float)
    part = draw(st.sampled_from([slice(None), 0, -1]))
    with np.errstate(all="ignore"):
        array.reshape(-1)[part] *= draw(numbers)
    return array[()]


@st.composite
def storms(draw):
    time, storm = EPOCH + 0.5, []
    for _ in range(draw(st.integers(5, 20))):
        message = draw(st.sampled_from(GOOD[:2]) | st.sampled_from(GOOD))
        time += draw(steps)
        if hasattr(message, "time"):
            message = replace(message, time=time)
        for part in draw(st.lists(st.sampled_from(fields(message)), max_size=2)):
            message = replace(message, **{part.name: draw(spoilt(getattr(message, part.name)))})
        storm.append(message)
    return storm


@cache
def good_data(duration):
    samples = record(duration=duration, rate=20.0)
    seen = sightings(samples.time[::4])
    phases = [
        replace(GOOD[9], time=time, phases=wobble(time).inv().apply(SIGHTLINES).T / 0.1903)
        for time in samples.time[2::20]
    ]
    return samples, seen, phases


def recovery(name, duration):
    samples, seen, phases = good_data(duration)
    if name == "gnss":
        return phases
    imu = samples.imu()
    if name == "testbed":  # NED, where these references would contradict gravity
        imu = [replace(sample, accel=-sample.accel) for sample in imu]
    return in_order(seen, imu)


@pytest.mark.heavy
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CONFIGS)
@settings(max_examples=20, phases=[Phase.generate])  # shrinking a storm takes minutes
@given(storm=storms(), warm=st.booleans())
def test_any_input_gives_sound_estimates_and_good_data_puts_them_right(name, storm, warm):
    run = Run(shifted(recovery(name, 0.5), EPOCH - START) if warm else [], **CONFIGS[name])
    before = sum(sensor.received for sensor in run.estimator.health.sensors.values())
    sensors = run.feed(storm).estimator.health.sensors.values()
    assert sum(sensor.received for sensor in sensors) == before + len(storm)
    assert all(sensor.accepted + sensor.rejected <= sensor.received for sensor in sensors)
    run.estimator.directions()

    shift = EPOCH + 2.0 - START
    run.feed(shifted(recovery(name, 12.0), shift)).assert_sound()
    assert run.last.time > EPOCH + 13.0
    assert run.final_error(shift=shift) < 2.0


@pytest.mark.heavy
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["mekf", "orbit", "in flight"])
@settings(max_examples=20, phases=[Phase.generate])
@given(storm=storms())
def test_any_input_is_smoothed_soundly(name, storm):
    track = ae.smooth([*shifted(recovery(name, 0.5), EPOCH - START), *storm], CONFIGS[name])
    assert np.abs(np.linalg.norm(track.quaternion, axis=1) - 1.0).max() < 1e-9
    assert np.linalg.eigvalsh(track.covariance).min() > 0.0


@pytest.mark.parametrize(
    ("estimator", "seed"), [*(("mekf", seed) for seed in range(6)), *product(FILTERS[1:], (1, 2))]
)
def test_an_imu_is_right_again_after_a_burst_of_rubbish(estimator, seed):
    samples, random = record(duration=40.0, rate=25.0), np.random.default_rng(seed)
    burst = slice(0, 50) if seed % 2 else slice(125, 175)
    for readings in (samples.gyro, samples.accel, samples.mag):
        readings[burst] = random.normal(size=(50, 3)) * 10.0 ** random.uniform(-6, 4, (50, 1))
    run = Run(samples.messages(), estimator=estimator)
    run.assert_sound()
    assert run.final_error() < (8.0 if estimator == "additive_ekf" else 5.0)
    assert run.sigmas()[-1].max() < 30.0


@pytest.mark.parametrize("index", [0, 125])
@pytest.mark.parametrize(
    ("sensor", "size"), [("gyro", 1e3), ("accel", 1e4), ("mag", 1.0), ("mag", 1e-12)]
)
def test_one_wild_reading_is_got_over(sensor, size, index):
    samples = record(duration=25.0, rate=25.0)
    getattr(samples, sensor)[index] = size * np.array([0.6, -0.8, 0.5])
    assert Run(samples.messages()).final_error() < 3.0


class Unreadable:
    """As long as a huge array, and fails the test if anything looks inside it."""

    def __len__(self):
        return 10**9

    def __getitem__(self, index):
        pytest.fail("an oversized array was read")


@pytest.mark.parametrize(
    ("message", "part"),
    [(2, "directions"), (4, "ids"), (6, "values"), (8, "baselines"), (8, "satellites")],
)
def test_an_oversized_message_is_refused_unread(message, part):
    run = Run([replace(GOOD[message], **{part: Unreadable()})])
    assert f"limit of {MAX_OBSERVATIONS}" in run.said("unusable", SOURCES[type(GOOD[message])])


def test_no_oversized_array_is_copied_whichever_field_holds_it():
    huge = np.broadcast_to(1.0, (10**7, 3))
    run = Run()
    run.feed(GOOD)  # so that what they import is not counted
    tracemalloc.start()
    for message in GOOD:
        run.feed(replace(message, **{part.name: huge}) for part in fields(message))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_a_message_at_the_limit_is_used():
    references = np.random.default_rng(6).normal(size=(MAX_OBSERVATIONS, 3))
    assert Run(sightings([START], references=references)).final_error() < 0.1


def large_angles(time):
    rows = np.ones((MAX_OBSERVATIONS, 3))
    return ae.AngleObservations(time, rows, rows, np.ones(MAX_OBSERVATIONS), 1.0)


FLOODS = {
    "imu and magnetometer": (2000, lambda i: replace(GOOD[i % 2], time=START + i / 200)),
    "a frame for each": (300, lambda i: replace(GOOD[0], time=START + i / 100, frame=str(i))),
    "a magnetometer alone": (4500, lambda i: replace(GOOD[1], time=START + i)),
    "one late instant": (300, lambda i: replace(GOOD[1], time=START - 1e-6 * (1000 - i))),
    "large and early": (50, lambda i: large_angles(START + 1e-3 * (i + 1))),
}


@pytest.mark.parametrize("flood", FLOODS)
def test_memory_levels_off(flood):
    count, make = FLOODS[flood]
    estimator = Run([replace(GOOD[0], time=START)]).estimator
    used = []
    tracemalloc.start()
    for start in (0, count):
        for i in range(start, start + count):
            estimator.add(make(i))
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] < 1.1 * used[0] + 1e5
    assert used[1] < 20e6
