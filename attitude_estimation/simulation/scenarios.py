"""The scenarios: a motion, its sensors, and the estimator's parameters for them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from attitude_estimation.references.sky import Sky
from attitude_estimation.simulation.direction_sensors import (
    Channel,
    DirectionSensor,
    Magnetometer,
    SingleAxisSensors,
)
from attitude_estimation.simulation.gnss_receiver import GnssReceiver
from attitude_estimation.simulation.inertial import ImuErrors
from attitude_estimation.simulation.motions import Cycle, GroundRobot, HandHeld
from attitude_estimation.simulation.sensor import Compass, Imu, Sensor, TruthOnly
from attitude_estimation.simulation.spacecraft import EarthPointing, Tumbling
from attitude_estimation.simulation.star_trackers import SolvingStarTracker, StarTracker
from attitude_estimation.simulation.truth import Motion
from attitude_estimation.simulation.velocity_sensors import GnssVelocity, Wheels


@dataclass(frozen=True, kw_only=True)
class Scenario:
    summary: str
    parameters: dict[str, object]
    """The estimator's, as in config/. The simulator takes its orbit or site from them too."""
    duration: float
    """Simulated seconds that show the whole story."""
    speed: float = 1.0
    """Times real time at which the demo plays it."""
    motion: Callable[[Sky, np.random.Generator], Motion]
    sensors: tuple[Sensor, ...]
    body_frame: str = "base_link"


# An invented CubeSat, 500 km up and Sun-synchronous, which enters the shadow after 8 minutes.
_IN_ORBIT = {
    "world_frame": "gcrs",
    "fixed_frame": "gcrs",
    "body_frame": "base_link",
    "tle": "1 99999U 26999A   26079.50000000  .00000000  00000-0  00000+0 0    01\n"
    "2 99999  97.4000 337.5000 0010000   0.0000  82.0000 15.20000000    04\n",
}
_INERTIA = (0.035, 0.04, 0.012)
_TORQUE_NOISE = 2e-8

_FINE_GYRO = ImuErrors(gyro_noise=1e-5, gyro_bias=1e-4, gyro_bias_walk=1e-6)
_MEMS_GYRO = ImuErrors(gyro_noise=1e-4, gyro_bias=2e-3, gyro_bias_walk=1e-6)
_MAGNETOMETER = Magnetometer(rate=0.5, sigma=2e-7, model_error=3e-8, frame="base_link")


def _gyro(rate: float, errors: ImuErrors) -> Imu:
    return Imu(rate=rate, frame="base_link", errors=errors, accelerometer=False)


def _with_gyro(errors: ImuErrors) -> dict[str, object]:
    return {
        **_IN_ORBIT,
        "gyro_noise": errors.gyro_noise,
        "gyro_bias_walk": errors.gyro_bias_walk,
        "gyro_bias_sigma": errors.gyro_bias,
    }


def _sun_sensor(frame: str, pitch: float) -> DirectionSensor:
    return DirectionSensor(
        reference="sun",
        rate=0.5,
        delay=0.2,
        sigma=math.radians(0.3),
        half_angle=math.radians(60.0),
        frame=frame,
        mounting=(0.0, math.radians(pitch), 0.0),
    )


_X, _Y, _Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
_FACES = (_X, _Y, _Z, (-1.0, 0.0, 0.0), (0.0, -1.0, 0.0), (0.0, 0.0, -1.0))

