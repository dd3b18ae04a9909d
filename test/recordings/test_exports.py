"""Exports of common devices replay with no flags, and advice names the file's own parts."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.bags import write_ros1, write_ros2
from support.exports import quarter_turn, table, turn_samples, ulog
from support.rig import GRAVITY, START, in_order, record, wobble

import attitude_estimation as ae
from attitude_estimation.messages.encode import to_message
from attitude_estimation.recordings.message_types import make_message

S, SLOW = turn_samples(), turn_samples(20.0)
G, TRUTH = GRAVITY[2], quarter_turn(S.time + START)
DEGREES, EULER = np.degrees(S.gyro), TRUTH.as_euler("xyz", degrees=True)
FREE = S.accel - TRUTH.inv().apply(GRAVITY) + np.random.default_rng(1).normal(0, 0.4, S.accel.shape)
MICROSECONDS, COUNT = (1e6 * (S.time + 7)).round().astype(int), np.arange(len(S.time))
W_FIRST, ZEROS = np.roll(TRUTH.as_quat(), 1, axis=1), np.zeros((len(S.time), 9))
CLEAN = table("time,gx,gy,gz,ax,ay,az", S.time, S.gyro, S.accel)
BOTH_FORCES = table("time,ax,ay,az,gFx,gFy,gFz,wx,wy,wz,", S.time, FREE, S.accel / G, S.gyro, "")


def xyz(form):
    return ",".join(form.format(axis) for axis in "XYZ")


EXPORTS = {
    "a force without gravity, and one with": BOTH_FORCES,
    "names known only by their units": table(
        f"Time(s),{xyz('Gee{}(g)')},{xyz('Spin{}(°/s)')},{xyz('Angle{}(°)')}",
        *(S.time, S.accel / G, DEGREES, EULER),
    ),
    "deg/s shown by the device's angles": "sep=,\nOutputRate:,50Hz\n\n"
    + table(
        f"SampleTimeFine,{xyz('Euler_{}')},{xyz('Acc_{}')},{xyz('Gyr_{}')}",
        MICROSECONDS,
        EULER,
        S.accel,
        DEGREES,
    ),
    "deg/s shown by its quaternion": table(
        f"t,Quat_W,{xyz('Quat_{}')},{xyz('Acc_{}')},{xyz('Gyr_{}')}",
        S.time,
        W_FIRST,
        S.accel,
        DEGREES,
    ),
    "deg/s and mg shown by their size": table(
        "t,gx,gy,gz,ax,ay,az", S.time, DEGREES, S.accel * 102
    ),
    "tenths of a millisecond": table(
        f"SampleTimeFine,{xyz('Acc_{}')},{xyz('Gyr_{}')}", MICROSECONDS // 100, S.accel, S.gyro
    ),
    "a rate in the title, and a counter that wraps": "// Update Rate: 50.0Hz\n"
    + table(
        f"PacketCounter,SampleTimeFine,UTC_Second,{xyz('Acc_{}')},{xyz('Gyr_{}')}".replace(
            ",", "\t"
        ),
        *((COUNT + 65450) % 65536, "", "", S.accel, S.gyro),
        separator="\t",
    ),
    "a unit in the time's name": table(
        f"TimeUS,{xyz('Gyr{}')},{xyz('Acc{}')}", MICROSECONDS, S.gyro, S.accel
    ),
    "milliseconds with no unit": table(
        "time,gx,gy,gz,ax,ay,az", MICROSECONDS // 1000, S.gyro, S.accel
    ),
    "ros2 topic echo": table(
        "",
        MICROSECONDS // 10**6,
        MICROSECONDS % 10**6 * 1000,
        "imu",
        "0,0,0,1",
        ZEROS,
        S.gyro,
        ZEROS,
        S.accel,
        ZEROS,
    ),
    "a counter of microseconds that wraps": table(
        "micros,gx,gy,gz,ax,ay,az", (MICROSECONDS - 9_000_000) % 2**32, S.gyro, S.accel
    ),
    "words run together": table(
        f"rtcTime,{xyz('scaledGyro{}')},{xyz('scaledAccel{}')}", S.time, S.gyro, S.accel
    ),
    "a device's name in each column": table(
        f"epoc (ms),timestamp (-0800),{xyz('Dev_A1_Gyro_{}_CAL')},{xyz('Dev_A1_Accel_LN_{}_CAL')}",
        *(MICROSECONDS // 1000, "2024-01-02T12.30.00", S.gyro, S.accel),
    ),
    "wide brackets": table(f"t,{xyz('As{}（°/s）')},ax,ay,az", S.time, DEGREES, S.accel),
    "newest first": table("time,gx,gy,gz,ax,ay,az", S.time[::-1], S.gyro[::-1], S.accel[::-1]),
}
FOLDERS = {
    "quoted": {
        "Gyroscope.csv": table('"Time (s)",' + xyz('"{} (rad/s)"'), S.time, S.gyro),
        "Accelerometer.csv": table('"Time (s)",' + xyz('"{} (m/s^2)"'), SLOW.time, SLOW.accel),
        "Linear Acceleration.csv": table('"Time (s)",' + xyz('"{} (m/s^2)"'), S.time, FREE),
        "notes.txt": "a walk in the park\n",
    },
    "bare axes, backwards": {
        "Gyroscope.csv": table("time,z,y,x", S.time, S.gyro[:, ::-1]),
        "GyroscopeUncalibrated.csv": table("time,z,y,x", S.time, S.gyro[:, ::-1] + 1.0),
        "Accelerometer.csv": table("time,z,y,x", S.time, FREE),
        "Gravity.csv": table("time,z,y,x", S.time, np.tile(GRAVITY, (200, 1))),
        "TotalAcceleration.csv": table("time,z,y,x", SLOW.time, SLOW.accel[:, ::-1]),
    },
    "a field in no unit": {
        "Inertial.csv": CLEAN,
        "Magnetometer.csv": table(f"Time (s),{xyz('{} Axis (a.u.)')}", SLOW.time, SLOW.mag * 2e4),
    },
}


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return name


def assert_right(summary, rows):
    assert np.degrees([rows[name][-1] for name in ("roll", "pitch", "yaw")]) == pytest.approx(
        EULER[-1], abs=1.0
    )
    assert summary["estimators"][0]["faults"] == summary["warnings"] == []


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_the_true_attitude(results, name):
    assert_right(*results(write("log.csv", EXPORTS[name])))


@pytest.mark.parametrize("name", FOLDERS)
def test_so_does_a_folder(results, name):
    for file, text in FOLDERS[name].items():
        write(f"walk/{file}", text)
    summary, rows = results("walk")
    assert_right(summary, rows)
    assert all(any(file in choice for choice in summary["choices"]) for file in FOLDERS[name])
    assert_right(*results("walk", "--smooth"))


def test_several_files_are_joined_and_never_written_over(results, replay):
    files = [
        write(name, FOLDERS["quoted"][name]) for name in ("Gyroscope.csv", "Accelerometer.csv")
    ]
    assert_right(*results(*files))
    assert "is an input" in replay(*files, "-o", files[1], "--force", status=2)
    assert "notes.txt: found no header" in replay(*files, write("notes.txt", "hello"), status=2)
    twin = write("Gyro2.csv", FOLDERS["quoted"]["Gyroscope.csv"])
    assert "gyro could be in Gyroscope.csv or Gyro2.csv" in replay(*files, twin, status=2)


def test_files_on_different_clocks_and_a_folder_with_no_gravity_are_named(replay):
    write("a/Gyroscope.csv", table("time,x,y,z", S.time, S.gyro))
    write("a/Accelerometer.csv", table("time,x,y,z", S.time + 500.0, S.accel))
    assert "Gyroscope.csv ends at 3.980 s, before Accelerometer.csv" in replay("a", status=2)
    write("a/Accelerometer.csv", table("time,x,y,z", S.time, FREE))
    assert "Accelerometer.csv: x, y, z hold no gravity" in replay("a", status=2)


@pytest.mark.parametrize(
    "header",
    ["Time (s),W,X,Y,Z", "time,q[0],q[1],q[2],q[3]", "t,W Element,X Element,Y Element,Z Element"],
)
def test_truth_may_put_w_first(results, header):
    truth = write("attitude.csv", table(header, S.time, W_FIRST))
    summary, _ = results(write("log.csv", CLEAN), "--truth", truth)
    assert summary["estimators"][0]["error"]["rms_deg"] < 0.5


def test_replay_says_what_it_assumed_and_what_it_left(replay):
    printed = replay(write("log.csv", EXPORTS["deg/s shown by the device's angles"]))
    assert "taken to be in deg/s, since the device's own attitude" in printed
    assert "unused: Euler_X, Euler_Y, Euler_Z" in printed
    assert "unused: SpinX(°/s), SpinY(°/s), SpinZ(°/s)" in replay(
        write("log.csv", EXPORTS["names known only by their units"]), "--columns", "gyro=none"
    )


def test_raw_counts_are_scaled_by_how_gravity_turns(results):
    samples = record(duration=20.0)
    counts = (np.degrees(samples.gyro) * 131).round(), (samples.accel / G * 16384).round()
    summary, rows = results(
        write("log.csv", table("t,GyX,GyY,GyZ,AcX,AcY,AcZ", samples.time, *counts))
    )
    assert "taken to be in steps of 0.007" in summary["choices"][1]
    true = wobble(samples.time[-1]).as_euler("xyz")
    assert [rows["roll"][-1], rows["pitch"][-1]] == pytest.approx(true[:2], abs=0.01)


def test_of_two_sensors_in_one_file_the_first_is_used(results):
    pairs = (
        np.stack(pair, axis=1).reshape(400, -1) for pair in ((S.gyro, -S.gyro), (S.accel, FREE))
    )
    text = table("SensorId,t,gx,gy,gz,ax,ay,az", np.tile([1, 2], 200), S.time.repeat(2), *pairs)
    summary, rows = results(write("log.csv", text))
    assert "only the rows of '1' are used" in summary["warnings"].pop()
    assert_right(summary, rows)


def test_a_stated_unit_is_never_second_guessed(results):
    path = write("log.csv", EXPORTS["deg/s and mg shown by their size"])
    assert_right(*results(path, "-p", "gyro_unit:=deg/s"))
    assert abs(np.degrees(results(path, "--unit", "gyro=rad/s")[1]["rate_z"]).max()) > 1000.0


def test_columns_that_cannot_be_that_sensor_are_refused_with_better_ones(replay):
    path = write("log.csv", BOTH_FORCES)
    assert "pass --columns accel=gFx,gFy,gFz" in replay(
        path, "--columns", "accel=ax,ay,az", status=2
    )
    path = write("log.csv", CLEAN)
    assert "pass --columns gyro=gx,gy,gz" in replay(path, "--columns", "gyro=ax,ay,az", status=2)


def test_a_file_with_no_gravity_is_refused_unless_its_own_attitude_is_used(results, replay):
    path = write("log.csv", table("t,gx,gy,gz,ax,ay,az,qw,qx,qy,qz", S.time, S.gyro, FREE, W_FIRST))
    assert "-p use_orientation:=true" in replay(path, status=2)
    assert_right(*results(path, "-p", "use_orientation:=true"))


def test_advice_names_the_line_and_the_flag(replay):
    lines = ["title", *CLEAN.splitlines()]
    lines[30], lines[61] = "#DIV/0!" + lines[30][lines[30].index(",") :], lines[60]
    printed = replay(write("log.csv", "\n".join(lines)))
    assert "line 31: '#DIV/0!'" in printed
    assert "columns gx to az: a stamp" in printed
    assert "-p constant_dt:=SECONDS (at line 62)" in printed
    assert "publish" not in printed


def bag_messages(topics):
    for one, topic in in_order_with_topics(topics):
        yield topic, round(one.time * 1e9), to_message(make_message, one)


def in_order_with_topics(topics):
    names = {id(one): topic for topic, stream in topics.items() for one in stream}
    return [(one, names[id(one)]) for one in in_order(*topics.values())]


@pytest.mark.parametrize("writer", [write_ros1, write_ros2])
@pytest.mark.parametrize("flags", [[], ["--topic", "/cam/g"], ["--topic", "imu=/cam/a,/cam/g"]])
def test_a_bag_with_rate_and_force_on_two_topics(results, writer, flags):
    topics = {
        "/cam/g": replace(S, time=S.time + 9, accel=0 * S.accel).imu(frame="g"),
        "/cam/a": replace(SLOW, time=SLOW.time + 9, gyro=0 * SLOW.gyro).imu(frame="a"),
    }
    summary, rows = results(writer(Path("in.bag"), bag_messages(topics)), *flags)
    assert_right(summary, rows)
    assert "acceleration: /cam/a (80 messages)" in summary["choices"]


def test_a_bags_orientation_is_used_on_request_and_advice_names_its_topic(results, replay):
    rows = zip(S.time + 9, S.gyro, 0.1 * FREE, TRUTH.as_quat(), strict=True)
    samples = [ae.ImuSample(t, w, f, orientation=q) for t, w, f, q in rows]
    bag = write_ros2(Path("bag"), bag_messages({"/bno/imu": samples}))
    printed = replay(bag, status=2)
    assert "/bno/imu: the acceleration averages" in printed
    assert "pass -p use_orientation:=true" in printed
    assert_right(*results(bag, "-p", "use_orientation:=true"))


@pytest.fixture
def flight(tmp_path):
    """In PX4's axes: forward, right, down in north, east, down."""
    flip, to_ned = np.array([1, -1, -1]), Rotation.from_quat((1, 1, 0, 0))
    attitude = to_ned * TRUTH * Rotation.from_quat((1, 0, 0, 0))
    readings = {"gyro_rad": S.gyro * flip, "accelerometer_m_s2": S.accel * flip}
    topics = {
        "sensor_combined": (S.time + 5, readings),
        "vehicle_magnetometer": (SLOW.time + 5, {"magnetometer_ga": 1e4 * SLOW.mag * flip}),
        "vehicle_attitude": (S.time + 5, {"q": np.roll(attitude.as_quat(), 1, axis=1)}),
    }
    (tmp_path / "log.ulg").write_bytes(ulog(topics))
    return tmp_path / "log.ulg"


