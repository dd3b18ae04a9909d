"""Faults that only a live node meets, and what it says about them."""

import math
import time

import numpy as np
import pytest
from support.component import STEP, UP, degrees_between
from support.ros import BEST_EFFORT, seconds, xyz
from support.tilted_imu import ACCEL, ATTITUDE, FIELD

from attitude_estimation.measurements import ImuSample, MagSample, Mounting, Torque
from attitude_estimation.messages.encode import header, mountings_message, to_message
from attitude_estimation.ros.interfaces.factory import make_message, message_class

DiagnosticStatus = message_class("diagnostic_msgs/msg/DiagnosticStatus")
Clock = message_class("rosgraph_msgs/msg/Clock")
Imu = message_class("sensor_msgs/msg/Imu")

STILL = (0.0, 0.0, 0.0)
ALIGNED = (0.0, 0.0, 0.0, 1.0)


def stamps(node):
    return [seconds(message.header) for message in node.estimate.messages]


@pytest.mark.parametrize("qos", [BEST_EFFORT, 10], ids=["best_effort", "reliable"])
def test_either_kind_of_publisher_is_heard(load, qos):
    node = load(reliable=False, early=False)

    def feed():
        node.time += STEP
        node.send(MagSample(node.time, FIELD), ImuSample(node.time, STILL, ACCEL), qos=qos)
        heard = node.estimate.messages
        return heard and degrees_between(heard[-1].orientation, ATTITUDE) < 1.0

    node.ros.wait_for(feed)


def test_qos_overrides_reach_the_subscription(load):
    for reliable, expected in ((False, "BEST_EFFORT"), (True, "RELIABLE")):
        node = load(reliable=reliable)
        topic = node.topic("imu/data_raw")
        graph = node.ros.node.get_subscriptions_info_by_topic
        (found,) = node.ros.wait_for(lambda: graph(topic))  # noqa: B023
        assert found.qos_profile.reliability.name == expected


def test_silent_topics_are_named_as_resolved_with_the_likely_fix(load):
    """Four nodes share the one wait."""
    nothing = load(remap=["imu/data_raw:=elsewhere"], early=False)
    wrong_type, no_mag, stopped = load(early=False), load(early=False), load()
    torque = to_message(make_message, Torque(1.0, STILL))
    no_mag.hold_still(5, mag=False)
    stopped.hold_still(5)
    driver = nothing.ros.node.create_publisher(Imu, "/a_driver/imu", 1)
    wrong_type.publish("imu/data_raw", torque, subscribed=False)

    status = nothing.says(nothing.topic("elsewhere"), "nothing has arrived", "/a_driver/imu")
    assert status.level == DiagnosticStatus.WARN
    assert nothing.status("estimate")[0].message == "no attitude yet"
    wrong_type.says(wrong_type.topic("imu/data_raw"), "must carry sensor_msgs/msg/Imu")
    no_mag.says(no_mag.topic("imu/mag"), "no publisher", "set use_mag to false")
    stopped.says(stopped.topic("imu/data_raw"), "nothing has arrived", "it has a publisher")
    stopped.status("estimate", lambda status, _: status.level == DiagnosticStatus.STALE)
    assert stopped.log.count("imu/data_raw: nothing has arrived") == 1

    def recovered(status, _):
        stopped.hold_still(1)
        return status.level == DiagnosticStatus.OK

    stopped.status("imu/data_raw", recovered)
    nothing.ros.node.destroy_publisher(driver)


def test_diagnostics_give_each_sensors_counts_and_the_estimates_sigma_and_bias(load):
    node, random = load(), np.random.default_rng(0)
    for index, stamp in enumerate(100.0 + STEP * np.arange(400)):
        if index % 4 == 0:
            field = FIELD + random.normal(0.0, 3e-7, 3) if index % 40 else (math.nan,) * 3
            node.send(MagSample(stamp, field, frame="imu"))
        gyro = (0.01, -0.02, 0.03) + random.normal(0.0, 1e-3, 3)
        node.send(ImuSample(stamp, gyro, ACCEL + random.normal(0.0, 0.02, 3), frame="imu"))
    estimate, pose = node.answer(stamp), node.answer(stamp, node.pose)

    status, imu = node.status("imu/data_raw", lambda _, values: values["received"] == "400")
    assert (imu["accepted"], imu["rejected"], imu["rate (Hz)"]) == ("400", "0", "100")
    assert status.hardware_id == "imu"
    assert 0.0 <= float(imu["age (s)"]) < 60.0
    _, mag = node.status("imu/mag")
    assert (mag["received"], mag["accepted"], mag["rejected"]) == ("100", "90", "10")
    assert float(mag["rate (Hz)"]) == pytest.approx(25.0, rel=0.2)
    assert 0.0 < float(mag["innovation (chi2/dof)"]) < 10.0
    assert 0.0 < float(imu["innovation (chi2/dof)"]) < 10.0
    _, whole = node.status("estimate")
    bias = np.array(whole["gyro bias (rad/s)"].split(), float)
    sigma = np.array(whole["sigma about world x y z (deg)"].split(), float)
    assert bias == pytest.approx((0.01, -0.02, 0.03), abs=2e-3)
    assert bias == pytest.approx(xyz(estimate.gyro_bias), rel=1e-3)
    assert sigma == pytest.approx(np.degrees(np.sqrt(pose.pose.covariance[21::7])), rel=1e-3)
    node.says("imu/mag", "not finite")
    assert node.log.count("not finite") == 1


