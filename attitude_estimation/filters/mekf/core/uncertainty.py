"""The attitude's covariance where it is too wide for a linear filter."""

import numpy as np

from attitude_estimation.estimates import UNKNOWN_ANGLE_VARIANCE
from attitude_estimation.filters.mekf.core.state import ATTITUDE, HEADING, Core
from attitude_estimation.geometry.algebra import Array

LOOSE = 0.4**2  # rad²; beyond this, one Gaussian cannot describe the error


def attitude_variance(core: Core) -> float:
    """The sum over the three axes."""
    covariance = core.covariance
    return float(covariance.item(0, 0) + covariance.item(1, 1) + covariance.item(2, 2))


def reset_attitude_covariance(core: Core, heading_only: bool = False) -> None:
    for state in range(HEADING if heading_only else ATTITUDE, HEADING + 1):
        core.covariance[state] = core.covariance[:, state] = 0.0
        core.covariance[state, state] = UNKNOWN_ANGLE_VARIANCE


def limit_attitude_variance(core: Core) -> tuple[Array, Array]:
    """Cap the attitude's principal variances, keeping their axes. Returns both, loosest last."""
    covariance = core.covariance
    variances, axes = np.linalg.eigh(covariance[:3, :3])
    if variances[2] > 1e3 * UNKNOWN_ANGLE_VARIANCE:
        reset_attitude_covariance(core)
        return np.full(3, UNKNOWN_ANGLE_VARIANCE), np.eye(3)
    if variances[2] > UNKNOWN_ANGLE_VARIANCE:
        factors = np.sqrt(UNKNOWN_ANGLE_VARIANCE / np.maximum(variances, UNKNOWN_ANGLE_VARIANCE))
        transform_errors(covariance, (axes * factors) @ axes.T)
    return np.minimum(variances, UNKNOWN_ANGLE_VARIANCE), axes


def transform_errors(covariance: Array, matrix: Array) -> None:
    """Replace the attitude error by this matrix times it."""
    covariance[:3] = matrix @ covariance[:3]
    covariance[:, :3] = covariance[:, :3] @ matrix.T
