"""A rehearsal on made-up measurements, which compiles or loads an estimator's kernels."""

from dataclasses import replace

import numpy as np

from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.measurements import (
    AngleObservations,
    GnssPhases,
    ImuSample,
    MagSample,
    QuaternionObservation,
    VectorObservations,
)


def rehearse(config: Config) -> None:
    axes = np.eye(3)
    sightlines = np.array([[0.6, 0.0, 0.8], [0.0, 0.6, 0.8], [-0.8, 0.0, 0.6], [0.0, -0.8, 0.6]])
    phases = sightlines.T / 0.1903
    quiet = replace(config, state_file="", tle="", star_catalogue="", latitude=0.0, longitude=0.0)
    estimator = Estimator(quiet, on_notice=lambda notice: None)
    for time in (1.0, 1.05, 1.1):
        estimator.add(MagSample(time, (0.0, 2e-5, -4e-5)))
        estimator.add(ImuSample(time, (0.0, 0.0, 0.0), (0.0, 0.0, 9.8)))
    estimator.directions()
    estimator.reset()
    for time in (1.0, 1.1):
        estimator.add(VectorObservations(time, axes, axes, 0.01))
        estimator.add(QuaternionObservation(time, (0.0, 0.0, 0.0, 1.0), 1e-4 * axes))
        estimator.add(AngleObservations(time, axes, axes[[1, 2, 0]], np.zeros(3), 1e-4))
        if config.estimator == "gnss":
            estimator.add(GnssPhases(time, axes, np.arange(4), sightlines, phases, 0.01))
