"""What users stored with a release opens whole."""

import json
import shutil

import numpy as np
import pytest
import yaml
from mcap.reader import make_reader
from scipy.spatial.transform import Rotation

import attitude_estimation as ae
from attitude_estimation.cli.main import main
from attitude_estimation.estimator.parameter_file import load_parameters

SCENARIOS = ["imu", "star_tracker", "sun_mag", "gnss", "angles_only"]


def replay(folder, *arguments):
    """The lines of the CSV, and the summary."""
    table, summary = folder / "out.csv", folder / "out.json"
    assert main(["replay", *map(str, arguments), "-o", str(table), "-o", str(summary)]) == 0
    return table.read_text().splitlines(), json.loads(summary.read_text())


def stored_values(path):
    return yaml.safe_load(path.read_text())["/**"]["ros__parameters"]


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_bag_and_its_parameters_replay_to_the_same_attitude(release, tmp_path, name):
    bag, expected = (
        release / f"{name}.mcap",
        json.loads((release / "last_attitudes.json").read_text()),
    )
    lines, summary = replay(tmp_path, bag, "--params-file", release / f"{name}.yaml")
    assert lines[0].startswith(expected["header"])
    last = Rotation.from_quat(np.array(lines[-1].split(",")[1:5], float))
    assert np.degrees((last * Rotation.from_quat(expected[name]).inv()).magnitude()) < 1.5

    assert summary["format"] == "attitude_estimation/replay_summary"
    assert (summary["version"], summary["warnings"]) == (1, [])
    with bag.open("rb") as file:
        topics = [channel.topic for _, channel, _ in make_reader(file).iter_messages()]
    stored = [topic for topic in topics if topic not in ("/attitude/truth", "/tf_static")]
    sensors = [one for one in summary["estimators"][0]["sensors"] if one["input"] != "/tf_static"]
    assert sum(sensor["received"] for sensor in sensors) == len(stored)


def test_a_bag_of_estimates_serves_as_truth(release, tmp_path):
    truth = f"{release / 'estimates.mcap'}:/attitude/estimate"
    lines, summary = replay(tmp_path, release / "imu.mcap", "--truth", truth)
    error = summary["estimators"][0]["error"]
    assert error["samples"] == len(lines) - 1
    assert error["rms_deg"] < 1.5


@pytest.mark.parametrize("name", [*SCENARIOS, "calibration"])
def test_a_parameter_file_loads_with_all_its_values(release, name):
    path = release / f"{name}.yaml"
    config = ae.Config.from_mapping(load_parameters(path))
    assert config == ae.Config(**stored_values(path))


def test_a_state_file_loads_with_its_values(release, tmp_path):
    path = shutil.copy(release / "state.json", tmp_path)
    estimator = ae.Estimator({"state_file": path})
    first = estimator.add(ae.ImuSample(1.0, (0.01, -0.02, 0.03), (0.0, 0.0, 9.8)))
    np.testing.assert_allclose(first.gyro_bias, (0.01, -0.02, 0.03), atol=1e-6)

    for step in range(1, 100):  # until the filter knows the field, and so saves every entry
        estimator.add(ae.MagSample(1.0 + step / 100, (0.0, 2e-5, -4e-5)))
        estimator.add(ae.ImuSample(1.0 + step / 100, (0.01, -0.02, 0.03), (0.0, 0.0, 9.8)))
    estimator.save_state()
    old, new = (json.loads((folder / "state.json").read_text()) for folder in (release, tmp_path))
    assert new["field_strength"] == old["field_strength"]
    for name in ("gyro_bias", "gyro_matrix", "accel_bias", "hard_iron", "mag_delay"):
        np.testing.assert_allclose(new[name]["value"], old[name]["value"], atol=1e-3)
        assert new[name] != old[name]
