"""Written bags, read back by code that shares nothing with the writer."""

import numpy as np
import pytest
import yaml
from mcap.reader import make_reader
from mcap.stream_reader import StreamReader
from mcap_ros2.decoder import DecoderFactory
from rosbags.highlevel import AnyReader
from support.bags import imu_messages, serialized, write_ros2

from attitude_estimation.measurements import Mounting
from attitude_estimation.recordings.writers import mcap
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


def records(path):
    with open(path, "rb") as file:
        return list(StreamReader(file).records)


def test_a_bag_has_the_records_that_rosbags_would_write(tmp_path):
    messages = [(topic, i * 10**9, one) for i, (topic, _, one) in enumerate(imu_messages(50))]
    theirs = records(write_ros2(tmp_path / "a", messages, compression="STORAGE") / "a.mcap")
    with write_bag(tmp_path / "a.mcap") as bag:
        for topic, time, message in messages:
            bag.write(topic, message.__msgtype__, time / 1e9, serialized(message))
    ours = records(tmp_path / "a.mcap")
    assert list(map(type, ours)) == list(map(type, theirs))
    for one, other in zip(ours, theirs, strict=True):
        if type(one).__name__ == "Metadata":
            one, other = (yaml.safe_load(r.metadata["serialized_metadata"]) for r in (one, other))
            assert one | {"ros_distro": ""} == other | {"ros_distro": ""}
        elif type(one).__name__ in ("Schema", "Channel", "Message", "MessageIndex", "Statistics"):
            assert one == other


def test_messages_in_bulk_are_found_through_the_index_of_every_chunk(tmp_path, monkeypatch):
    monkeypatch.setattr(mcap, "CHUNK_BYTES", 5000)
    payloads = np.random.default_rng(0).integers(0, 256, (300, 90), np.uint8)
    topics = [("a", "std_msgs/msg/Empty", payloads[:, :30]), ("b", "std_msgs/msg/Empty", payloads)]
    with write_bag(tmp_path / "a.mcap") as bag:
        bag.write_many(np.arange(300.0), topics)
    expected = [
        (f"/{name}", i * 10**9, bytes(rows[i])) for i in range(300) for name, _, rows in topics
    ]
    with AnyReader([tmp_path / "a.mcap"]) as reader:
        assert [
            (link.topic, time, bytes(data)) for link, time, data in reader.messages()
        ] == expected
    with open(tmp_path / "a.mcap", "rb") as file:
        reader = make_reader(file)
        assert reader.get_summary().statistics.chunk_count > 10
        assert [record.data for *_, record in reader.iter_messages(["/b"])] == list(
            map(bytes, payloads)
        )
