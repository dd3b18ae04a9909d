"""The estimator, in a process of its own."""

from launch_ros.actions import Node

from attitude_estimation.ros import launching


def actions(values):
    estimator = Node(executable="estimator_node", **launching.estimator_options(values))
    use_sim_time = bool(values["use_sim_time"]) and launching.flag(values, "use_sim_time")
    return [estimator, *launching.rviz(values, use_sim_time)]


def generate_launch_description():
    return launching.describe(actions, *launching.ESTIMATOR_ARGUMENTS, "rviz")
