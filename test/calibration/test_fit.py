import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.spatial.transform import Rotation

from attitude_estimation.calibration.coverage import judge_coverage
from attitude_estimation.calibration.magnetometer import calibrate
from attitude_estimation.errors import UnobservableError
from benchmarks import broad

SOFT_IRON = np.array([[1.1, 0.05, -0.03], [0.05, 0.92, 0.04], [-0.03, 0.04, 1.0]])
HARD_IRON = np.array([60.0, -90.0, 30.0])


def spiral(low=-1.0, high=1.0, count=2000):
    """Directions that wind evenly over the band between two heights."""
    height, turn = np.linspace(low, high, count), np.linspace(0, 150, count)
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height])


def readings(directions, noise=0.4):
    return np.random.default_rng(0).normal(45 * directions @ SOFT_IRON + HARD_IRON, noise)


def worst_error(result):
    """Of the calibrated direction, over the whole sphere, in degrees."""
    field = (readings(spiral(), noise=0) - result.offset) @ result.matrix.T
    cosine = np.sum(field * spiral(), axis=1) / np.linalg.norm(field, axis=1)
    return np.degrees(np.arccos(cosine.min()))


@given(
    seed=st.integers(0, 10**6),
    unit=st.sampled_from([1e-6, 1e-2, 1.0, 1e3]),
    offset=st.sampled_from([0.0, 1.0, 30.0]),
    varying=st.booleans(),
)
def test_exact_readings_give_back_the_distortion(seed, unit, offset, varying):
    rng = np.random.default_rng(seed)
    axes = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    matrix, hard_iron = axes * rng.uniform(0.7, 1.4, 3) @ axes.T, offset * unit * rng.normal(size=3)
    strength = unit * (1 + 0.4 * varying * np.sin(np.linspace(0, 9, 500) + seed))
    raw = strength[:, None] * spiral(count=500) @ np.linalg.inv(matrix) + hard_iron
    result = calibrate(raw, strength if varying else None)
    expected = matrix if varying else matrix / np.cbrt(np.linalg.det(matrix))
    np.testing.assert_allclose(result.matrix, expected, atol=1e-6)
    np.testing.assert_allclose(result.offset, hard_iron, atol=1e-6 * unit)


@pytest.mark.parametrize(("low", "high"), [(-1, 1), (0, 1), (-0.5, 0.5)])
def test_half_of_the_sphere_is_enough_and_the_residual_is_the_noise(low, high):
    result = calibrate(readings(spiral(low, high)))
    assert worst_error(result) < 1.0
    assert result.residual == pytest.approx(0.4, rel=0.1)
    assert 0 <= result.coverage - (high - low) / 2 < 0.2  # patches at the edges count whole
    assert result.outliers == 0


def test_long_rests_spikes_and_a_passing_magnet_do_not_bend_the_fit():
    moving = readings(spiral())
    moving[::97] *= 1e4
    moving[700:800] += np.outer(np.hanning(100), [30, 50, -20])
    resting = readings(np.tile([0.6, 0, 0.8], (30_000, 1))) + [0.5, 0, 0.5]
    result = calibrate(np.vstack([resting, moving]))
    assert worst_error(result) < 1.0
    assert 21 + 50 < result.outliers < 21 + 110


@pytest.mark.parametrize(
    "raw",
    [
        pytest.param(readings(spiral(1, 1)), id="at rest"),
        pytest.param(readings(spiral(1, 1), 0.6).round(), id="at rest, in whole counts"),
        pytest.param(readings(spiral(1, 1), 0), id="stuck"),
        pytest.param(readings(spiral(0.8, 0.8)), id="turned about one axis"),
        pytest.param(readings(spiral(0, 0), 0), id="the same with no noise"),
        pytest.param(readings(spiral(0.7, 0.9)), id="driven over slopes"),
        pytest.param(readings(spiral(0.5, 1)), id="rocked"),
        pytest.param(readings(spiral()) * [1, 1, 0], id="dead axis"),
        pytest.param(np.outer(np.arange(100), [1.0, 2, 3]), id="drifting"),
    ],
)
def test_too_little_rotation_is_refused(raw):
    with pytest.raises(UnobservableError, match="too little rotation"):
        calibrate(raw)


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), low=st.floats(-1, 1), width=st.floats(0, 2))
def test_whatever_is_not_refused_is_accurate(seed, low, width):
    turn = Rotation.from_quat(np.random.default_rng(seed).normal(size=4))
    try:
        result = calibrate(readings(turn.apply(spiral(low, min(low + width, 1), 1000))))
    except UnobservableError:
        assert min(low + width, 1) - low < 1.0
    else:
        assert worst_error(result) < 2.0


def test_dilution_is_one_for_the_whole_sphere_and_huge_for_two_rings():
    assert judge_coverage(spiral()) == pytest.approx((1, 1), abs=0.05)
    assert judge_coverage(np.vstack([spiral(-0.5, -0.5), spiral(0.5, 0.5)]))[1] > 100


@pytest.mark.parametrize("number", ["05", "21", "29"])
def test_iron_added_to_a_real_sensor_is_found(recordings, number):
    trial = broad.load_trial(next(recordings.glob(f"broad/{number}_*.mat")))
    # The sensor's own calibration is not perfect either, which accounts for most of this.
    assert worst_error(calibrate(trial.mag @ SOFT_IRON + HARD_IRON)) < 3.0


@pytest.mark.parametrize("number", ["11", "16", "35"])
def test_real_trials_that_only_translate_or_gain_a_magnet_midway_are_refused(recordings, number):
    with pytest.raises(UnobservableError, match="too little rotation"):
        calibrate(broad.load_trial(next(recordings.glob(f"broad/{number}_*.mat"))).mag)
