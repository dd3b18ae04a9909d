"""Find out whether another node gives a parent, on /tf, to the frame that we place."""

from contextlib import suppress
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from attitude_estimation.measurements import Mounting
from attitude_estimation.messages.topics import INPUTS, TF
from attitude_estimation.ros.interfaces.factory import message_class
from attitude_estimation.ros.node.inputs import Unscheduled

_DEPTH = 1000
# In a message of one transform, what lies between the stamp and the rotation.
_FRAMES_AND_TRANSLATION = slice(16, -32)


class ParentWatch:
    """/tf is busy, and carries our own output. So this subscribes only once there is another
    publisher, wakes for nothing, and decodes few messages."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._topic = node.resolve_topic_name(TF.topic)
        self._subscription: Any = None

    def other_parent(self, child: str, ours: bytes) -> str | None:
        """Among the messages since the last call. ``ours`` is one that we published."""
        kind = message_class(TF.type_name)
        if self._subscription is None:
            if self._node.count_publishers(self._topic) > 1:
                qos = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
                self._subscription = self._node.create_subscription(
                    kind, TF.topic, lambda data: None, qos, callback_group=Unscheduled(), raw=True
                )
            return None
        name = child.encode(errors="replace") + b"\0"
        candidates = {}
        for _ in range(_DEPTH):
            if (taken := self._subscription.handle.take_message(kind, True)) is None:
                break
            data = taken[0]
            foreign = data[_FRAMES_AND_TRANSLATION] != ours[_FRAMES_AND_TRANSLATION]
            if foreign and name in data and len(data) <= INPUTS[Mounting].max_bytes:
                candidates[len(data), data[16:64]] = data  # about one for each publisher
        for data in list(candidates.values())[:32]:
            with suppress(RuntimeError, ValueError):  # not a valid message
                for transform in deserialize_message(data, kind).transforms:
                    if transform.child_frame_id.lstrip("/") == child:
                        return str(transform.header.frame_id)
        return None
