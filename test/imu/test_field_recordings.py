"""Default parameters on phones, vehicles and bags. ``./run bench imu`` takes every recording."""

import numpy as np
import pytest

from benchmarks import imu_peers as peers
from benchmarks.broad import coverage, largest_jump, score
from benchmarks.field_recordings import follow_bag, load_phones, load_vehicles
from benchmarks.imu_groups import HEADING, TILT, TOTAL, change_with_start, second_minute

pytestmark = pytest.mark.heavy
both_rooms = pytest.mark.parametrize("room", ["clear", "magnets"])


def needed(trials):
    if not trials:
        pytest.skip("ATTITUDE_ESTIMATION_DATA has none of these recordings")
    return trials


@both_rooms
def test_phones_beat_vqf_with_a_true_covariance(room):
    pytest.importorskip("vqf")
    walks = needed(load_phones(room))
    pairs = [(walk, peers.track(walk)) for walk in walks]
    ours = np.array([score(walk, track.quaternion) for walk, track in pairs])
    theirs = np.mean([score(walk, peers.vqf(walk)) for walk in walks], axis=0)
    assert ours[:, TOTAL].mean() < 0.85 * theirs[TOTAL]
    assert ours[:, TILT].mean() < theirs[TILT]
    assert ours[:, TOTAL].max() < 25.0
    heading, tilt, sigma = np.mean([coverage(*pair) for pair in pairs], axis=0)
    assert heading > 0.95
    assert tilt > 0.9
    assert sigma < 2.5 * ours[:, HEADING].mean()
    assert max(largest_jump(track, walk.gyro) for walk, track in pairs) < 1.0


@both_rooms
def test_an_uncalibrated_field_is_covered_and_then_learned(room):
    walks = needed(load_phones(room, "mag_raw"))[::4]
    assert np.mean([coverage(walk, peers.track(walk))[0] for walk in walks]) > 0.9
    assert np.mean([second_minute(walk) for walk in walks]) < 8.0


def test_the_first_second_hardly_matters():
    walks = [walk for walk in needed(load_phones("magnets")) if walk.name.endswith("_3")]
    assert max(map(change_with_start, walks)) < 5.0


@both_rooms
def test_smoothing_helps_each_walk(room):
    for walk in needed(load_phones(room))[::5]:
        assert score(walk, peers.smoothed(walk))[TOTAL] < score(walk, peers.mekf(walk))[TOTAL] + 1.0


@pytest.mark.parametrize("kind", ["car", "drone", "plane"])
def test_a_vehicle_makes_no_jump_that_the_covariance_had_not_allowed(kind):
    for trial in needed(load_vehicles(kind)):
        assert largest_jump(peers.track(trial), trial.gyro) < 1.0


@pytest.mark.parametrize("name", ["phidgets_imu_upside_down", "ardrone_imu", "husky"])
def test_nor_does_a_bag(recordings, name):
    assert largest_jump(*follow_bag(recordings / "bags" / f"{name}.bag")) < 1.0