def test_the_estimators_notices_reach_the_log_and_diagnostics(load):
    apart, in_g, unmounted, looped = load(), load(), load(body_frame="base_link"), load()
    for stamp in 100.0 + STEP * np.arange(60):
        apart.send(MagSample(stamp - 5.0, FIELD), ImuSample(stamp, STILL, ACCEL))
        apart.answer(stamp)
        in_g.send(ImuSample(stamp, STILL, ACCEL / 9.81))
    unmounted.hold_still(5)
    looped.hold_still(100)
    looped.time = 100.0
    assert degrees_between(looped.hold_still(20, ATTITUDE.inv()).orientation, ATTITUDE.inv()) < 0.01

    apart.says(apart.topic("imu/mag"), "s behind", "synchronise")
    in_g.says(in_g.topic("imu/data_raw"), "set accel_unit to g")
    unmounted.says("imu/data_raw", "no transform joins 'imu' to 'base_link'", "/tf_static")
    looped.says("imu/data_raw", "time went back")


def test_repeated_and_wild_stamps_are_dropped_and_counted(load):
    node = load()
    node.hold_still(10)
    for stamp in (node.time, node.time - STEP, 2e9):
        node.send(ImuSample(stamp, STILL, ACCEL, frame="imu"))
    node.hold_still(10)
    assert stamps(node) == pytest.approx(100.0 + STEP * np.arange(1, 21))
    node.status("imu/data_raw", lambda _, values: values["rejected"] == "3")


def test_zero_stamps_become_the_time_of_arrival(load):
    node, alone, before = load(), load(), time.time()
    alone.send(ImuSample(0.0, STILL, ACCEL))
    for _ in range(10):
        node.send(MagSample(0.0, FIELD), ImuSample(0.0, STILL, ACCEL))
    node.ros.wait_for(lambda: len(node.estimate.messages) >= 10 and alone.estimate.messages)
    assert (np.diff([before, *stamps(node), time.time()]) > 0.0).all()
    assert before < stamps(alone)[0] < time.time()
    node.says("imu/data_raw", "stamps are zero")


def test_a_recording_may_start_at_time_zero(load):
    node, times = load(), STEP * np.arange(10)
    for stamp in times:
        node.send(MagSample(stamp, FIELD), ImuSample(stamp, STILL, ACCEL))
    assert degrees_between(node.answer(stamp).orientation, ATTITUDE) < 0.01
    assert stamps(node) == pytest.approx(times)
    assert "stamp" not in node.log


def test_use_sim_time_stamps_by_the_clock_topic_and_says_if_there_is_none(load):
    node = load(use_sim_time=True)
    node.says("/clock", "play with --clock")

    def feed():
        node.time += STEP
        node.publish("clock", Clock(clock=header(make_message, node.time, "").stamp))
        node.send(ImuSample(0.0, STILL, UP))
        return len(stamps(node)) >= 5 and stamps(node)[-1] > 100.0

    node.ros.wait_for(feed)
    assert max(stamps(node)) <= node.time + 1e-6


def test_a_body_that_already_has_a_parent_is_reported_with_the_fix(load):
    static, moving, unrelated = load(), load(), load()
    static.mount(Mounting("base_link", "imu", ALIGNED))

    def feed():
        for node, child in ((moving, "imu"), (unrelated, "imu_cover")):
            node.hold_still(1)
            node.publish(
                "tf", mountings_message(make_message, [Mounting("gimbal", child, ALIGNED)])
            )
        return "gimbal" in moving.log

    static.hold_still(5)
    moving.ros.wait_for(feed)
    static.says("tf_static", "'imu' already has the parent 'base_link'", "set body_frame")
    moving.says(moving.topic("tf"), "gives 'imu' the parent 'gimbal'", "set body_frame")
    assert "parent" not in unrelated.log
    assert static.set(body_frame="base_link").successful
    static.hold_still(1)
    assert static.answer(static.time, static.tf).child_frame_id == "base_link"
