import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from attitude_estimation.errors import InputError
from attitude_estimation.solvers.angles.descent import METHODS
from attitude_estimation.solvers.angles.solve import solve_angles
from benchmarks.problems import attitudes, directions, errors, nees

EYE = np.eye(3)
PAIRS = np.repeat(EYE, 3, axis=0), np.tile(EYE, (3, 1))


def dot_products(truth, axes, references):
    return np.sum(truth.apply(axes) * references, axis=1)


@pytest.mark.parametrize(
    ("count", "sigma_ratio", "method"),
    [(6, 1, "gauss_newton"), (6, 1e3, "gauss_newton"), (12, 1, "gauss_newton")]
    + [(6, 1, "newton"), (6, 1, "steepest_descent")],
)
@pytest.mark.heavy
def test_the_global_minimum_is_found_with_no_guess(count, sigma_ratio, method):
    rng = np.random.default_rng(count)
    found = 0
    for _ in range(1000):
        truth, (axes, references) = attitudes(rng), directions(rng, 2, count)
        sigma = 1e-3 / sigma_ratio ** rng.random(count)
        values = dot_products(truth, axes, references)
        solution = solve_angles(axes, references, values, sigma, method=method)
        found += solution.valid and np.linalg.norm(errors(solution.quaternion, truth)) < 1e-9
    assert found >= 999


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("turn", [0.0, 1e-8, np.pi / 2, np.pi - 1e-8, np.pi])
def test_exact_data_give_the_truth_at_hard_attitudes(method, turn):
    for axis in [*EYE, *directions(np.random.default_rng(0), 10)]:
        truth = Rotation.from_rotvec(turn * axis)
        solution = solve_angles(*PAIRS, dot_products(truth, *PAIRS), 0.01, method=method)
        assert np.linalg.norm(errors(solution.quaternion, truth)) < 1e-9


def correlated_problem(rng):
    axes, references = 3 * rng.normal(size=(8, 3)), 0.2 * rng.normal(size=(8, 3))
    factor = 1e-3 * (np.eye(8) + np.tril(rng.normal(size=(8, 8)), -1))
    truth = attitudes(rng)
    values = dot_products(truth, axes, references) + factor @ rng.normal(size=8)
    return axes, references, values, factor, truth


@pytest.mark.heavy
def test_covariance_and_chi2_match_the_actual_errors_for_correlated_noise():
    rng = np.random.default_rng(1)
    scores = []
    for _ in range(3000):
        *problem, factor, truth = correlated_problem(rng)
        solution = solve_angles(*problem, covariance=factor @ factor.T)
        scores.append((nees(solution, truth), solution.chi2))
    assert np.mean(scores, axis=0) == pytest.approx([3, solution.dof], rel=0.05)


def test_the_minimum_is_scipys():
    axes, references, values, factor, truth = correlated_problem(np.random.default_rng(2))

    def residuals(x):
        predicted = dot_products(truth * Rotation.from_rotvec(x), axes, references)
        return np.linalg.solve(factor, predicted - values)

    fit = least_squares(residuals, np.zeros(3), jac="3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    solution = solve_angles(axes, references, values, covariance=factor @ factor.T)
    assert errors(solution.quaternion, truth) == pytest.approx(-fit.x, abs=1e-9)
    assert solution.chi2 == pytest.approx(2 * fit.cost)


def test_three_angles_are_always_a_tie_that_holds_the_truth():
    rng = np.random.default_rng(3)
    for _ in range(200):
        truth, (axes, references) = attitudes(rng), directions(rng, 2, 3)
        problem = axes, references, dot_products(truth, axes, references), 1e-6
        solution = solve_angles(*problem)
        assert not solution.valid
        assert "equally well" in solution.problem
        tied = np.vstack([solution.quaternion, solution.alternatives])
        assert np.linalg.norm(errors(tied, truth), axis=1).min() < 1e-7
        chosen = solve_angles(*problem, initial=truth)
        assert chosen.valid
        assert np.linalg.norm(errors(chosen.quaternion, truth)) < 1e-7
        assert chosen.alternatives is not None


def test_coplanar_axes_and_references_are_a_tie():
    rng = np.random.default_rng(4)
    axes, references = directions(rng, 2, 8) * [1, 1, 0]
    values = dot_products(attitudes(rng), axes, references) + 1e-3 * rng.normal(size=8)
    solution = solve_angles(axes, references, values, 1e-3)
    assert not solution.valid
    assert solution.alternatives.shape == (1, 4)


def test_a_guess_in_a_false_minimum_does_not_mislead():
    rng = np.random.default_rng(5)
    for _ in range(200):
        truth, (axes, references) = attitudes(rng), directions(rng, 2, 6)
        values = dot_products(truth, axes, references)
        solution = solve_angles(axes, references, values, 1e-4, initial=rng.normal(size=4))
        assert np.linalg.norm(errors(solution.quaternion, truth)) < 1e-9


@pytest.mark.parametrize("size", [1e-30, 1e30])
def test_the_unit_of_the_values_does_not_matter(size):
    truth = attitudes(np.random.default_rng(6))
    values = size * dot_products(truth, *PAIRS)
    solution = solve_angles(PAIRS[0], size * PAIRS[1], values, 1e-12 * size)
    assert solution.valid
    assert np.linalg.norm(errors(solution.quaternion, truth)) < 1e-12
    assert solution.covariance * 1e24 == pytest.approx(EYE / 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"axes": EYE[:2], "references": EYE[:2], "values": [1, 1]}, "at least three"),
        ({"axes": np.tile(EYE[0], (9, 1))}, "turn about one axis open"),
        ({"references": np.tile(EYE[0], (9, 1))}, "turn about one axis open"),
        ({"axes": PAIRS[0] * [1, 1, 0]}, r"axes\[6\] has zero length"),
        ({"references": EYE}, r"references must have shape \(9, 3\)"),
        ({"values": np.full(9, np.nan)}, "values must be finite"),
        ({"axes": 1e200 * PAIRS[0], "references": 1e200 * PAIRS[1]}, "out of range"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"sigma": [1, 2]}, "sigma must broadcast"),
        ({"sigma": None}, "either sigma or covariance"),
        ({"covariance": np.eye(9)}, "either sigma or covariance"),
        ({"sigma": None, "covariance": np.ones((9, 9))}, "positive definite"),
        ({"sigma": None, "covariance": np.tril(np.ones((9, 9)))}, "symmetric"),
        ({"initial": [0, 0, 0, 0]}, "initial must not be zero"),
        ({"method": "gauss"}, "one of gauss_newton"),
        ({"step_size": 0}, "step_size must lie between"),
    ],
)
def test_unusable_input_names_its_cause(change, message):
    arguments = {"axes": PAIRS[0], "references": PAIRS[1], "values": EYE.ravel(), "sigma": 0.01}
    with pytest.raises(InputError, match=message):
        solve_angles(**{**arguments, **change})


@given(arrays(float, (5, 7), elements=st.floats(-2, 2), fill=st.nothing()))
def test_no_attitude_fits_arbitrary_values_better(numbers):
    axes, references, values = numbers[:, :3], numbers[:, 3:6], numbers[:, 6]
    try:
        solution = solve_angles(axes, references, values, 0.1)
    except InputError:
        return
    matrices = attitudes(np.random.default_rng(0), 500).as_matrix()
    costs = np.sum((np.einsum("ni,kij,nj->kn", references, matrices, axes) - values) ** 2, axis=1)
    assert solution.chi2 <= 100 * costs.min() + 1e-6
    assert np.linalg.eigvalsh(solution.covariance)[0] > 0
