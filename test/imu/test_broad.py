"""Default parameters on real hand-held trials with optical truth, beside VQF."""

import numpy as np
import pytest

from benchmarks import imu_peers as peers
from benchmarks.broad import consistency, coverage, load_trials, score
from benchmarks.imu_variants import VARIANTS

pytestmark = pytest.mark.heavy
TOTAL, HEADING, INCLINATION = range(3)


@pytest.fixture(scope="module")
def trials(recordings):
    pytest.importorskip("vqf")
    found = load_trials()
    assert len(found) == 15
    return found


def errors(estimate, trials):
    return np.array([score(trial, estimate(trial)) for trial in trials])


def test_online_beats_vqf(trials):
    ours, theirs = errors(peers.mekf, trials), errors(peers.vqf, trials)
    assert theirs[:, TOTAL].mean() == pytest.approx(2.22, abs=0.02)
    assert ours[:, TOTAL].mean() <= 0.75 * theirs[:, TOTAL].mean()
    assert ours[:, INCLINATION].mean() <= theirs[:, INCLINATION].mean()
    assert (ours - theirs)[:, TOTAL].max() <= 0.4


def test_smoothed_beats_offline_vqf(trials):
    ours, theirs = (errors(f, trials).mean(axis=0) for f in (peers.smoothed, peers.offline_vqf))
    assert ours[TOTAL] <= 0.72 * theirs[TOTAL]
    assert ours[INCLINATION] <= 1.01 * theirs[INCLINATION]


@pytest.mark.parametrize("smooth", [False, True])
def test_the_covariance_matches_the_error(trials, smooth):
    predicted, actual, headings = [], [], []
    for trial in trials:
        track = peers.track(trial, smooth)
        predicted.append(consistency(trial, track.quaternion, track.covariance))
        actual.append(score(trial, track.quaternion))
        headings.append(coverage(trial, track)[2])
    (inside, _, tilt), error = np.mean(predicted, axis=0), np.mean(actual, axis=0)
    assert inside >= 0.99
    assert 0.5 < tilt / error[INCLINATION] < 2.0
    assert 0.5 < np.mean(headings) / error[HEADING] < 2.6


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_stays_ahead_on_harder_data(trials, variant):
    changed = [VARIANTS[variant](trial) for trial in trials]
    ours, theirs = (errors(f, changed).mean(axis=0) for f in (peers.mekf, peers.vqf))
    assert ours[INCLINATION] <= theirs[INCLINATION]
    assert changed[0].mag is None or ours[TOTAL] < theirs[TOTAL]


@pytest.mark.parametrize("smooth", [False, True])
def test_real_magnets_leave_the_tilt_alone(trials, smooth):
    for trial in trials[-4:]:
        without = VARIANTS["no magnetometer"](trial)
        up = [peers.track(t, smooth).rotation.inv().apply((0, 0, 1)) for t in (trial, without)]
        assert np.degrees(np.linalg.norm(up[0] - up[1], axis=1)).max() < 0.05
