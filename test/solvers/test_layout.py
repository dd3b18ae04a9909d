import numpy as np
import pytest

from attitude_estimation.errors import InputError
from attitude_estimation.solvers.vectors.sensor_layout import average_stars, two_vector_merit
from attitude_estimation.solvers.vectors.solve import solve
from benchmarks.problems import attitudes, nees, noisy, to_world, unit


@pytest.mark.parametrize("separation", [0.2, np.pi / 2, 2.6])
@pytest.mark.parametrize("sigma", [(0.01, 0.01), (0.01, 0.04), (0.3, 0.002)])
@pytest.mark.parametrize(
    "method", ["triad", "triad_reversed", "triad_symmetric", "trad", "o_triad"]
)
def test_figures_of_merit_are_tanygin_and_shusters(separation, sigma, method):
    a1, a2 = np.array(sigma[::-1]) ** 2 / np.sum(np.square(sigma))
    alpha, beta, delta = np.cos(separation), np.sin(separation), a1 - a2
    angle = {
        "triad": 0.0,
        "triad_reversed": np.pi / 2,
        "triad_symmetric": np.pi / 4,
        "trad": np.arctan(a2 / a1),
        "o_triad": np.arctan((np.sqrt(1 - (delta * beta) ** 2) - delta * alpha) / (1 + delta)),
    }[method]
    g = np.cos(2 * angle) / (1 + alpha * np.sin(2 * angle))
    extra, product = (delta - g) ** 2 / (1 - delta**2), a1 * a2 * beta**2
    root = np.sqrt(max(0.0, 1 - 4 * product))
    merit = two_vector_merit(separation, sigma, method)
    squares = (1 + root) / (2 * product), (1 - root) / (2 * product), 1 + extra
    assert np.square(merit[:5]) == pytest.approx([a1 * sigma[0] ** 2, *squares, sum(squares)])
    assert merit.excess == pytest.approx(abs(delta - g) * beta / 2 / np.sqrt(1 + product), abs=1e-6)


def test_averaged_stars_keep_a_true_covariance():
    rng = np.random.default_rng(0)
    trackers = ["port", "bow", "bow", "port", "port"]
    boresights = np.array([[0, 1, 0] if name == "port" else [1, 0, 0] for name in trackers])
    body = unit(boresights + 0.08 * rng.normal(size=(5, 3)))
    truth, sigma = attitudes(rng, 10_000), np.array([1, 2, 1, 3, 1]) * 1e-4
    merged = average_stars(7 * body, noisy(rng, to_world(truth, body), sigma), sigma, trackers)
    assert merged[0][0].argmax(axis=1).tolist() == [1, 0]
    assert nees(solve(*merged, "triad"), truth).mean() == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: two_vector_merit(90, 0.01), "between 0 and pi"),
        (lambda: two_vector_merit(1, [0.01, 0]), "sigma must be positive"),
        (lambda: two_vector_merit(1, 0.01, "direct_quaternion"), "depends on the attitude"),
        (lambda: average_stars(np.eye(3), np.eye(3), 1, [0, 1]), "trackers"),
        (lambda: solve(*average_stars(np.diag([1, 1, 0]), np.eye(3), 1, [0, 1, 1])), "not finite"),
    ],
)
def test_unusable_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