SCENARIOS = {
    "imu": Scenario(
        summary="A hand-held IMU with a magnetometer, turned and waved about",
        parameters={},
        duration=30.0,
        motion=lambda _, random: HandHeld(random),
        sensors=(Compass(rate=50.0, frame="imu_link"), Imu(rate=100.0, frame="imu_link")),
        body_frame="imu_link",
    ),
    "wheeled": Scenario(
        summary="A robot with a crooked IMU, wheels that slip, and GNSS velocity for its heading",
        parameters={"motion": "wheeled", "body_frame": "base_link", "use_mag": False},
        duration=90.0,
        speed=2.0,
        motion=lambda _, random: GroundRobot(random),
        sensors=(
            Wheels(rate=10.0, frame="base_link", scale=1.02, slips=((55.5, 57.5, 1.0),)),
            GnssVelocity(
                rate=5.0,
                delay=0.15,
                frame="map",
                lever_arm=(-0.3, 0.0, 0.5),
                outages=((62.0, 74.0),),
            ),
            Imu(rate=50.0, frame="imu_link", mounting=(0.05, -0.1, 0.3)),
        ),
    ),
    "star_tracker": Scenario(
        summary="A gyro and two star trackers, through a slew and 20 s without stars",
        parameters=_with_gyro(_FINE_GYRO),
        duration=120.0,
        speed=4.0,
        motion=lambda sky, _: EarthPointing(
            sky, roll=Cycle((0, 0), (20, 0), (50, 0.4), (90, 0.4), (120, 0))
        ),
        sensors=(
            StarTracker(
                rate=1.0,
                delay=0.15,
                frame="tracker_left",
                mounting=(math.radians(-40.0), 0.0, 0.0),
                outages=((60.0, 80.0),),
            ),
            SolvingStarTracker(
                rate=1.0,
                offset=0.45,
                delay=0.5,
                frame="tracker_front",
                mounting=(0.0, math.radians(50.0), 0.0),
                outages=((60.0, 90.0),),
            ),
            _gyro(10.0, _FINE_GYRO),
        ),
    ),
    "sun_mag": Scenario(
        summary="A MEMS gyro, two Sun sensors and a magnetometer, through a 35 minute eclipse",
        parameters=_with_gyro(_MEMS_GYRO),
        duration=3000.0,
        speed=100.0,
        motion=lambda sky, _: EarthPointing(sky),
        sensors=(
            _sun_sensor("sun_front", 70.0),
            _sun_sensor("sun_back", -70.0),
            replace(_MAGNETOMETER, frame="magnetometer", mounting=(math.pi, 0.0, 0.5)),
            _gyro(1.0, _MEMS_GYRO),
        ),
    ),
    "gnss": Scenario(
        summary="A MEMS gyro and four GPS antennas: unknown integers, line biases and cycle slips",
        parameters={**_with_gyro(_MEMS_GYRO), "gnss_line_bias_stddev": 0.05},
        duration=300.0,
        speed=10.0,
        motion=lambda sky, _: EarthPointing(
            sky,
            roll=Cycle((0, 0), (60, 0), (120, 0.5), (200, -0.3), (300, 0)),
            yaw=Cycle((0, 0), (20, 0), (160, 2.0), (300, 0)),
        ),
        sensors=(
            GnssReceiver(
                rate=1.0,
                delay=0.1,
                frame="antennas",
                mounting=(0.0, 0.0, math.radians(45.0)),
                baselines=(_X, _Y, (0.6, 0.64, 0.48)),
                line_bias=0.05,
                slip_rate=1e-3,
                outages=((180.0, 210.0),),
            ),
            _gyro(5.0, _MEMS_GYRO),
        ),
    ),
    "angles_only": Scenario(
        summary="A tumbling CubeSat with a gyro, six photodiodes and two magnetometer axes",
        parameters=_with_gyro(_MEMS_GYRO),
        duration=750.0,
        speed=25.0,
        motion=lambda _, random: Tumbling(random, _INERTIA, math.radians(2.0)),
        sensors=(
            SingleAxisSensors(
                rate=1.0,
                frame="base_link",
                channels=(
                    *(Channel("sun", face, sigma=0.02, threshold=0.1) for face in _FACES),
                    *(Channel("magnetic_field", axis, sigma=0.01) for axis in (_X, _Y)),
                ),
            ),
            _gyro(4.0, _MEMS_GYRO),
        ),
    ),
    "mag_only": Scenario(
        summary="A tumbling CubeSat with a magnetometer and nothing else",
        parameters={
            **_IN_ORBIT,
            "inertia": _INERTIA,
            "torque_noise": _TORQUE_NOISE,
            "rate_sigma": 0.02,
        },
        duration=3000.0,
        speed=100.0,
        motion=lambda _, random: Tumbling(random, _INERTIA, math.radians(1.0), _TORQUE_NOISE),
        sensors=(TruthOnly(rate=0.5), _MAGNETOMETER),
    ),
}
