"""Sensors with a known truth, made with SciPy alone, and an Estimator's run over them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

import attitude_estimation as ae

START = 1000.0
GRAVITY = np.array([0.0, 0.0, 9.80665])
FIELD = np.array([0.0, 20e-6, -44e-6])
POSE = Rotation.from_euler("xyz", (20.0, -30.0, 50.0), degrees=True)
REFERENCES = np.array([[0.0, 0.6, 0.8], [1.0, 0.0, 0.0], [-0.36, 0.8, -0.48]])
IMU, MAG, VECTORS = "imu/data_raw", "imu/mag", "attitude/vectors"
FILTERS = ["mekf", "additive_ekf", "filter_quest", "request"]


def wobble(time):
    """A smooth motion about every axis, of up to half a radian a second."""
    phases = np.multiply.outer(np.asarray(time) - START, (0.7, 0.9, 0.5))
    return POSE * Rotation.from_rotvec(0.5 * np.sin(phases))


def turning(rate, pose=POSE):
    """About the vertical, in rad/s."""

    def motion(time):
        return (
            Rotation.from_rotvec(np.multiply.outer(np.asarray(time) - START, (0, 0, rate))) * pose
        )

    return motion


def still(pose=POSE):
    return turning(0.0, pose)


@dataclass
class Samples:
    time: np.ndarray
    gyro: np.ndarray
    accel: np.ndarray
    mag: np.ndarray

    def imu(self, **options):
        rows = zip(self.time.tolist(), self.gyro, self.accel, strict=True)
        return [ae.ImuSample(*row, **options) for row in rows]

    def fields(self, **options):
        rows = zip(self.time.tolist(), self.mag, strict=True)
        return [ae.MagSample(*row, **options) for row in rows]

    def messages(self):
        return in_order(self.fields(), self.imu())


def record(motion=wobble, duration=10.0, rate=50.0, bias=0.0, seed=0):
    """A consumer IMU that turns about its own centre."""
    random = np.random.default_rng(seed)
    time = START + np.arange(round(duration * rate)) / rate
    to_body = motion(time).inv()
    gyro = -(to_body * motion(time - 1 / rate)).as_rotvec() * rate + bias
    gyro_noise, accel_noise, mag_noise = random.standard_normal((3, len(time), 3))
    return Samples(
        time,
        gyro + 2e-4 * rate**0.5 * gyro_noise,
        to_body.apply(GRAVITY) + 3e-3 * rate**0.5 * accel_noise,
        to_body.apply(FIELD) + 3e-7 * mag_noise,
    )


def sightings(times, motion=wobble, sigma=1e-3, references=REFERENCES, seed=0, **options):
    random = np.random.default_rng(seed)
    found = []
    for time in times:
        seen = motion(time).inv().apply(references) + sigma * random.normal(size=references.shape)
        found.append(ae.VectorObservations(float(time), seen, references, sigma, **options))
    return found


def in_order(*streams, delays=()):
    """As they would arrive. Among equal times, the earlier stream goes first."""
    delays = [*delays, *[0.0] * len(streams)]
    pairs = zip(streams, delays, strict=False)
    arrivals = [(item.time + delay, item) for stream, delay in pairs for item in stream]
    return [item for _, item in sorted(arrivals, key=lambda pair: pair[0])]


def shifted(messages, seconds):
    return [replace(message, time=message.time + seconds) for message in messages]


def outside(messages, start, end):
    return [message for message in messages if not start <= message.time - START < end]


class Run:
    def __init__(self, messages=(), **parameters):
        self.estimator = ae.Estimator(parameters, on_notice=lambda notice: None)
        self.estimates = []
        self.feed(messages)

    def feed(self, messages):
        found = map(self.estimator.add, messages)
        self.estimates += [estimate for estimate in found if estimate is not None]
        return self

    def all(self, name):
        return np.array([getattr(estimate, name) for estimate in self.estimates])

    @property
    def last(self):
        return self.estimates[-1]

    @property
    def rotations(self):
        return Rotation.from_quat(self.all("quaternion"))

    @property
    def codes(self):
        return {code for _, code in self.estimator.health.notices}

    def said(self, code, source=IMU):
        return self.estimator.health.notices[source, code].text

    def sensor(self, source=IMU, frame=""):
        return self.estimator.health.sensors[source, frame]

    def errors(self, motion=wobble, shift=0.0):
        """Degrees about world axes, one row for each estimate."""
        return np.degrees((motion(self.all("time") - shift) * self.rotations.inv()).as_rotvec())

    def final_error(self, motion=wobble, shift=0.0):
        return degrees_between(self.last.rotation, motion(self.last.time - shift))

    def sigmas(self):
        """Degrees about world axes, one row for each estimate."""
        return np.degrees(np.sqrt(self.all("world_covariance").diagonal(axis1=1, axis2=2)))

    def assert_sound(self):
        assert np.abs(np.linalg.norm(self.all("quaternion"), axis=1) - 1.0).max() < 1e-9
        covariance = self.all("covariance")
        assert np.isfinite(covariance).all()
        assert np.allclose(covariance, covariance.transpose(0, 2, 1), rtol=1e-9, atol=1e-30)
        np.linalg.cholesky(covariance)
        for name in ("time", "gyro_bias", "angular_velocity", "angular_velocity_covariance"):
            assert np.isfinite(self.all(name)).all()


def degrees_between(a, b):
    return np.degrees((a * b.inv()).magnitude())
