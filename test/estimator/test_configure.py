"""Checking parameters, and changing them while running."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.rig import FILTERS, VECTORS, Run, degrees_between, in_order, record, sightings

import attitude_estimation as ae
from attitude_estimation.estimator.config import PARAMETERS

SAMPLES = record(duration=6.0, bias=0.02)
FIRST, SECOND = SAMPLES.messages()[:400], SAMPLES.messages()[400:]


def change(run, **parameters):
    run.estimator.configure(replace(run.estimator.config, **parameters))
    return run


def test_a_whole_number_serves_for_a_float_and_the_reverse():
    config = ae.Config(yaw_offset=1, solver_iterations=2.0, inertia=[1, 2, np.float32(2.5)])
    assert repr((config.yaw_offset, config.solver_iterations)) == "(1.0, 2)"
    assert repr(config.inertia) == "(1.0, 2.0, 2.5)"


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"gyro_nosie": 1e-3}, "did you mean 'gyro_noise'"),
        ({"estimator": "qeust"}, "did you mean 'quest'"),
        ({"world_frame": "NED"}, "did you mean 'ned'"),
        ({"mag_unit": "ut"}, "did you mean 'uT'"),
        ({"history": -1}, "between 0 and 60"),
        ({"history": "long"}, "finite number"),
        ({"history": True}, "finite number"),
        ({"history": 10**400}, "finite number"),
        ({"use_mag": "yes"}, "true or false"),
        ({"solver_iterations": 1.5}, "whole number"),
        ({"mag_matrix": [1, 0, 0]}, "9 values, not 3"),
        ({"mag_matrix": np.float64(1.0)}, "must be a list"),
        ({"mag_matrix": np.array(1.0)}, "must be a list"),
        ({"mountings": "imu 0 0 0"}, "must be a list"),
        ({"mountings": ["imu 0 0"]}, "frame roll pitch yaw"),
        ({"mountings": ["imu 0 0 -10"]}, "in radians"),
        ({"fixed_frame": "/"}, "cannot be empty"),
    ],
)
def test_a_bad_parameter_is_refused_with_the_cause(parameters, cause):
    with pytest.raises(ae.InputError, match=cause):
        ae.Estimator(parameters)


def test_python_may_give_a_path_a_matrix_or_a_numpy_flag(tmp_path):
    config = ae.Config(state_file=tmp_path / "a", mag_matrix=2 * np.eye(3), use_mag=np.False_)
    assert config.state_file == str(tmp_path / "a")
    assert config.mag_matrix == (2.0, 0.0, 0.0, 0.0, 2.0, 0.0, 0.0, 0.0, 2.0)
    assert config.use_mag is False


def test_every_parameter_has_a_meaning_and_a_default_within_its_limits():
    for name, declaration in PARAMETERS.items():
        assert declaration.meaning.endswith(".")
        assert declaration.checked(name, declaration.default) == declaration.default


@pytest.mark.parametrize("estimator", FILTERS)
@pytest.mark.parametrize("constant_dt", [0.0, 0.021])
def test_settings_that_do_not_touch_the_estimate_leave_it_alone(constant_dt, estimator):
    settings = {"estimator": estimator, "constant_dt": constant_dt}
    run = change(Run(FIRST, **settings), history=0.5, publish_tf=False, fixed_frame="map")
    whole = Run(FIRST + SECOND, **settings)
    assert np.array_equal(run.feed(SECOND).all("covariance"), whole.all("covariance"))


@pytest.mark.parametrize("estimator", FILTERS)
def test_a_new_noise_setting_takes_effect_and_keeps_the_estimate(estimator):
    run = change(Run(FIRST, estimator=estimator), gyro_noise=0.1).feed(SECOND)
    whole = Run(FIRST + SECOND, estimator=estimator)
    assert degrees_between(run.rotations[201], whole.rotations[201]) < 0.2
    assert (run.sigmas()[-1] > 1.1 * whole.sigmas()[-1]).all()


def test_a_new_yaw_offset_turns_the_output_at_once():
    run = change(Run(FIRST), yaw_offset=1.0).feed(SECOND)
    expected = Rotation.from_euler("z", 1.0) * Run(FIRST + SECOND).rotations
    assert degrees_between(run.rotations, expected)[200:].max() < 1e-6


def test_a_longer_history_takes_later_data():
    messages = in_order(sightings(SAMPLES.time[::10]), SAMPLES.imu(), delays=[0.5])
    run = Run(messages[:150], history=0.1)
    assert run.sensor(VECTORS).accepted == 0
    assert change(run, history=1.0).feed(messages[150:]).sensor(VECTORS).accepted > 10


@pytest.mark.parametrize(
    "parameters",
    [
        {"estimator": "quest"},
        {"estimator": "additive_ekf"},
        {"world_frame": "ned"},
        {"use_mag": False},
        {"mag_bias_x": 1e-5},
        {"accel_unit": "-m/s^2"},
        {"stateless": True},
    ],
)
def test_a_new_estimator_frame_unit_or_calibration_starts_afresh(parameters):
    run = change(Run(FIRST), **parameters).feed(SECOND)
    assert np.array_equal(run.all("quaternion")[200:], Run(SECOND, **parameters).all("quaternion"))


@pytest.mark.parametrize(
    "parameters",
    [{"inertia": (1.0, -1.0, 1.0)}, {"tle": "no such file"}, {"state_file": __file__}],
)
@pytest.mark.parametrize("others", [{}, {"world_frame": "ned"}])
def test_a_refused_change_changes_nothing(parameters, others):
    run = Run(FIRST)
    with pytest.raises(ae.InputError):
        change(run, **parameters, **others)
    assert run.estimator.config == ae.Config()
    assert np.array_equal(run.feed(SECOND).all("quaternion"), Run(FIRST + SECOND).all("quaternion"))


def test_reset_forgets_the_attitude_and_the_time_but_keeps_the_counts():
    run = Run(FIRST)
    run.estimator.reset()
    first, again = np.split(run.feed(FIRST).all("covariance"), 2)
    assert np.array_equal(first, again)
    assert run.sensor().accepted == 400
    assert not run.codes
