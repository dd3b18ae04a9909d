"""Notice inputs that never started, or that stopped."""

import time

from rclpy.node import Node

from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.health import Health
from attitude_estimation.measurements import SOURCES, ImuSample, MagSample, Mounting, Torque
from attitude_estimation.messages.topics import IMU, INPUTS, Input
from attitude_estimation.ros.node.diagnostics import Diagnostics

PATIENCE = 3.0
"""Seconds of silence that are reported; or five of the sensor's periods, if that is longer."""

_HELD = (SOURCES[Mounting], SOURCES[Torque])  # these count until the next, however late


class SilenceWatch:
    def __init__(self, node: Node, diagnostics: Diagnostics) -> None:
        self._node, self._diagnostics = node, diagnostics
        self._start = time.monotonic()

    def check(self, config: Config, health: Health) -> None:
        arrivals, now = self._diagnostics.arrivals, time.monotonic()
        heard = arrivals.keys() - _HELD
        expected = heard or {SOURCES[ImuSample]}
        if not config.use_mag:
            expected = expected - {SOURCES[MagSample]}
        elif heard == {SOURCES[ImuSample]}:
            expected = {*heard, SOURCES[MagSample]}
        for entry in INPUTS.values():
            periods = [item.period for key, item in health.sensors.items() if key[0] == entry.topic]
            patience = max([PATIENCE, *(5 * period for period in periods if period > 0.0)])
            silence = now - arrivals.get(entry.topic, self._start)
            if entry.topic in expected and silence > patience:
                text = f"nothing has arrived for {silence:.0f} s; {self._advice(entry)}"
                self._diagnostics.say(entry.topic, "silent", text)
            else:
                self._diagnostics.clear(entry.topic, "silent")

    def _advice(self, entry: Input) -> str:
        node, topic = self._node, self._diagnostics.resolved[entry.topic]
        types = {publisher.topic_type for publisher in node.get_publishers_info_by_topic(topic)}
        if entry.type_name in types:
            advice = "it has a publisher, so check the driver, the link and any qos_overrides"
        elif types:
            advice = f"it must carry {entry.type_name}, not {min(types)}"
        else:
            advice = f"it has no publisher, so start the driver or remap {entry.topic}"
            others = [
                name
                for name, types_there in node.get_topic_names_and_types()
                if entry.type_name in types_there
                and name != node.resolve_topic_name(IMU.topic)
                and node.count_publishers(name)
            ]
            if others:
                advice += f" (-r {entry.topic}:={min(others)}?)"
        return advice + (", or set use_mag to false" if entry.kind is MagSample else "")
