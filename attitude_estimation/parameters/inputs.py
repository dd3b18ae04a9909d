"""Parameters for the inputs: which are used, their units, calibration and timing."""

import math
from dataclasses import dataclass

from attitude_estimation.parameters.axis_order import USUAL_ORDER
from attitude_estimation.parameters.declaration import parameter

GRAVITY = 9.80665
LOWEST_GYRO_RANGE = 2.0  # rad/s; the most sensitive common setting is 125°/s
LOWEST_ACCEL_RANGE = 1.85 * GRAVITY  # the most sensitive common setting is 2 g, less its errors
_FORCE_UNITS = {"m/s^2": 1.0, "g": GRAVITY, "mg": 1e-3 * GRAVITY}
ACCEL_UNITS = _FORCE_UNITS | {f"-{name}": -size for name, size in _FORCE_UNITS.items()}
GYRO_UNITS = {
    "rad/s": 1.0,
    "deg/s": math.radians(1.0),
    "mrad/s": 1e-3,
    "mdeg/s": math.radians(1e-3),
    "rpm": math.tau / 60,
}
MAG_UNITS = {"T": 1.0, "mT": 1e-3, "uT": 1e-6, "nT": 1e-9, "gauss": 1e-4, "milligauss": 1e-7}

_SCALE = "Multiplies the {}, beside their unit: for raw counts, or a wrong range."
_ORDER = "Which of the {}'s readings are the x, y and z of its frame, as in `y x -z`."
_OFFSET = "Hard iron: the field is mag_matrix @ (raw - mag_bias)."


@dataclass(frozen=True, kw_only=True)
class InputParameters:
    use_mag: bool = parameter(True, "", "Use the magnetometer.")
    use_accel: bool = parameter(True, "", "Use the accelerometer to find which way is up.")
    use_orientation: bool = parameter(
        False, "", "Use the orientation in the IMU's messages, from a device that works it out."
    )
    imu_orientation_sigma: float = parameter(
        0.035,
        "rad",
        "Error of that orientation about each axis, where the message gives none.",
        low=1e-6,
        high=1.0,
    )
    gyro_sampling: str = parameter(
        "mean",
        "",
        "Whether a rate is the mean since the last sample, or that of the instant of its stamp.",
        choices=("mean", "instant"),
    )
    gyro_unit: str = parameter("rad/s", "", "Unit of the rates.", choices=tuple(GYRO_UNITS))
    accel_unit: str = parameter(
        "m/s^2",
        "",
        "Unit of the accelerations. A minus is for a sensor that reads down at rest.",
        choices=tuple(ACCEL_UNITS),
    )
    mag_unit: str = parameter(
        "T",
        "",
        "Unit of the field. It matters only where the field is compared with a model.",
        choices=tuple(MAG_UNITS),
    )
    gyro_scale: float = parameter(1.0, "", _SCALE.format("rates"), low=1e-9, high=1e9)
    accel_scale: float = parameter(1.0, "", _SCALE.format("accelerations"), low=1e-9, high=1e9)
    gyro_axis_order: str = parameter(USUAL_ORDER, "", _ORDER.format("gyro"))
    accel_axis_order: str = parameter(USUAL_ORDER, "", _ORDER.format("accelerometer"))
    mag_axis_order: str = parameter(
        USUAL_ORDER, "", _ORDER.format("magnetometer") + " It applies after mag_matrix."
    )
    mag_delay: float = parameter(
        0.0, "s", "The magnetometer's known lag, taken off its stamps.", low=-1.0, high=1.0
    )
    mag_bias_x: float = parameter(0.0, "mag_unit", _OFFSET, low=-1e9, high=1e9)
    mag_bias_y: float = parameter(0.0, "mag_unit", _OFFSET, low=-1e9, high=1e9)
    mag_bias_z: float = parameter(0.0, "mag_unit", _OFFSET, low=-1e9, high=1e9)
    mag_matrix: tuple[float, ...] = parameter(
        (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0),
        "",
        "Soft iron, row by row.",
        lengths=(9,),
        low=-1e9,
        high=1e9,
    )
    mag_axes: str = parameter(
        "xyz",
        "",
        "The magnetometer's working axes. Fewer than three need a known field.",
        choices=("xyz", "xy", "xz", "yz", "x", "y", "z"),
    )
    angular_velocity_stddev: float = parameter(
        0.0,
        "rad/s",
        "Noise of one gyro sample. Above zero it overrides the message's.",
        low=0.0,
        high=10.0,
    )
    linear_acceleration_stddev: float = parameter(
        0.0,
        "m/s²",
        "Noise of one accelerometer sample. Above zero it overrides the message's.",
        low=0.0,
        high=100.0,
    )
    magnetic_field_stddev: float = parameter(
        0.0,
        "T",
        "Noise of one magnetometer sample. Above zero it overrides the message's.",
        low=0.0,
        high=1.0,
    )
    constant_dt: float = parameter(
        0.0,
        "s",
        "Time between IMU samples, used in place of their stamps. Zero: use the stamps.",
        low=0.0,
        high=100.0,
    )
    history: float = parameter(
        2.0,
        "s",
        "How late a measurement may arrive and still be used at its own time.",
        low=0.0,
        high=60.0,
    )
    observation_window: float = parameter(
        0.05, "s", "Single-frame solvers combine messages this close in time.", low=0.0, high=60.0
    )
    state_file: str = parameter(
        "", "", "File for the learned bias and calibration: loaded at start, saved at exit."
    )


def si_factors(config: InputParameters) -> tuple[float, float]:
    """From the IMU's readings to rad/s, and to m/s²."""
    gyro, accel = GYRO_UNITS[config.gyro_unit], ACCEL_UNITS[config.accel_unit]
    return gyro * config.gyro_scale, accel * config.accel_scale
