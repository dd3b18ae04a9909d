"""What the live node publishes, heard in another process and checked with SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from scipy.stats import chi2
from support.component import FIELD, STEP, UP, degrees_between, rotation_of
from support.ros import seconds, xyz
from support.tilted_imu import ATTITUDE

from attitude_estimation import measurements as m
from attitude_estimation.estimates import Status
from attitude_estimation.estimator.registry import ESTIMATORS
from attitude_estimation.messages import topics
from attitude_estimation.messages.encode import to_message
from attitude_estimation.ros.interfaces.factory import make_message

FROM_ENU = {
    "enu": Rotation.identity(),
    "ned": Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]),
    "nwu": Rotation.from_matrix([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]),
}
SKY = np.array([[0.6, 0.0, 0.8], [0.0, 0.6, 0.8], [-0.8, 0.0, 0.6], [0.0, -0.8, 0.6]])


def pose_covariance(message):
    return message.pose.covariance.reshape(6, 6)[3:, 3:]


def sighting(name, time, attitude):
    """Noise-free measurements of the kind that this estimator is for."""
    body = attitude.inv().apply(SKY)
    if name == "gnss":
        whole = np.arange(12).reshape(3, 4)
        phases = body.T / 0.1903 + whole
        return m.GnssPhases(time, np.eye(3), np.arange(4), SKY, phases, 0.01, integers=whole)
    if name == "angles_only":
        axes, references = np.tile(np.eye(3), (4, 1)), SKY.repeat(3, axis=0)
        return m.AngleObservations(time, axes, references, body.ravel(), 1e-6)
    return m.VectorObservations(time, body, SKY, 1e-3)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_each_estimator_puts_the_right_attitude_on_tf(load, name):
    node, truth = load(estimator=name), Rotation.from_euler("xyz", [2.5, -0.7, 1.9])
    times = 100.0 + 0.1 * np.arange(5)
    node.send(*(sighting(name, time, truth) for time in times))
    transform = node.answer(times[-1], node.tf)
    assert (transform.header.frame_id, transform.child_frame_id) == ("odom", "base_link")
    assert degrees_between(transform.transform.rotation, truth) < 1e-3
    assert f"with {name}" in node.log


def test_each_estimator_can_be_chosen_while_an_imu_runs(load):
    node = load()
    for name in sorted(ESTIMATORS.keys() - {"gnss"}):
        assert node.set(estimator=name).successful
        node.hold_still(10)
        heard = node.answer(node.time, node.tf).transform.rotation
        assert degrees_between(heard, ATTITUDE) < 0.5, name


def test_each_sample_is_answered_once_on_each_topic_at_its_exact_stamp(load):
    node, stamps = load(), [(1_700_000_000, 3_333_337 * count) for count in range(1, 101)]
    message = to_message(make_message, m.ImuSample(0.0, (0.1, 0.2, 0.3), UP, frame="/imu"))
    for message.header.stamp.sec, message.header.stamp.nanosec in stamps:  # noqa: B020
        node.publish("imu/data_raw", message)
    for listener in (node.tf, node.imu, node.pose, node.estimate):
        node.answer(seconds(message.header), listener)
        heard = [item.transforms[0] if listener is node.tf else item for item in listener.messages]
        assert [(item.header.stamp.sec, item.header.stamp.nanosec) for item in heard] == stamps
    assert node.tf.messages[-1].transforms[0].child_frame_id == "imu"
    assert xyz(node.imu.messages[-1].angular_velocity) == [0.1, 0.2, 0.3]


def test_with_no_magnetometer_a_turned_body_is_unsure_about_the_worlds_vertical(load):
    node, on_its_side = load(use_mag=False), Rotation.from_euler("x", 90, degrees=True)
    estimate = node.hold_still(200, on_its_side, mag=False)
    assert estimate.status & Status.HEADING_UNOBSERVED
    assert degrees_between(estimate.orientation, on_its_side) < 0.01
    assert list(estimate.orientation_covariance[::4] > 1.0) == [False, True, False]
    for covariance in (
        pose_covariance(node.answer(node.time, node.pose)),
        node.answer(node.time, node.imu).orientation_covariance.reshape(3, 3),
    ):
        assert list(covariance.diagonal() > 1.0) == [False, False, True]


def test_the_covariance_fits_a_turned_bodys_actual_errors_about_world_axes(load):
    """Two stars close together leave one axis twenty times as uncertain as the others."""
    node, count, sigma = load(estimator="quest"), 190, 1e-4
    truth, random = Rotation.from_euler("xyz", [1.2, -0.6, 2.0]), np.random.default_rng(0)
    stars = Rotation.from_euler("z", [[0.05], [-0.05]]).apply([1.0, 0.0, 0.0])
    for time in 100.0 + np.arange(count):
        seen = truth.inv().apply(stars) + random.normal(0.0, sigma, (2, 3))
        node.send(m.VectorObservations(time, seen, stars, sigma))
    for listener in (node.pose, node.imu, node.estimate):
        node.answer(time, listener)
    heard = Rotation.concatenate([rotation_of(item.orientation) for item in node.imu.messages])
    about_world, about_body = (truth * heard.inv()).as_rotvec(), (heard.inv() * truth).as_rotvec()

    def nees(errors, covariances):
        inverses = np.linalg.inv(np.reshape(covariances, (count, 3, 3)))
        return np.einsum("ni,nij,nj", errors, inverses, errors)

    low, high = chi2.interval(0.99, 3 * count)
    in_pose = [pose_covariance(item) for item in node.pose.messages]
    in_imu = [item.orientation_covariance for item in node.imu.messages]
    in_estimate = [item.orientation_covariance for item in node.estimate.messages]
    assert low < nees(about_world, in_pose) < high
    assert low < nees(about_world, in_imu) < high
    assert low < nees(about_body, in_estimate) < high
    assert nees(about_body, in_pose) > 10 * high


@pytest.mark.parametrize("world", FROM_ENU)
@pytest.mark.parametrize("reverse", [False, True])
def test_every_output_follows_one_convention(load, world, reverse):
    turn = Rotation.from_euler("z", 0.5 - 0.2) * FROM_ENU[world]
    expected, plain = turn * ATTITUDE, load()
    node = load(
        **{"world_frame": world, "yaw_offset": 0.5, "declination": 0.2, "fixed_frame": "map"},
        **{"reverse_tf": reverse, "publish_debug_topics": True, "remove_gravity_vector": True},
    )
    filtered, raw, markers = map(node.listen, (topics.RPY_FILTERED, topics.RPY_RAW, topics.MARKERS))
    plain.hold_still(20)
    estimate = node.hold_still(20)
    tf, imu, pose = (node.answer(node.time, each) for each in (node.tf, node.imu, node.pose))

    assert (tf.header.frame_id, tf.child_frame_id) == ("map", "imu")[:: -1 if reverse else 1]
    assert (pose.header.frame_id, estimate.header.frame_id) == ("map", "map")
    assert degrees_between(tf.transform.rotation, expected.inv() if reverse else expected) < 1e-3
    for quaternion in (imu.orientation, pose.pose.pose.orientation, estimate.orientation):
        assert degrees_between(quaternion, expected) < 1e-3
    assert_allclose(xyz(imu.linear_acceleration), 0.0, atol=1e-4)

    in_enu = pose_covariance(plain.answer(plain.time, plain.pose))
    turned = turn.as_matrix() @ in_enu @ turn.as_matrix().T
    for covariance in (pose_covariance(pose), imu.orientation_covariance.reshape(3, 3)):
        assert_allclose(covariance, turned, atol=1e-3 * in_enu.max())

    node.ros.wait_for(lambda: node.hold_still(1) and filtered.messages and raw.messages)
    for listener in (filtered, raw):
        assert_allclose(xyz(listener.messages[-1].vector), expected.as_euler("xyz"), atol=1e-4)
    if not reverse:
        drawn = node.ros.wait_for(lambda: markers.messages)[-1].markers
        tips = {marker.ns: np.array(xyz(marker.points[-1])) for marker in drawn if marker.points}
        assert {marker.header.frame_id for marker in drawn} == {"map"}
        assert degrees_between(drawn[1].pose.orientation, expected) < 1e-3
        for name, direction in (("gravity", UP), ("magnetic_field", FIELD)):
            unit = turn.apply(direction) / np.linalg.norm(direction)
            for tip in (tips[f"measured {name}"], tips[f"predicted {name}"]):
                assert_allclose(tip / np.linalg.norm(tip), unit, atol=1e-3)


def test_sensors_mounted_askew_are_turned_through_tf_static(load):
    node = load(body_frame="base_link")
    mast, imu, mag = Rotation.random(3, random_state=1)
    node.mount(
        m.Mounting("base_link", "/mast", mast.as_quat()),
        m.Mounting("mast", "imu", imu.as_quat()),
        m.Mounting("base_link", "mag", mag.as_quat()),
    )
    accel, field = (ATTITUDE * mast * imu).inv().apply(UP), (ATTITUDE * mag).inv().apply(FIELD)
    for time in 100.0 + STEP * np.arange(30):
        node.send(m.MagSample(time, field, frame="mag"))
        node.send(m.ImuSample(time, np.zeros(3), accel, frame="/imu"))
    transform, passed_on = node.answer(time, node.tf), node.answer(time, node.imu)
    assert transform.child_frame_id == "base_link"
    assert degrees_between(transform.transform.rotation, ATTITUDE) < 1e-3
    assert passed_on.header.frame_id == "/imu"
    assert degrees_between(passed_on.orientation, ATTITUDE * mast * imu) < 1e-3
    assert "no transform" not in node.log


def test_robot_localization_never_reads_a_variance_of_zero(load):
    node = load(imu_covariance_axes="rpy")
    node.hold_still(300)  # noise-free, and with all the input's covariances zero
    imu, pose = node.answer(node.time, node.imu), node.answer(node.time, node.pose)
    for name in ("orientation", "angular_velocity", "linear_acceleration"):
        assert np.linalg.eigvalsh(getattr(imu, f"{name}_covariance").reshape(3, 3)).min() > 1e-9
    assert np.linalg.eigvalsh(pose.pose.covariance.reshape(6, 6)).min() > 1e-9


def test_a_field_marked_absent_is_ignored_and_passed_on_as_absent(load):
    node = load()
    node.hold_still()
    message = to_message(make_message, m.ImuSample(node.time + STEP, np.zeros(3), frame="imu"))
    message.linear_acceleration.x = 500.0
    node.publish("imu/data_raw", message)
    imu = node.answer(node.time + STEP, node.imu)
    assert imu.linear_acceleration_covariance[0] == -1.0
    assert degrees_between(imu.orientation, ATTITUDE) < 1e-3


def test_publish_tf_false_leaves_tf_alone(load):
    node = load(publish_tf=False)
    node.hold_still(10)
    assert node.set(publish_tf=True).successful
    node.hold_still(1)
    node.answer(node.time, node.tf)
    assert len(node.tf.messages) == 1
