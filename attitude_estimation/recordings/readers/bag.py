"""ROS 1 and ROS 2 bags, as measurements."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.measurements import ImuSample, MagSample, Mounting
from attitude_estimation.messages import cdr
from attitude_estimation.messages.decode import to_measurement, to_mountings
from attitude_estimation.messages.stamps import to_seconds
from attitude_estimation.messages.topics import IMU_TYPE, MAG_TYPE, TF_TYPE, VECTOR_TYPE
from attitude_estimation.recordings.message_types import typestore
from attitude_estimation.recordings.readers.storage.base import Channel, decompress
from attitude_estimation.recordings.readers.storage.files import ZSTD_MAGIC, open_storages
from attitude_estimation.recordings.readers.topic_choice import (
    ATTITUDE_FIELDS,
    INPUT_NAMES,
    choose_inputs,
    choose_truth,
    listing,
)
from attitude_estimation.recordings.recording import Item, Recording, Selection, Truth

Decoder = Callable[[bytes], Any]
"""Gives an item, or a list of them. Raises ``InputError`` for a payload that it cannot read."""

_QUICK_DECODERS: dict[str, Decoder] = {IMU_TYPE: cdr.decode_imu, MAG_TYPE: cdr.decode_mag}


class BagRecording(Recording):
    def __init__(self, path: Path, selection: Selection) -> None:
        super().__init__(path)
        self._done = 0
        with self.resources as resources:  # closed here only if the choice fails
            self._storages = open_storages(path, self.warn, resources)
            self._choose(selection)
            self.resources = resources.pop_all()

    def _choose(self, selection: Selection) -> None:
        counts = sum((storage.counts for storage in self._storages), Counter[Channel]())
        channels = sorted(counts)
        self._inputs = choose_inputs(channels, selection.topics, selection.inputs)
        if not selection.only_truth and set(self._inputs.values()) <= {Mounting}:
            damage = "".join(f" ({warning})" for warning in self.warnings)
            need = "to estimate from" if ImuSample in selection.inputs else "of a magnetometer"
            raise InputError(f"no topic {need}; it has {listing(channels)}{damage}")
        topic, _, self._truth_frame = selection.truth.partition(":")
        self._truth = choose_truth(channels, topic, required=selection.only_truth)
        self.kinds.update(self._inputs.values())
        roles = [(INPUT_NAMES[kind], channel) for channel, kind in self._inputs.items()]
        if self._truth:
            if self._truth.type_name == TF_TYPE and not self._truth_frame:
                raise InputError(f"name the frame that is the truth, as {topic}:CHILD_FRAME")
            self.kinds.add(Truth)
            roles.append(("truth", self._truth))
        self.choices += [f"{name}: {c.topic} ({counts[c]} messages)" for name, c in roles]
        used = {channel for _, channel in roles}
        self._total = sum(counts[channel] for channel in used)
        unused = [channel.topic for channel in channels if channel not in used]
        if unused and ImuSample in selection.inputs:
            more = f" and {len(unused) - 8} more" if len(unused) > 8 else ""
            self.choices.append(f"unused: {', '.join(unused[:8])}{more}")

    def progress(self) -> float:
        return min(self._done / self._total, 1.0)

    def _read(self) -> Iterator[Item]:
        self._done = 0
        channels = {*self._inputs, *([self._truth] if self._truth else [])}
        unreadable: Counter[str] = Counter()
        for storage in self._storages:
            tags = {c: (c.topic, self._decoder(c, storage.is_ros1)) for c in channels}
            is_ros2 = not storage.is_ros1
            for time, (topic, decode), payload in storage.messages(tags):
                self._done += 1
                if is_ros2 and payload[:4] == ZSTD_MAGIC:
                    payload = decompress(payload, "zstd")
                try:
                    item = decode(payload)
                except InputError:
                    unreadable[topic] += 1
                    continue
                if type(item) is list:
                    yield from ((time / 1e9, each) for each in item)
                else:
                    yield time / 1e9, item
        for topic, count in unreadable.items():
            self.warn(f"skipped {count} messages on {topic} that do not match their type")

    def _decoder(self, channel: Channel, ros1: bool) -> Decoder:
        kind, type_name = self._inputs.get(channel), channel.type_name
        is_truth = channel == self._truth
        if not ros1 and not is_truth and type_name in _QUICK_DECODERS:
            return _QUICK_DECODERS[type_name]
        store = typestore(ros1)
        deserialize = store.deserialize_ros1 if ros1 else store.deserialize_cdr

        def decode(payload: bytes) -> list[Any]:
            try:
                message = deserialize(payload, type_name)
            except Exception as error:  # its generated code fails in many ways
                raise InputError(str(error)) from error
            items = _measurements(message, type_name, kind) if kind else []
            return items + _truths(message, type_name, self._truth_frame) if is_truth else items

        return decode


def _stamp(message: Any) -> float:
    return to_seconds(message.header.stamp.sec, message.header.stamp.nanosec)


def _measurements(message: Any, type_name: str, kind: type) -> list[Any]:
    if kind is Mounting:
        return to_mountings(message)
    if kind is MagSample and type_name == VECTOR_TYPE:
        field = message.vector.x, message.vector.y, message.vector.z
        return [MagSample(_stamp(message), field, frame=message.header.frame_id)]
    return [to_measurement(type_name, message, kind)]


def _truths(message: Any, type_name: str, frame: str) -> list[Truth]:
    parts = [message]
    if type_name == TF_TYPE:
        parts = [t for t in message.transforms if t.child_frame_id.lstrip("/") == frame.lstrip("/")]
    elif type_name == IMU_TYPE and message.orientation_covariance[0] == -1.0:
        return [Truth(_stamp(message), (math.nan,) * 4)]
    find = attrgetter(*(f"{ATTITUDE_FIELDS[type_name]}.{axis}" for axis in "xyzw"))
    return [Truth(_stamp(part), find(part)) for part in parts]
