"""Seeded, arbitrary messages on every input of the live node."""

import array
import math
import random
import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.component import FIELD, UP, degrees_between
from support.ros import seconds, xyz, xyzw
from support.tilted_imu import ATTITUDE

from attitude_estimation import measurements as m
from attitude_estimation.messages.encode import to_message
from attitude_estimation.messages.topics import INPUTS
from attitude_estimation.ros.interfaces.factory import make_message

serialize = pytest.importorskip("rclpy.serialization").serialize_message

FLOATS = (
    math.nan,
    math.inf,
    -math.inf,
    0.0,
    -1.0,
    1.0,
    5e-324,
    1e-160,
    1e-12,
    1e9,
    1e160,
    -1.7e308,
)
WORDS = ("", "imu", "/imu", "sun", "nadir", "magnetic_field", "itrs", "%s{0}", "é\n", "f" * 400)
SECONDS = (0, 1, -5, 2**31 - 1, -(2**31), 1_700_000_000)
GOOD_STEP = 0.04
SKY = Rotation.random(6, random_state=0).apply(UP) / UP[2]


def plausible(time, dice):
    """A valid measurement of any kind, which need not agree with the others."""
    turn = Rotation.random(random_state=dice.randrange(2**31))
    seen, count = turn.apply(SKY), dice.randrange(1, 7)
    names = [dice.choice(["", "", "sun", "magnetic_field", "nadir"]) for _ in range(count)]
    whole = dice.choice([None, np.zeros((3, 6))])
    return dice.choice(
        [
            *[m.ImuSample(time, turn.as_rotvec(), turn.apply(UP), frame="imu")] * 4,
            m.MagSample(time, turn.apply(FIELD), frame="imu"),
            m.VectorObservations(time, seen[:count], SKY[:count], 0.01, reference_names=names),
            m.Velocity(time, 10.0 * seen[0], frame=dice.choice(["imu", "map"])),
            m.Odometry(time, 10.0 * seen[0], 0.05),
            m.VectorObservations(time, seen, SKY, np.full(6, 0.01)),
            m.StarObservations(time, [32349, 30438, 69673], seen[:3], 1e-4),
            m.AngleObservations(time, np.eye(3), SKY[:3], seen.diagonal(), covariance=np.eye(3)),
            m.AngleObservations(time, SKY[::-1], SKY, np.sum(SKY[::-1] * seen, axis=1), 1e-4),
            m.GnssPhases(time, np.eye(3), range(6), SKY, seen.T / 0.1903, 0.01, integers=whole),
            m.QuaternionObservation(time, turn.as_quat(), 1e-4 * np.eye(3)),
            m.Position(time, 7e6 * seen[0]),
            m.Torque(time, seen[0]),
            m.WheelMomentum(time, seen[0]),
            m.Mounting("imu", dice.choice(["camera", "sun", "nadir"]), turn.as_quat()),
        ]
    )


