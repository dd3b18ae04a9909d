"""What one inertial source tells the others. The cycle asks for these, and passes them on."""

from typing import NamedTuple

from attitude_estimation.geometry.algebra import Vector


class FieldSummary(NamedTuple):
    """From the magnetometer."""

    age: float  # s from the last block that had a sample to the start of this one
    has_sample: bool  # in this block
    mean: Vector  # of those samples, in body axes and their own unit


class MotionSummary(NamedTuple):
    """From the accelerometer and the rest detector."""

    is_levelling: bool
    is_still: bool
    tilt_variance: float  # about one level axis, with any rival's share


class BlockMotion(NamedTuple):
    """From the gyro and the accelerometer: the means over a block."""

    is_levelling: bool
    rate: Vector  # in body axes
    acceleration: Vector  # in the core's world axes


class HeadingSummary(NamedTuple):
    """How the core's heading, and its bias about the vertical, are to be corrected for output."""

    is_measured: bool  # by a magnetometer or a velocity
    weight: float  # against the core's own heading; one unless another sensor has measured that
    offset: float  # rad; the turn about the vertical from the core's attitude to the true one
    variance: float
    drift: float  # rad/s; the bias about the vertical, beyond the core's
    drift_variance: float
    covariance: float  # of the errors of the offset and the drift
