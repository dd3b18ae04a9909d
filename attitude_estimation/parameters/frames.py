"""Parameters for frames and conventions."""

from dataclasses import dataclass

from attitude_estimation.parameters.declaration import parameter


@dataclass(frozen=True, kw_only=True)
class FrameParameters:
    world_frame: str = parameter(
        "enu",
        "",
        "Axes of the world. gcrs is the inertial frame, for orbit: the accelerometer is not "
        "used, and the magnetometer is compared with the field model.",
        choices=("enu", "ned", "nwu", "gcrs"),
    )
    fixed_frame: str = parameter("odom", "", "Name of the world frame in every output.")
    body_frame: str = parameter(
        "", "", "The frame whose attitude is estimated. Empty: the IMU's frame."
    )
    mountings: tuple[str, ...] = parameter(
        (),
        "rad",
        "Sensor axes in the body, each as 'frame roll pitch yaw'. They override /tf_static.",
        items=str,
    )
    yaw_offset: float = parameter(0.0, "rad", "Added to the yaw.", low=-7.0, high=7.0)
    declination: float = parameter(
        0.0,
        "rad",
        "Subtracted from the yaw. Zero: the field model's, if a site is given.",
        low=-7.0,
        high=7.0,
    )
