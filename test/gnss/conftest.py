"""A turning body under fixed satellites, with nothing shared with the simulator."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.measurements import GnssPhases, ImuSample
from benchmarks.problems import FLAT, WAVELENGTH, attitudes, errors, satellites

GYRO = {"gyro_noise": 1e-4, "gyro_bias_sigma": 2e-3, "gyro_bias_walk": 1e-6}


@dataclass
class Rig:
    """Two gyro samples and one epoch each second. Change its fields between epochs at will."""

    seed: int = 0
    baselines: np.ndarray = field(default_factory=FLAT.copy)
    count: int = 8
    sigma: float = 0.01
    rate: tuple = (0.02, -0.01, 0.03)
    gyro: bool = True
    parameters: dict = field(default_factory=dict)

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        self.time, self.truth, self.sightlines = 1.0, attitudes(rng), satellites(rng, self.count)
        self.integers = rng.integers(-1000, 1000, (len(self.baselines), self.count))
        self.line_bias = np.zeros((len(self.baselines), 1))
        self.gyro_bias = rng.normal(0.0, GYRO["gyro_bias_sigma"], 3)
        self.notices, self.estimate = [], None
        self.estimator = Estimator(
            {"world_frame": "gcrs", **GYRO, **self.parameters},
            on_notice=lambda notice: self.notices.append(notice.text),
        )

    def phases(self, **keywords):
        clean = self.truth.apply(self.baselines) @ self.sightlines.T / WAVELENGTH
        phases = self.rng.normal(clean + self.integers + self.line_bias, self.sigma)
        geometry = self.baselines, np.arange(self.count), self.sightlines
        return GnssPhases(self.time, *geometry, phases, self.sigma, **keywords)

    def add(self, measurement):
        self.estimate = self.estimator.add(measurement) or self.estimate

    def half_second(self):
        self.time += 0.5
        self.truth = self.truth * Rotation.from_rotvec(0.5 * np.array(self.rate))
        if self.gyro:
            noise = self.rng.normal(0.0, GYRO["gyro_noise"] / np.sqrt(0.5), 3)
            self.add(ImuSample(self.time, self.rate + self.gyro_bias + noise))

    def run(self, seconds=1, also=None, **keywords):
        for _ in range(seconds):
            self.half_second()
            self.add(self.phases(**keywords))
            if also:
                self.add(also(self))
            if self.gyro:
                self.half_second()
        return self

    @property
    def error(self):
        assert self.estimate.time == self.time
        return errors(self.estimate.quaternion, self.truth)

    @property
    def degrees(self):
        return np.degrees(np.linalg.norm(self.error))

    @property
    def nees(self):
        return self.error @ np.linalg.solve(self.estimate.covariance, self.error)

    @property
    def health(self):
        return self.estimator.health.sensors["attitude/gnss_phase", ""]


@pytest.fixture(scope="session")
def rig():
    return Rig
