"""A still IMU in a known pose: the shortest proof that a node estimates."""

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.measurements import ImuSample, MagSample
from attitude_estimation.messages.encode import to_message
from attitude_estimation.messages.topics import IMU_TYPE, MAG_TYPE
from attitude_estimation.ros.interfaces.factory import make_message

ATTITUDE = Rotation.from_euler("xyz", (20.0, -30.0, 50.0), degrees=True)
ACCEL = ATTITUDE.inv().apply((0.0, 0.0, 9.81))
FIELD = ATTITUDE.inv().apply((0.0, 20e-6, -44e-6))


def write_csv(path, rows=200):
    readings = ",".join(map(repr, [0.0, 0.0, 0.0, *ACCEL.tolist(), *FIELD.tolist()]))
    lines = [f"{100 + row / 100},{readings}\n" for row in range(rows)]
    path.write_text("time,gx,gy,gz,ax,ay,az,mx,my,mz\n" + "".join(lines))
    return path


def degrees_off(quaternion, inverse=False):
    """Of a message's quaternion, or of four numbers."""
    if hasattr(quaternion, "w"):
        quaternion = [quaternion.x, quaternion.y, quaternion.z, quaternion.w]
    expected = ATTITUDE.inv() if inverse else ATTITUDE
    return np.degrees((Rotation.from_quat(quaternion) * expected.inv()).magnitude())


def feed_until(ros, condition, imu_topic="/imu/data_raw", mag_topic="/imu/mag"):
    imu, mag = ros.publisher(IMU_TYPE, imu_topic), ros.publisher(MAG_TYPE, mag_topic)
    times = itertools.count(100.0, 0.01)

    def feed():
        for time in itertools.islice(times, 5):
            mag.publish(to_message(make_message, MagSample(time, FIELD, frame="imu")))
            imu.publish(to_message(make_message, ImuSample(time, np.zeros(3), ACCEL, frame="imu")))
        return condition()

    ros.wait_for(feed, "the estimates")


def hear_transform(ros, **topics):
    """Feed the node, and give its fiftieth transform or a later one."""
    tf = ros.listen("tf2_msgs/msg/TFMessage", "/tf")
    feed_until(ros, lambda: len(tf.messages) >= 50, **topics)
    return tf.messages[-1].transforms[0]
