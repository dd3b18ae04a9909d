"""A bag gives the same attitude through replay as through the live node."""

from itertools import islice

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.ros import TIMEOUT, rclpy, seconds, xyzw

from attitude_estimation.cli.main import main
from attitude_estimation.measurements import ImuSample, MagSample
from attitude_estimation.messages.topics import INPUTS
from attitude_estimation.recordings import open_recording
from attitude_estimation.recordings.writers.bag import write_bag

TOPICS = "imu/data_raw", "imu/mag"


def assert_the_same(ros, bag, output, *flags):
    assert main(["replay", str(bag), "-o", str(output), *flags]) == 0
    replayed = np.loadtxt(output, delimiter=",", skiprows=1, usecols=range(5))

    heard = ros.listen("tf2_msgs/msg/TFMessage", "/tf")
    # A best-effort subscriber misses what is sent before it has found the publisher.
    reliable = {f"qos_overrides./{topic}.subscription.reliability": "reliable" for topic in TOPICS}
    ros.start_estimator(*flags, **reliable)
    ros.wait_for(lambda: heard.matched, "the node's /tf")
    sent, unheard = 0, set(TOPICS)
    with open_recording(bag) as recording:
        for _, measurement in islice(recording, 1500):
            ros.send(measurement)
            if (entry := INPUTS[type(measurement)]).topic in unheard:
                publisher = ros.publisher(entry.type_name, f"/{entry.topic}")
                assert publisher.wait_for_all_acked(rclpy.duration.Duration(seconds=TIMEOUT))
                unheard.remove(entry.topic)
            if isinstance(measurement, ImuSample):
                sent += 1
                ros.wait_for(lambda count=sent: len(heard.messages) >= count, "the answer")

    transforms = [message.transforms[0] for message in heard.messages]
    live = [[seconds(each.header), *xyzw(each.transform.rotation)] for each in transforms]
    np.testing.assert_allclose(live, replayed[:sent], rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", ["husky", "ardrone_imu", "phidgets_imu_upside_down"])
def test_replay_matches_the_live_node(ros, recordings, tmp_path, name):
    assert_the_same(ros, recordings / "bags" / f"{name}.bag", tmp_path / "out.csv")


def test_both_apply_a_calibration_file_alike(ros, tmp_path):
    bag, parameters = tmp_path / "in.mcap", str(tmp_path / "mag.yaml")
    time = np.arange(1, 751) / 25
    attitude = Rotation.from_euler("zyx", np.outer(time, [0.9, 0.37, 0.23]))
    gyro = (attitude[:-1].inv() * attitude[1:]).as_rotvec() * 25
    accel, field = (attitude[1:].inv().apply(v) for v in ([0, 0, 9.81], [0, 2e-5, -4e-5]))
    with write_bag(bag) as writer:
        for stamp, rate, force, seen in zip(time[1:], gyro, accel, field, strict=True):
            writer.add(stamp, MagSample(stamp, seen * [1.2, 0.9, 1] + 5e-5, frame="imu"))
            writer.add(stamp, ImuSample(stamp, rate, force, frame="imu"))
    assert main(["calibrate", str(bag), "-o", parameters]) == 0
    assert_the_same(ros, bag, tmp_path / "out.csv", "--params-file", parameters)
