"""Run the live estimator node, without the ros2 command.

attitude-estimation run --ros-args -p estimator:=quest -r imu/data_raw:=/my/imu
"""

import argparse

from attitude_estimation.cli.shared.node_arguments import add_ros_arguments, ros_argv


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_ros_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from attitude_estimation.ros.interfaces import generate

    generate.activate()
    from attitude_estimation.ros import estimator_node

    return estimator_node.main(ros_argv(args))
