"""Sensors and estimator on two hosts: network namespaces joined by one cable, with no route out."""

import math
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.ros import ESTIMATOR_NODE

from attitude_estimation.simulation.simulate import Truth, simulate

SIMULATOR_NODE = (sys.executable, "-m", "attitude_estimation.ros.simulator_node")
PRINT_TF = """
import rclpy
from tf2_msgs.msg import TFMessage

def show(message):
    stamp, q = message.transforms[0].header.stamp, message.transforms[0].transform.rotation
    print("tf", stamp.sec + stamp.nanosec / 1e9, q.x, q.y, q.z, q.w, flush=True)

rclpy.init()
node = rclpy.create_node("listener")
node.create_subscription(TFMessage, "/tf", show, 1000)
rclpy.spin(node)
"""
ACROSS_THE_CABLE = {
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
    "ROS_LOCALHOST_ONLY": None,
    "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # namespaces share memory, and real hosts do not
}


def ip(*arguments):
    return subprocess.run(["ip", *arguments], check=True, capture_output=True).stdout


def has_carrier(host):
    return b"state UP" in ip("-n", host, "link", "show", "cable")


@pytest.fixture
def hosts(ros):
    names = [f"attitude-{role}-{os.getpid()}" for role in ("sensors", "estimator")]
    if not shutil.which("ip"):
        pytest.skip("the ip command is not installed")
    with ExitStack() as stack:
        try:
            for name in names:
                ip("netns", "add", name)
                stack.callback(ip, "netns", "delete", name)
            peer = ("peer", "name", "cable", "netns", names[1])
            ip("-n", names[0], "link", "add", "cable", "type", "veth", *peer)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces cannot be made here: {error.stderr.decode().strip()}")
        for number, name in enumerate(names, start=1):
            ip("-n", name, "address", "add", f"192.0.2.{number}/30", "dev", "cable")
            for device in ("lo", "cable"):
                ip("-n", name, "link", "set", device, "up")
        # The kernel takes up to a second to see a carrier, and Fast DDS looks only as it starts.
        ros.wait_for(lambda: all(map(has_carrier, names)), "the cable")
        yield names


class Judge:
    """Compares what the listener has printed with the simulation's truth."""

    def __init__(self, listener):
        self._listener = listener
        self._source = (item for _, item in simulate("imu", math.inf) if isinstance(item, Truth))
        self._truth = {}

    def rows(self):
        whole_lines = self._listener.output.split("\n")[:-1]
        return [line.split()[1:] for line in whole_lines if line.startswith("tf ")]

    def _truth_at(self, stamp):
        while round(stamp * 100) not in self._truth:
            truth = next(self._source)
            self._truth[round(truth.time * 100)] = truth.quaternion
            assert truth.time < stamp + 1, f"the simulator never sent the stamp {stamp}"
        return self._truth[round(stamp * 100)]

    def right_since(self, count):
        """Whether the latest second of estimates is all new, and all within 3 degrees."""
        rows = np.array(self.rows()[count:][-100:], dtype=float)
        if len(rows) < 100:
            return False
        truth = Rotation.from_quat([self._truth_at(stamp) for stamp in rows[:, 0]])
        return np.degrees((Rotation.from_quat(rows[:, 1:]) * truth.inv()).magnitude()).max() < 3


def test_attitude_recovers_from_a_cut_link_and_from_restarts(hosts, ros):
    sensor_host, estimator_host = hosts

    def start(host, *command):
        return ros.start("ip", "netns", "exec", host, *command, env=ACROSS_THE_CABLE)

    def start_sensors():
        return start(sensor_host, *SIMULATOR_NODE, "--ros-args", "-p", "speed:=2")

    def wait_until_right(event):
        count = len(judge.rows())
        ros.wait_for(lambda: judge.right_since(count), f"the right attitude after {event}")

    judge = Judge(start(estimator_host, sys.executable, "-c", PRINT_TF))
    sensors, estimator = start_sensors(), start(estimator_host, *ESTIMATOR_NODE)
    wait_until_right("the start")

    ip("-n", sensor_host, "link", "set", "cable", "down")
    time.sleep(5)
    ip("-n", sensor_host, "link", "set", "cable", "up")
    wait_until_right("the cut")
    stamps = np.array(judge.rows(), dtype=float)[:, 0]
    assert np.diff(stamps).max() > 4, "the data found a way around the cable"

    sensors.stop(signal.SIGKILL)
    sensors, latest = start_sensors(), stamps[-1]  # its clock starts over, too
    ros.wait_for(lambda: float(judge.rows()[-1][0]) < latest, "the restarted sensors")
    wait_until_right("a restart of the sensors")
    assert estimator.running

    estimator.stop(signal.SIGKILL)
    estimator = start(estimator_host, *ESTIMATOR_NODE)
    ros.wait_for(lambda: "Listening" in estimator.output, "the restarted estimator")
    wait_until_right("a restart of the estimator")
    assert sensors.running
