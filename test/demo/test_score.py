import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation.demo.score import Heard, Score


def spinning(time):
    return Rotation.from_euler("x", 90, degrees=True) * Rotation.from_rotvec((0, 0, 0.5 * time))


def scored(error_degrees, sigma_degrees):
    """The estimates come first, and fall between the samples of the truth."""
    score = Score()
    error = Rotation.from_rotvec(np.radians(error_degrees))
    for time in np.arange(0.25, 9.0, 0.5):
        quaternion = (spinning(time) * error.inv()).as_quat()
        score.add_estimate(Heard(time, quaternion, np.radians(np.full(3, sigma_degrees))))
    for time in range(10):
        score.add_truth(float(time), spinning(time).as_quat())
        score.update()
    return score


def test_errors_are_about_body_axes():
    score = scored((0.0, 2.0, 0.0), 1.0)
    np.testing.assert_allclose(score.errors, np.tile((0.0, 2.0, 0.0), (18, 1)), atol=1e-9)
    assert score.summary() == pytest.approx((2.0, 3 * np.sqrt(3), 1.0, 3 * np.sqrt(3)))
    assert score.summary().problem is None


@pytest.mark.parametrize(
    ("error", "sigma", "problem"),
    [((0.0, 4.0, 0.0), 1.0, "within the published"), ((0.0, 0.0, 90.0), 100.0, "did not settle")],
)
def test_a_wrong_or_vague_estimate_fails(error, sigma, problem):
    assert problem in scored(error, sigma).summary().problem
