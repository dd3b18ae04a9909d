"""The peer of the node's benchmark: plain rclpy that estimates nothing.

It has the same queues and publishes the same four topics. It reuses its message objects, and
copies only what it must.
"""

from contextlib import suppress

import rclpy
from attitude_estimation.msg import AttitudeEstimate
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Imu, MagneticField
from tf2_msgs.msg import TFMessage


class BareNode(Node):
    def __init__(self) -> None:
        super().__init__("bare")
        self._tf = TFMessage(transforms=[TransformStamped(child_frame_id="imu")])
        self._pose, self._estimate = PoseWithCovarianceStamped(), AttitudeEstimate()
        self._headers = [item.header for item in (*self._tf.transforms, self._pose, self._estimate)]
        for header in self._headers:
            header.frame_id = "odom"
        self._outputs = [
            self.create_publisher(TFMessage, "/tf", 1000),
            self.create_publisher(Imu, "imu/data", 1000),
            self.create_publisher(PoseWithCovarianceStamped, "attitude/pose", 1000),
            self.create_publisher(AttitudeEstimate, "attitude/estimate", 1000),
        ]
        qos = QoSProfile(depth=4000, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(Imu, "imu/data_raw", self._answer, qos)
        self.create_subscription(MagneticField, "imu/mag", lambda message: None, qos)

    def _answer(self, imu: Imu) -> None:
        for header in self._headers:
            header.stamp = imu.header.stamp
        messages = self._tf, imu, self._pose, self._estimate
        for publisher, message in zip(self._outputs, messages, strict=True):
            publisher.publish(message)


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    with suppress(KeyboardInterrupt):
        rclpy.spin(BareNode())
