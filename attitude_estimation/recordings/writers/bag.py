"""Writing a ROS 2 bag as one MCAP file, with the message definitions inside it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from attitude_estimation.errors import InputError, require
from attitude_estimation.files import atomic_write
from attitude_estimation.measurements import Measurement, Mounting
from attitude_estimation.messages import encode
from attitude_estimation.messages.topics import INPUTS, TF_TYPE
from attitude_estimation.recordings.message_types import make_message, typestore
from attitude_estimation.recordings.recording import Truth

TRUTH_TOPIC = "attitude/truth"

_POSE_TYPE = "geometry_msgs/msg/PoseStamped"
_METADATA_VERSION = 8  # the last whose QoS profiles Humble can read


class BagWriter:
    def __init__(self, writer: Any, fixed_frame: str) -> None:
        self._writer = writer
        self._fixed_frame = fixed_frame
        self._connections: dict[str, Any] = {}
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
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                "/" + topic.lstrip("/"),
                type_name,
                typestore=typestore(),
                offered_qos_profiles=[_latched()] if topic == INPUTS[Mounting].topic else [],
            )
        time = round(min(max(arrival, 0.0), 2.0**32) * 1e9)
        self._writer.write(self._connections[topic], time, payload)


def _latched() -> Any:
    qos = require("rosbags.interfaces", "Writing a bag")
    unset = qos.QosTime(0, 0)
    return qos.Qos(
        history=qos.QosHistory.KEEP_LAST,
        depth=1,
        reliability=qos.QosReliability.RELIABLE,
        durability=qos.QosDurability.TRANSIENT_LOCAL,
        deadline=unset,
        lifespan=unset,
        liveliness=qos.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unset,
        avoid_ros_namespace_conventions=False,
    )


@contextmanager
def write_bag(
    path: str | Path, overwrite: bool = False, fixed_frame: str = "odom"
) -> Iterator[BagWriter]:
    """The file appears only if the block succeeds. ``fixed_frame`` is the truth's frame."""
    rosbag2 = require("rosbags.rosbag2", "Writing a bag")
    if Path(path).suffix.lower() != ".mcap":
        raise InputError(f"a bag's name must end in .mcap, unlike {path}")
    with atomic_write(path, overwrite) as scratch:
        folder = scratch.parent / "bag" / scratch.stem
        writer = rosbag2.Writer(
            folder, version=_METADATA_VERSION, storage_plugin=rosbag2.StoragePlugin.MCAP
        )
        writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
        with writer:
            yield BagWriter(writer, fixed_frame)
        (folder / f"{folder.name}.mcap").replace(scratch)
