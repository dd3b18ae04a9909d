import time

import numpy as np
import pytest
from support.ros import BEST_EFFORT, LATCHED, seconds, xyz
from support.tilted_imu import ACCEL, write_csv

from attitude_estimation.measurements import ImuSample, Mounting
from attitude_estimation.messages.topics import IMU_TYPE, MAG_TYPE, TF_TYPE
from attitude_estimation.recordings.writers.bag import write_bag

PLAY = ("attitude-estimation", "play")


def test_it_waits_for_a_subscriber_and_loses_nothing(ros, tmp_path):
    player = ros.start(*PLAY, write_csv(tmp_path / "in.csv"), "--clock", "--speed", "0.5")
    clock = ros.listen("rosgraph_msgs/msg/Clock", "/clock")
    ros.wait_for(lambda: clock.matched, "the player")
    time.sleep(2)  # half the recording would be gone, had it not waited
    assert clock.messages == []

    began = time.monotonic()
    imu = ros.listen(IMU_TYPE, "/imu/data_raw", BEST_EFFORT)
    mag = ros.listen(MAG_TYPE, "/imu/mag")
    ros.wait_for(lambda: not player.running, "the end")
    assert time.monotonic() - began > 2 / 0.5
    assert player.popen.returncode == 0
    assert "Published 200 messages on /imu/data_raw" in player.output
    for listener in (imu, mag):
        stamps = [seconds(message.header) for message in listener.messages]
        np.testing.assert_allclose(stamps, 100 + np.arange(200) / 100, atol=1e-9, rtol=0)
    np.testing.assert_allclose(xyz(imu.messages[-1].linear_acceleration), ACCEL)
    ticks = [message.clock.sec + message.clock.nanosec / 1e9 for message in clock.messages]
    assert ticks == sorted(ticks)
    assert ticks[0] == pytest.approx(100.0, abs=0.02)
    assert ticks[-1] == pytest.approx(101.99, abs=1e-6)


def test_a_ros2_bag_with_mountings_and_a_remap(ros, tmp_path):
    with write_bag(tmp_path / "in.mcap") as bag:
        for child in ("imu", "camera"):
            bag.add(5.0, Mounting("base_link", child, (1.0, 0.0, 0.0, 0.0)))
        for stamp in 5 + np.arange(50) / 100:
            bag.add(stamp, ImuSample(stamp, (0.1, 0.2, 0.3), ACCEL, frame="imu"))
    player = ros.start(*PLAY, tmp_path / "in.mcap", "--ros-args", "-r", "imu/data_raw:=/other")
    static = ros.listen(TF_TYPE, "/tf_static", LATCHED)
    ros.wait_for(lambda: static.messages and len(static.messages[-1].transforms) == 2, "mountings")
    imu = ros.listen(IMU_TYPE, "/other")
    ros.wait_for(lambda: not player.running, "the end")
    assert [xyz(message.angular_velocity) for message in imu.messages] == 50 * [[0.1, 0.2, 0.3]]


def test_a_ros1_bag_matches_an_independent_reading(ros, recordings):
    from rosbags.highlevel import AnyReader

    path = recordings / "bags" / "ardrone_imu.bag"
    with AnyReader([path]) as reader:
        wanted = [entry for entry in reader.connections if entry.topic == "/ardrone/imu"]
        stored = [reader.deserialize(raw, c.msgtype) for c, _, raw in reader.messages(wanted)]
    imu = ros.listen(IMU_TYPE, "/imu/data_raw")
    ros.run(*PLAY, path, "--speed", "30")
    assert len(imu.messages) == len(stored)
    for heard, original in zip(imu.messages, stored, strict=True):
        assert xyz(heard.angular_velocity) == xyz(original.angular_velocity)
        assert seconds(heard.header) == pytest.approx(seconds(original.header), abs=1e-6, rel=0)


def test_a_wild_stamp_does_not_stall_it(ros, tmp_path):
    path = write_csv(tmp_path / "in.csv")
    path.write_text(path.read_text().replace("\n101.0,", "\n2000000000.0,"))
    player = ros.run(*PLAY, path, "--no-wait", "--speed", "10")
    assert "Published 200 messages on /imu/data_raw" in player.output


def test_ctrl_c_while_waiting_is_clean(ros, tmp_path):
    player = ros.start(*PLAY, write_csv(tmp_path / "in.csv"))
    ros.wait_for(lambda: ros.node.count_publishers("/imu/data_raw"), "the player")
    assert player.stop() == 0
    assert "Traceback" not in player.output


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["absent.bag"], "absent.bag"), (["x.bag", "--speed", "0"], "above zero")],
)
def test_bad_input_is_named(ros, arguments, cause):
    player = ros.run(*PLAY, *arguments)
    assert (player.popen.returncode, cause in player.output) == (2, True)
