"""Notice a velocity that comes from a node which listens to our own output."""

from rclpy.node import Node

from attitude_estimation.measurements import SOURCES, Odometry, Velocity
from attitude_estimation.messages.topics import IMU, POSE
from attitude_estimation.ros.node.diagnostics import Diagnostics


def check_feedback(node: Node, diagnostics: Diagnostics) -> None:
    """Such a velocity repeats the filter's own errors, so the covariance would be too narrow."""
    for source in diagnostics.arrivals.keys() & {SOURCES[Odometry], SOURCES[Velocity]}:
        topic, found = diagnostics.resolved[source], []
        publishers = node.get_publishers_info_by_topic(topic)
        senders = {(each.node_namespace, each.node_name) for each in publishers}
        for output in (diagnostics.resolved[IMU.topic], diagnostics.resolved[POSE.topic]):
            for each in node.get_subscriptions_info_by_topic(output):
                is_named = not each.node_name.startswith("_NODE_NAME_UNKNOWN")
                if is_named and (each.node_namespace, each.node_name) in senders:
                    found.append((each.node_name, output))
        if found:
            text = (
                f"its publisher {found[0][0]!r} listens to {found[0][1]}, so it may be made from "
                "this node's own output; use the wheels' or the receiver's own topic"
            )
            diagnostics.say(source, "feedback", text)
        else:
            diagnostics.clear(source, "feedback")
