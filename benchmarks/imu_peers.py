"""Orientation filters behind one call: a trial in, quaternions (x, y, z, w; ENU) out."""

import numpy as np
from scipy.spatial.transform import Rotation

import attitude_estimation as ae

NWU_TO_ENU = Rotation.from_euler("z", 90, degrees=True)


def _scalar_last(quaternion):
    return np.asarray(quaternion)[:, [1, 2, 3, 0]]


def _fields(trial):
    """For filters to which a zero vector means no sample."""
    return np.nan_to_num(trial.mag)


def track(trial, smooth=False):
    return ae.estimate_imu(trial.time, trial.gyro, trial.accel, trial.mag, smooth)


def mekf(trial):
    return track(trial).quaternion


def smoothed(trial):
    return track(trial, smooth=True).quaternion


def vqf(trial):
    from vqf import VQF

    gyro = trial.gyro - trial.peer_bias
    if trial.mag is None:
        return _scalar_last(VQF(1 / trial.rate).updateBatch(gyro, trial.accel)["quat6D"])
    peer = VQF(1 / trial.rate, magTs=1 / (trial.rate * np.isfinite(trial.mag[:, 0]).mean()))
    return _scalar_last(peer.updateBatch(gyro, trial.accel, _fields(trial))["quat9D"])


def offline_vqf(trial):
    from vqf import offlineVQF

    return _scalar_last(offlineVQF(trial.gyro, trial.accel, trial.mag, 1 / trial.rate)["quat9D"])


def imufusion(trial):
    import imufusion

    peer, bias, quaternions = imufusion.Ahrs(), imufusion.Bias(), []
    rejection = {"acceleration_rejection": 10, "magnetic_rejection": 10, "rejection_timeout": 5}
    peer.set_settings(imufusion.AhrsSettings(sample_rate=trial.rate, **rejection))
    bias.set_settings(imufusion.BiasSettings(sample_rate=trial.rate))
    for gyro, accel, mag in zip(np.degrees(trial.gyro), trial.accel / 9.81, trial.mag, strict=True):
        peer.update(bias.update(gyro), accel, mag)
        quaternions.append(peer.get_quaternion())
    return (NWU_TO_ENU * Rotation.from_quat(_scalar_last(quaternions))).as_quat()


def madgwick(trial):
    from ahrs.filters import Madgwick

    peer = Madgwick(trial.gyro, trial.accel, trial.mag, frequency=trial.rate)
    return (NWU_TO_ENU * Rotation.from_quat(_scalar_last(peer.Q))).as_quat()
