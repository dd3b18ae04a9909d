"""Message definitions for ``rosbags``, so that bags are read and written without ROS."""

from functools import cache
from typing import Any

from attitude_estimation.errors import require
from attitude_estimation.messages.topics import TF_TYPE
from attitude_estimation.resources import shared_folder


@cache
def typestore(ros1: bool = False) -> Any:
    """The standard messages and this package's. No distribution has changed those that we use."""
    typesys = require("rosbags.typesys", "Reading or writing a bag")
    store = typesys.get_typestore(typesys.Stores["ROS1_NOETIC" if ros1 else "ROS2_HUMBLE"])
    texts = {
        f"attitude_estimation/msg/{path.stem}": path.read_text(encoding="utf-8")
        for path in shared_folder("msg").glob("*.msg")
    }
    if TF_TYPE not in store.types:
        texts[TF_TYPE] = "geometry_msgs/TransformStamped[] transforms"
    for name, text in texts.items():
        store.register(typesys.get_types_from_msg(text, name))
    return store


def make_message(type_name: str, **fields: Any) -> Any:
    """The factory that ``messages.encode`` takes."""
    return typestore().types[type_name](**fields)
