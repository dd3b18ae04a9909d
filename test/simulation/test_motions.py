import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support.orbit import angle

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.config import Config
from attitude_estimation.references.sky import Sky
from attitude_estimation.simulation.inertial import FIELD
from attitude_estimation.simulation.motions import MOTIONS, imu_run
from attitude_estimation.simulation.scenarios import SCENARIOS
from attitude_estimation.simulation.spacecraft import EarthPointing, Tumbling
from attitude_estimation.simulation.truth import START

PERFECT = dict.fromkeys(
    ("gyro_noise", "gyro_bias", "gyro_bias_walk", "accel_noise", "mag_noise", "vibration"), 0.0
)
INERTIA = np.array([0.03, 0.05, 0.02])


@pytest.mark.parametrize("kind", MOTIONS)
def test_perfect_sensors_agree_with_the_truth(kind):
    run = imu_run(kind, 120.0, 100.0, **PERFECT)
    truth = Rotation.from_quat(run.quaternion)
    steps = truth[:-1] * Rotation.from_rotvec(run.gyro[1:] / 100)
    assert (steps.inv() * truth[1:]).magnitude().max() < 1e-5
    assert np.abs(truth.apply(run.mag) - FIELD).max() < 1e-15
    # Each starts and ends at rest, and is well shaken between.
    velocity = np.cumsum(truth.apply(run.accel) - (0, 0, 9.80665), axis=0) / 100
    assert np.abs(velocity[-1]).max() < 0.02
    assert np.abs(velocity).max() > 0.5


def test_a_banked_turn_hides_the_tilt_from_the_accelerometer():
    run = imu_run("drone", 20.0, start=27.0, **PERFECT)
    roll = Rotation.from_quat(run.quaternion).as_euler("xyz")[:, 0]
    assert np.degrees(roll.mean()) < -15
    assert np.abs(run.accel[:, 1]).max() < 0.2


def test_sensor_errors_have_the_stated_sizes():
    clean, run = imu_run("hand_held", rate=50.0, **PERFECT), imu_run("hand_held", rate=50.0)
    assert np.std(run.gyro - run.gyro_bias - clean.gyro) == pytest.approx(2e-4 * 50**0.5, rel=0.03)
    assert np.std(np.diff(run.gyro_bias, axis=0)) == pytest.approx(1e-5 / 50**0.5, rel=0.03)
    assert np.std(run.accel - clean.accel) == pytest.approx(3e-3 * 50**0.5, rel=0.03)
    assert np.std(run.mag - clean.mag) == pytest.approx(0.4e-6, rel=0.03)


def test_errors_can_be_given_exactly():
    given = {**PERFECT, "gyro_bias": (0.1, 0, 0), "hard_iron": (0, 5e-6, 0)}
    clean, run = imu_run("drone", 1.0, **PERFECT), imu_run("drone", 1.0, **given)
    assert np.allclose(run.gyro - clean.gyro, (0.1, 0, 0))
    assert np.allclose(1e6 * (run.mag - clean.mag), (0, 5, 0))


def test_earth_pointing_keeps_z_up_and_x_forward():
    sky = Sky(Config(**SCENARIOS["sun_mag"].parameters))
    t = np.linspace(0.0, 6000.0, 37)
    motion, states = EarthPointing(sky), sky.orbit.states(START + t)
    assert angle(motion.attitude(t).apply((0, 0, 1)), states[:, 0]).max() < 1e-7
    assert angle(motion.attitude(t).apply((1, 0, 0)), states[:, 1]).max() < 0.003
    assert np.abs(motion.rate(t) - (0, 2 * np.pi * 15.2 / 86400, 0)).max() < 1e-5


def test_tumbling_follows_scipys_integration_of_eulers_equations():
    torque = np.array([1e-5, 0.0, -2e-5])
    wheel_torque = np.array([0.0, 3e-5, 0.0])
    body = Tumbling(
        np.random.default_rng(3),
        tuple(INERTIA),
        0.1,
        torque=lambda _: torque,
        momentum=lambda t: wheel_torque * t,
    )

    def slope(t, state):
        rate, matrix = state[:3], state[3:].reshape(3, 3)
        net = torque - wheel_torque - np.cross(rate, INERTIA * rate + wheel_torque * t)
        return np.concatenate([net / INERTIA, np.cross(matrix, rate).ravel()])

    t = np.array([0.0, 100.1])
    start = np.concatenate([body.rate(t)[0], body.attitude(t)[0].as_matrix().ravel()])
    end = solve_ivp(slope, t, start, rtol=1e-10, atol=1e-12).y[:, -1]
    assert np.abs(end[:3] - body.rate(t)[1]).max() < 1e-6
    assert np.abs(end[3:] - body.attitude(t)[1].as_matrix().ravel()).max() < 1e-4


def test_a_free_tumble_keeps_its_momentum_and_forgets_its_past():
    body, momenta = Tumbling(np.random.default_rng(0), tuple(INERTIA), 0.05), []
    for start in range(0, 1500, 100):
        t = start + np.arange(3.0)
        momenta.append(body.attitude(t).apply(INERTIA * body.rate(t)))
    assert np.ptp(np.vstack(momenta), axis=0).max() < 1e-6 * np.linalg.norm(momenta[0][0])
    with pytest.raises(InputError, match="no longer kept"):
        body.attitude(np.zeros(1))
