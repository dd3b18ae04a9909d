import numpy as np
import pytest

from attitude_estimation.errors import InputError, UnobservableError
from attitude_estimation.solvers.vectors.solve import solve
from benchmarks.problems import attitudes, directions, nees, noisy, to_world, unit

SIGMA = 3e-5


def star_fields(stars, wrong, count=1000):
    """Stars in a narrow field, of which some are taken for other stars, near or far."""
    rng = np.random.default_rng(stars)
    truth = attitudes(rng, count)
    body = unit([0, 0, 1] + 0.1 * rng.normal(size=(count, stars, 3)))
    good = np.argsort(rng.random((count, stars)), axis=1) >= wrong
    mistakes = 10.0 ** rng.uniform(-2, 0.5, (count, stars, 1)) * directions(rng, count, stars)
    reference = noisy(rng, to_world(truth, body), SIGMA) + mistakes * ~good[..., None]
    return body, reference, truth, good


@pytest.mark.parametrize(("stars", "wrong"), [(4, 1), (5, 2), (8, 0), (8, 1), (8, 3), (40, 10)])
def test_misidentified_stars_are_dropped(stars, wrong):
    body, reference, truth, good = star_fields(stars, wrong)
    solution = solve(body, reference, SIGMA, drop_outliers=True)
    assert solution.valid.mean() > 0.995
    assert (solution.inliers == good).all(axis=1).mean() > 0.99
    valid = solution.valid
    kept = solve(body[valid], reference[valid], SIGMA, drop_outliers=True)
    assert nees(kept, truth[valid]).mean() == pytest.approx(3, rel=0.1)
    assert np.median(kept.dof) == 2 * (stars - wrong) - 3


def test_of_three_vectors_the_bad_one_is_dropped_only_if_it_is_certain():
    body, reference, truth, good = star_fields(3, 1)
    solution = solve(body, reference, SIGMA, drop_outliers=True)
    assert solution.valid.mean() > 0.9
    assert (solution.inliers == good)[solution.valid].all()
    turned = [[1, 0, 0], [0, 1, 0], [0, 0.6, 0.8]]  # keeps its angle to the first
    with pytest.raises(UnobservableError, match="no majority"):
        solve(np.eye(3), turned, 0.01, drop_outliers=True)


def test_a_two_vector_method_takes_the_first_two_that_are_kept():
    body, reference = (x[0] for x in star_fields(6, 0, count=1)[:2])
    reference[0] = [1, 0, 0]
    solution = solve(body, reference, SIGMA, "triad", drop_outliers=True)
    assert solution.inliers.tolist() == [False] + [True] * 5
    expected = solve(body[1:3], reference[1:3], SIGMA, "triad")
    assert np.array_equal(solution.quaternion, expected.quaternion)


@pytest.mark.parametrize(("stars", "wrong"), [(2, 2), (6, 4), (40, 30)])
def test_with_no_majority_there_is_no_attitude(stars, wrong):
    body, reference, _, _ = star_fields(stars, wrong, count=100)
    solution = solve(body, reference, SIGMA, drop_outliers=True)
    assert solution.valid.mean() < 0.03
    assert np.isnan(solution.quaternion[~solution.valid]).all()


def test_a_plainer_cause_is_named_first():
    with pytest.raises(InputError, match="zero length"):
        solve(np.diag([1, 1, 0]), np.eye(3), 0.01, drop_outliers=True)
