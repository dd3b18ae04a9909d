"""The demo, and through it every scenario over DDS."""

import os
import pty
import re
import select
import signal
import subprocess
from pathlib import Path

import pytest

from attitude_estimation.simulation.scenarios import SCENARIOS

DEMO = ("attitude-estimation", "demo")

# Degrees: what each set of sensors should achieve, with room to spare.
ERROR_LIMITS = {
    "imu": 3.0,
    "wheeled": 3.0,
    "star_tracker": 0.05,
    "sun_mag": 2.0,
    "gnss": 1.0,
    "angles_only": 1.0,
    "mag_only": 3.0,
}


def children_of(process):
    """Process ids by the name of the node."""
    pid = process.popen.pid
    found = {}
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        if match := re.search(r"ros\.(\w+)_node", Path(f"/proc/{child}/cmdline").read_text()):
            found[match[1]] = int(child)
    return found


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.fixture
def running(ros):
    """A demo under way, and its children."""
    demo = ros.start(*DEMO, "--duration", "1000")
    ros.wait_for(lambda: "3-sigma" in demo.output or not demo.running, "the first estimate")
    children = children_of(demo)
    assert children.keys() == {"estimator", "simulator"}
    yield demo, children
    ros.wait_for(lambda: not any(map(is_alive, children.values())), "the children's end", 30)


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenario_runs_over_dds(ros, name):
    demo = ros.run(*DEMO, name, "--speed", 4 * SCENARIOS[name].speed)
    assert demo.popen.returncode == 0, demo.output
    assert "\x1b" not in demo.output
    assert 0 < float(re.search(r"RMS error +(\S+)", demo.output)[1]) < ERROR_LIMITS[name]


def test_every_scenario_ends_within_a_minute():
    assert max(scenario.duration / scenario.speed for scenario in SCENARIOS.values()) <= 45


def test_a_terminal_gets_the_live_panel(ros):
    ours, theirs = pty.openpty()
    environment = ros.environment | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    command = [*DEMO, "--duration", "6", "--speed", "3"]
    shown = b""
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment) as demo:
        while (ready := select.select([ours], [], [], 0.1)[0]) or demo.poll() is None:
            shown += os.read(ours, 65536) if ready else b""
    os.close(ours)
    os.close(theirs)
    text = shown.decode()
    assert demo.returncode == 0, text[-3000:]
    assert text.count("true error") > 4
    assert re.search("[\u2801-\u28ff]", text)
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l"), "the cursor stays hidden"


def test_ctrl_c_gives_a_summary(running):
    demo, _ = running
    assert demo.stop() == 130
    assert "RMS error" in demo.output
    assert "Traceback" not in demo.output


def test_the_children_do_not_outlive_a_killed_demo(running):
    demo, _ = running
    assert demo.stop(signal.SIGKILL) == -signal.SIGKILL


def test_a_dead_estimator_fails_it(ros, running):
    demo, children = running
    os.kill(children["estimator"], signal.SIGKILL)
    ros.wait_for(lambda: not demo.running, "the end")
    assert demo.popen.returncode == 1
    assert "The demo failed: the estimator ended" in demo.output


def test_the_simulator_names_a_misspelt_scenario(ros):
    command = ("python", "-m", "attitude_estimation.ros.simulator_node")
    node = ros.run(*command, "--ros-args", "-p", "scenario:=sun_mac")
    assert node.popen.returncode == 2
    assert "did you mean 'sun_mag'" in node.output
