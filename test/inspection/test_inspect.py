"""``inspect`` on sensors whose faults are known. ``./run bench inspection`` has more."""

import os
import re
import subprocess
import sys
import tracemalloc
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st
from scipy.spatial.transform import Rotation
from support.bags import write_ros2
from support.exports import table
from support.rig import START, in_order, record, still, turning, wobble

import attitude_estimation as ae
from attitude_estimation.cli.main import main
from attitude_estimation.estimator.parameter_file import load_parameters
from attitude_estimation.inspection import survey
from attitude_estimation.messages.encode import to_message
from attitude_estimation.parameters.axis_order import ORDERS, order_matrix, order_text
from attitude_estimation.parameters.inputs import ACCEL_UNITS, GYRO_UNITS, MAG_UNITS, si_factors
from attitude_estimation.recordings.message_types import make_message
from benchmarks import inspection as bench
from benchmarks.broad import load_trials
from benchmarks.field_recordings import load_phones, load_vehicles

pytestmark = pytest.mark.heavy
HEADER = "time,gx,gy,gz,ax,ay,az,mx,my,mz"


def lively(time):
    phases = np.multiply.outer(np.asarray(time) - START, (1.1, 0.8, 0.6))
    return Rotation.from_euler("xyz", np.sin(phases) * (0.9, 0.8, 2.0))


SAMPLES = record(lively, 25.0)


@pytest.fixture
def inspect(tmp_path, monkeypatch, capsys):
    """Gives what it said of each subject, and the parameters that it wrote."""
    monkeypatch.chdir(tmp_path)

    def run(samples, *flags, header=HEADER):
        path = samples
        if not isinstance(samples, Path):
            columns = (samples.time, samples.gyro, samples.accel, samples.mag)
            (path := Path("log.csv")).write_text(table(header, *columns))
        assert main(["inspect", str(path), "-o", "found.yaml", "--force", *flags]) == 0
        lines = capsys.readouterr().out.partition("\n\n")[2].splitlines()
        return dict(line.split(": ", 1) for line in lines if ": " in line), load_parameters(
            "found.yaml"
        )

    return run


def test_a_sound_sensor_needs_nothing(inspect):
    said, found = inspect(SAMPLES)
    assert found == {"gyro_unit": "rad/s"}
    assert said["gyro"] == "50 Hz, 1250 samples; no jitter; no gaps"
    assert said["gyro and accelerometer axes"] == "they agree"
    assert "unsure" not in str(said)


@settings(max_examples=8, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    order=st.sampled_from([i for i, order in enumerate(ORDERS) if order.trace() > -3]),
    units=st.tuples(
        *(
            st.sampled_from([u for u in each if u[0] != "-"])
            for each in (GYRO_UNITS, ACCEL_UNITS, MAG_UNITS)
        )
    ),
    iron=st.tuples(*[st.floats(-3e-4, 3e-4)] * 3).filter(lambda iron: np.linalg.norm(iron) > 1e-5),
    rows=st.sampled_from([0, 2, 3, 6]),
)
def test_any_order_unit_iron_and_lag_are_found_together(inspect, order, units, iron, rows):
    late = np.vstack((SAMPLES.mag[:rows], SAMPLES.mag[: len(SAMPLES.mag) - rows]))
    spoilt = replace(
        SAMPLES,
        gyro=SAMPLES.gyro / GYRO_UNITS[units[0]],
        accel=SAMPLES.accel / ACCEL_UNITS[units[1]],
        mag=(late @ ORDERS[order] + iron) / MAG_UNITS[units[2]],
    )
    said, found = inspect(spoilt)
    config = ae.Config(**found)
    assert (config.gyro_unit, config.accel_unit, config.mag_unit) == units
    assert config.mag_axis_order == order_text(ORDERS[order])
    assert config.mag_delay == pytest.approx(rows / 50, abs=0.005)
    bias = [found[f"mag_bias_{axis}"] * MAG_UNITS[units[2]] for axis in "xyz"]
    assert bias == pytest.approx(iron, abs=5e-7)
    assert "unsure" not in str(said)
    assert main(["replay", "log.csv", "--params-file", "found.yaml", "-o", "a.csv", "--force"]) == 0
    last = np.loadtxt("a.csv", delimiter=",", skiprows=1)[-1]
    assert np.degrees((Rotation.from_quat(last[1:5]) * lively(last[0]).inv()).magnitude()) < 1.0


@pytest.mark.parametrize("order", ["y x z", "-x -y z", "-x -y -z"])
def test_a_gyros_axes_are_found(inspect, order):
    _, found = inspect(replace(SAMPLES, gyro=SAMPLES.gyro @ order_matrix(order)))
    assert found == {"gyro_axis_order": order}


