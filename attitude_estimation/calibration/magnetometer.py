"""A magnetometer's calibration, and the refusal of one that the samples do not support."""

from dataclasses import dataclass

import numpy as np

from attitude_estimation.calibration.coverage import judge_coverage
from attitude_estimation.calibration.ellipsoid import fit_ellipsoid
from attitude_estimation.errors import UnobservableError
from attitude_estimation.geometry.algebra import Array

MIN_SAMPLES = 50
MAX_DILUTION = 20.0
"""Half of the sphere gives about 14."""
MAX_GAIN_RATIO = 2.5
MAX_RESIDUAL = 0.1
"""Of the strength. Noise about a single reading fits its own small sphere to about 0.4."""
MAX_DILUTED_RESIDUAL = 0.5

_ADVICE = "turn the sensor slowly through every orientation, away from iron and currents"


@dataclass(frozen=True)
class Calibration:
    """The field is ``matrix @ (raw - offset)``. The residuals are RMS errors of its strength,
    over every sample, outliers included."""

    offset: Array
    matrix: Array
    strength: float
    coverage: float
    residual: float
    raw_residual: float
    samples: int
    outliers: int

    @property
    def gain(self) -> float:
        return float(np.cbrt(np.linalg.det(self.matrix)))


def calibrate(raw: Array, strength: Array | None = None) -> Calibration:
    """From finite readings (n, 3) in order of time, and the true strength (n,) in their unit.

    With no strength, it is taken to be constant, and the matrix keeps volumes as they are.
    """
    if len(raw) < MIN_SAMPLES:
        raise UnobservableError(f"{len(raw)} samples of the field are too few; give {MIN_SAMPLES}")
    if not np.ptp(raw, axis=0).all():
        raise UnobservableError(f"too little rotation, or a dead axis: one never varies; {_ADVICE}")
    target = np.ones(len(raw)) if strength is None else strength
    offset, matrix, inliers = fit_ellipsoid(raw, target)
    field = (raw - offset) @ matrix
    misfit = (np.linalg.norm(field, axis=1) - target) / target.mean()
    coverage, dilution = judge_coverage(field[inliers])
    gains = np.linalg.eigvalsh(matrix)
    _check(coverage, dilution, gains, _rms(misfit[inliers]))
    if strength is None:
        gain = np.cbrt(gains.prod())
        matrix, target = matrix / gain, target / gain
    return Calibration(
        offset=offset,
        matrix=matrix,
        strength=float(target.mean()),
        coverage=coverage,
        residual=_rms(misfit) * float(target.mean()),
        raw_residual=_rms(np.linalg.norm(raw, axis=1) - target),
        samples=len(raw),
        outliers=int(np.count_nonzero(~inliers)),
    )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _check(coverage: float, dilution: float, gains: Array, residual: float) -> None:
    # A fit to a ring or a spot blows the noise up into a sphere, which then looks well covered.
    if not gains[2] < MAX_GAIN_RATIO * gains[0]:
        cause = "too little rotation, or a field that changed: the readings outline no ellipsoid"
    elif not residual < MAX_RESIDUAL:
        cause = (
            "too little rotation, or a field that changed: the best fit misses the strength "
            f"by {residual:.0%}"
        )
    elif dilution > MAX_DILUTION:
        cause = f"too little rotation: the field took {coverage:.0%} of all directions"
    elif dilution * residual > MAX_DILUTED_RESIDUAL:
        cause = (
            f"too little rotation for a field this unsteady: it took {coverage:.0%} of all "
            f"directions, and the best fit misses its strength by {residual:.0%}"
        )
    else:
        return
    raise UnobservableError(f"{cause}; {_ADVICE}")
