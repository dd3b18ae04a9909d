import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from rosbags.convert import convert
from scipy.spatial.transform import Rotation
from support.bags import imu_messages, write_ros2

import attitude_estimation as ae
from attitude_estimation.recordings.recording import Truth
from attitude_estimation.recordings.replay import loop as replay_module
from attitude_estimation.recordings.writers.bag import write_bag
from attitude_estimation.simulation.motions import imu_run
from attitude_estimation.simulation.scenarios import SCENARIOS
from attitude_estimation.simulation.simulate import simulate
from benchmarks import broad

HEADER = "time,gx,gy,gz,ax,ay,az,mx,my,mz"


def quaternions(table):
    return np.column_stack([table[f"q{axis}"] for axis in "xyzw"])


def save(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")


@pytest.fixture(scope="module")
def motion():
    return imu_run("hand_held", duration=10)


@pytest.fixture
def log(motion, replay):
    """log.csv and truth.csv, in the working folder."""
    save("log.csv", HEADER, motion.time, motion.gyro, motion.accel, motion.mag)
    save("truth.csv", "time,qx,qy,qz,qw", motion.time, motion.quaternion)
    return "log.csv"


@pytest.mark.parametrize("smooth", [False, True])
def test_csv_gives_the_numbers_of_estimate_imu(results, log, motion, smooth):
    summary, table = results(log, *["--smooth"] * smooth)
    track = ae.estimate_imu(motion.time, motion.gyro, motion.accel, motion.mag, smooth=smooth)
    assert table.dtype.names[:5] == ("time", "qx", "qy", "qz", "qw")
    assert table["time"].tolist() == motion.time.tolist()
    np.testing.assert_allclose(quaternions(table), track.quaternion, atol=1e-9)
    np.testing.assert_allclose(table["cov_yz"], track.covariance[:, 1, 2], rtol=1e-6, atol=1e-15)
    np.testing.assert_allclose(table["bias_z"], track.gyro_bias[:, 2], atol=1e-8)
    euler = Rotation.from_euler(
        "xyz", np.column_stack([table[n] for n in ("roll", "pitch", "yaw")])
    )
    assert (euler * track.rotation.inv()).magnitude().max() < 1e-8
    assert (summary["version"], summary["estimators"][0]["faults"]) == (1, [])


def test_a_unit_in_both_the_header_and_the_parameters_is_applied_once(results, log, motion):
    expected = quaternions(results(log)[1])
    header = HEADER.replace("gx,gy,gz", "gx (deg/s),gy (deg/s),gz (deg/s)")
    for names, flags in [
        (header, []),
        (header, ["-p", "gyro_unit:=deg/s"]),
        (HEADER, ["-p", "gyro_unit:=deg/s"]),
    ]:
        save(log, names, motion.time, np.degrees(motion.gyro), motion.accel, motion.mag)
        np.testing.assert_allclose(quaternions(results(log, *flags)[1]), expected, atol=1e-9)


def test_estimators_side_by_side_give_what_each_gives_alone(results, log):
    Path("=no mag.yaml").write_text("/**:\n  ros__parameters:\n    use_mag: false\n")
    summary, table = results(log, "-e", "quest,mekf_smoothed", "-e", "=no mag.yaml")
    alone = {
        "quest": ["-p", "estimator:=quest"],
        "mekf_smoothed": ["--smooth"],
        "no_mag": ["--params-file", "=no mag.yaml"],
    }
    assert [result["name"] for result in summary["estimators"]] == list(alone)
    assert summary["estimators"][2]["parameters"] == {"use_mag": False}
    for name, flags in alone.items():
        rows = table[table["estimator"] == name]
        np.testing.assert_array_equal(quaternions(rows), quaternions(results(log, *flags)[1]))


def test_thresholds_set_the_exit_status(results, replay, log):
    scored = log, "--truth", "truth.csv", "--skip", 2
    rms = results(*scored)[0]["estimators"][0]["error"]["rms_deg"]
    assert 0 < rms < 3
    summary, _ = results(
        *scored, "--max-rms", 1.01 * rms, "--min-coverage", 0.5, "--max-rejected", 0
    )
    assert [check["passed"] for check in summary["checks"]] == [True] * 3
    summary, _ = results(*scored, "--max-rms", 0.99 * rms, "--max-error", 180, status=1)
    assert [check["passed"] for check in summary["checks"]] == [False, True]
    assert summary["passed"] is False
    assert "--max-rms needs truth" in replay(log, "--max-rms", 180, status=2)


def test_truth_on_another_clock_fails_a_threshold(replay, log, motion):
    save("truth.csv", "time,qx,qy,qz,qw", motion.time + 500, motion.quaternion)
    printed = replay(log, "--truth", "truth.csv", "--max-rms", 180, status=1)
    assert "same clock" in printed
    assert "FAILED: mekf --max-rms 180: not measured" in printed


def test_late_truth_is_matched_across_batches(results, imu_bag, monkeypatch):
    expected = results(imu_bag)[0]["estimators"][0]["error"]
    items = [(t + 0.3 * isinstance(item, Truth), item) for t, item in simulate("imu", duration=10)]
    with write_bag("late.mcap") as bag:
        for entry in sorted(items, key=lambda entry: entry[0]):
            bag.add(*entry)
    monkeypatch.setattr(replay_module, "BATCH_ITEMS", 256)
    assert results("late.mcap")[0]["estimators"][0]["error"] == pytest.approx(expected)
    assert results(imu_bag, "--truth", "late.mcap:attitude/truth")[0]["estimators"][0][
        "error"
    ] == pytest.approx(expected)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_simulated_bag_replays_as_the_estimator_runs_in_memory(results, name):
    estimator, estimates = ae.Estimator(SCENARIOS[name].parameters), []
    with write_bag("in.mcap") as bag:
        for arrival, item in simulate(name, duration=20):
            bag.add(arrival, item)
            if not isinstance(item, Truth) and (estimate := estimator.add(item, arrival)):
                estimates.append(estimate.quaternion)
    Path("in.yaml").write_text(json.dumps(dict(SCENARIOS[name].parameters)))
    summary, table = results("in.mcap", "--params-file", "in.yaml")
    np.testing.assert_allclose(quaternions(table), estimates, atol=1e-9)
    assert summary["estimators"][0]["error"]["samples"] == len(estimates) > 0


def test_an_input_is_never_written_over(replay, log):
    os.link(log, "hard.csv")
    Path("soft.csv").symlink_to(log)
    write_ros2(Path("bag"), imu_messages(5))
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    for output in (log, "hard.csv", "soft.csv", "bag/../truth.csv"):
        assert "is an input" in replay(
            log, "--truth", "truth.csv", "--force", "-o", output, status=2
        )
    assert "is an input" in replay("bag", "--force", "-o", "bag/bag.mcap", status=2)
    assert "part of the input bag" in replay("bag", "-o", "bag/bag_1.mcap", status=2)
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


@pytest.mark.parametrize("output", ["out.csv", "out.mcap", "out.html", "out.json"])
def test_an_existing_file_is_replaced_only_when_asked_and_only_on_success(replay, log, output):
    Path(output).write_text("mine")
    assert "--force" in replay(log, "-o", "first.csv", "-o", output, status=2)
    Path("bad.csv").write_text(Path(log).read_text() + '11,"1,234",0,0\n')
    assert "line 1002" in replay("bad.csv", "--force", "-o", output, status=2)
    assert Path(output).read_text() == "mine"
    assert sorted(os.listdir()) == sorted([log, "truth.csv", "bad.csv", output])
    replay(log, "--force", "-o", output)
    assert Path(output).stat().st_size > 100


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-e", "qeust"], "did you mean 'quest'"),
        (["-e", "quest", "--smooth"], "applies to the mekf"),
        (["-o", "out.txt"], "ends in .csv"),
        (["-o", "a.csv", "-o", "./a.csv"], "given twice"),
        (["-o", "absent/a.csv"], "cannot write"),
        (["--topic", "imu=/imu"], "is for bags"),
        (["--truth", "absent.csv"], "is no file"),
        (["--columns", "gyro=gx,gy"], "gyro=X,Y,Z"),
        (["--unit", "gyro=mph"], "not a known unit"),
        (["--columns", "gyro=none", "--columns", "accel=none", "-o", "a.csv"], "no estimate"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(replay, log, flags, cause):
    assert cause in replay(log, *flags, status=2)
    assert sorted(os.listdir()) == [log, "truth.csv"]


def test_names_cannot_steer_the_terminal(replay):
    write_ros2(Path("bag"), imu_messages(5, "/\x1b[2J[red]imu"))
    assert "imu: /?[2J[red]imu (5 messages)" in replay("bag")


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("name", "samples"),
    [("phidgets_imu_upside_down", 13964), ("ardrone_imu", 4308), ("husky", 11865)],
)
def test_real_bags_replay_with_no_flags_in_every_container(replay, recordings, name, samples):
    source = recordings / "bags" / f"{name}.bag"
    replay(source, "-o", "ros1.csv")
    table = np.loadtxt("ros1.csv", delimiter=",", skiprows=1, usecols=range(14))
    assert 0.99 * samples < len(table) <= samples
    assert np.isfinite(table).all()
    for storage in ("mcap", "sqlite3"):
        unused = dict.fromkeys(["compress", "default_typestore", "typestore"])
        filters = {f"{a}_{b}": [] for a in ("exclude", "include") for b in ("topics", "msgtypes")}
        convert([source], Path("ros2"), storage, 8, compress_mode="file", **unused, **filters)
        replay("ros2", "--force", "-o", "ros2.csv")
        assert Path("ros2.csv").read_bytes() == Path("ros1.csv").read_bytes()
        shutil.rmtree("ros2")


@pytest.mark.heavy
def test_husky_tilt_agrees_with_the_devices_own(results, recordings):
    summary, _ = results(recordings / "bags" / "husky.bag", "--truth", "/imu/data")
    error = summary["estimators"][0]["error"]
    assert error["samples"] > 11800
    assert error["tilt_rms_deg"] < 2


@pytest.mark.heavy
def test_a_broad_trial_is_scored_as_the_data_set_defines(results, recordings):
    path = recordings / "broad" / "35_disturbed_attached_magnet_4cm.mat"
    summary, table = results(path)
    trial, error = broad.load_trial(path), summary["estimators"][0]["error"]
    assert error["samples"] == trial.scored.sum()
    figures = [error["rms_deg"], error["heading_rms_deg"], error["tilt_rms_deg"]]
    assert figures == pytest.approx(broad.score(trial, quaternions(table)), rel=1e-6)
