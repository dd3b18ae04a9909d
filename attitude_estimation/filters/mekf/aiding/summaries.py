"""What one inertial source tells the others. The cycle asks for these, and passes them on."""

from typing import NamedTuple

from attitude_estimation.geometry.algebra import Vector


class FieldSummary(NamedTuple):
    """From the magnetometer. Fields are in units of the local field's strength."""

    is_known: bool  # the heading has been aligned with it
    age: float  # s from the last block that had a sample to the start of this one
    has_sample: bool  # in this block
    mean: Vector  # of those samples, in body axes
    noise_density: float  # measured, as a variance times seconds


class MotionSummary(NamedTuple):
    """From the accelerometer and the rest detector."""

    is_levelling: bool
    tilt_is_suspect: bool  # in this block
    is_still: bool
