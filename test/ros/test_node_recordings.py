"""Real recordings, from ``attitude-estimation play`` through the node to a third process."""

import sys

import numpy as np
from scipy.io import loadmat, savemat
from scipy.spatial.transform import Rotation
from support.ros import seconds, xyzw

from attitude_estimation import estimate_imu
from attitude_estimation.messages import topics
from benchmarks.broad import load_trial, score

PLAY = sys.executable, "-m", "attitude_estimation", "play"


def hear(ros, recording, count, *options, **parameters):
    """The stamps and the quaternions on /tf."""
    tf = ros.listen(topics.TF_TYPE, "/tf", qos=count)
    node = ros.start_estimator(**parameters)
    ros.wait_for(lambda: tf.matched, "/tf")
    player = ros.run(*PLAY, recording, *options, timeout=400)
    assert f"Published {count} messages on /imu/data_raw" in player.output
    ros.wait_for(lambda: len(tf.messages) >= count, "an answer to every sample", timeout=60)
    assert node.stop() == 0
    heard = [message.transforms[0] for message in tf.messages]
    quaternions = np.array([xyzw(each.transform.rotation) for each in heard])
    return np.array([seconds(each.header) for each in heard]), quaternions, node.output


def excerpt(source, target, before, after):
    """From ``before`` seconds before the movement starts, to ``after`` seconds into it."""
    data = loadmat(source)
    start, rate = np.argmax(data["movement"].ravel()), data["sampling_rate"].item()
    rows = slice(start - round(before * rate), start + round(after * rate))
    cut = {name: data[name][rows] for name in ("imu_gyr", "imu_acc", "imu_mag", "opt_quat")}
    savemat(target, {**cut, "movement": data["movement"].ravel()[rows], "sampling_rate": rate})
    return target


def offline(trial, samples=None, late=0):
    """``estimate_imu`` on the first samples, without the last ``late`` of the magnetometer's."""
    time, gyro, accel = (values[:samples] for values in (trial.time, trial.gyro, trial.accel))
    mag = 1e-6 * trial.mag[:samples]
    mag[len(mag) - late :] = np.nan
    return estimate_imu(time, gyro, accel, mag).quaternion


def check_trial(ros, path):
    """Gives the total error in degrees, and the difference from ``estimate_imu`` at each sample."""
    trial = load_trial(path)
    stamps, live, _ = hear(ros, path, len(trial.time))
    np.testing.assert_allclose(stamps, trial.time, rtol=0, atol=1e-9)
    differences = np.abs(live - offline(trial)).max(axis=1)
    overtaken = np.flatnonzero(differences > 1e-6)  # where the IMU's topic may have come first
    assert len(overtaken) < 0.02 * len(live)
    for index in overtaken:
        candidates = (offline(trial, index + 1, late)[-1] for late in range(1, index + 2)[:100])
        assert any(np.abs(live[index] - each).max() < 1e-6 for each in candidates), index
    return score(trial, live)[0], differences


def test_a_broad_trial_in_real_time_loses_nothing_and_equals_estimate_imu(
    ros, recordings, tmp_path
):
    whole = recordings / "broad" / "07_undisturbed_fast_rotation_B.mat"
    error, _ = check_trial(ros, excerpt(whole, tmp_path / "trial.mat", before=4.0, after=10.0))
    assert error < 4.0


def test_the_phidgets_bag_is_upside_down_and_finite_throughout(ros, recordings):
    bag = recordings / "bags" / "phidgets_imu_upside_down.bag"
    reliable = {"qos_overrides./imu/data_raw.subscription.reliability": "reliable"}
    _, quaternions, log = hear(ros, bag, 13964, "--speed", "6", **reliable)
    np.testing.assert_allclose(np.linalg.norm(quaternions, axis=1), 1.0, atol=1e-9)
    assert Rotation.from_quat(quaternions).apply([0, 0, 1])[:, 2].max() < -0.5
    assert "/imu/mag: the field (nan, nan, nan)" in log
