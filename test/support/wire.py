"""ROS messages with no ROS, through rosbags."""

import pytest

from attitude_estimation.resources import shared_folder

typesys = pytest.importorskip("rosbags.typesys")

STORE = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
for path in shared_folder("msg").glob("*.msg"):
    name = f"attitude_estimation/msg/{path.stem}"
    STORE.register(typesys.get_types_from_msg(path.read_text("utf-8"), name))

deserialize = STORE.deserialize_cdr


def make(type_name, **fields):
    return STORE.types[type_name](**fields)


def serialize(message, little_endian=True):
    return bytes(STORE.serialize_cdr(message, message.__msgtype__, little_endian=little_endian))
