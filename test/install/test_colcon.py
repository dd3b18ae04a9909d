"""Build the package as a ROS user does, and run what was installed."""

import shutil
import sys
from xml.etree import ElementTree

import pytest
from support.installation import ROOT, run, without_project
from support.ros import ros_session
from support.tilted_imu import degrees_off, hear_transform

WHERE = """
import attitude_estimation, attitude_estimation.msg
from attitude_estimation.resources import shared_folder
print(attitude_estimation.__file__, attitude_estimation.msg.__file__)
assert attitude_estimation.solve and (shared_folder("msg") / "AttitudeEstimate.msg").is_file()
"""


@pytest.mark.skipif(not shutil.which("colcon"), reason="colcon is not installed")
@pytest.mark.parametrize("options", [[], ["--symlink-install"]], ids=["copied", "symlinked"])
def test_the_installed_node_runs(project, options):
    workspace = project.parents[1]
    install = workspace / "install" / "attitude_estimation"
    # Uncompiled, since kernels are cached by their path and each workspace has a new one.
    changes = without_project() | {"NUMBA_DISABLE_JIT": "1"}
    sourced = ("bash", "-c", 'source install/setup.bash && exec "$@"', "-")

    listed = run("colcon", "list", changes=changes, cwd=workspace)
    assert listed.split() == ["attitude_estimation", "src/attitude_estimation", "(ros.ament_cmake)"]
    run("colcon", "build", *options, changes=changes, cwd=workspace)

    files = run(*sourced, sys.executable, "-c", WHERE, changes=changes, cwd=workspace).split()
    assert [file.startswith(str(install)) for file in files] == [True, True]
    for path in (*ROOT.glob("launch/*.py"), *ROOT.glob("config/*")):
        assert (install / "share/attitude_estimation" / path.relative_to(ROOT)).is_file()
    usage = run(*sourced, install / "bin/attitude-estimation", "-h", changes=changes, cwd=workspace)
    assert "replay" in usage

    with ros_session() as ros:
        executable = install / "lib/attitude_estimation/estimator_node"
        node = ros.start(*sourced, executable, env=changes, cwd=workspace)
        assert degrees_off(hear_transform(ros).transform.rotation) < 0.5
        assert node.stop() == 0, node.output
    assert "Generating" not in node.output


def test_the_manifest_declares_every_ros_package_that_the_source_names():
    from ament_index_python.packages import get_packages_with_prefixes

    declared = {element.text for element in ElementTree.parse(ROOT / "package.xml").iter()}
    known = {*get_packages_with_prefixes(), "tf2_msgs", "composition_interfaces", "launch_ros"}
    source = "".join(path.read_text() for path in ROOT.glob("attitude_estimation/**/*.py"))
    used = {
        name
        for name in known - {"attitude_estimation"}
        if any(form in source for form in (f"from {name}.", f"from {name} ", f'"{name}/'))
    }
    assert {"rclpy", "tf2_msgs"} <= used <= declared
