"""Real vehicles, beside VQF. ``./run bench vehicles`` prints all of these figures."""

import numpy as np
import pytest

from benchmarks.field_recordings import load_vehicles
from benchmarks.vehicles import PRESETS, measure, peer_tilt

pytestmark = pytest.mark.heavy


def recordings_of(kind):
    pytest.importorskip("vqf")
    if not (trials := load_vehicles(kind)):
        pytest.skip("ATTITUDE_ESTIMATION_DATA has none of these recordings")
    return trials


def assert_true_covariance(result):
    assert result.inside.mean() > 0.9
    assert result.sigma.mean() < 3.0 * result.tilt.mean() + 0.3
    assert result.jump.max() < 1.0


@pytest.mark.parametrize("kind", PRESETS)
def test_the_defaults_are_safe_on_each_kind(kind):
    trials = recordings_of(kind)
    result = measure(trials)
    assert result.tilt.mean() < peer_tilt(trials) + 0.2
    assert_true_covariance(result)


@pytest.mark.parametrize(("kind", "share"), [("car", 0.5), ("drone", 0.8), ("plane", 0.4)])
def test_a_preset_beats_vqf_and_loses_nothing_to_the_defaults(kind, share):
    trials = recordings_of(kind)
    result = measure(trials, PRESETS[kind])
    assert result.tilt.mean() < min(share * peer_tilt(trials), measure(trials).tilt.mean() + 0.1)
    assert result.tilt.max() < 10.0
    assert_true_covariance(result)


@pytest.mark.parametrize("preset", [None, "ground_robot"])
@pytest.mark.parametrize("velocity", ["speed", "world"])
def test_a_velocity_brings_cars_to_half_a_degree(velocity, preset):
    trials = recordings_of("car")
    result = measure(trials, preset, velocity)
    assert np.median(result.tilt) < 0.5
    assert result.tilt.mean() < 1.0
    assert_true_covariance(result)
    if velocity == "world":
        assert result.late_heading[["kitti" in trial.name for trial in trials]].max() < 3.0


@pytest.mark.parametrize("kind", ["drone", "plane"])
def test_world_velocity_on_aircraft(kind):
    result = measure(recordings_of(kind), velocity="world")
    assert result.tilt.mean() < 2.0
    assert_true_covariance(result)


@pytest.mark.parametrize("velocity", ["none", "world"])
@pytest.mark.parametrize("kind", ["car", "drone", "plane"])
def test_smoothing_helps(kind, velocity):
    trials = recordings_of(kind)
    live, smoothed = (measure(trials, None, velocity, smooth) for smooth in (False, True))
    assert smoothed.tilt.mean() < live.tilt.mean()
    assert (smoothed.tilt < live.tilt + 1.0).all()
    assert smoothed.inside.mean() > 0.9