def test_an_accelerometers_axes_are_found_where_the_other_two_agree(inspect):
    said, found = inspect(replace(SAMPLES, accel=SAMPLES.accel @ order_matrix("y -x -z")))
    assert found == {"accel_axis_order": "y -x -z"}
    assert "if it starts with z up" in said["gyro and accelerometer axes"]


def test_a_field_that_points_up_is_left_alone_unless_the_latitude_forbids_it(inspect):
    negated = replace(SAMPLES, mag=-SAMPLES.mag)
    said, found = inspect(negated)
    assert said["magnetometer axes"].startswith("unsure")
    assert "mag_axis_order" not in found
    assert inspect(negated, "-p", "latitude:=48")[1] == {"mag_axis_order": "-x -y -z"}
    assert "unsure" not in str(inspect(negated, "-p", "latitude:=-35")[0])


@pytest.mark.parametrize("motion", [still(), turning(0.5, Rotation.identity())])
def test_a_motion_that_shows_too_little_is_named_and_changes_no_axes(inspect, motion):
    samples = record(motion, 15.0)
    said, found = inspect(replace(samples, mag=samples.mag[:, [1, 0, 2]] * (1, -1, 1)))
    doubts = [text for subject, text in said.items() if subject.startswith("magnetometer axes")]
    assert doubts[0].startswith("unsure")
    assert "turns about all three axes" in doubts[0]
    assert found == {"gyro_unit": "rad/s"}


def test_a_stated_unit_that_is_wrong_gets_a_scale(inspect):
    header = HEADER.replace("gx,gy,gz", "gx (rad/s),gy (rad/s),gz (rad/s)")
    said, found = inspect(replace(SAMPLES, gyro=np.degrees(SAMPLES.gyro)), header=header)
    assert "wrong by a factor of 57.3" in said["gyro unit"]
    assert found == {"gyro_scale": pytest.approx(np.pi / 180, rel=1e-5)}


@pytest.mark.parametrize("per_radian", [2.0, 0.4, 939.7, 3753.0, 7506.0])
def test_counts_and_a_wrong_range_get_a_scale(inspect, per_radian):
    gyro, accel = SAMPLES.gyro * per_radian, (SAMPLES.accel / 9.80665 * 2048).round()
    _, found = inspect(replace(SAMPLES, gyro=gyro.round() if per_radian > 9 else gyro, accel=accel))
    assert si_factors(ae.Config(**found)) == pytest.approx(
        (1 / per_radian, 9.80665 / 2048), rel=0.015
    )
    assert "mag_bias_x" not in found


def test_a_negated_force_is_told_from_a_negated_field(inspect):
    negated = replace(SAMPLES, accel=-SAMPLES.accel / 9.80665)
    said, found = inspect(negated)
    assert said["accelerometer sign"].startswith("unsure")
    assert found == inspect(negated, "-p", "latitude:=48")[1] == {"accel_unit": "-g"}


def test_timing_clipping_and_stuck_values(inspect):
    def brisk(time):
        return wobble(START + 8.0 * (np.asarray(time) - START))

    samples = record(brisk, 30.0, 100.0)
    samples.mag[1000:1500] = samples.mag[1000]
    samples.time += np.random.default_rng(0).normal(0.0, 3e-4, 3000) + 0.5 * (
        np.arange(3000) > 2000
    )
    said, found = inspect(replace(samples, gyro=samples.gyro.clip(-2.5, 2.5)))
    assert "jitter 0.42 ms; a gap of 0.5" in said["gyro"]
    assert said["gyro readings"].startswith("it clips at 2.5 rad/s")
    assert found["gyro_range"] == 2.5
    assert said["accelerometer readings"] == "none clipped or stuck"
    assert said["magnetometer readings"].startswith("it is stuck on one reading for 4.99 s")


