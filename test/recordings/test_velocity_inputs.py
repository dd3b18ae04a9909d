"""Velocities in CSV files and bags, through replay."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.bags import write_ros2

import attitude_estimation as ae
from attitude_estimation.cli.main import main
from attitude_estimation.measurements import Odometry
from attitude_estimation.messages.decode import to_measurement
from attitude_estimation.messages.encode import to_message
from attitude_estimation.recordings import open_recording
from attitude_estimation.recordings.message_types import make_message
from attitude_estimation.simulation.motions import imu_run

IMU_COLUMNS = "time,gx,gy,gz,ax,ay,az"
RUN = imu_run("ground_robot", 12.0, 50.0)


def velocities_in(path, **choices):
    with open_recording(path, **choices) as recording:
        return [item for _, item in recording if isinstance(item, ae.Velocity)]


@pytest.mark.parametrize(
    ("names", "cells", "choices", "expected", "frame"),
    [
        ("wheel_speed", "2", {}, (2, np.nan, np.nan), ""),
        ("Wheel speed [km/h]", "36", {}, (10, np.nan, np.nan), ""),
        ("body_velocity_x,body_velocity_y,body_velocity_z", "1,0,", {}, (1, 0, np.nan), ""),
        ("world_vel_x,world_vel_y,world_vel_z", "1,2,3", {}, (1, 2, 3), "world"),
        (
            "vn,ve,vu",
            "100,200,300",
            {
                "columns": {"world_velocity": ["ve", "vn", "vu"]},
                "units": {"world_velocity": "cm/s"},
            },
            (2, 1, 3),
            "world",
        ),
    ],
)
def test_csv_columns(tmp_path, names, cells, choices, expected, frame):
    path = tmp_path / "log.csv"
    path.write_text(f"{IMU_COLUMNS},{names}\n0.1,0,0,0,0,0,9.8,{cells}\n0.2,0,0,0,0,0,9.8\n")
    (found,) = velocities_in(path, **choices)
    np.testing.assert_allclose(found.velocity, expected)
    assert (found.time, found.frame) == (0.1, frame)


def test_a_column_that_could_be_anything_is_not_fused(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(
        f"{IMU_COLUMNS},speed,velocity_x,velocity_y,velocity_z\n0,0,0,0,0,0,9.8,1,1,1,1"
    )
    assert not velocities_in(path)


@pytest.mark.parametrize("smooth", [False, True])
def test_replay_gives_the_numbers_of_estimate_imu_and_reports_the_sensor(tmp_path, smooth):
    log, output, page = (tmp_path / name for name in ("log.csv", "out.csv", "out.html"))
    speed = np.where(np.arange(600) % 5, np.nan, np.clip((RUN.time - 5.0) / 1.5, 0.0, 2.0))
    table = np.column_stack([RUN.time + 10.0, RUN.gyro, RUN.accel, speed])
    np.savetxt(log, table, delimiter=",", header=f"{IMU_COLUMNS},wheel_speed", comments="")
    flags = ["--params-file", "ground_robot", *["--smooth"] * smooth]
    assert main(["replay", str(log), "-o", str(output), "-o", str(page), *flags]) == 0
    body = np.column_stack([speed, np.full((600, 2), np.nan)])
    arrays = RUN.time + 10.0, RUN.gyro, RUN.accel, None, smooth
    track = ae.estimate_imu(*arrays, config="ground_robot", body_velocity=body)
    replayed = np.loadtxt(output, delimiter=",", skiprows=1, usecols=range(1, 5))
    np.testing.assert_allclose(replayed, track.quaternion, atol=1e-8)
    assert "attitude/velocity" in page.read_text("utf-8")


def odometry_bag(folder: Path, topic):
    imu, wheels = ae.ImuSample(1.0, (0, 0, 0), (0, 0, 9.8)), Odometry(1.0, (1, 0, 0))
    messages = [("/imu/data_raw", imu), (topic, wheels)]
    return write_ros2(
        folder / "bag", [(name, 10**9, to_message(make_message, m)) for name, m in messages]
    )


def test_a_bags_odometry_is_fused_only_when_it_is_named(tmp_path):
    bag = odometry_bag(tmp_path, "/odom")
    assert not velocities_in(bag)
    assert len(velocities_in(bag, topics={"odometry": "/odom"})) == 1


def test_replay_warns_of_odometry_that_a_filter_made(tmp_path):
    bag = odometry_bag(tmp_path, "/odometry/filtered")
    with open_recording(bag, topics={"odometry": "/odometry/filtered"}) as recording:
        assert "own output" in recording.warnings[0]


@pytest.mark.parametrize(
    ("variances", "axes", "sigma"),
    [((0, 0, 0), 3, 0.1), ((0.04, 1e6, 1e3), 1, 0.2), ((0.04, -1, 0.04), 2, 0.2)],
)
def test_a_messages_covariance_says_what_is_measured(variances, axes, sigma):
    message = to_message(make_message, Odometry(1.0, (1.0, 0.5, 0.2)))
    message.twist.covariance[:15:7] = variances
    decoded = to_measurement("nav_msgs/msg/Odometry", message)
    meant = np.where([0 <= variance < 100 for variance in variances], (1.0, 0.5, 0.2), np.nan)
    assert np.isfinite(meant).sum() == axes
    results = []
    for velocity in (decoded, Odometry(1.0, meant, sigma)):
        estimator = ae.Estimator()
        for time, gyro, accel in zip(RUN.time + 1.0, RUN.gyro, RUN.accel, strict=True):
            estimator.add(replace(velocity, time=time))
            estimate = estimator.add(ae.ImuSample(time, gyro, accel))
        results.append(estimate.covariance)
    np.testing.assert_allclose(*results, rtol=1e-9)


def test_a_nan_in_a_message_is_a_fault():
    message, notices = to_message(make_message, Odometry(1.0, (1.0, 0.0, 0.0))), []
    message.twist.twist.linear.y = np.nan
    ae.Estimator(on_notice=notices.append).add(to_measurement("nav_msgs/msg/Odometry", message))
    assert "NaN" in notices[0].text
