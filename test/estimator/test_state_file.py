"""Learned sensor errors, saved by one run and loaded by the next."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.rig import START, Run, in_order, record, sightings

import attitude_estimation as ae

BIAS = np.array([0.06, -0.04, 0.08])
VERSION_1 = Path(__file__).with_name("state_version_1.json")
"""Written by release 0.1 after a minute of these samples. Every later release must open it."""


def samples(duration, seed=0):
    found = record(duration=duration, bias=BIAS, seed=seed)
    found.mag += (1e-6, -0.5e-6, 0.7e-6)
    return found


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(VERSION_1, tmp_path / "state.json"))


def assert_starts_well(path):
    messages = samples(3.0, seed=1).messages()
    run, cold = Run(messages, state_file=path), Run(messages)
    assert np.abs(run.estimates[0].gyro_bias - BIAS).max() < 0.002
    assert np.square(run.errors()).mean() < 0.3 * np.square(cold.errors()).mean()
    assert not run.codes


def test_what_one_run_learned_gives_the_next_a_better_start(tmp_path):
    path = tmp_path / "new" / "folder" / "state.json"
    Run(samples(30.0).messages(), state_file=path).estimator.save_state()
    assert json.loads(path.read_text()).keys() == json.loads(VERSION_1.read_text()).keys()
    assert os.listdir(path.parent) == ["state.json"]
    assert_starts_well(path)


def test_a_file_of_version_1_is_understood(path):
    assert json.loads(path.read_text())["version"] == 1
    assert_starts_well(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_saved_again_on_windows(path, encoding):
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert_starts_well(path)


def test_estimate_imu_loads_it_too(path):
    data = samples(2.0)
    track = ae.estimate_imu(*vars(data).values(), config={"state_file": path})
    assert np.allclose(track.quaternion, Run(data.messages(), state_file=path).all("quaternion"))


def test_a_reset_starts_from_the_file_again(path):
    run = Run(record(duration=40.0).messages(), state_file=path)
    assert np.abs(run.last.gyro_bias).max() < 0.03
    run.estimator.reset()
    assert np.allclose(run.feed(samples(0.02).messages()).last.gyro_bias, BIAS, atol=0.002)


def test_what_a_run_could_not_learn_stays_in_the_file(path):
    before = json.loads(path.read_text())
    Run(samples(2.0).imu(), state_file=path).estimator.save_state()
    after = json.loads(path.read_text())
    assert after["hard_iron"] == before["hard_iron"]
    assert after["gyro_bias"] != before["gyro_bias"]
    Run(state_file=path).estimator.save_state()
    assert json.loads(path.read_text()) == after


def test_a_satellite_saves_and_loads_its_bias(tmp_path):
    settings = {"world_frame": "gcrs", "state_file": tmp_path / "state.json"}
    data = samples(10.0)
    Run(in_order(sightings(data.time[::10]), data.imu()), **settings).estimator.save_state()
    run = Run([data.imu()[0], *sightings([START]), data.imu()[1]], **settings)
    assert np.allclose(run.last.gyro_bias, BIAS, atol=0.002)


def test_hard_iron_is_not_applied_on_top_of_a_new_calibration(path):
    messages, settings = samples(2.0).messages(), {"state_file": path, "mag_bias_x": 1e-6}
    with_iron = Run(messages, **settings)
    state = json.loads(path.read_text())
    del state["hard_iron"]
    path.write_text(json.dumps(state))
    assert np.array_equal(with_iron.all("quaternion"), Run(messages, **settings).all("quaternion"))


def test_a_file_for_other_body_axes_is_not_used(path):
    run = Run(samples(0.02).imu(), state_file=path, body_frame="base_link")
    assert "another body_frame" in run.said("state_file")
    assert not run.last.gyro_bias.any()
    run.estimator.save_state()
    assert "hard_iron" not in json.loads(path.read_text())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "has version 2, and 1 is understood"),
        ({"format": "other"}, "not a state file"),
        ({"gyro_bias": {"value": [0, 0], "sigma": [0, 0, 0]}}, "gyro_bias values have shape"),
        ({"gyro_bias": {"value": [np.nan, 0, 0], "sigma": [0, 0, 0]}}, "not finite"),
        ({"gyro_bias": {"value": [0, 0, 0]}}, "'sigma' is missing"),
        ({"gyro_bias": [0, 0, 0]}, "gyro_bias must have a value and a sigma"),
        ({"field_strength": 0}, "field_strength"),
        ({"field_strength": None}, "field_strength"),
        ('{"format": "attitude_es', "line 1"),
        ("[" * 100_000, "mend it"),
        (" " * 2**21, "larger than the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_damaged_file_is_refused_with_the_cause_and_never_overwritten(path, change, cause):
    running = Run(samples(0.1).messages(), state_file=path).estimator
    text = change if isinstance(change, str) else json.dumps(json.loads(path.read_text()) | change)
    path.write_text(text)
    with pytest.raises(ae.InputError, match=f"state.json.*{cause}"):
        Run(state_file=path)
    with pytest.raises(ae.InputError, match=cause):
        running.save_state()
    assert path.read_text() == text


def test_an_empty_file_is_no_state_yet(path):
    path.write_text("")
    Run(samples(1.0).messages(), state_file=path).estimator.save_state()
    assert "gyro_bias" in json.loads(path.read_text())


def test_a_failed_save_leaves_the_old_file_whole(path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    run = Run(samples(1.0).messages(), state_file=path)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(ae.InputError, match="No space left"):
        run.estimator.save_state()
    assert path.read_bytes() == VERSION_1.read_bytes()
    assert os.listdir(path.parent) == ["state.json"]


def test_saving_keeps_a_link_and_the_permissions(path):
    link = path.with_name("link.json")
    link.symlink_to(path)
    path.chmod(0o600)
    Run(samples(1.0).messages(), state_file=link).estimator.save_state()
    assert link.is_symlink()
    assert path.read_bytes() != VERSION_1.read_bytes()
    assert path.stat().st_mode & 0o777 == 0o600


def test_saving_needs_a_file_and_the_mekf(path):
    with pytest.raises(ae.InputError, match="set state_file"):
        Run().estimator.save_state()
    with pytest.raises(ae.InputError, match="only mekf"):
        Run(estimator="quest", state_file=path).estimator.save_state()
