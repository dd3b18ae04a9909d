import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support.imu_errors import follow, nees, rms, tilt_and_heading

import attitude_estimation as ae
from attitude_estimation.estimator.offline.smoother import Smoother
from attitude_estimation.filters.mekf.smoother import passes as smoother
from attitude_estimation.simulation.motions import imu_run

both_ways = pytest.mark.parametrize("smooth", [False, True])


@pytest.fixture(scope="module")
def run():
    return imu_run("hand_held", 12, 50)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda r: {"time": r.time[:0]}, "time must have shape"),
        (lambda r: {"time": r.time[::-1]}, "time goes back at sample 1"),
        (lambda r: {"time": np.where(r.time > 1, np.nan, r.time)}, "not finite at sample 51"),
        (lambda r: {"time": r.time * 1e3}, "must be in seconds"),
        (lambda r: {"gyro": r.gyro.T}, r"gyro must have shape \(600, 3\)"),
        (lambda r: {"mag": r.mag[1:]}, "mag must have shape"),
        (lambda r: {"accel": "text"}, "accel is not an array of numbers"),
        (lambda r: {"accel": r.accel / 9.81}, "not gravity"),
        (lambda r: {"gyro": r.gyro * np.nan}, "no sample has both"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(run, change, cause):
    with pytest.raises(ae.InputError, match=cause):
        follow(run._replace(**change(run)))


@both_ways
def test_bad_samples_are_skipped_and_the_inputs_are_left_alone(run, smooth):
    spoilt = [column.copy() for column in run[:4]]
    for column, rows in zip(spoilt[1:], ([0, 70, -1], [1, 2, 300], [3, 301]), strict=True):
        column[rows, 1] = np.nan
    spoilt[2][400], spoilt[3][401], spoilt[0][60] = 0.0, np.inf, spoilt[0][59]
    before = [column.copy() for column in spoilt]
    track = ae.estimate_imu(*spoilt, smooth)
    assert tilt_and_heading(run, track)[:, 50:].max() < 3.0
    np.testing.assert_allclose(np.linalg.norm(track.quaternion, axis=1), 1.0)
    assert np.linalg.eigvalsh(track.covariance).min() > 0.0
    assert nees(run, track)[:3].max() < 13.9
    for column, copy in zip(spoilt, before, strict=True):
        np.testing.assert_array_equal(column, copy)


@both_ways
@pytest.mark.parametrize("count", [1, 2, 30])
def test_the_first_estimate_already_uses_the_field(run, count, smooth):
    short = type(run)(*(column[:count] for column in run))
    track = follow(short, smooth)
    assert tilt_and_heading(short, track).max() < 3.0
    assert track.covariance.trace(axis1=1, axis2=2).max() < 0.5


@both_ways
def test_without_a_magnetometer_yaw_starts_at_zero(run, smooth):
    track = follow(run._replace(mag=None), smooth)
    assert abs(track.rotation[0].as_euler("xyz")[2]) < 1e-3
    assert (track.status & ae.Status.HEADING_UNOBSERVED).all()
    assert track.covariance.trace(axis1=1, axis2=2).min() > 3.0


def test_coning_is_integrated_as_scipy_does():
    def rate(t):
        return np.array([np.cos(12.0 * t), np.sin(12.0 * t), 0.0 * t]).T * 2.0

    def turning(t, q):
        w = rate(t)
        return 0.5 * np.append(q[3] * w + np.cross(q[:3], w), -q[:3] @ w)

    time = np.arange(201) / 100
    gyro = np.diff(rate(np.append(-0.01, time) - np.pi / 24.0), axis=0) / 0.12
    truth = solve_ivp(turning, (0, 2), [0, 0, 0, 1], rtol=1e-10, atol=1e-12).y[:, -1]
    accel = np.zeros((201, 3))
    accel[0, 2] = 9.8
    error = ae.estimate_imu(time, gyro, accel).rotation[-1] * Rotation.from_quat(truth).inv()
    assert error.magnitude() < 4e-5  # ten times as much without the correction


def test_smoothing_shrinks_the_error_and_the_covariance():
    run = imu_run("hand_held", 12, 50, start=8.0)
    online, smoothed = follow(run), follow(run, smooth=True)
    assert rms(tilt_and_heading(run, smoothed)[0]) < 0.5 * rms(tilt_and_heading(run, online)[0])
    early = slice(0, 400)
    sizes = [track.covariance[early].trace(axis1=1, axis2=2) for track in (smoothed, online)]
    assert (sizes[0] < sizes[1]).all()


def test_the_smoother_does_not_depend_on_its_segments(run, monkeypatch):
    whole = follow(run, smooth=True)
    monkeypatch.setattr(smoother, "SEGMENT_STEPS", 7)
    pieces = follow(run, smooth=True)
    np.testing.assert_allclose(pieces.quaternion, whole.quaternion, atol=1e-10)
    np.testing.assert_allclose(pieces.covariance, whole.covariance, atol=1e-10)


@pytest.mark.heavy
def test_the_smoother_keeps_no_covariance_for_each_block():
    def peak(seconds):
        run = imu_run("hand_held", seconds, 20)
        tracemalloc.start()
        follow(run, smooth=True)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)
    assert (peak(1200) - peak(200)) / (1000 * 20) < 500  # bytes a sample; a covariance is 7000


def test_messages_are_smoothed_as_arrays_are_and_a_loop_starts_afresh(run):
    collector = Smoother(ae.Config(), on_notice=lambda notice: None)
    for _ in range(2):
        for time, gyro, accel, mag in zip(run.time + 100.0, *run[1:4], strict=True):
            collector.add(ae.ImuSample(time, gyro, accel))
            collector.add(ae.MagSample(time, mag))
    track, expected = collector.finish(), follow(run, smooth=True)
    np.testing.assert_allclose(track.quaternion[:599], expected.quaternion[:599], atol=1e-3)
    assert len(track.time) == 2 * 600 - 1
    assert (track.rotation[-1] * expected.rotation[-1].inv()).magnitude() < 0.01


@pytest.mark.heavy
def test_uncompiled_gives_the_same_numbers(run, tmp_path):
    np.savez(tmp_path / "in.npz", *run[:4])
    code = (
        "import sys, numpy as np, attitude_estimation as ae\n"
        "tracks = [ae.estimate_imu(*np.load('in.npz').values(), s) for s in (False, True)]\n"
        "assert 'numba' not in sys.modules\n"
        "np.savez('out.npz', *(a for t in tracks for a in (t.quaternion, t.covariance)))"
    )
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    tracks = follow(run), follow(run, smooth=True)
    compiled = [array for track in tracks for array in (track.quaternion, track.covariance)]
    for plain, expected in zip(np.load(tmp_path / "out.npz").values(), compiled, strict=True):
        np.testing.assert_allclose(plain, expected, atol=1e-8)
