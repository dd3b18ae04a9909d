"""Bags written by other libraries, for the readers' tests."""

from rosbags import rosbag1, rosbag2

from attitude_estimation.measurements import ImuSample, MagSample
from attitude_estimation.messages.encode import to_message
from attitude_estimation.recordings import open_recording
from attitude_estimation.recordings.message_types import make_message, typestore

START = 1_700_000_000


def imu_messages(count, imu="/imu/data_raw", mag="/imu/mag"):
    """(topic, time in ns, message) at 100 Hz. Each sample holds its own number."""
    for index in range(count):
        time, nanoseconds = START + index / 100, START * 10**9 + index * 10**7
        sample = ImuSample(time, (index * 1e-5, 0.0, 0.0), (0.0, 0.0, 9.8), frame="imu")
        yield imu, nanoseconds, to_message(make_message, sample)
        if mag:
            field = MagSample(time, (0.0, 2e-5, -4e-5), frame="imu")
            yield mag, nanoseconds + 1000, to_message(make_message, field)


def serialized(message):
    return bytes(typestore().serialize_cdr(message, message.__msgtype__))


def write_ros2(path, messages, storage="MCAP", compression="NONE"):
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    return _write(writer, messages, typestore(), serialized)


def write_ros1(path, messages, compression=None):
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 2**15
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])

    def convert(message):
        return typestore().cdr_to_ros1(serialized(message), message.__msgtype__)

    return _write(writer, messages, typestore(ros1=True), convert)


def _write(writer, messages, store, serialize):
    connections = {}
    with writer:
        for topic, time, message in messages:
            if topic not in connections:
                kind = message.__msgtype__
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], time, serialize(message))
    return writer.path


def read(path, **selection):
    """The recording, and all that it holds."""
    with open_recording(path, **selection) as recording:
        return recording, [item for _, item in recording]
