"""Measurements to messages.

A factory builds a message from its type's name and all of its fields, with NumPy arrays for
arrays of numbers. For rosbags it is ``lambda name, **fields: typestore.types[name](**fields)``.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import (
    Acceleration,
    AngleObservations,
    GnssPhases,
    ImuSample,
    MagSample,
    Measurement,
    Mounting,
    Numbers,
    Odometry,
    Position,
    QuaternionObservation,
    StarObservations,
    Torque,
    VectorObservations,
    Velocity,
    WheelMomentum,
)
from attitude_estimation.messages.stamps import to_stamp
from attitude_estimation.messages.topics import INPUTS, TF_TYPE

Factory = Callable[..., Any]
Fields = dict[str, Any]

_ZERO = (0.0, 0.0, 0.0)
_UNMEASURED = 1e6  # a variance


def header(make: Factory, time: float, frame: str) -> Any:
    sec, nanosec = to_stamp(time)
    stamp = make("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)
    return make("std_msgs/msg/Header", stamp=stamp, frame_id=frame)


def geometry(make: Factory, name: str, values: Numbers) -> Any:
    """A Vector3, Point or Quaternion."""
    return make(
        f"geometry_msgs/msg/{name}", **dict(zip("xyzw", _flat(values).tolist(), strict=False))
    )


def pose(make: Factory, quaternion: Numbers) -> Any:
    return make(
        "geometry_msgs/msg/Pose",
        position=geometry(make, "Point", _ZERO),
        orientation=geometry(make, "Quaternion", quaternion),
    )


def pose_stamped(make: Factory, time: float, frame: str, quaternion: Numbers) -> Any:
    """An attitude with no covariance, such as a simulator's truth."""
    fields = {"header": header(make, time, frame), "pose": pose(make, quaternion)}
    return make("geometry_msgs/msg/PoseStamped", **fields)


def mountings_message(make: Factory, mountings: Iterable[Mounting], time: float = 0.0) -> Any:
    """One TFMessage. A latched publisher keeps only its last, so send them all together."""
    transforms = [
        make(
            "geometry_msgs/msg/TransformStamped",
            header=header(make, time, mounting.parent),
            child_frame_id=mounting.child,
            transform=make(
                "geometry_msgs/msg/Transform",
                translation=geometry(make, "Vector3", _ZERO),
                rotation=geometry(make, "Quaternion", mounting.quaternion),
            ),
        )
        for mounting in mountings
    ]
    return make(TF_TYPE, transforms=transforms)


def _flat(values: Numbers | None, dtype: type = float) -> Array:
    flat: Array = np.array(() if values is None else values, dtype=dtype).ravel()
    return flat


def _vectors(make: Factory, rows: Numbers | None) -> list[Any]:
    return [geometry(make, "Vector3", row) for row in _flat(rows).reshape(-1, 3)]


def _reading(make: Factory, name: str, values: Numbers | None, variance: float) -> Fields:
    covariance = np.zeros(9)
    covariance[::4] = (-1.0, 0.0, 0.0) if values is None else variance
    vector = geometry(make, "Vector3", _ZERO if values is None else values)
    return {name: vector, f"{name}_covariance": covariance}


def _imu(make: Factory, sample: ImuSample) -> Fields:
    has_orientation = sample.orientation is not None
    covariance = np.zeros(9)
    covariance[::4] = sample.orientation_variance if has_orientation else (-1.0, 0.0, 0.0)
    orientation = _flat(sample.orientation) if has_orientation else (0.0, 0.0, 0.0, 1.0)
    return {
        "orientation": geometry(make, "Quaternion", orientation),
        "orientation_covariance": covariance,
        **_reading(make, "angular_velocity", sample.gyro, sample.gyro_variance),
        **_reading(make, "linear_acceleration", sample.accel, sample.accel_variance),
    }


def _twist(make: Factory, seen: Velocity) -> Fields:
    velocity, covariance = _flat(seen.velocity), np.zeros(36)
    covariance[::7] = _UNMEASURED
    covariance[:15:7] = np.where(np.isnan(velocity), _UNMEASURED, _flat(seen.sigma) ** 2)
    linear = geometry(make, "Vector3", np.where(np.isnan(velocity), 0.0, velocity))
    angular = geometry(make, "Vector3", _ZERO)
    twist = make("geometry_msgs/msg/Twist", linear=linear, angular=angular)
    fields = {"twist": twist, "covariance": covariance}
    return {"twist": make("geometry_msgs/msg/TwistWithCovariance", **fields)}


def _odometry(make: Factory, seen: Odometry) -> Fields:
    unknown = {"pose": pose(make, (0, 0, 0, 1)), "covariance": _UNMEASURED * np.eye(6).ravel()}
    return {
        "header": header(make, seen.time, "odom"),
        "child_frame_id": seen.frame,
        "pose": make("geometry_msgs/msg/PoseWithCovariance", **unknown),
        **_twist(make, seen),
    }


def _directions(make: Factory, seen: VectorObservations) -> Fields:
    return {
        "directions": _vectors(make, seen.directions),
        "references": _vectors(make, seen.references),
        "reference_names": list(seen.reference_names),
        "sigmas": _flat(seen.sigmas),
    }


def _stars(make: Factory, stars: StarObservations) -> Fields:
    return {
        "ids": _flat(stars.ids, np.uint64),
        "directions": _vectors(make, stars.directions),
        "focal_plane": _flat(stars.focal_plane),
        "sigmas": _flat(stars.sigmas),
    }


def _angles(make: Factory, angles: AngleObservations) -> Fields:
    return {
        "axes": _vectors(make, angles.axes),
        "references": _vectors(make, angles.references),
        "reference_names": list(angles.reference_names),
        **{name: _flat(getattr(angles, name)) for name in ("values", "variances", "covariance")},
    }


def _phases(make: Factory, epoch: GnssPhases) -> Fields:
    return {
        "baselines": _vectors(make, epoch.baselines),
        "satellites": _flat(epoch.satellites, np.uint32),
        "sightlines": _vectors(make, epoch.sightlines),
        "wavelength": float(epoch.wavelength),
        "phases": _flat(epoch.phases),
        "sigmas": _flat(epoch.sigmas),
        "integers": _flat(epoch.integers, np.int32),
        "locked": _flat(epoch.locked, bool),
        "slipped": _flat(epoch.slipped, bool),
    }


_ENCODERS: dict[type, Callable[[Factory, Any], Fields]] = {
    ImuSample: _imu,
    Acceleration: _imu,
    MagSample: lambda make, mag: _reading(make, "magnetic_field", mag.field, mag.variance),
    Velocity: _twist,
    Odometry: _odometry,
    VectorObservations: _directions,
    StarObservations: _stars,
    AngleObservations: _angles,
    GnssPhases: _phases,
    QuaternionObservation: lambda make, seen: {
        "orientation": geometry(make, "Quaternion", seen.quaternion),
        "covariance": _flat(seen.covariance),
    },
    Position: lambda make, fix: {"point": geometry(make, "Point", fix.position)},
    Torque: lambda make, torque: {"vector": geometry(make, "Vector3", torque.torque)},
    WheelMomentum: lambda make, wheels: {"vector": geometry(make, "Vector3", wheels.momentum)},
}


def to_message(make: Factory, measurement: Measurement) -> Any:
    """The message for ``INPUTS[type(measurement)].topic``."""
    if isinstance(measurement, Mounting):
        return mountings_message(make, [measurement])
    kind = type(measurement)
    fields = {"header": header(make, measurement.time, measurement.frame)}
    return make(INPUTS[kind].type_name, **fields | _ENCODERS[kind](make, measurement))
