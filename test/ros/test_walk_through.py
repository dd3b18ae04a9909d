"""The satellite pages' commands, as they are written; and stars with no ids on the live node."""

import re
import shlex
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.ros import ROOT, xyzw

from attitude_estimation.measurements import StarObservations
from benchmarks import stars


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_every_command_of_the_walk_through(ros, tmp_path):
    lines = "".join(blocks("satellites.md", "sh")).replace("\\\n", "").splitlines()
    commands, here = [shlex.split(line) for line in lines], {"PYTHONPATH": str(ROOT)}
    here["PYTHONPATH"] += f":{ros.environment.get('PYTHONPATH', '')}"
    assert {command[1] for command in commands} >= {
        "demo",
        "simulate",
        "calibrate",
        "replay",
        "run",
    }
    for program, *arguments in commands:
        assert program == "attitude-estimation"
        process = ros.start(
            sys.executable, "-m", "attitude_estimation", *arguments, cwd=tmp_path, env=here
        )
        if arguments[0] == "run":
            ros.wait_for(lambda: ros.node.count_subscribers("/attitude/vectors"), "the node")
            assert process.stop() == 0, process.output
        else:
            assert process.popen.wait(300) == 0, process.output
    (example,) = blocks("satellites.md", "python")
    exec(example, names := {})
    assert names["estimate"].covariance.trace() > 1.0  # one direction leaves a turn unknown


@pytest.mark.usefixtures("recordings")
def test_real_frames_are_solved_from_centroids_alone(load):
    node = load(world_frame="gcrs", estimator="quest", star_field_of_view=11.4)
    filtered = load(world_frame="gcrs")
    for later, (when, truth, plane, _) in enumerate(stars.load_frames()):
        for each in (node, filtered)[: 2 - bool(later)]:
            each.send(StarObservations(when + later, [], None, stars.SIGMA, focal_plane=plane))
            found = Rotation.from_quat(xyzw(each.answer(when + later).orientation))
            assert 3600 * np.degrees(np.hypot(*(found.inv() * truth).as_rotvec()[:2])) < 10.0
