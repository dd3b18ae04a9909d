"""Writing a ROS 2 bag as one MCAP file, with the message definitions inside it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path

import numpy as np

from attitude_estimation.errors import InputError, require
from attitude_estimation.files import atomic_write
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import Measurement, Mounting
from attitude_estimation.messages import encode
from attitude_estimation.messages.topics import INPUTS, TF_TYPE
from attitude_estimation.recordings.message_types import make_message, typestore
from attitude_estimation.recordings.recording import Truth
from attitude_estimation.recordings.writers.mcap import McapWriter

TRUTH_TOPIC = "attitude/truth"

_POSE_TYPE = "geometry_msgs/msg/PoseStamped"
_METADATA_VERSION = 8  # the last whose QoS profiles Humble can read
_LATEST = 2.0**32  # s
_UNSET = {"sec": 0, "nsec": 0}
_LATCHED = {
    **{"history": 1, "depth": 1, "reliability": 1, "durability": 1, "liveliness": 1},
    **{name: dict(_UNSET) for name in ("deadline", "lifespan", "liveliness_lease_duration")},
    "avoid_ros_namespace_conventions": False,
}
"""In rmw's numbers: keep the last one, reliable, transient local, automatic."""


class BagWriter:
    def __init__(self, writer: McapWriter, fixed_frame: str) -> None:
        self._writer = writer
        self._fixed_frame = fixed_frame
        self._channels: dict[str, tuple[int, str]] = {}
        self._mountings: dict[str, Mounting] = {}

    def add(self, arrival: float, item: Measurement | Truth) -> None:
        """A measurement on the node's topic for it, or the truth."""
        if isinstance(item, Mounting):
            # A latched topic keeps only its last message, so each holds all the mountings.
            self._mountings[item.child] = item
            topic, type_name = INPUTS[Mounting].topic, TF_TYPE
            message = encode.mountings_message(make_message, self._mountings.values(), arrival)
        elif isinstance(item, Truth):
            topic, type_name = TRUTH_TOPIC, _POSE_TYPE
            frame = self._fixed_frame
            message = encode.pose_stamped(make_message, item.time, frame, item.quaternion)
        else:
            topic, type_name = INPUTS[type(item)].topic, INPUTS[type(item)].type_name
            message = encode.to_message(make_message, item)
        self.write(topic, type_name, arrival, typestore().serialize_cdr(message, type_name))

    def write(self, topic: str, type_name: str, arrival: float, payload: bytes) -> None:
        """A message that is already serialized."""
        time = round(min(max(arrival, 0.0), _LATEST) * 1e9)
        self._writer.write(self._channel(topic, type_name), time, payload)

    def write_many(self, arrivals: Array, topics: Sequence[tuple[str, str, Array]]) -> None:
        """For each topic: its name, its type, and the bytes (n, length) of a message each time."""
        times = np.rint(arrivals.clip(0.0, _LATEST) * 1e9).astype(np.int64)
        self._writer.write_many(times, [(self._channel(*topic[:2]), topic[2]) for topic in topics])

    def _channel(self, topic: str, type_name: str) -> int:
        if topic not in self._channels:
            definition, _ = typestore().generate_msgdef(type_name, ros_version=2)
            metadata = {"offered_qos_profiles": _offered_qos(topic)}
            channel = self._writer.add_channel(_absolute(topic), type_name, definition, metadata)
            self._channels[topic] = channel, type_name
        return self._channels[topic][0]

    def finish(self, file_name: str) -> None:
        """End the file with what rosbag2 keeps in a folder's metadata.yaml."""
        first, last = self._writer.flush()
        extent = {
            "starting_time": {"nanoseconds_since_epoch": first},
            "duration": {"nanoseconds": last - first},
            "message_count": self._writer.counts.total(),
        }
        topics = [
            {
                "topic_metadata": {
                    "name": _absolute(topic),
                    "type": type_name,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": _offered_qos(topic),
                    "type_description_hash": typestore().hash_rihs01(type_name),
                },
                "message_count": self._writer.counts[channel],
            }
            for topic, (channel, type_name) in self._channels.items()
        ]
        metadata = {
            "version": _METADATA_VERSION,
            "storage_identifier": "mcap",
            **extent,
            "topics_with_message_count": topics,
            **dict.fromkeys(("compression_format", "compression_mode", "ros_distro"), ""),
            "relative_file_paths": [file_name],
            "files": [{"path": file_name, **deepcopy(extent)}],  # or YAML would write aliases
            "custom_data": None,
        }
        self._writer.finish("rosbag2", {"serialized_metadata": _as_yaml(metadata)})


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _as_yaml(value: object) -> str:
    return str(require("yaml", "Writing a bag", "PyYAML").safe_dump(value))


def _offered_qos(topic: str) -> str:
    return _as_yaml([_LATCHED]) if topic == INPUTS[Mounting].topic else ""


@contextmanager
def write_bag(
    path: str | Path, overwrite: bool = False, fixed_frame: str = "odom"
) -> Iterator[BagWriter]:
    """The file appears only if the block succeeds. ``fixed_frame`` is the truth's frame."""
    typestore()  # which says at once if its library is missing
    if Path(path).suffix.lower() != ".mcap":
        raise InputError(f"a bag's name must end in .mcap, unlike {path}")
    with atomic_write(path, overwrite) as scratch, scratch.open("wb") as file:
        bag = BagWriter(McapWriter(file, "ros2", "attitude_estimation"), fixed_frame)
        yield bag
        bag.finish(scratch.name)
