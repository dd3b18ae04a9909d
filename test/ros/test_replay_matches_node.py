"""A real bag gives the same attitude through replay as through the live node."""

from itertools import islice

import numpy as np
import pytest
from support.ros import seconds, xyzw

from attitude_estimation.cli.main import main
from attitude_estimation.measurements import ImuSample
from attitude_estimation.recordings import open_recording


@pytest.mark.parametrize("name", ["husky", "ardrone_imu"])
def test_replay_matches_the_live_node(ros, recordings, tmp_path, name):
    bag = recordings / "bags" / f"{name}.bag"
    assert main(["replay", str(bag), "-o", str(tmp_path / "out.csv")]) == 0
    replayed = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=range(5))

    heard = ros.listen("tf2_msgs/msg/TFMessage", "/tf")
    ros.start_estimator()
    ros.wait_for(lambda: heard.matched, "the node's /tf")
    sent = 0
    with open_recording(bag) as recording:
        for _, measurement in islice(recording, 1500):
            ros.send(measurement)
            if isinstance(measurement, ImuSample):
                sent += 1
                ros.wait_for(lambda count=sent: len(heard.messages) >= count, "the answer")

    transforms = [message.transforms[0] for message in heard.messages]
    live = [[seconds(each.header), *xyzw(each.transform.rotation)] for each in transforms]
    np.testing.assert_allclose(live, replayed[:sent], rtol=0, atol=1e-9)
