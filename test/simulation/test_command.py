from collections import Counter

import numpy as np
import pytest

from attitude_estimation.cli.main import main
from attitude_estimation.estimator.parameter_file import load_parameters
from attitude_estimation.measurements import Mounting
from attitude_estimation.recordings import open_recording
from attitude_estimation.simulation.scenarios import SCENARIOS
from attitude_estimation.simulation.simulate import Truth, simulate


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents(items):
    mounted = {item.child for item in items if isinstance(item, Mounting)}
    return mounted, Counter(type(item) for item in items if not isinstance(item, Mounting))


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_bag_holds_the_scenario_and_its_truth(name):
    assert (
        main(["simulate", name, "--duration", "6", "--seed", "4", "--write-params", "p.yaml"]) == 0
    )
    assert load_parameters("p.yaml") == SCENARIOS[name].parameters
    with open_recording(f"{name}.mcap", truth="auto") as recording:
        read = [item for _, item in recording]
    made = [item for _, item in simulate(name, 6.0, 4)]
    assert contents(read) == contents(made)
    truths = [[x.quaternion for x in items if isinstance(x, Truth)] for items in (read, made)]
    assert np.array_equal(*truths)


def test_an_existing_file_is_kept_unless_forced(tmp_path, capsys):
    (tmp_path / "imu.mcap").write_text("mine")
    command = ["simulate", "imu", "--duration", "0.1", "--write-params", "p.yaml"]
    assert main(command) == 2
    assert "--force" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert main([*command, "--force"]) == 0
    assert (tmp_path / "imu.mcap").read_bytes().startswith(b"\x89MCAP")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--duration", "inf"], "finite"),
        (["--duration", "0"], "above zero"),
        (["-o", "out.csv"], ".mcap"),
        (["-o", "nowhere/out.mcap"], "cannot write"),
        (["--write-params", "imu.mcap"], "the same file"),
    ],
)
def test_bad_options_write_nothing(tmp_path, capsys, options, cause):
    assert main(["simulate", "imu", *options]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
