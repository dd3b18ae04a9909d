"""PX4's ULog files, with the autopilot's own attitude as truth."""

import heapq
import io
import math
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.errors import InputError, require
from attitude_estimation.estimates import as_rotation
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import IMU, MAG, ImuSample, MagSample
from attitude_estimation.recordings.recording import NONE, Item, Recording, Selection, Truth

MAGIC = b"ULog\x01\x12\x35"

_FRAME = "base_link"
_FIELDS = (
    ("vehicle_magnetometer", [f"magnetometer_ga[{i}]" for i in range(3)]),
    ("sensor_combined", [f"magnetometer_ga[{i}]" for i in range(3)]),
)
_READINGS = [f"{name}[{i}]" for name in ("gyro_rad", "accelerometer_m_s2") for i in range(3)]
_ATTITUDE = [f"q[{i}]" for i in (1, 2, 3, 0)]
_HALF = math.sqrt(0.5)
_FLIP = np.array([1.0, 0.0, 0.0, 0.0])  # between forward, right, down and forward, left, up
_FROM_NED = {"enu": np.array([_HALF, _HALF, 0.0, 0.0]), "nwu": _FLIP}


class UlogRecording(Recording):
    """It is read whole. Unless the world is NED, it is turned into ROS's axes."""

    def __init__(self, path: Path, selection: Selection) -> None:
        super().__init__(path)
        self._log, self._done = self._load(), 0
        world = _FROM_NED.get(selection.world_frame)
        signs = np.array([1.0, 1.0, 1.0] if world is None else [1.0, -1.0, -1.0])
        self._imu = self._mag = self._truth = np.zeros((0, 7))
        if ImuSample in selection.inputs:
            self._imu = self._table("sensor_combined", _READINGS)
            self._imu[:, 1:] *= np.tile(signs, 2)
            self._use(ImuSample, "imu", "sensor_combined", self._imu, IMU)
        for topic, names in _FIELDS if MagSample in selection.inputs else ():
            if not len(self._mag) and len(table := self._table(topic, names)):
                is_new = np.diff(table[:, 1:], axis=0, prepend=np.nan).any(axis=1)
                self._mag = table[is_new] * [1.0, *signs]
                self._use(MagSample, "mag", topic, self._mag, MAG)
        self.units["mag"] = 1e-4
        if selection.truth != NONE:
            self._truth = self._table("vehicle_attitude", _ATTITUDE)
            known = np.linalg.norm(self._truth[:, 1:], axis=1) > 0.5
            if world is not None and known.any():
                turned = as_rotation(world) * as_rotation(self._truth[known, 1:])
                self._truth[known, 1:] = (turned * as_rotation(_FLIP)).as_quat()
            self._use(Truth, "truth", "vehicle_attitude", self._truth)
        if not (self.kinds if selection.only_truth else self.kinds - {Truth}):
            needed = "vehicle_attitude" if selection.only_truth else "sensor_combined"
            raise InputError(f"this ULog has no {needed} messages that can be read")
        if world is not None:
            axes = f"forward, left, up in {selection.world_frame}"
            self.choices.append(f"axes: turned from PX4's into {axes}")

    def _load(self) -> Any:
        ulog = require("pyulog", "Reading a ULog file").ULog
        topics = ["sensor_combined", "vehicle_magnetometer", "vehicle_attitude"]
        try:
            with redirect_stdout(io.StringIO()), self.path.open("rb") as file:
                log = ulog(file, topics)
        except Exception as error:  # it raises many kinds for a damaged file
            raise InputError(f"not a readable ULog: {error}") from error
        if log.file_corruption:
            self.warn("the log is damaged; using what can be read")
        return log

    def _table(self, topic: str, names: Sequence[str]) -> Array:
        """The time, and then these fields. It is empty if the log lacks any of them."""
        for stream in sorted(self._log.data_list, key=lambda stream: stream.multi_id):
            data = stream.data
            if stream.name == topic and all(name in data for name in ("timestamp", *names)):
                time = data["timestamp_sample" if "timestamp_sample" in data else "timestamp"]
                with np.errstate(invalid="ignore"):
                    return np.column_stack([time / 1e6, *(data[name] for name in names)])
        return np.zeros((0, 1 + len(names)))

    def _use(self, kind: type, name: str, topic: str, table: Array, source: str = "") -> None:
        if len(table):
            self.kinds.add(kind)
            self.choices.append(f"{name}: {topic} ({len(table)} messages)")
            self.origins |= {source: topic} if source else {}

    def progress(self) -> float:
        return self._done / (len(self._imu) + len(self._mag) + len(self._truth))

    def _read(self) -> Iterator[Item]:
        imu, mag, truth = (map(np.ndarray.tolist, t) for t in (self._imu, self._mag, self._truth))
        streams: tuple[Iterator[Item], ...] = (
            ((row[0], MagSample(row[0], row[1:], frame=_FRAME)) for row in mag),
            ((row[0], ImuSample(row[0], row[1:4], row[4:], frame=_FRAME)) for row in imu),
            ((row[0], Truth(row[0], row[1:])) for row in truth),
        )
        for self._done, item in enumerate(heapq.merge(*streams, key=itemgetter(0)), 1):  # noqa: B020
            yield item
