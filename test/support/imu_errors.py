"""Errors of ``estimate_imu`` on a simulated run."""

import numpy as np
from scipy.spatial.transform import Rotation

import attitude_estimation as ae


def follow(run, smooth=False, **parameters):
    return ae.estimate_imu(run.time, run.gyro, run.accel, run.mag, smooth, config=parameters)


def tilt_and_heading(run, track):
    """Each sample's errors, in degrees."""
    x, y, z, w = (track.rotation * Rotation.from_quat(run.quaternion).inv()).as_quat().T
    halves = np.arctan2(np.hypot(x, y), np.hypot(z, w)), np.arctan2(abs(z), abs(w))
    return 2.0 * np.degrees(halves)


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=-1))


def nees(run, track):
    error = (track.rotation.inv() * Rotation.from_quat(run.quaternion)).as_rotvec()
    return np.sum(error * np.linalg.solve(track.covariance, error[:, :, None])[:, :, 0], axis=1)
