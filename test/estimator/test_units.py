"""Unit parameters, and the notices that point to them."""

from dataclasses import replace

import numpy as np
import pytest
from support.rig import GRAVITY, IMU, MAG, Run, record, still, turning, wobble

SAMPLES = record(duration=3.0)
G = GRAVITY[2]


def scaled(samples, gyro=1.0, accel=1.0, mag=1.0):
    readings = samples.gyro * gyro, samples.accel * accel, samples.mag * mag
    return replace(samples, **dict(zip(("gyro", "accel", "mag"), readings, strict=True)))


@pytest.mark.parametrize(
    ("sensor", "unit", "factor"),
    [
        ("gyro", "deg/s", 180 / np.pi),
        ("accel", "g", 1 / G),
        ("accel", "-g", -1 / G),
        ("accel", "-m/s^2", -1.0),
        ("mag", "uT", 1e6),
        ("mag", "nT", 1e9),
        ("mag", "gauss", 1e4),
        ("mag", "milligauss", 1e7),
    ],
)
def test_a_unit_parameter_undoes_the_unit_and_its_variance(sensor, unit, factor):
    def messages(samples, gyro=1.0, accel=1.0, mag=1.0):
        imu = samples.imu(gyro_variance=(0.01 * gyro) ** 2, accel_variance=(0.5 * accel) ** 2)
        pairs = zip(samples.fields(variance=(5e-6 * mag) ** 2), imu, strict=True)
        return [message for pair in pairs for message in pair]

    change = {sensor: factor}
    run = Run(messages(scaled(SAMPLES, **change), **change), **{f"{sensor}_unit": unit})
    plain = Run(messages(SAMPLES))
    assert np.allclose(run.all("quaternion"), plain.all("quaternion"), atol=1e-9)
    assert np.allclose(run.all("covariance"), plain.all("covariance"), atol=1e-9)
    assert not run.codes


@pytest.mark.parametrize("estimator", ["mekf", "quest"])
@pytest.mark.parametrize(
    ("change", "source", "code", "advice"),
    [
        ({"accel": 1 / G}, IMU, "accel_unit", "set accel_unit to g"),
        ({"accel": 1000 / G}, IMU, "accel_unit", "mg"),
        ({"gyro": 180 / np.pi}, IMU, "gyro_unit", "set gyro_unit to deg/s"),
        ({"mag": 1e4}, MAG, "mag_unit", "looks like gauss"),
        ({"mag": 1e6}, MAG, "mag_unit", "looks like uT"),
        ({"mag": 1e9}, MAG, "mag_unit", "nT"),
    ],
)
def test_magnitudes_that_point_to_another_unit(change, source, code, advice, estimator):
    run = Run(scaled(record(turning(1.0), 3.0), **change).messages(), estimator=estimator)
    assert advice in run.said(code, source)
    assert len(run.estimates) == len(SAMPLES.time)
    run.assert_sound()


def test_slow_rates_in_degrees_are_found_out_by_gravity():
    run = Run(scaled(record(duration=20.0), gyro=0.5 * 180 / np.pi).messages())
    assert "gyro_unit" in run.said("lost_tilt")


def test_heading_does_not_need_the_unit_of_the_field():
    run = Run(scaled(SAMPLES, mag=1e6).messages())
    assert np.allclose(run.all("quaternion"), Run(SAMPLES.messages()).all("quaternion"), atol=1e-9)


def test_a_known_field_in_the_wrong_unit_is_refused_with_both_strengths():
    run = Run(scaled(SAMPLES, mag=1e4).messages(), reference_field=(0.0, 20e-6, -44e-6))
    assert "4.83e-05 T is expected; set mag_unit" in run.said("unusable", MAG)


def test_an_acceleration_with_gravity_removed():
    removed = SAMPLES.accel - wobble(SAMPLES.time).inv().apply(GRAVITY)
    assert "gravity is missing" in Run(replace(SAMPLES, accel=removed).imu()).said("accel_unit")


@pytest.mark.parametrize("world_frame", ["enu", "ned"])
def test_negated_gravity(world_frame):
    samples, upright = record(still(), 2.0), 1.0 if world_frame == "enu" else -1.0
    samples.accel[:] = upright * GRAVITY
    assert not Run(samples.imu(), world_frame=world_frame).codes
    run = Run(scaled(samples, accel=-1.0).imu(), world_frame=world_frame)
    assert "set accel_unit to -m/s^2" in run.said("upside_down")


def test_a_magnetometer_without_an_accelerometer_names_the_fix():
    assert "set use_accel to false" in Run(SAMPLES.fields()).said("no_gravity", MAG)
