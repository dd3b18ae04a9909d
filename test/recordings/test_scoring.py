import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from attitude_estimation.estimates import Track
from attitude_estimation.recordings.recording import Truth, truth_table
from attitude_estimation.recordings.replay.batch import Batch
from attitude_estimation.recordings.replay.scoring import Score
from attitude_estimation.recordings.replay.truth import TruthWindow


def window_of(time, quaternion):
    window = TruthWindow(None)
    window.extend(truth_table(map(Truth, time, quaternion)))
    return window


def figures(estimate, truth, covariance=None, **options):
    count = len(estimate)
    covariance = np.tile(np.eye(3) if covariance is None else covariance, (count, 1, 1))
    zeros = np.zeros((count, 3))
    track = Track(np.arange(count), estimate.as_quat(), covariance, zeros, zeros[:, 0])
    score = Score(**options)
    for part in (slice(7), slice(7, None)):
        score.add(Batch.from_track(track, part), truth.as_quat()[part])
    return score.figures()


def test_truth_is_interpolated_as_scipy_does_whatever_its_order_and_signs():
    rng = np.random.default_rng(0)
    time, truth, asked = np.arange(20.0), Rotation.random(20, 1), rng.uniform(0, 19, 200)
    order = rng.permutation(20)
    window = window_of(time[order], truth.as_quat()[order] * rng.choice([-1, 1], (20, 1)))
    difference = Rotation.from_quat(window.at(asked)) * Slerp(time, truth)(asked).inv()
    assert difference.magnitude().max() < 1e-9


def test_no_truth_is_made_up_outside_it_across_gaps_or_beside_lost_samples():
    quaternion = np.tile([0.0, 0, 0, 1], (7, 1))
    quaternion[2] = 0
    window = window_of([0, 1, 2, 3, 4, 20, 21], quaternion)
    asked = np.array([-1, 0, 0.5, 1, 1.5, 2, 3, 10, 20.5, 22])
    assert asked[np.isfinite(window.at(asked)[:, 0])].tolist() == [0, 0.5, 1, 3, 20.5]


def test_heading_and_tilt_are_told_apart_in_the_worlds_axes():
    truth = Rotation.random(50, 2)
    estimate = Rotation.from_euler("xz", [3, 4], degrees=True) * truth
    result = figures(estimate, truth)
    assert (result["tilt_rms_deg"], result["heading_rms_deg"]) == pytest.approx((3, 4))
    assert (result["rms_deg"], result["max_deg"]) == pytest.approx((5, 5), abs=1e-3)
    aligned = figures(estimate, truth, align_heading=True, skip=10)
    assert (aligned["samples"], aligned["rms_deg"]) == pytest.approx((40, 3))


def test_errors_drawn_from_the_covariance_score_as_consistent():
    covariance = 1e-6 * np.array([[1, 0.5, 0], [0.5, 4, 0], [0, 0, 100]])
    errors = np.random.default_rng(3).multivariate_normal(np.zeros(3), covariance, 20000)
    estimate = Rotation.random(20000, 4)
    result = figures(estimate, estimate * Rotation.from_rotvec(errors), covariance)
    assert result["mean_nees"] == pytest.approx(3, abs=0.06)
    assert result["coverage"] == pytest.approx(0.9973, abs=0.001)