@pytest.mark.parametrize("world", ["enu", "ned", "nwu"])
def test_a_ulog_is_scored_against_its_own_attitude_in_any_world(results, flight, world):
    summary, rows = results(flight, "-p", f"world_frame:={world}")
    assert summary["estimators"][0]["error"]["rms_deg"] < 1.0
    assert summary["estimators"][0]["faults"] == []
    yaw = {"enu": 70.0, "ned": 20.0, "nwu": -20.0}[world]
    assert np.degrees([rows["roll"][-1], rows["yaw"][-1]]) == pytest.approx([25.0, yaw], abs=1.0)


def test_a_cut_ulog_gives_what_it_has_or_a_clear_error(results, replay, flight):
    data = flight.read_bytes()
    flight.write_bytes(data[: len(data) // 2])
    assert 80 < results(flight)[0]["estimators"][0]["estimates"] < 110
    for length in (9, 40):
        flight.write_bytes(data[:length])
        assert "ULog" in replay(flight, status=2)


@pytest.mark.parametrize("command", [["replay", "-o", "out.csv"], ["inspect", "-o", "out.yaml"]])
def test_sigterm_leaves_nothing_behind(tmp_path, command):
    long = record(duration=600.0, rate=200.0)
    (tmp_path / "in.csv").write_text(table("t,gx,gy,gz,ax,ay,az", long.time, long.gyro, long.accel))
    arguments = [sys.executable, "-m", "attitude_estimation", *command, "in.csv"]
    with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while len(os.listdir(tmp_path)) == 1 and process.poll() is None:
            time.sleep(0.005)
        process.terminate()
        assert process.communicate(timeout=300)[1] == ""
    assert process.returncode == 128 + signal.SIGTERM
    assert os.listdir(tmp_path) == ["in.csv"]
