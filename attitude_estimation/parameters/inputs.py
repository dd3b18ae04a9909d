"""Parameters for the inputs: which are used, their units, calibration and timing."""

from dataclasses import dataclass

from attitude_estimation.parameters.declaration import parameter

GRAVITY = 9.80665
ACCEL_UNITS = {"m/s^2": 1.0, "g": GRAVITY, "-m/s^2": -1.0, "-g": -GRAVITY}
GYRO_UNITS = {"rad/s": 1.0, "deg/s": 0.017453292519943295}
MAG_UNITS = {"T": 1.0, "uT": 1e-6, "nT": 1e-9, "gauss": 1e-4, "milligauss": 1e-7}

_OFFSET = "Hard iron: the field is mag_matrix @ (raw - mag_bias)."


@dataclass(frozen=True, kw_only=True)
class InputParameters:
    use_mag: bool = parameter(True, "", "Use the magnetometer.")
    use_accel: bool = parameter(True, "", "Use the accelerometer to find which way is up.")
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
