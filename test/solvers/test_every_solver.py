"""One suite for every vector solver in the table, and for each of their variants."""

import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.transform import Rotation

from attitude_estimation.errors import InputError, UnobservableError
from attitude_estimation.solvers.vectors.solve import VECTOR_SOLVERS, solve
from benchmarks.problems import attitudes, directions, errors, nees, noisy, to_world, unit

OPTIMAL = [name for name, solver in VECTOR_SOLVERS.items() if not solver.pair]
VARIANTS = [
    *((name, {}) for name in VECTOR_SOLVERS),
    ("triad_general", {"mixing_angle": 0.3}),
    ("optimized_triad", {"form": "matrix"}),
    *((name, {"iterations": k}) for name in ("quest", "foam", "esoq", "esoq2") for k in (0, 1)),
    ("tietze", {"iterations": 3}),
]
every_method = pytest.mark.parametrize("method", VECTOR_SOLVERS)
every_variant = pytest.mark.parametrize(("method", "options"), VARIANTS, ids=str)
BODY = unit(np.array([[1.0, 0.2, 0.0], [0.3, 1.0, 0.0], [0.2, -0.4, 1.0], [-1.0, 0.5, 0.6]]))


def sizes(method):
    return (3, 4) if method == "polar" else (2, 3, 4)


def angles(solution, truth):
    return np.linalg.norm(errors(solution.quaternion, truth), axis=-1)


def scipy_solutions(body, reference, sigma):
    pairs = zip(np.broadcast_to(body, reference.shape), reference, strict=True)
    return Rotation.concatenate([Rotation.align_vectors(r, b, sigma**-2)[0] for b, r in pairs])


def hard_attitudes():
    rng = np.random.default_rng(1)
    cube = unit(np.array([a for a in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(a)]))
    in_plane = unit(rng.normal(size=(50, 2)) @ BODY[:2])
    axes = np.vstack([cube, BODY, in_plane, directions(rng, 100)])
    turns = [0, 1e-12, 1e-8, 1e-4, 1, np.pi / 2, 2 * np.pi / 3]
    turns += [np.pi - gap for gap in (0, 1e-12, 1e-8, 1e-4)]
    return Rotation.from_rotvec(np.vstack([turn * axes for turn in turns]))


@every_variant
def test_exact_data_give_the_truth_at_hard_attitudes(method, options):
    truth = hard_attitudes()
    for n in sizes(method):
        sigma = [0.01, 0.03, 0.02, 0.01][:n]
        solution = solve(BODY[:n], to_world(truth, BODY[:n]), sigma, method, **options)
        assert angles(solution, truth).max() < 1e-9
        assert solution.chi2.max() < 1e-10


@every_variant
def test_exact_data_give_the_truth_for_random_geometry(method, options):
    rng = np.random.default_rng(2)
    for n in sizes(method):
        truth, body = attitudes(rng, 2000), directions(rng, 2000, n)
        solution = solve(body, to_world(truth, body), 0.01, method, **options)
        assert angles(solution, truth).max() < 1e-9


@every_variant
@pytest.mark.parametrize("sigma", [[1e-3, 1e-3, 1e-3, 1e-3], [4e-3, 5e-4, 1e-3, 2e-3]])
def test_covariance_and_chi2_match_the_actual_errors(method, options, sigma):
    rng = np.random.default_rng(3)
    truth = attitudes(rng, 20_000)
    for n in sizes(method):
        body = noisy(rng, np.broadcast_to(BODY[:n], (len(truth), n, 3)), sigma[:n])
        solution = solve(body, to_world(truth, BODY[:n]), sigma[:n], method, **options)
        assert nees(solution, truth).mean() == pytest.approx(3, rel=0.02)
        assert solution.chi2.mean() == pytest.approx(solution.dof[0], rel=0.04)
        error = errors(solution.quaternion, truth)
        whitened = np.linalg.solve(np.linalg.cholesky(solution.covariance), error[..., None])
        assert np.cov(whitened[..., 0].T) == pytest.approx(np.eye(3), abs=0.04)


@pytest.mark.parametrize("method", [*OPTIMAL, "two_vector_optimal"])
@pytest.mark.parametrize(
    ("sigma", "tolerance"), [([0.01, 0.02, 0.005, 0.01], 1e-9), ([1e-6, 1e-2, 1e-2, 1e-2], 1e-6)]
)
def test_optimal_solvers_agree_with_scipy(method, sigma, tolerance):
    rng = np.random.default_rng(4)
    for n in sizes(method) if method in OPTIMAL else (2,):
        deviations = np.array(sigma[:n])
        reference = noisy(rng, to_world(attitudes(rng, 100), BODY[:n]), deviations)
        solution = solve(BODY[:n], reference, deviations, method)
        assert angles(solution, scipy_solutions(BODY[:n], reference, deviations)).max() < tolerance


@every_method
@pytest.mark.parametrize("ratio", [1e3, 1e5, 1e6, 1e8, 1e12, 1e30])
def test_extreme_sigma_ratios_are_solved_or_refused(method, ratio):
    rng = np.random.default_rng(5)
    truth, body = attitudes(rng, 500), directions(rng, 500, 3)
    for sigma in [0.01 / ratio, 0.01, 0.01], [0.01, 0.01 / ratio, 0.01]:
        solution = solve(body, to_world(truth, body), sigma, method)
        valid = solution.valid
        if ratio <= 1e5 or VECTOR_SOLVERS[method].pair:
            assert valid.mean() > 0.95
        if valid.any():
            assert np.abs(errors(solution.quaternion[valid], truth[valid])).max() < 1e-8
            assert np.linalg.eigvalsh(solution.covariance[valid]).min() > 0


