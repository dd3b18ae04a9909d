import json

import numpy as np
import pytest

from attitude_estimation.cli.main import main
from attitude_estimation.recordings.writers.bag import write_bag
from attitude_estimation.simulation.simulate import simulate


@pytest.fixture(scope="session")
def imu_bag(tmp_path_factory):
    """Ten simulated seconds of IMU, magnetometer and truth."""
    path = tmp_path_factory.mktemp("simulated") / "imu.mcap"
    with write_bag(path) as bag:
        for arrival, item in simulate("imu", duration=10):
            bag.add(arrival, item)
    return path


@pytest.fixture
def replay(tmp_path, monkeypatch, capsys):
    """Runs the command in a scratch folder, checks its exit status, and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        actual = main(["replay", *map(str, arguments)])
        printed = "".join(capsys.readouterr())
        assert actual == status, printed
        return printed

    return run


@pytest.fixture
def results(replay, tmp_path):
    """Replays, and gives the JSON summary and the CSV's columns."""

    def run(*arguments, status=0):
        replay(*arguments, "--force", "-o", "results.json", "-o", "results.csv", status=status)
        table = np.genfromtxt(
            "results.csv", delimiter=",", names=True, dtype=None, encoding="ascii"
        )
        return json.loads((tmp_path / "results.json").read_text()), table

    return run
