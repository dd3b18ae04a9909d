"""The live node, with drivers that split rate from force, bunch their stamps or fuse on board."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.rig import GRAVITY, in_order, record, wobble
from support.ros import xyzw

from attitude_estimation.measurements import IMU, Acceleration, ImuSample

ZERO = (0.0, 0.0, 0.0)


def tilt_error(message, time):
    ups = (
        each.inv().apply((0, 0, 1))
        for each in (Rotation.from_quat(xyzw(message.orientation)), wobble(time))
    )
    return np.degrees(np.linalg.norm(np.cross(*ups)))


@pytest.mark.parametrize("kind", [Acceleration, ImuSample], ids=["two topics", "one topic"])
def test_rate_and_force_apart(load, kind):
    node, rates, forces = load(), record(duration=4.0, rate=100.0), record(duration=4.0, rate=63.0)
    gyro = replace(rates, accel=0 * rates.accel).imu(frame="gyro")
    accel = [
        kind(t, ZERO, f, frame="accel") for t, f in zip(forces.time, forces.accel, strict=True)
    ]
    for item in in_order(gyro, accel):
        node.send(item)
        if item.frame == "gyro" and node.estimate.messages:  # DDS keeps no order between topics
            node.answer(item.time)
        elif not node.estimate.messages:
            node.wait_until_delivered(
                "attitude/acceleration" if type(item) is Acceleration else IMU
            )
    heard = node.answer(gyro[-1].time, node.imu)
    assert tilt_error(heard, gyro[-1].time) < 0.5
    assert heard.header.frame_id == "gyro"
    force = heard.linear_acceleration
    assert np.linalg.norm((force.x, force.y, force.z)) == pytest.approx(9.8, abs=0.2)
    assert "frame changed" not in node.log
    assert "is zero" not in node.log


def test_stamps_in_bunches(load):
    node, samples = load(), record(duration=8.0, rate=200.0)
    place = np.arange(len(samples.time))
    stamps = samples.time[place // 25 * 25 + 24] + place % 25 * 2e-5
    for index, item in enumerate(replace(samples, time=stamps).imu()):
        node.send(item)
        if index % 25 == 24:
            node.answer(item.time)
    node.says(IMU, "bunches")
    late = zip(node.estimate.messages[-200:], samples.time[-200:], strict=True)
    assert max(tilt_error(*pair) for pair in late) < 1.0


def test_a_devices_own_orientation(load):
    node, samples = load(use_orientation=True), record(duration=2.0)
    free = replace(samples, accel=samples.accel - wobble(samples.time).inv().apply(GRAVITY))
    node.send(*(replace(one, orientation=wobble(one.time).as_quat()) for one in free.imu()))
    heard = Rotation.from_quat(xyzw(node.answer(samples.time[-1]).orientation))
    assert np.degrees((heard * wobble(samples.time[-1]).inv()).magnitude()) < 0.5