@every_method
def test_nearly_parallel_vectors_are_solved_or_refused(method):
    rng = np.random.default_rng(6)
    spread = 10.0 ** rng.uniform(-12, -2, 3000)
    truth = attitudes(rng, 3000)
    body = directions(rng, 3000, 1) + spread[:, None, None] * directions(rng, 3000, 3)
    solution = solve(body, to_world(truth, body), 1e-9, method)
    valid = solution.valid
    assert valid[spread > 1e-4].mean() > 0.95
    assert not valid[spread < 1e-8].any()
    assert np.abs(errors(solution.quaternion[valid], truth[valid])).max() < 1e-7


@pytest.mark.parametrize("method", OPTIMAL)
def test_mirrored_and_unrelated_vectors_give_the_optimum_or_nothing(method):
    rng = np.random.default_rng(7)
    skew = 10.0 ** rng.uniform(-6, 0, (300, 1, 1)) * rng.normal(size=(300, 3, 3))
    mirrored = to_world(attitudes(rng, 300), unit(np.diag([1.0, 1.0, -1.0]) + skew))
    reference = np.vstack([mirrored, directions(rng, 300, 3)])
    solution = solve(np.eye(3), reference, 0.01, method)
    valid = solution.valid
    assert valid[300:].mean() > (0.4 if method == "polar" else 0.95)
    expected = scipy_solutions(np.eye(3), reference[valid], np.ones(3))
    assert np.abs(errors(solution.quaternion[valid], expected)).max() < 1e-6
    residuals = to_world(expected, np.eye(3)) - reference[valid]
    assert solution.chi2[valid] == pytest.approx(np.sum(residuals**2, axis=(1, 2)) / 0.01**2)


@pytest.mark.parametrize("method", OPTIMAL)
@pytest.mark.parametrize("sigma", [[1.0, 1.0, 1.0], [0.5, 1.0, 1.0]], ids=["triple", "double"])
def test_a_repeated_eigenvalue_is_refused(method, sigma):
    reference = to_world(attitudes(np.random.default_rng(8), 500), np.diag([1.0, 1.0, -1.0]))
    assert not solve(np.eye(3), reference, sigma, method).valid.any()


@every_method
def test_lengths_and_the_scale_of_sigma_do_not_matter(method):
    rng = np.random.default_rng(9)
    reference = noisy(rng, attitudes(rng).apply(BODY), 0.01)
    expected = solve(BODY, reference, 1.0, method)
    lengths = np.array([[1e300], [1e-300], [3.0], [1e-160]])
    for sigma in 1e-50, 1e50:
        solution = solve(BODY * lengths, reference / lengths, sigma, method)
        assert solution.quaternion == pytest.approx(expected.quaternion, abs=1e-12)
        assert solution.covariance / sigma**2 == pytest.approx(expected.covariance, rel=1e-9)


@every_method
@pytest.mark.parametrize("sign", [1.0, -2.0])
def test_parallel_vectors_are_refused(method, sign):
    parallel = np.outer([1.0, sign, 3.0], [0.3, -0.5, 0.8])
    for body, reference in (parallel, BODY[:3]), (BODY[:3], parallel), (parallel, parallel):
        with pytest.raises(UnobservableError, match="parallel"):
            solve(body, reference, 0.01, method)


@every_method
def test_bad_rows_of_a_batch_spoil_no_others(method):
    truth = attitudes(np.random.default_rng(10), 40)
    body, reference = np.tile(BODY, (40, 1, 1)), to_world(truth, BODY)
    sigma = np.full((40, 4), 0.01)
    body[0, 3, 1], body[5, 0], body[16], reference[17, 2, 2] = np.nan, 0.0, BODY[0], np.inf
    sigma[20, 3], sigma[21, 0], sigma[39, 1] = 0.0, -1.0, np.nan
    solution = solve(body, reference, sigma, method)
    valid = solution.valid
    assert np.flatnonzero(~valid).tolist() == [0, 5, 16, 17, 20, 21, 39]
    assert np.isnan(solution.quaternion[~valid]).all()
    assert np.isnan(solution.covariance[~valid]).all()
    assert np.abs(errors(solution.quaternion[valid], truth[valid])).max() < 1e-9
    single = solve(body[1], reference[1], sigma[1], method)
    assert np.array_equal(single.quaternion, solution.quaternion[1])


@every_method
@given(
    vectors=arrays(float, (2, 3, 3), elements=st.sampled_from([0.0, 1.0, -1.0]) | st.floats()),
    sigma=arrays(float, 3, elements=st.floats(1e-3, 1.0)),
)
def test_any_input_gives_a_proper_solution_or_an_input_error(method, vectors, sigma):
    try:
        solution = solve(*vectors, sigma, method)
    except InputError:
        assert not solve(vectors[:1], vectors[1], sigma, method).valid[0]
    else:
        assert np.linalg.norm(solution.quaternion) == pytest.approx(1.0, abs=1e-12)
        assert np.linalg.eigvalsh(solution.covariance)[0] > 0
        assert solution.chi2 >= 0


def test_polar_says_that_it_cannot_take_two_or_coplanar_vectors():
    truth = attitudes(np.random.default_rng(11), 1000)
    for body in BODY[:2], np.vstack([BODY[:2], BODY[0] - BODY[1]]):
        assert not solve(body, to_world(truth, body), 0.01, "polar").valid.any()
        with pytest.raises(UnobservableError, match="three or more vectors"):
            solve(body, body, 0.01, "polar")
