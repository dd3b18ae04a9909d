"""Real telemetry, with an attitude that is checked by photodiodes which it did not use."""

import re
import shlex

import numpy as np
import pytest
from support.installation import ROOT

from attitude_estimation.cli.main import main
from benchmarks import calibration as flight

pytestmark = pytest.mark.heavy


@pytest.mark.usefixtures("recordings")
@pytest.mark.parametrize("day", flight.DAYS)
def test_the_suns_angle_is_inside_three_sigma(day):
    check = flight.check_by_the_sun(day)
    assert len(check.error) > 100
    assert check.inside > 0.95
    assert np.degrees(np.median(check.whole_sigma)) < 10.0
    codes = {fault["code"] for fault in check.summary["estimators"][0]["faults"]}
    assert "stray_stamps" in codes
    assert not codes & {"time_went_back", "stuck"}


def test_the_manuals_commands(recordings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (recordings / "suchai").iterdir():
        (tmp_path / path.name).symlink_to(path)
    page = (ROOT / "docs" / "telemetry.md").read_text(encoding="utf-8").replace("\\\n", "")
    commands = re.findall(r"^attitude-estimation (\w+ 2023.*)", page, re.MULTILINE)
    assert "photodiodes" in commands[-1]
    for command in commands:
        assert main(shlex.split(command)) == 0
