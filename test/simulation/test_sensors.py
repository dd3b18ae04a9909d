"""Each sensor's stream against the truth beside it."""

import itertools
import math
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp
from support.orbit import ARCSECOND, angle

from attitude_estimation import measurements as m
from attitude_estimation.errors import InputError
from attitude_estimation.estimator.config import Config
from attitude_estimation.references.sky import Eclipse, Sky
from attitude_estimation.simulation.scenarios import SCENARIOS
from attitude_estimation.simulation.simulate import START, Truth, simulate


class Run:
    def __init__(self, scenario, duration=None):
        self.sky = Sky(Config(**scenario.parameters))
        self.items = list(simulate(scenario, duration))
        truths = self.of(Truth)
        attitudes = Rotation.from_quat([truth.quaternion for truth in truths])
        self._truth = Slerp([truth.time for truth in truths], attitudes)
        self._mountings = {item.child: item.quaternion for item in self.of(m.Mounting)}

    def of(self, kind):
        return [item for _, item in self.items if isinstance(item, kind)]

    def pose(self, item):
        mounting = self._mountings.get(item.frame, (0, 0, 0, 1))
        return self._truth(item.time) * Rotation.from_quat(mounting)

    def seen(self, item, name):
        return self.pose(item).inv().apply(self.sky.direction(name, item.time))


@cache
def run_of(name):
    return Run(SCENARIOS[name])


def rms(values):
    return np.sqrt(np.mean(np.square(np.hstack(values))))


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_run_is_in_order_repeatable_and_short_enough_to_watch(name):
    items = run_of(name).items
    assert np.diff([arrival for arrival, _ in items]).min() >= 0
    endless = list(itertools.islice(simulate(name, math.inf), 100))
    assert pickle.dumps(endless) == pickle.dumps(list(simulate(name, 100.0))[:100])
    assert pickle.dumps(endless) != pickle.dumps(list(simulate(name, 100.0, seed=1))[:100])
    assert SCENARIOS[name].duration / SCENARIOS[name].speed <= 45


def star_errors(run):
    errors = []
    for item in run.of(m.StarObservations):
        stars = run.pose(item).inv().apply(run.sky.stars(item.ids, item.time)[0])
        errors.append(item.focal_plane - stars[:, :2] / stars[:, 2:])
    return np.vstack(errors)


def test_star_trackers_noise_delay_and_outage():
    run = run_of("star_tracker")
    assert rms(star_errors(run)) == pytest.approx(20 * ARCSECOND, rel=0.06)
    squares = []
    for arrival, item in run.items:
        if isinstance(item, m.QuaternionObservation):
            error = (run.pose(item).inv() * Rotation.from_quat(item.quaternion)).as_rotvec()
            squares.append(error @ np.linalg.solve(item.covariance, error))
            assert arrival - item.time == pytest.approx(0.5)
    assert np.mean(squares) == pytest.approx(3, abs=0.75)
    seconds = [item.time - START for item in run.of(m.StarObservations)]
    assert seconds == [*range(60), *range(80, 120)]


def with_tracker(**changes):
    scenario = SCENARIOS["star_tracker"]
    tracker, _, gyro = scenario.sensors
    return Run(replace(scenario, sensors=(replace(tracker, **changes), gyro)), 60.0)


def test_misidentified_stars():
    wrong = np.linalg.norm(star_errors(with_tracker(misidentified=0.2)), axis=1) > 1e-3
    assert wrong.mean() == pytest.approx(0.2, abs=0.05)


def test_a_misalignment_is_a_bias():
    errors = star_errors(with_tracker(misalignment=(1e-3, 0.0, 0.0)))
    assert errors.mean(axis=0) == pytest.approx((0, 1e-3), abs=3e-5)


def test_the_earth_and_the_sun_blind_a_tracker():
    assert not with_tracker(mounting=(math.pi, 0.0, 0.0)).of(m.StarObservations)
    at_the_sun = {"mounting": (0.0, -1.4, 0.0)}
    assert not with_tracker(**at_the_sun).of(m.StarObservations)
    assert with_tracker(**at_the_sun, sun_exclusion=0.0).of(m.StarObservations)


def test_sun_sensors_and_magnetometer():
    run = run_of("sun_mag")
    suns = run.of(m.VectorObservations)
    errors = [angle(item.directions[0], run.seen(item, "sun")) for item in suns]
    assert rms(errors) == pytest.approx(math.sqrt(2) * math.radians(0.3), rel=0.08)
    assert {item.frame for item in suns} == {"sun_front", "sun_back"}
    assert np.diff([item.time for item in suns]).max() == pytest.approx(35 * 60, abs=30)
    with pytest.raises(Eclipse):
        run.sky.direction("sun", START + 1500)
    errors = [
        run.pose(item).apply(item.field) - run.sky.magnetic_field(item.time)
        for item in run.of(m.MagSample)
    ]
    assert rms(errors) == pytest.approx(2e-7, rel=0.04)


def test_single_axis_sensors():
    run, errors = run_of("angles_only"), []
    for item in run.of(m.AngleObservations):
        cosines = np.sum(item.axes * [run.seen(item, name) for name in item.reference_names], 1)
        errors.append((item.values - cosines) / np.sqrt(item.variances))
    assert rms(errors) == pytest.approx(1, rel=0.05)
    assert [len(errors[0]) > 3, len(errors[-1])] == [True, 2]


def test_gnss_integers_hold_between_slips_and_satellites_come_and_go():
    run, previous, fractions, jumps = run_of("gnss"), {}, [], {True: 0, False: 0}
    epochs = run.of(m.GnssPhases)
    for item in epochs:
        rest = item.phases - run.pose(item).apply(item.baselines) @ item.sightlines.T / 0.1903
        for row, column in np.argwhere(item.locked):
            channel, whole = (row, item.satellites[column]), round(rest[row, column])
            if previous.get(channel, whole) != whole:
                jumps[item.slipped[row, column]] += 1
            previous[channel] = whole
            fractions.append((row, rest[row, column] - whole))
    rows, values = np.transpose(fractions)
    biases = [values[rows == row].mean() for row in range(3)]
    assert 0.005 < rms(biases) < 0.15
    assert rms(values - np.take(biases, rows.astype(int))) == pytest.approx(0.01, rel=0.03)
    assert jumps[True] > 15
    assert 0 < jumps[False] < 15
    changes = list(itertools.pairwise(set(item.satellites) for item in epochs))
    assert sum(len(before - after) for before, after in changes) > 3
    assert sum(len(after - before) for before, after in changes) > 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("sunmag",), "did you mean 'sun_mag'"),
        (("imu", math.nan), "duration"),
        (("imu", 1.0, -1), "seed"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate(*arguments)