def spoilt(value, dice, name=""):
    """A message or a field, with one part of it replaced."""
    if hasattr(value, "get_fields_and_field_types"):
        field = dice.choice(list(value.get_fields_and_field_types()))
        setattr(value, field, spoilt(getattr(value, field), dice, field))
    elif isinstance(value, list | array.array) and dice.random() < 0.5:
        return (value * 300)[: dice.choice([0, 1, len(value) // 2, len(value) + 1, 257])]
    elif isinstance(value, list | array.array | np.ndarray):
        for index in dice.sample(range(len(value)), min(len(value), dice.choice([1, 1, 9]))):
            value[index] = spoilt(value[index], dice)
    elif isinstance(value, float):
        return dice.choice(FLOATS)
    elif isinstance(value, str):
        return dice.choice(WORDS)
    elif isinstance(value, bool):
        return not value
    else:
        return dice.choice(SECONDS if name == "sec" else (0, 7, 2**31 - 1))
    return value


def arbitrary(time, dice):
    measurement = plausible(time, dice)
    message = to_message(make_message, measurement)
    for _ in range(dice.randrange(4)):
        spoilt(message, dice)
    data = serialize(message)
    if dice.random() < 0.1:  # what no serializer would write: cut short, or with a wild length
        at = 4 * dice.randrange(1, len(data) // 4)
        wild = struct.pack("<I", dice.choice([0, 2**20, 2**31, 2**32 - 1]))
        data = data[:at] + dice.choice([b"", wild + data[at + 4 :]])
    return INPUTS[type(measurement)].topic, data, type(message)


def assert_all_sound(node):
    both = [*node.imu.messages, *node.estimate.messages]
    quaternions = [
        *(message.transforms[0].transform.rotation for message in node.tf.messages),
        *(message.pose.pose.orientation for message in node.pose.messages),
        *(message.orientation for message in both),
    ]
    lengths = np.linalg.norm([xyzw(each) for each in quaternions], axis=1)
    np.testing.assert_allclose(lengths, 1.0, atol=1e-9)
    for covariances in (
        np.reshape([message.pose.covariance for message in node.pose.messages], (-1, 6, 6)),
        np.reshape([message.orientation_covariance for message in both], (-1, 3, 3)),
    ):
        root = np.linalg.cholesky(covariances)  # it reads the lower triangle alone
        mismatch = np.abs(root @ root.transpose(0, 2, 1) - covariances).max(axis=(1, 2))
        assert (mismatch <= 1e-12 * covariances.max(axis=(1, 2))).all()
    rates = [[*xyz(each.angular_velocity), *each.angular_velocity_covariance] for each in both]
    rest = [
        [*xyz(each.gyro_bias), *each.gyro_bias_covariance, each.chi2]
        for each in node.estimate.messages
    ]
    assert np.isfinite(rates).all()
    assert np.isfinite(rest).all()


def truth(time):
    """It tumbles: a body at rest cannot tell its heading from hard iron that rubbish taught."""
    return Rotation.from_rotvec([0.0, 0.0, 0.2 * time]) * Rotation.from_rotvec([0.35 * time, 0, 0])


def good_data(name, time):
    to_body = truth(time).inv()
    if name == "gnss":
        phases, whole = to_body.apply(SKY).T / 0.1903, np.zeros((3, 6))
        return (m.GnssPhases(time, np.eye(3), range(6), SKY, phases, 0.01, integers=whole),)
    rate = -(to_body * truth(time - GOOD_STEP)).as_rotvec() / GOOD_STEP
    accel, field = to_body.apply([UP, FIELD])
    return m.MagSample(time, field, frame="imu"), m.ImuSample(time, rate, accel, frame="imu")


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        *(("mekf", seed) for seed in range(3)),
        *((name, 3) for name in ("additive_ekf", "request", "quest", "angles_only", "gnss")),
    ],
)
def test_the_node_stays_sound_and_is_right_again_after_good_data(load, name, seed):
    node, dice = load(estimator=name), random.Random(seed)
    for _ in range(500):
        node.time += 0.01
        node.publish(*arbitrary(node.time, dice))
    for _ in range(14 if name == "mekf" else 4):  # its rivals must first win their contests
        for _ in range(150):  # longer than a solver holds off the IMU after a better sensor
            node.time += GOOD_STEP
            node.send(*good_data(name, node.time))
        estimate = node.answer(node.time)
    assert any(seconds(message.header) < 105.0 for message in node.estimate.messages)
    assert_all_sound(node)
    assert degrees_between(estimate.orientation, truth(node.time)) < 3.0


def test_arrays_past_the_limit_are_refused_and_the_long_ones_are_not_even_decoded(load):
    node = load()
    for count in (m.MAX_OBSERVATIONS + 1, 5000):
        rows = np.ones((count, 3))
        node.send(m.VectorObservations(100.0, rows, rows, 0.01))
    node.says("attitude/vectors", "refused a message of", "at most", "256 observations")
    node.says("attitude/vectors", "257", "256")
    assert degrees_between(node.hold_still(20).orientation, ATTITUDE) < 0.01
