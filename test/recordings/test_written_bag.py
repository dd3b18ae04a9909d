"""Written bags, read back by code that shares nothing with the writer."""

import numpy as np
import pytest
import yaml
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory

from attitude_estimation.measurements import Mounting
from attitude_estimation.recordings.writers.bag import write_bag


def read_back(path):
    """By topic: (schema, channel, record, decoded message), using the embedded definitions."""
    topics = {}
    with open(path, "rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        assert reader.get_header().profile == "ros2"
        for entry in reader.iter_decoded_messages():
            topics.setdefault(entry[1].topic, []).append(entry)
    return topics


def through_rclpy(schema, record):
    serialization = pytest.importorskip("rclpy.serialization", reason="ROS is not installed")
    package = pytest.importorskip(f"{schema.name.partition('/')[0]}.msg", reason="use ./run test")
    return serialization.deserialize_message(
        record.data, getattr(package, schema.name.split("/")[2])
    )


@pytest.mark.parametrize("decoder", ["mcap_ros2", "rclpy"])
def test_the_bag_holds_what_the_csv_holds(results, imu_bag, decoder):
    _, table = results(imu_bag, "-o", "out.mcap", "-p", "fixed_frame:=map")
    topics = read_back("out.mcap")
    parts = {
        "/tf": lambda tf: (tf.transforms[0].header, tf.transforms[0].transform.rotation),
        "/attitude/pose": lambda pose: (pose.header, pose.pose.pose.orientation),
        "/attitude/estimate": lambda estimate: (estimate.header, estimate.orientation),
    }
    assert set(topics) == set(parts)
    for topic, split in parts.items():
        assert len(topics[topic]) == len(table)
        for (schema, _, record, message), row in zip(topics[topic][::20], table[::20], strict=True):
            message = through_rclpy(schema, record) if decoder == "rclpy" else message
            header, q = split(message)
            assert header.frame_id == "map"
            assert header.stamp.sec + header.stamp.nanosec / 1e9 == row["time"]
            assert record.log_time / 1e9 == pytest.approx(row["time"], abs=1e-6)
            np.testing.assert_allclose([q.x, q.y, q.z, q.w], list(row)[1:5], atol=1e-12)
            if topic == "/attitude/estimate":
                assert message.orientation_covariance[8] == pytest.approx(row["cov_zz"])
                assert message.status == row["status"]


def test_each_estimator_has_its_own_topics_and_frame(replay, imu_bag):
    replay(imu_bag, "-e", "mekf,quest", "-p", "body_frame:=base", "-o", "out.mcap")
    topics = read_back("out.mcap")
    assert {"/mekf/attitude/pose", "/quest/attitude/estimate"} < set(topics)
    children = {entry[3].transforms[0].child_frame_id for entry in topics["/tf"]}
    assert children == {"base_mekf", "base_quest"}


def test_mountings_are_latched_and_the_last_message_holds_them_all(tmp_path):
    with write_bag(tmp_path / "a.mcap") as bag:
        for time, child in enumerate(["imu", "tracker"]):
            bag.add(time, Mounting("base", child, (0, 0, 0, 1)))
    _, channel, _, message = read_back(tmp_path / "a.mcap")["/tf_static"][-1]
    assert [transform.child_frame_id for transform in message.transforms] == ["imu", "tracker"]
    transient_local = 1
    assert (
        yaml.safe_load(channel.metadata["offered_qos_profiles"])[0]["durability"] == transient_local
    )
