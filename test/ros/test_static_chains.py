"""Long chains on /tf_static."""

from itertools import pairwise

from scipy.spatial.transform import Rotation
from support.ros import xyzw
from support.tilted_imu import ATTITUDE, hear_transform

from attitude_estimation.estimator.intake.frames import MAX_CHAIN
from attitude_estimation.measurements import Mounting


def test_the_longest_chain_is_used_and_4000_links_are_refused(ros):
    link = Rotation.from_rotvec(ATTITUDE.as_rotvec() / MAX_CHAIN).as_quat()
    frames = [f"link{index}" for index in range(MAX_CHAIN)] + ["imu"]
    frames += [f"beyond{index}" for index in range(4000 - MAX_CHAIN)]
    node = ros.start_estimator(body_frame="link0")
    ros.send_mountings([Mounting(a, b, link) for a, b in pairwise(frames)])
    refusal = f"'beyond0' is past the limit of {MAX_CHAIN} transforms in a chain"
    ros.wait_for(lambda: refusal in node.output, "the refusal")
    # The links add up to the IMU's tilt, so the body is level.
    assert Rotation.from_quat(xyzw(hear_transform(ros).transform.rotation)).magnitude() < 1e-3
