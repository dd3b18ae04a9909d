"""A measured velocity, on a simulated robot whose gyro is too poor to hold the tilt alone."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.spatial.transform import Rotation
from support.imu_errors import nees, rms, tilt_and_heading
from support.rig import Run, in_order

import attitude_estimation as ae
from attitude_estimation.simulation.motions import GroundRobot, imu_run
from benchmarks.broad import largest_jump

pytestmark = pytest.mark.heavy
VELOCITY, RATE = "attitude/velocity", 50


class Drive:
    """It starts at speed. Velocities come at 10 Hz, with NaN in the rows between."""

    def __init__(self, seed=0, duration=110.0, start=9.0):
        errors = {"gyro_noise": 1e-3, "gyro_bias_walk": 2e-4}
        self.run = imu_run("ground_robot", duration, RATE, seed, start=start, **errors)
        self.motion, self.start = GroundRobot(np.random.default_rng(seed)), start
        self.time, self.random = self.run.time, np.random.default_rng(seed + 1)

    def world(self, delay=0.0, arm=(0.0, 0.0, 0.0)):
        t = self.time + self.start - delay
        swing = self.motion.attitude(t).apply(np.cross(self.motion.rate(t), arm))
        found = self.motion.velocity(t) + swing + self.random.normal(0, 0.03, (len(t), 3))
        return np.where(np.arange(len(t))[:, None] % 5, np.nan, found)

    def body(self, axes=(0,), **options):
        found = Rotation.from_quat(self.run.quaternion).inv().apply(self.world(**options))
        return np.where(np.isin(range(3), axes), found, np.nan)

    def track(self, mag=None, smooth=False, config=None, **velocity):
        return ae.estimate_imu(*self.run[:3], mag, smooth, config=config, **velocity)

    def errors(self, track, after=10.0):
        return rms(tilt_and_heading(self.run, track)[:, self.time > after])

    def imu(self, **options):
        rows = zip(self.time + 1000.0, self.run.gyro, self.run.accel, strict=True)
        return [ae.ImuSample(*row, **options) for row in rows]

    def messages(self, velocities, **options):
        rows = zip(self.time + 1000.0, velocities, strict=True)
        return [ae.Velocity(*row, **options) for row in rows if not np.isnan(row[1]).all()]


@pytest.fixture
def drive():
    return Drive()


def during(drive, start, end):
    return ((drive.time >= start) & (drive.time < end))[:, None]


@pytest.mark.parametrize("axes", [(0,), (0, 1), (0, 1, 2)])
def test_wheels_beat_no_velocity_whichever_axes_they_give(drive, axes):
    track = drive.track(body_velocity=drive.body(axes))
    assert drive.errors(track)[0] < min(0.45, 0.8 * drive.errors(drive.track())[0])
    assert np.mean(nees(drive.run, track) < 13.9) > 0.97
    assert track.status[-1] & ae.Status.HEADING_UNOBSERVED


@pytest.mark.parametrize("kind", ["body", "world"])
@pytest.mark.parametrize("fault", ["scale", "slip", "dropouts", "stamped late", "lever arm"])
def test_each_fault_of_the_sensor_costs_little(drive, kind, fault):
    options = {"stamped late": {"delay": 0.3}, "lever arm": {"arm": (1.0, -0.6, 0.8)}}
    sensor, name = getattr(drive, kind), f"{kind}_velocity"
    faulty = sensor(**options.get(fault, {})) * (1.05 if (fault, kind) == ("scale", "body") else 1)
    if fault == "slip":
        faulty += 1.5 * (during(drive, 47.0, 49.0) | during(drive, 80.0, 82.5))
    elif fault == "dropouts":
        faulty = np.where(during(drive, 36.0, 42.0) | during(drive, 60.0, 75.0), np.nan, faulty)
    clean, track = drive.track(**{name: sensor()}), drive.track(**{name: faulty})
    assert drive.errors(track)[0] < drive.errors(clean)[0] + 0.2
    assert np.mean(nees(drive.run, track) < 13.9) > 0.95
    assert largest_jump(track, drive.run.gyro) < 1.0


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.floats(-np.pi, np.pi), st.integers(0, 1000))
def test_world_velocity_finds_any_heading(turn, seed):
    drive, rotation = Drive(seed, 90.0, start=0.0), Rotation.from_rotvec((0.0, 0.0, turn))
    truth = rotation * Rotation.from_quat(drive.run.quaternion)
    drive.run = drive.run._replace(quaternion=truth.as_quat())
    track = drive.track(world_velocity=rotation.apply(drive.world()))
    assert (track.status[drive.time < 5.0] & ae.Status.HEADING_UNOBSERVED).all()
    assert not (track.status[drive.time > 65.0] & ae.Status.HEADING_UNOBSERVED).any()
    assert drive.errors(track, 65.0)[1] < 4.0
    assert np.mean(nees(drive.run, track) < 13.9) > 0.9
    assert largest_jump(track, drive.run.gyro) < 1.0


def test_an_hour_parked_neither_invents_a_heading_nor_spoils_finding_one():
    drive, count = Drive(duration=60.0, start=0.0), 3600 * RATE
    noise, pose = drive.random.normal(size=(3, count, 3)), drive.motion.attitude(np.zeros(1))
    gyro = np.vstack([drive.run.gyro_bias[0] + 0.007 * noise[0], drive.run.gyro])
    accel = np.vstack([pose.inv().apply((0, 0, 9.80665)) + 0.02 * noise[1], drive.run.accel])
    parked = np.where(np.arange(count)[:, None] % 5, np.nan, 0.1 * noise[2])
    time, velocity = np.arange(len(gyro)) / RATE, np.vstack([parked, drive.world()])
    track = ae.estimate_imu(time, gyro, accel, world_velocity=velocity)
    assert (track.status[:count] & ae.Status.HEADING_UNOBSERVED).all()
    last = track.rotation[-1] * Rotation.from_quat(drive.run.quaternion[-1]).inv()
    assert np.degrees(last.magnitude()) < 4.0


def test_world_velocity_overrules_a_field_that_points_elsewhere(drive):
    to_body = Rotation.from_quat(drive.run.quaternion).inv()
    mag = drive.run.mag + to_body.apply((17e-6, 0.0, 0.0))
    assert drive.errors(drive.track(mag), 45.0)[1] > 30.0
    world = drive.world()
    track, alone = (drive.track(field, world_velocity=world) for field in (mag, None))
    assert drive.errors(track, 60.0)[1] < drive.errors(alone, 60.0)[1] + 1.5 < 7.0
    assert track.status[-1] & ae.Status.FIELD_DISTURBED
    sound = drive.track(drive.run.mag, world_velocity=drive.world())
    assert not (sound.status & ae.Status.FIELD_DISTURBED).any()


@pytest.mark.parametrize("kind", ["body", "world"])
def test_the_smoother_uses_it(drive, kind):
    velocity = {f"{kind}_velocity": getattr(drive, kind)()}
    smoothed = drive.track(smooth=True, **velocity)
    assert drive.errors(smoothed)[0] < 0.8 * drive.errors(drive.track(**velocity))[0]
    assert np.mean(nees(drive.run, smoothed) < 13.9) > 0.95
    if kind == "world":
        assert tilt_and_heading(drive.run, smoothed)[1].max() < 6.0


def test_the_estimator_gives_the_same_numbers_however_late_a_velocity_arrives():
    drive = Drive(duration=25.0)
    body, world = drive.body(), drive.world()
    arrays = drive.time + 1000.0, drive.run.gyro, drive.run.accel
    track = ae.estimate_imu(*arrays, body_velocity=body, world_velocity=world)
    streams = drive.messages(body), drive.messages(world, frame="world"), drive.imu()
    prompt = Run(in_order(*streams))
    np.testing.assert_allclose(prompt.all("quaternion"), track.quaternion, atol=1e-9)
    late = Run(in_order(*streams, delays=(0.3, 0.3)))
    assert not late.codes
    assert late.sensor(VELOCITY).accepted > 240
    assert np.degrees((late.last.rotation.inv() * prompt.last.rotation).magnitude()) < 1.0


def test_the_frame_says_which_axes_are_meant():
    drive, turn = Drive(duration=20.0), Rotation.from_euler("xyz", (np.pi, 0.0, 0.7))
    body, world, imu = drive.body((0, 1, 2)), drive.world(), drive.imu(frame="imu")
    plain = Run(in_order(drive.messages(body), imu))
    turned = Run([ae.Mounting("imu", "log", turn.as_quat())])
    turned.feed(in_order(drive.messages(turn.inv().apply(body), frame="log"), imu))
    np.testing.assert_allclose(turned.last.quaternion, plain.last.quaternion, atol=1e-6)

    drive = Drive(duration=70.0, start=0.0)
    world, to_ned = drive.world(), Rotation.from_quat((1.0, 1.0, 0.0, 0.0))
    messages = in_order(drive.messages(to_ned.apply(world), frame="nav"), drive.imu())
    found = Run(messages, world_frame="ned", fixed_frame="nav").last.rotation
    truth = to_ned * Rotation.from_quat(drive.run.quaternion[-1])
    assert np.degrees((found * truth.inv()).magnitude()) < 5.0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"velocity": (np.nan,) * 3}, "NaN"),
        ({"velocity": (np.inf, 0, 0)}, "infinite"),
        ({"velocity": (2500.0, 0, 0)}, "check the unit"),
        ({"velocity": (1.0, 0.0)}, "shape"),
        ({"sigma": np.nan}, "sigma"),
        ({"sigma": 1e3}, "huge variance"),
        ({"frame": "wheel_link"}, "'wheel_link' is not the world's"),
    ],
)
def test_a_bad_velocity_is_named_and_changes_nothing(change, cause):
    drive = Drive(duration=6.0)
    bad = [replace(message, **change) for message in drive.messages(drive.body())]
    run = Run(in_order(bad, drive.imu()))
    assert cause in run.said("unusable", VELOCITY)
    np.testing.assert_array_equal(run.all("quaternion"), Run(drive.imu()).all("quaternion"))


def test_a_slip_is_reported(drive):
    speeds = drive.body() + 2.0 * during(drive, 20.0, 22.0)
    run = Run(in_order(drive.messages(speeds), drive.imu())[:1500])
    assert "slip" in run.said("rejected", VELOCITY)
    assert 15 <= run.sensor(VELOCITY).rejected <= 30


@pytest.mark.parametrize(
    ("kind", "factor"), [("body", 0.0), ("body", -1.0), ("body", 3.6), ("world", 0.0)]
)
def test_a_sensor_that_is_stuck_reversed_or_in_another_unit_is_named_and_left_out(kind, factor):
    drive = Drive(start=0.0)
    speeds = factor * getattr(drive, kind)()
    track = drive.track(**{f"{kind}_velocity": speeds})
    # A gentle start can pass for a tilt. The hard braking at 50 s cannot.
    assert drive.errors(track, 60.0)[0] < drive.errors(drive.track(), 60.0)[0] + 0.7
    assert np.mean(nees(drive.run, track)[drive.time > 60.0] < 13.9) > 0.85
    frame = "world" if kind == "world" else ""
    run = Run(in_order(drive.messages(speeds, frame=frame), drive.imu()))
    assert "sign, unit and frame" in run.said("rejected", VELOCITY)
    assert run.sensor(VELOCITY, frame).rejected > 500


def test_a_sensor_that_sticks_is_used_again_once_it_moves():
    drive = Drive(duration=200.0)
    speeds = np.where(during(drive, 20.0, 50.0), 0.0, 1.0) * drive.body()
    track, clean = drive.track(body_velocity=speeds), drive.track(body_velocity=drive.body())
    assert np.mean(nees(drive.run, track) < 13.9) > 0.95
    assert drive.errors(track, 150.0)[0] < drive.errors(clean, 150.0)[0] + 0.05


def test_one_level_axis_of_the_world_is_named_and_does_no_harm(drive):
    speeds = drive.world() * (1.0, np.nan, 1.0)
    track = drive.track(world_velocity=speeds)
    assert drive.errors(track)[0] < drive.errors(drive.track())[0] + 0.2
    run = Run(in_order(drive.messages(speeds, frame="world"), drive.imu())[:500])
    assert "both level axes" in run.said("rejected", VELOCITY)


def test_the_smoother_gives_the_heading_to_the_time_before_a_velocity_began():
    drive, rotation = Drive(start=0.0), Rotation.from_rotvec((0.0, 0.0, 2.0))
    truth = rotation * Rotation.from_quat(drive.run.quaternion)
    drive.run = drive.run._replace(quaternion=truth.as_quat())
    speeds = np.where(during(drive, 0.0, 15.0), np.nan, rotation.apply(drive.world()))
    track = drive.track(smooth=True, world_velocity=speeds)
    assert not (track.status & ae.Status.HEADING_UNOBSERVED).any()
    assert drive.errors(track, 0.0)[1] < 6.0
    assert np.mean(nees(drive.run, track) < 13.9) > 0.95


def test_other_estimators_say_that_they_cannot_use_it():
    assert "only by mekf" in Run([ae.Velocity(1.0, (1, 0, 0))], estimator="quest").said(
        "unusable", VELOCITY
    )


def test_arrays_that_cannot_be_a_velocity_are_refused(drive):
    with pytest.raises(ae.InputError, match=r"body_velocity must have shape \(5500, 3\)"):
        drive.track(body_velocity=np.zeros(5500))
    with pytest.raises(ae.InputError, match="world_velocity: .* check the unit"):
        drive.track(world_velocity=1000.0 * drive.world())


def test_a_preset_goes_by_its_name(drive):
    by_name = drive.track(config="ground_robot")
    by_value = drive.track(config={"motion": "wheeled"})
    np.testing.assert_array_equal(by_name.quaternion, by_value.quaternion)
    with pytest.raises(ae.InputError, match="no preset 'car' .*ground_robot"):
        drive.track(config="car")