def test_stamps_in_bunches_are_named_and_do_not_hide_the_rest(inspect):
    place = np.arange(len(SAMPLES.time))
    stamps = SAMPLES.time[place // 5 * 5 + 4] + place % 5 * 1e-5
    said, found = inspect(replace(SAMPLES, time=stamps, gyro=np.degrees(SAMPLES.gyro)))
    assert "come in bunches" in said["gyro"]
    assert float(said["gyro"].split()[0]) == pytest.approx(50.0, abs=0.3)
    assert found == {"gyro_unit": "deg/s"}


def test_a_long_rest_gives_the_noise_densities(inspect):
    pytest.importorskip("allantools")
    samples, random = record(still(), 1500.0, 20.0), np.random.default_rng(1)
    white, walk = random.normal(size=(2, *samples.gyro.shape))
    gyro = 2e-3 * 20**0.5 * white + np.cumsum(8e-4 / 20**0.5 * walk, axis=0)
    said, found = inspect(replace(samples, gyro=gyro))
    assert found["gyro_noise"] == pytest.approx(2e-3, rel=0.1)
    assert found["gyro_bias_walk"] == pytest.approx(8e-4, rel=0.4)
    accel_noise = float(said["noise"].partition("accelerometer ")[2].split()[0])
    assert accel_noise == pytest.approx(3e-3, rel=0.1)


def test_a_magnetometer_that_a_transform_already_turns_is_sound(inspect):
    turn = Rotation.from_euler("xyz", (0.4, 2.0, -1.0))
    fields = replace(SAMPLES, mag=turn.inv().apply(SAMPLES.mag)).fields(frame="mag")
    topics = {ae.Mounting: "/tf_static", ae.ImuSample: "/imu", ae.MagSample: "/mag"}
    items = [ae.Mounting("imu", "mag", turn.as_quat()), *in_order(fields, SAMPLES.imu(frame="imu"))]
    rows = (
        (topics[type(one)], k + 1, to_message(make_message, one)) for k, one in enumerate(items)
    )
    said, found = inspect(write_ros2(Path("bag"), rows))
    assert said["magnetometer axes"] == "they agree with the gyro's"
    assert found == {"gyro_unit": "rad/s"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (b"Dear diary,\ntoday I turned an IMU.\n", "found no header"),
        (b"\x89PNG\r\n\x1a\n" + bytes(100) + b"x", "not a bag"),
        (HEADER.encode() + b"\n0,0,0,0,0,0,9.8,1,2,3\n0.01,0,0", "too few to inspect"),
    ],
)
def test_an_empty_cut_or_unrelated_file_gets_a_clear_error(tmp_path, capsys, content, cause):
    (tmp_path / "in.csv").write_bytes(content)
    assert main(["inspect", str(tmp_path / "in.csv"), "-o", str(tmp_path / "found.yaml")]) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


@settings(max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    st.lists(
        st.tuples(
            st.integers(0, 9),
            st.integers(0, 299),
            st.sampled_from([1, 40, 300]),
            st.sampled_from([0.0, np.nan, np.inf, 1e14, 1e-200, -7.0]),
        ),
        max_size=6,
    )
)
def test_rubbish_anywhere_is_inspected_or_refused_but_never_a_crash(tmp_path, faults):
    rows = np.column_stack((SAMPLES.time, SAMPLES.gyro, SAMPLES.accel, SAMPLES.mag))[:300]
    for column, start, length, value in faults:
        rows[start : start + length, column : column + 1 + 2 * (column % 3 == 1)] = value
    (tmp_path / "in.csv").write_text(table(HEADER, rows))
    status = main(["inspect", str(tmp_path / "in.csv"), "-o", str(tmp_path / "a.yaml"), "--force"])
    assert status == 2 or ae.Config(**load_parameters(tmp_path / "a.yaml"))


def test_memory_does_not_grow_with_the_recording(inspect, monkeypatch):
    monkeypatch.setattr(survey, "SEGMENT_ROWS", 1000)
    monkeypatch.setattr(survey, "_PORTION", 1000)
    peaks = []
    for duration in (10.0, 120.0, 480.0):
        samples = record(lively, duration)
        Path("long.csv").write_text(
            table(HEADER, samples.time, samples.gyro, samples.accel, samples.mag)
        )
        tracemalloc.start()
        inspect(Path("long.csv"))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.15 * peaks[1]


def test_a_terminal_shows_progress_through_the_reading_and_the_fits(tmp_path):
    samples = record(lively, 240.0)
    columns = samples.time, samples.gyro, samples.accel, samples.mag
    (tmp_path / "long.csv").write_text(table(HEADER, *columns))
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "attitude_estimation", "inspect", tmp_path / "long.csv"]
    environment, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.DEVNULL, env=environment):
        os.close(terminal)
        with suppress(OSError), open(screen, "rb", buffering=0) as file:  # until the child ends
            while part := file.read(4096):
                shown += part
    percents = list(dict.fromkeys(map(int, re.findall(rb"(\d+)%", shown))))
    assert percents == sorted(percents)
    assert len(percents) >= 6
    assert percents[-3:] == [60, 70, 100]


def test_real_recordings_spoilt_and_as_they_are(recordings):
    walk, trial = load_phones("clear")[0], load_trials()[8]
    for seed, each in enumerate((walk, trial)):
        outcome = bench.try_spoilt(each, seed)
        assert outcome.has_right_axes
        assert outcome.excess < 1.0
    for each in (walk, load_vehicles("drone")[0], recordings / "bags" / "ardrone_imu.bag"):
        assert bench.advice_on(each) == []
