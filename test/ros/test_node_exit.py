"""However a node ends, its input thread has stopped first, even with messages pouring in."""

import sys

import pytest
from support.tilted_imu import feed_until

# Each waits for the thread to be at work, and prints whether it outlived the node.
PRELUDE = """
import atexit, signal, sys, threading, time
from attitude_estimation.ros import estimator_node
from attitude_estimation.ros.node import inputs
from attitude_estimation.ros import spin

def report():
    print("threads:", [thread.name for thread in threading.enumerate()])

def wait_for_an_estimate(node):
    while node._latest is None:
        time.sleep(0.01)
"""
CTRL_C_IN_THE_CONSTRUCTOR = """
start = inputs.InputThread.start

def start_and_interrupt(self):
    start(self)
    wait_for_an_estimate(self._node)
    signal.raise_signal(signal.SIGINT)

inputs.InputThread.start = start_and_interrupt
status = estimator_node.main([])
report()
sys.exit(status)
"""
NEVER_DESTROYED = """
import rclpy
atexit.register(report)
rclpy.init()
wait_for_an_estimate(estimator_node.EstimatorNode())
"""


@pytest.mark.parametrize(
    "script", [CTRL_C_IN_THE_CONSTRUCTOR, NEVER_DESTROYED], ids=["interrupted", "abandoned"]
)
def test_the_input_thread_ends_first(ros, script):
    node = ros.start(sys.executable, "-c", PRELUDE + script)
    feed_until(ros, lambda: not node.running)
    assert node.stop() == 0, node.output
    assert "threads: ['MainThread']" in node.output
    assert "Traceback" not in node.output
