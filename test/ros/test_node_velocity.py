"""A wheeled robot's odometry on the live node."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from support.ros import xyzw

from attitude_estimation.cli.main import main
from attitude_estimation.estimator.parameter_file import load_parameters
from attitude_estimation.measurements import ImuSample, Mounting, Odometry
from attitude_estimation.messages import topics
from attitude_estimation.recordings import open_recording
from attitude_estimation.recordings.recording import Truth
from attitude_estimation.recordings.writers.bag import write_bag
from attitude_estimation.simulation.simulate import simulate

EXAMPLE = Path(__file__).parents[2] / "config" / "examples" / "robot_localization.yaml"
ODOMETRY = topics.INPUTS[Odometry].topic


def test_the_example_gives_replays_numbers_where_robot_localization_listens(load, tmp_path):
    bag, output = tmp_path / "in.mcap", tmp_path / "out.csv"
    items = list(simulate("wheeled", 16.0))
    truth = Rotation.from_quat([i for _, i in items if isinstance(i, Truth)][-1].quaternion)
    # DDS keeps no order between topics, so odometry is sent well before the IMU reaches its time.
    early = [(i.time - 0.3, i) for _, i in items if isinstance(i, Odometry)][10:]
    others = [(arrival, i) for arrival, i in items if isinstance(i, Mounting | ImuSample)]
    with write_bag(bag) as writer:
        for arrival, item in sorted(early + others, key=lambda pair: pair[0]):
            writer.add(arrival, item)
    replay = ["replay", str(bag), "--params-file", str(EXAMPLE), "-o", str(output)]
    assert main([*replay, "--topic", "odometry=none"]) == 0
    without = np.loadtxt(output, delimiter=",", skiprows=1, usecols=range(1, 5))
    output.unlink()
    assert main(replay) == 0
    replayed = np.loadtxt(output, delimiter=",", skiprows=1, usecols=range(1, 5))
    assert np.abs(replayed - without).max() > 1e-4

    node = load(**load_parameters(EXAMPLE))
    with open_recording(bag) as recording:
        for _, item in recording:
            if isinstance(item, Mounting):
                node.mount(item)
                continue
            node.send(item)
            if isinstance(item, ImuSample):
                node.answer(item.time)
            elif item.time < early[0][1].time + 0.01:  # or discovery may hold it back
                node.wait_until_delivered(ODOMETRY)
    live = [xyzw(message.orientation) for message in node.estimate.messages]
    np.testing.assert_allclose(live, replayed, rtol=0, atol=1e-9)

    other = yaml.safe_load(EXAMPLE.read_text("utf-8"))["ekf_filter_node"]["ros__parameters"]
    assert other["imu0"] == f"/{topics.IMU.topic}"
    assert len(other["imu0_config"]) == len(other["odom0_config"]) == 15
    assert not node.tf.messages
    heard = node.answer(item.time, node.imu)
    mounting = Rotation.from_euler("xyz", (0.05, -0.1, 0.3))
    ups = (
        each.inv().apply((0, 0, 1))
        for each in (truth * mounting, Rotation.from_quat(xyzw(heard.orientation)))
    )
    assert np.degrees(np.arccos(np.dot(*ups))) < 1.0
    assert 0.0 < heard.orientation_covariance[0] < np.radians(2.0) ** 2


def test_odometry_from_a_node_that_hears_our_output_draws_a_warning(load):
    node = load()  # the test's own node listens to imu/data, as robot_localization would
    node.hold_still(5)
    node.send(Odometry(node.time, (0.0, 0.0, 0.0)))
    node.says(ODOMETRY, "listens to", "own output")


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"frame": "wheel_link"}, "'wheel_link'"), ({"velocity": (9e3, 0.0, 0.0)}, "check the unit")],
)
def test_bad_odometry_is_named(load, change, cause):
    node = load()
    before = node.hold_still(5).orientation
    node.send(replace(Odometry(node.time, (0.0, 0.0, 0.0)), **change))
    node.says(ODOMETRY, cause)
    np.testing.assert_allclose(xyzw(node.hold_still(5).orientation), xyzw(before), atol=1e-6)
