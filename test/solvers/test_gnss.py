import itertools
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.rig import Run

from attitude_estimation.errors import InputError
from attitude_estimation.measurements import GnssPhases
from attitude_estimation.solvers.gnss.solve import solve_gnss
from benchmarks.gnss import fix_rates
from benchmarks.problems import (
    FLAT,
    ORTHOGONAL,
    WAVELENGTH,
    attitudes,
    errors,
    gnss_epoch,
    nees,
    satellites,
    unit,
)

METHODS = ("optimal", "sightline", "baseline")
ARRAYS = {"orthogonal": ORTHOGONAL, "flat": FLAT, "two": FLAT[:2]}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("array", [*ARRAYS, "two satellites"])
def test_exact_phases_give_the_truth(method, array):
    rng = np.random.default_rng(0)
    baselines = ARRAYS.get(array, ORTHOGONAL)
    sightlines = satellites(rng, 6 if array in ARRAYS else 2)
    half_turns = Rotation.from_rotvec(np.pi * np.vstack([np.zeros(3), np.eye(3)]))
    for truth in Rotation.concatenate([half_turns, attitudes(rng, 30)]):
        phase = 5 + truth.apply(baselines) @ sightlines.T / 0.25
        known = np.full(phase.shape, 5)
        solution = solve_gnss(baselines, 2e7 * sightlines, phase, 1e-4, 0.25, known, method=method)
        assert solution.valid
        assert np.linalg.norm(errors(solution.quaternion, truth)) < 1e-9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("array", ["orthogonal", "flat"])
def test_covariance_and_chi2_match_the_actual_errors(method, array):
    rng = np.random.default_rng(1)
    scores = []
    for _ in range(1500):
        sigma = rng.uniform(0.005, 0.02, (3, 6))
        truth, sightlines, phase, integers = gnss_epoch(rng, ARRAYS[array], 6, sigma)
        solution = solve_gnss(
            ARRAYS[array], sightlines, phase, sigma, integers=integers, method=method
        )
        scores.append((nees(solution, truth), solution.chi2))
    assert np.mean(scores, axis=0) == pytest.approx([3, solution.dof], rel=0.05)


def test_coplanar_baselines_and_sightlines_are_a_tie():
    rng = np.random.default_rng(2)
    sightlines = unit(satellites(rng, 5) * [1, 0, 1])
    phase = attitudes(rng).apply(FLAT) @ sightlines.T / WAVELENGTH
    solution = solve_gnss(FLAT, sightlines, phase, 0.01, integers=np.zeros((3, 5)))
    assert not solution.valid
    assert len(solution.alternatives) == 1
    assert not solve_gnss(FLAT, sightlines, phase, 0.01).valid


@pytest.mark.heavy
@pytest.mark.parametrize(("array", "trials"), [("orthogonal", 1000), ("flat", 200)])
def test_eight_satellites_fix_the_integers_in_one_epoch(array, trials):
    counts, _ = fix_rates(ARRAYS[array], 8, 0.01, trials=trials)
    assert counts["right"] >= 0.99 * trials
    assert counts["wrong"] == 0


@pytest.mark.heavy
@pytest.mark.parametrize(("array", "trials", "fixed"), [("orthogonal", 1000, 900), ("two", 400, 0)])
def test_five_noisy_satellites_decline_rather_than_guess(array, trials, fixed):
    counts, _ = fix_rates(ARRAYS[array], 5, 0.05, trials=trials)
    assert counts["wrong"] < 0.005 * trials
    assert counts["right"] > fixed


@pytest.mark.parametrize("with_prior", [False, True])
def test_the_search_decides_as_trying_every_integer_does(with_prior):
    """Baselines this short leave few enough integers to try them all."""
    rng = np.random.default_rng(3)
    baselines, decisions = 0.09 * FLAT[:2], []
    options = np.reshape(list(itertools.product((0, 1), repeat=6)), (-1, 2, 3))
    for _ in range(25):
        truth, sightlines = attitudes(rng), unit(np.eye(3) + 0.2 * rng.normal(size=(3, 3)))
        phase = truth.apply(baselines) @ sightlines.T / WAVELENGTH + 0.03 * rng.normal(size=(2, 3))
        prior = {"prior": truth, "prior_covariance": np.diag([1, 4, 2])} if with_prior else {}
        problem = baselines, sightlines, phase % 1, 0.03
        costs = np.array([solve_gnss(*problem, integers=n, **prior).chi2 for n in options])
        clear = np.exp((costs.min() - costs) / 2).sum() < 1.001
        solution = solve_gnss(*problem, **prior)
        assert (solution.integers is not None) == clear
        assert not clear or np.array_equal(solution.integers, options[costs.argmin()])
        decisions.append(clear)
    assert 0 < sum(decisions) < len(decisions)


