"""Measurements through rosbags' serializer, which shares no code with ours."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support.wire import deserialize, make, serialize

from attitude_estimation import measurements as m
from attitude_estimation.errors import InputError
from attitude_estimation.messages import cdr
from attitude_estimation.messages.decode import to_measurement, to_mountings
from attitude_estimation.messages.encode import to_message
from attitude_estimation.messages.stamps import to_seconds, to_stamp
from attitude_estimation.messages.topics import INPUTS, VECTOR_TYPE

ROWS = np.arange(6.0).reshape(2, 3)
TIME = 1_700_000_000.25
EXAMPLES = [
    m.ImuSample(TIME, (1, 2, 3), (4, 5, 6), frame="imu", gyro_variance=0.5, accel_variance=2),
    m.ImuSample(TIME, None, (4, 5, 6)),
    m.ImuSample(TIME, (1, 2, 3), None),
    m.MagSample(TIME, (1, 2, 3), frame="mag", variance=0.25),
    m.MagSample(TIME, None),
    m.Acceleration(TIME, None, (4, 5, 6), frame="accel"),
    m.Velocity(TIME, (1, 2, 3), (0.5, 0, 1000), frame="map"),
    m.Odometry(TIME, (1, 0, 0), (0.25, 0.5, 2), frame="base_link"),
    m.VectorObservations(TIME, ROWS, -ROWS, [0.1, 0.2], frame="a"),
    m.VectorObservations(TIME, ROWS, None, 0.1, reference_names=("sun", "nadir")),
    m.StarObservations(TIME, [7, 9], ROWS, 1e-4),
    m.StarObservations(TIME, [7, 9], None, 1e-4, focal_plane=ROWS[:, :2]),
    m.AngleObservations(TIME, ROWS, -ROWS, [0.5, 0.6], 0.01),
    m.AngleObservations(TIME, ROWS, -ROWS, [0.5, 0.6], covariance=[[2, 1], [1, 3]]),
    m.GnssPhases(TIME, ROWS, [3, 5, 8], np.eye(3), ROWS, 0.01),
    m.GnssPhases(
        *(TIME, ROWS, [3, 5, 8], np.eye(3), ROWS, ROWS + 1),
        **{"wavelength": 0.24, "integers": -ROWS, "locked": ROWS > 1, "slipped": ROWS > 4},
    ),
    m.QuaternionObservation(TIME, (0, 0.6, 0, 0.8), np.diag([1.0, 2, 3]), frame="tracker"),
    m.Position(TIME, (7e6, 1, 2), frame="itrs"),
    m.Torque(TIME, (1, 2, 3)),
    m.WheelMomentum(TIME, (1, 2, 3)),
    m.Mounting("base", "imu", (0, 0.6, 0, 0.8)),
]


def round_trip(measurement):
    entry = INPUTS[type(measurement)]
    message = deserialize(serialize(to_message(make, measurement)), entry.type_name)
    if entry.kind is m.Mounting:
        return to_mountings(message)[0]
    return to_measurement(entry.type_name, message, entry.kind)


def assert_same(actual, expected):
    assert type(actual) is type(expected)
    for name in (field.name for field in dataclasses.fields(expected)):
        assert np.shape(getattr(actual, name)) == np.shape(getattr(expected, name)), name
        np.testing.assert_array_equal(getattr(actual, name), getattr(expected, name), name)


def test_every_source_has_a_topic_and_an_example():
    assert set(INPUTS) == set(m.SOURCES) == {type(example) for example in EXAMPLES}


@pytest.mark.parametrize("measurement", EXAMPLES, ids=lambda item: type(item).__name__)
def test_a_measurement_survives_the_wire(measurement):
    assert_same(round_trip(measurement), measurement)


@given(st.text(st.characters(codec="utf-8", min_codepoint=1), max_size=20), st.booleans())
def test_quick_decoding_agrees_at_any_alignment_and_byte_order(frame, little_endian):
    for example, decode in ((EXAMPLES[0], cdr.decode_imu), (EXAMPLES[3], cdr.decode_mag)):
        sample = dataclasses.replace(example, frame=frame)
        data = serialize(to_message(make, sample), little_endian)
        assert_same(decode(data), sample)
        assert_same(decode(memoryview(data)), sample)
        assert cdr.read_stamp(data) == (1_700_000_000, 250_000_000)


@given(st.integers(0, 300))
def test_a_message_cut_short_is_refused(length):
    with pytest.raises(InputError, match="cut short"):
        cdr.decode_imu(serialize(to_message(make, EXAMPLES[0]))[:length])


def test_arrays_that_do_not_fit_are_left_for_the_estimator_to_refuse():
    example = next(each for each in EXAMPLES if hasattr(each, "phases"))
    assert round_trip(dataclasses.replace(example, phases=np.ones(5))).phases.shape == (5,)


def test_a_vector_alone_does_not_say_what_it_is():
    with pytest.raises(InputError, match="one kind"):
        to_measurement(VECTOR_TYPE, to_message(make, m.Torque(TIME, (1, 2, 3))))


@pytest.mark.parametrize(("name", "frame"), [("", "gcrs"), ("/earth", "itrs"), ("GCRS", "gcrs")])
def test_names_of_a_positions_frame(name, frame):
    assert round_trip(m.Position(TIME, (7e6, 0, 0), frame=name)).frame == frame


def test_the_largest_allowed_messages_are_within_the_byte_limits():
    n, frame = m.MAX_OBSERVATIONS, "f" * 1000
    rows, ones, names = np.ones((n, 3)), np.ones(n), ["magnetic_field"] * n
    named = {"reference_names": names, "frame": frame}
    flags = {"integers": ones, "locked": ones, "slipped": ones, "frame": frame}
    for measurement in (
        m.VectorObservations(TIME, rows, rows, ones, **named),
        m.StarObservations(TIME, ones, rows, ones, focal_plane=rows[:, :2], frame=frame),
        m.AngleObservations(TIME, rows, rows, ones, ones, covariance=np.eye(n), **named),
        m.GnssPhases(TIME, rows[:1], ones, rows, ones, ones, **flags),
    ):
        assert len(serialize(to_message(make, measurement))) <= INPUTS[type(measurement)].max_bytes


@given(st.floats(allow_nan=False))
def test_any_time_gives_a_valid_stamp(time):
    sec, nanosec = to_stamp(time)
    assert -(2**31) <= sec < 2**31
    assert 0 <= nanosec < 10**9
    if abs(time) < 2e9:
        assert to_seconds(sec, nanosec) == pytest.approx(time, abs=1e-9, rel=1e-15)
