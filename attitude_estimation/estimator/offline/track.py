"""What filtering and smoothing a whole recording share: the first state, and the ``Track``."""

import numpy as np

from attitude_estimation import estimates as out
from attitude_estimation.errors import InputError
from attitude_estimation.estimates import Track
from attitude_estimation.estimator import state_file
from attitude_estimation.estimator.intake.placement import Placement
from attitude_estimation.filters.mekf.calibration import Calibration
from attitude_estimation.filters.mekf.offline import OfflineMekf
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.parameters.groups import Parameters, field_gives_north, has_gravity


def check_smoothable(config: Parameters) -> None:
    if config.estimator != "mekf" or config.stateless:
        raise InputError("whole recordings and smoothing need the estimator mekf")


def check_whole_recording(config: Parameters) -> None:
    """For one that is given as an IMU's arrays."""
    check_smoothable(config)
    if not has_gravity(config):
        raise InputError("estimate_imu needs an accelerometer, on the ground; see smooth")
    if config.use_orientation:
        raise InputError("use_orientation needs an Estimator, or smooth")
    if not field_gives_north(config):
        raise InputError("mag_axes and reference_field need an Estimator, or smooth")


def saved_calibration(config: Parameters) -> Calibration:
    return state_file.calibration_in(state_file.read_state(config.state_file), config)


def new_filter(config: Parameters, placement: Placement, velocities: Array) -> OfflineMekf:
    calibration, declination = saved_calibration(config), placement.declination or 0.0
    return OfflineMekf(config, calibration, placement.world_rate(), declination, velocities)


def as_track(time: Array, rows: Array, placement: Placement) -> Track:
    placement.world.turn_to_output(rows)
    return Track(
        time,
        rows[:, out.QUATERNION : out.QUATERNION + 4],
        rows[:, out.COVARIANCE : out.COVARIANCE + 9].reshape(-1, 3, 3),
        rows[:, out.GYRO_BIAS : out.GYRO_BIAS + 3],
        rows[:, out.STATUS].astype(np.uint32),
    )
