"""rclpy's message classes, by the name of their type."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np


@cache
def message_class(type_name: str) -> Any:
    """The class of a name such as ``sensor_msgs/msg/Imu``."""
    module, _, name = type_name.rpartition("/")
    return getattr(import_module(module.replace("/", ".")), name)


def make_message(type_name: str, **fields: Any) -> Any:
    """The factory that ``messages.encode`` takes."""
    plain = {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in fields.items()
    }
    return message_class(type_name)(**plain)
