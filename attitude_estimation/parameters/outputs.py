"""Parameters for the node's outputs, and those kept for users of imu_filter_madgwick."""

from dataclasses import dataclass

from attitude_estimation.parameters.declaration import parameter

_UNUSED = "Of imu_filter_madgwick. Accepted, and has no effect."


@dataclass(frozen=True, kw_only=True)
class OutputParameters:
    publish_tf: bool = parameter(True, "", "Publish the attitude on /tf.")
    reverse_tf: bool = parameter(
        False, "", "On /tf, make the body the parent and fixed_frame the child."
    )
    imu_covariance_axes: str = parameter(
        "world",
        "",
        "Axes of the orientation covariance in imu/data. rpy is that of roll, pitch and yaw, "
        "which robot_localization expects.",
        choices=("world", "body", "rpy"),
    )
    orientation_stddev: float = parameter(
        0.0,
        "rad",
        "Above zero, imu/data carries this about each axis, in place of the estimated covariance.",
        low=0.0,
        high=1e6,
    )
    remove_gravity_vector: bool = parameter(
        False, "", "Subtract gravity from the acceleration in imu/data."
    )
    publish_debug_topics: bool = parameter(False, "", "Publish imu/rpy/filtered and imu/rpy/raw.")
    stateless: bool = parameter(
        False, "", "Solve each sample alone: where estimator names a filter, use triad instead."
    )
    gain: float = parameter(0.1, "", _UNUSED)
    zeta: float = parameter(0.0, "", _UNUSED)
