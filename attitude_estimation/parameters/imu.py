"""Parameters for the gyro, and for the MEKF's use of an accelerometer and a magnetometer.

Noises are densities and magnetic quantities are fractions of the field's strength, so that one
setting serves every sample rate and unit.
"""

from dataclasses import dataclass

from attitude_estimation.parameters.declaration import parameter


def _amount(default: float, unit: str, meaning: str, high: float, low: float = 0.0) -> float:
    return parameter(default, unit, meaning, low=low, high=high)


@dataclass(frozen=True, kw_only=True)
class ImuParameters:
    gyro_noise: float = _amount(
        3e-4, "rad/√s", "Angle random walk. Higher trusts the other sensors sooner.", 1.0, 1e-12
    )
    gyro_bias_walk: float = _amount(
        2e-4, "rad/s/√s", "Rate random walk. Higher follows a drifting bias faster.", 1.0
    )
    gyro_bias_sigma: float = _amount(
        0.05, "rad/s", "Bias at the start. Zero: the bias is not learned from its start.", 1.0
    )
    gyro_scale_sigma: float = _amount(
        0.003, "", "Errors of the gyro's scale and axes, which are learned. Zero: off.", 0.2
    )
    gyro_motion_noise: float = _amount(
        1e-3, "rad/√s", "More random walk while moving on the ground, from shaking.", 1.0
    )
    gyro_spin_noise: float = _amount(
        0.0045, "√s", "Random walk of the heading per rad/s of rate, on the ground.", 1.0
    )
    gyro_range: float = _amount(
        0.0, "rad/s", "Rate at which the gyro saturates. Zero: spot it from flat peaks.", 1e3
    )
    imu_delay: float = _amount(
        0.0, "s", "How far the IMU lags its stamps. The output is turned ahead by this.", 0.1, -0.1
    )
    imu_delay_sigma: float = _amount(
        0.002, "s", "Doubt about that lag. It widens the covariance in fast turns.", 0.1
    )
    max_gap: float = _amount(
        0.0, "s", "Longest step to integrate. Zero: five usual steps, and at least 0.1 s.", 1e4
    )
    accel_bias_sigma: float = _amount(
        0.06, "m/s²", "Accelerometer bias, learned as the body turns. Zero: off.", 2.0
    )
    forward_velocity_noise: float = _amount(
        0.2,
        "m/s·√s",
        "How loosely velocity along the body's x axis is held to the model of motion. Higher "
        "rides out longer accelerations, and corrects tilt more slowly.",
        1e3,
        1e-4,
    )
    lateral_velocity_noise: float = _amount(
        0.2,
        "m/s·√s",
        "The same across that axis. Low suits wheels, which do not slide.",
        1e3,
        1e-4,
    )
    max_speed: float = _amount(
        5.0, "m/s", "A change of velocity beyond this speaks for a wrong tilt.", 1e4, 0.1
    )
    rest_time: float = _amount(
        1.0, "s", "Stillness needed before the bias is read off the gyro. Zero: never.", 1e3
    )
    mag_noise: float = _amount(
        0.02, "√s", "Field error that averages out. Higher leans on the gyro longer.", 10.0, 1e-6
    )
    mag_wander: float = _amount(
        0.015, "", "How much the field differs from place to place nearby.", 1.0
    )
    mag_north_sigma: float = _amount(
        0.025, "rad", "Lasting error of the local north. It only widens the covariance.", 1.0
    )
    hard_iron_sigma: float = _amount(
        0.003,
        "",
        "Hard iron at the start; more is learned when it shows. Zero: there is none.",
        2.0,
    )
    mag_delay_sigma: float = _amount(
        0.02, "s", "The magnetometer's lag behind the gyro, which is learned. Zero: off.", 0.2
    )
