"""Reading and writing in bulk gives what a message or a number at a time gives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings, strategies as st
from support.bags import START, imu_messages, write_ros1, write_ros2
from support.rig import Run, record

import attitude_estimation as ae
from attitude_estimation.chunks import Chunk
from attitude_estimation.messages.encode import to_message
from attitude_estimation.messages.outputs import OutputEncoder
from attitude_estimation.messages.stamps import to_stamp, to_stamps
from attitude_estimation.recordings import open_recording
from attitude_estimation.recordings.message_types import make_message
from attitude_estimation.recordings.portions import in_pieces
from attitude_estimation.recordings.writers.number_text import format_table

FORMATS = ["%r", "%.12f", "%.9f", "%.9g", "%.7g", "%.1g", "%.0f"]
awkward = st.builds(
    lambda digits, power, nudge: float(
        np.nextafter(digits * 10.0**power, nudge) if nudge else digits * 10.0**power
    ),
    st.sampled_from([1.0, -1.0, 0.5, 2.5, 9.9999995, 9.999999995, 1.2345675, 1.0000000005]),
    st.integers(-45, 14),
    st.sampled_from([0.0, np.inf, -np.inf]),
)


def by_python(table, ending):
    return "".join(",".join(FORMATS) % tuple(row) + ending for row in table.tolist())


@settings(max_examples=300)
@given(st.lists(st.floats() | st.floats(-4.0, 4.0) | awkward, min_size=1, max_size=9))
@example([0.0, -0.0, np.nan, -np.nan, np.inf, -1e-300, 1e300, 63.0, 1e-4, 9.99999999e-5])
def test_numbers_are_written_as_python_writes_them(numbers):
    table = np.repeat(numbers, len(FORMATS)).reshape(-1, len(FORMATS))
    assert format_table(table, FORMATS, ",100%\n") == by_python(table, ",100%\n")


def test_so_are_many_of_every_size():
    random = np.random.default_rng(0)
    table = random.normal(size=(20_000, 7)) * 10.0 ** random.integers(-20, 4, (20_000, 7))
    assert format_table(table, FORMATS, "\n") == by_python(table, "\n")


def varied_messages():
    """Long runs that are alike, with absent readings, a change of frame and a mounting."""
    for index, (topic, time, _) in enumerate(imu_messages(300)):
        stamp, frame = START + index / 200, "imu" if index < 450 else "elsewhere"
        values, variance = None if index % 7 < 2 else (index, -1.5, 2.0), index * 1e-6
        sample = ae.MagSample(stamp, values, frame=frame + "_mag", variance=variance)
        if topic != "/imu/mag":
            accel = (1.0, 2.0, index) if index % 5 else None
            sample = ae.ImuSample(stamp, values, accel, frame=frame, gyro_variance=variance)
            sample = replace(sample, accel_variance=2 * variance)
        yield topic, time, to_message(make_message, sample)
        if index == 100:
            yield (
                "/tf_static",
                time + 1,
                to_message(make_message, ae.Mounting("a", "b", (0, 0, 0, 1))),
            )


def singly(entries):
    for arrival, item in entries:
        yield from item.messages() if isinstance(item, Chunk) else [(arrival, item)]


@pytest.mark.parametrize("units", [{}, {"gyro": "deg/s", "accel": "g", "mag": "uT"}])
@pytest.mark.parametrize(
    "write",
    [
        write_ros1,
        write_ros2,
        lambda *arguments: write_ros2(*arguments, "SQLITE3", "MESSAGE"),
    ],
)
def test_portions_hold_the_messages_of_the_bag(tmp_path, write, units):
    path = write(tmp_path / ("in.bag" if write is write_ros1 else "in"), varied_messages())
    with open_recording(path, units=units) as recording:
        expected = list(recording)
        entries = [entry for portion in recording.portions(128) for entry in portion.entries]
    assert len(expected) == 601
    assert len(entries) < 30
    assert list(singly(entries)) == expected
    pieces = [list(singly(piece)) for piece in in_pieces(entries, 50)]
    assert pieces == [expected[start : start + 50] for start in range(0, 601, 50)]


@given(st.lists(st.floats(-1e12, 1e12) | st.floats(0.999999999, 1.0), min_size=1))
def test_stamps_in_bulk_are_those_made_singly(times):
    assert to_stamps(np.array(times)).tolist() == [list(to_stamp(time)) for time in times]


@pytest.mark.parametrize("reverse_tf", [False, True])
def test_outputs_in_bulk_are_the_bytes_that_the_node_sends(reverse_tf):
    estimates = Run(record(duration=1.0).messages()).estimates
    encoder = OutputEncoder(ae.Config(reverse_tf=reverse_tf), "base")
    stamps = to_stamps(np.array([estimate.time for estimate in estimates]))
    rows = np.array([estimate._row for estimate in estimates])
    for one, many in (
        (encoder.tf, encoder.many_tf),
        (encoder.pose, encoder.many_poses),
        (encoder.estimate, encoder.many_estimates),
    ):
        assert list(map(bytes, many(stamps, rows))) == [
            one(to_stamp(each.time), each) for each in estimates
        ]
