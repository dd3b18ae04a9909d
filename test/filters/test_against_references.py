"""The filters against SciPy, closed forms, and a textbook MEKF written out here."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.linalg import expm, solve_discrete_are
from scipy.spatial.transform import Rotation
from scipy.stats import chi2, norm

from attitude_estimation.filters.mekf.core.parameterizations import (
    PARAMETERIZATIONS,
    from_error,
    to_error,
)
from attitude_estimation.filters.mekf.core.update import gate_for
from benchmarks import flights
from benchmarks.filters import TWO_VECTORS
from benchmarks.flights import GYRO, SIGMA, directions, epochs, fly, make_filter, with_gyro


def skew(v):
    return np.cross(np.eye(3), v)


def textbook_mekf(flight, sensors, random):
    """Errors about body axes, Van Loan's discretization, and no gate or iteration."""
    attitude, bias = None, np.zeros(3)
    density = np.diag(np.repeat([GYRO["gyro_noise"], GYRO["gyro_bias_walk"]], 3) ** 2)
    for step, (seen,) in epochs(flight, sensors, random):
        noise = np.diag(seen.sigma.repeat(3) ** 2)
        if attitude is None:
            attitude = Rotation.align_vectors(seen.reference, seen.body, seen.sigma**-2)[0]
            p = np.diag(np.repeat([1.0, GYRO["gyro_bias_sigma"] ** 2], 3))
        else:
            rate, slope = step.gyro - bias, np.zeros((6, 6))
            slope[:3] = np.hstack((-skew(rate), -np.eye(3)))
            both = expm(np.block([[-slope, density], [0 * slope, slope.T]]))
            p = both[6:, 6:].T @ (p @ both[6:, 6:] + both[:6, 6:])
            attitude = attitude * Rotation.from_rotvec(rate)
        predicted = attitude.inv().apply(seen.reference)
        h = np.pad(np.vstack([skew(v) for v in predicted]), ((0, 0), (0, 3)))
        gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + noise)
        x, p = gain @ (seen.body - predicted).ravel(), p - gain @ h @ p
        attitude, bias = attitude * Rotation.from_rotvec(x[:3]), bias + x[3:]
    return attitude, bias, p


@pytest.mark.parametrize("name", ["mekf", "additive_ekf"])
def test_a_kalman_filter_agrees_with_the_textbook(name):
    flight = with_gyro(np.random.default_rng(0), 60)
    attitude, bias, p = textbook_mekf(flight, [TWO_VECTORS], np.random.default_rng(1))
    estimator = make_filter(estimator=name)
    last = fly(estimator, flight, [TWO_VECTORS], np.random.default_rng(1)).estimates[-1]
    assert (last.rotation.inv() * attitude).magnitude() < 0.02 * np.sqrt(p[:3, :3].trace())
    assert np.linalg.norm(last.gyro_bias - bias) < 0.02 * np.sqrt(p[3:, 3:].trace())
    found = last.covariance, last.attitude_bias_covariance, last.gyro_bias_covariance
    for ours, theirs in zip(found, (p[:3, :3], p[:3, 3:], p[3:, 3:]), strict=True):
        assert np.abs(ours - theirs).max() < 0.02 * np.abs(theirs).max()


@pytest.mark.parametrize("name", ["mekf", "additive_ekf"])
def test_a_kalman_filter_settles_at_the_riccati_solution(name):
    random = np.random.default_rng(0)
    flight = with_gyro(random, 200, speed=0.0)
    last = fly(make_filter(estimator=name), flight, [directions(np.eye(3))], random).estimates[-1]
    noise, walk, variance = GYRO["gyro_noise"] ** 2, GYRO["gyro_bias_walk"] ** 2, SIGMA**2 / 2
    process = [[noise + walk / 3, -walk / 2], [-walk / 2, walk]]
    before = solve_discrete_are([[1, 0], [-1, 1]], [[1], [0]], process, [[variance]])[0, 0]
    assert last.covariance.diagonal() == pytest.approx(1 / (1 / before + 1 / variance), rel=1e-3)


@pytest.mark.parametrize("name", ["filter_quest", "request"])
def test_fixed_fading_solves_wahbas_problem_over_all_past_directions(name):
    flight, sensors = with_gyro(np.random.default_rng(0), 20), [directions(flights.in_turn)]
    body, reference, weights = np.empty((0, 3)), np.empty((0, 3)), np.empty(0)
    for step, (seen,) in epochs(flight, sensors, np.random.default_rng(1)):
        body = np.vstack((body @ Rotation.from_rotvec(step.gyro).as_matrix(), seen.body))
        reference = np.vstack((reference, seen.reference))
        weights = np.append(weights * np.exp(-1 / 6.0), 1.0)
    estimator = make_filter(estimator=name, fading_time=6.0)
    last = fly(estimator, flight, sensors, np.random.default_rng(1)).estimates[-1]
    expected = Rotation.align_vectors(reference, body, weights)[0]
    assert (last.rotation.inv() * expected).magnitude() < 1e-8


@pytest.mark.parametrize("name", ["filter_quest", "request"])
def test_computed_fading_is_the_kalman_gain_where_the_geometry_is_even(name):
    unbiased = {"gyro_bias_sigma": 0.0, "gyro_bias_walk": 0.0}
    flight, sensors = with_gyro(np.random.default_rng(0), 100, **unbiased), [directions(np.eye(3))]

    def last(**parameters):
        estimator = make_filter(**unbiased, **parameters)
        return fly(estimator, flight, sensors, np.random.default_rng(1)).estimates[-1]

    computed, kalman = last(estimator=name), last(estimator="mekf")
    assert (computed.rotation.inv() * kalman.rotation).magnitude() < 1e-4
    k = 2 * GYRO["gyro_noise"] ** 2 / SIGMA**2
    fading = 1 + k / 2 - np.sqrt(k + k * k / 4)
    assert computed.covariance.diagonal() == pytest.approx((1 - fading) * SIGMA**2 / 2, rel=1e-4)
    for factor in (0.7, 1.4):
        fixed = last(estimator=name, fading_time=-factor / np.log(fading))
        assert fixed.covariance.trace() > 1.02 * computed.covariance.trace()


@given(st.tuples(*[st.floats(-1.7, 1.7)] * 3), st.sampled_from([1.0, -1.0]))
def test_the_parameterizations_are_the_published_ones(vector, sign):
    rotation = Rotation.from_rotvec(vector)
    q = rotation.as_quat()
    expected = {
        "rotation_vector": rotation.as_rotvec(),
        "vector_part": 2 * q[:3],
        "gibbs": 2 * q[:3] / q[3],
        "mrp": 4 * rotation.as_mrp(),
    }
    for name, form in PARAMETERIZATIONS.items():
        error = to_error(form, tuple((sign * q).tolist()))
        assert error == pytest.approx(expected[name], abs=1e-9)
        assert from_error(form, error) == pytest.approx(q, abs=1e-9)


@pytest.mark.parametrize("dof", [1, 2, 3, 20])
def test_the_gate_is_as_rare_as_its_standard_deviations(dof):
    assert norm.isf(chi2.sf(gate_for(4.0, dof), dof)) == pytest.approx(4.0, abs=0.2)