@pytest.mark.parametrize(
    ("baselines", "count", "bias_sigma", "prior_sigma", "missing"),
    [
        (FLAT, 8, 0.0, None, 0.2),
        (FLAT, 8, 0.05, None, 0.0),
        (FLAT, 8, math.inf, None, 0.1),
        (FLAT[:1], 4, 0.0, [0.02, 0.01, 0.01], 0.0),
        (FLAT[:1], 8, math.inf, [0.1, 0.2, 0.1], 0.0),
        (FLAT, 1, 0.0, [0.005, 0.005, 0.005], 0.0),
        (30 * FLAT, 6, 0.0, [0.002, 0.002, 0.002], 0.0),
    ],
    ids=["missing", "bias", "unknown bias", "one baseline", "loose prior", "one satellite", "long"],
)
def test_search_with_biases_priors_and_missing_channels(
    baselines, count, bias_sigma, prior_sigma, missing
):
    rng = np.random.default_rng(4)
    scores = []
    for _ in range(300):
        truth, sightlines, phase, integers = gnss_epoch(rng, baselines, count, 0.01)
        bias = min(bias_sigma, 0.1) * rng.normal(size=len(baselines))
        locked = rng.random(phase.shape) >= missing
        phase = np.where(locked, phase + bias[:, None], np.nan)
        options = {"locked": locked, "line_bias_sigma": bias_sigma}
        if prior_sigma:
            options["prior"] = truth * Rotation.from_rotvec(prior_sigma * rng.normal(size=3))
            options["prior_covariance"] = np.diag(prior_sigma) ** 2
        solution = solve_gnss(baselines, sightlines, phase, 0.01, **options)
        if solution.valid:
            assert np.array_equal(solution.integers, integers * locked)
            assert not bias_sigma or np.abs(solution.line_bias - bias).max() < 0.1
            scores.append((nees(solution, truth), solution.chi2 / solution.dof))
    assert len(scores) >= 290
    assert np.mean(scores, axis=0) == pytest.approx([3, 1], rel=0.15)


@pytest.mark.parametrize("fault", ["half cycle", "mirrored", "random", "wrong length"])
def test_phases_that_no_attitude_explains_are_declined(fault):
    rng = np.random.default_rng(5)
    actual = {"mirrored": -ORTHOGONAL, "wrong length": 1.1 * ORTHOGONAL}.get(fault, ORTHOGONAL)
    for _ in range(50):
        _, sightlines, phase, _ = gnss_epoch(rng, actual, 8, 1.0 if fault == "random" else 0.01)
        phase[0, 0] += 0.5 * (fault == "half cycle")
        solution = solve_gnss(ORTHOGONAL, sightlines, phase, 0.01)
        assert not solution.valid
        assert np.isnan(solution.quaternion).all()
        assert "no integers fit" in solution.problem


@pytest.mark.parametrize(("length", "sigma"), [(1000, 0.01), (1, 0.5), (1, 1e9)])
def test_a_hopeless_search_gives_up(length, sigma):
    _, sightlines, phase, _ = gnss_epoch(np.random.default_rng(6), length * FLAT, 8, 0.01)
    assert "too many" in solve_gnss(length * FLAT, sightlines, phase, sigma).problem


def test_the_estimators_entry_applies_the_line_bias_parameter():
    truth, sightlines, phase, _ = gnss_epoch(np.random.default_rng(7), FLAT, 8, 0.01)
    epochs = [GnssPhases(t, FLAT, range(8), sightlines, phase + 0.4, 0.01) for t in (1, 2, 3)]
    refused = Run(epochs, estimator="gnss")
    assert "no integers fit" in refused.said("unusable", "attitude/gnss_phase")
    assert nees(Run(epochs, estimator="gnss", gnss_line_bias_stddev=1.0).last, truth) < 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"baselines": np.outer([1, 2, -1], [1, 1, 0])}, "two baselines that are not parallel"),
        ({"sightlines": np.ones((4, 3))}, "two sightlines that are not parallel"),
        ({"baselines": np.diag([1, 0, 1])}, r"baselines\[1\] has zero length"),
        ({"baselines": 1e300 * FLAT}, "wavelengths long"),
        ({"phase": np.zeros((4, 3))}, r"phase must have shape \(3, 4\)"),
        ({"phase": np.full((3, 4), np.nan)}, "phase must be finite"),
        ({"phase": np.full((3, 4), 1e18)}, "lost to rounding"),
        ({"sigma": -1}, "sigma must be positive"),
        ({"wavelength": 0}, "wavelength must lie between"),
        ({"integers": np.full((3, 4), 0.5)}, "whole numbers"),
        ({"locked": np.ones(4, dtype=bool)}, "locked must be"),
        ({"locked": np.zeros((3, 4), dtype=bool)}, "two baselines"),
        ({"locked": np.eye(3, 4, dtype=bool), "line_bias_sigma": math.inf}, "too few"),
        ({"line_bias_sigma": np.nan}, "line_bias_sigma must be"),
        ({"prior": [0, 0, 0, 1]}, "given together"),
        ({"prior": [0, 0, 0, 1], "prior_covariance": -np.eye(3)}, "positive definite"),
        ({"method": "baseline", "line_bias_sigma": 0.1}, "takes no prior and no line bias"),
        ({"sightlines": np.ones((400, 3))}, "at most 1024"),
    ],
)
def test_unusable_input_names_its_cause(change, message):
    _, sightlines, phase, _ = gnss_epoch(np.random.default_rng(8), FLAT, 4, 0.01)
    arguments = {"baselines": FLAT, "sightlines": sightlines, "phase": phase, "sigma": 0.01}
    with pytest.raises(InputError, match=message):
        solve_gnss(**{**arguments, **change})
