"""A magnetometer's calibration, and the refusal of one that the samples do not support."""

from dataclasses import dataclass, replace

import numpy as np

from attitude_estimation.calibration.coverage import judge_coverage
from attitude_estimation.calibration.ellipsoid import OUTLIER_SIGMAS, fit_ellipsoid, robust_sigma
from attitude_estimation.calibration.offset import fit_offset
from attitude_estimation.errors import UnobservableError
from attitude_estimation.geometry.algebra import Array

MIN_SAMPLES = 50
MAX_DILUTION = 20.0
"""Half of the sphere gives about 14."""
MAX_GAIN_RATIO = 2.5
MAX_RESIDUAL = 0.1
"""Of the strength. Noise about a single reading fits its own small sphere to about 0.4."""
MAX_DILUTED_RESIDUAL = 0.5
MAX_OFFSET_SIGMA, MAX_ORBIT_SIGMA = 0.08, 0.3
"""Of the strength. In orbit, the filter goes on to learn the rest."""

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
    lasting_residual: float
    """The part of ``residual`` that one reading shares with the next."""
    offset_sigma: float = 0.0
    """Where only the offset could be fitted, its error along the loosest axis."""

    @property
    def gain(self) -> float:
        return float(np.cbrt(np.linalg.det(self.matrix)))


def calibrate(raw: Array, strength: Array | None = None, in_orbit: bool = False) -> Calibration:
    """From finite readings (n, 3) in order of time, and the true strength (n,) in their unit.

    With no strength, it is taken to be constant, and the matrix keeps volumes as they are.
    Readings that cannot show a matrix may still show the offset.
    """
    if len(raw) < MIN_SAMPLES:
        raise UnobservableError(f"{len(raw)} samples of the field are too few; give {MIN_SAMPLES}")
    if not np.ptp(raw, axis=0).all():
        raise UnobservableError(f"too little rotation, or a dead axis: one never varies; {_ADVICE}")
    try:
        return _whole(raw, strength)
    except UnobservableError:
        offset, target, sigma = fit_offset(raw, strength)
        misfit = np.linalg.norm(raw - offset, axis=1) - target
        inliers = np.abs(misfit) <= OUTLIER_SIGMAS * robust_sigma(misfit / target) * target
        most = (MAX_ORBIT_SIGMA if in_orbit else MAX_OFFSET_SIGMA) * target.mean()
        if not (sigma < most and _rms(misfit[inliers]) < MAX_RESIDUAL * target.mean()):
            raise
        return replace(_result(raw, offset, np.eye(3), target, inliers), offset_sigma=sigma)


def _whole(raw: Array, strength: Array | None) -> Calibration:
    target = np.ones(len(raw)) if strength is None else strength
    offset, matrix, inliers = fit_ellipsoid(raw, target)
    field = (raw - offset) @ matrix
    misfit = (np.linalg.norm(field, axis=1) - target) / target.mean()
    gains = np.linalg.eigvalsh(matrix)
    _check(*judge_coverage(field[inliers]), gains, _rms(misfit[inliers]))
    gain = np.cbrt(gains.prod()) if strength is None else 1.0
    return _result(raw, offset, matrix / gain, target / gain, inliers)


def _result(raw: Array, offset: Array, matrix: Array, target: Array, inliers: Array) -> Calibration:
    field = (raw - offset) @ matrix
    misfit = np.linalg.norm(field, axis=1) - target
    return Calibration(
        offset=offset,
        matrix=matrix,
        strength=float(target.mean()),
        coverage=judge_coverage(field[inliers])[0],
        residual=_rms(misfit),
        raw_residual=_rms(np.linalg.norm(raw, axis=1) - target),
        samples=len(raw),
        outliers=int(np.count_nonzero(~inliers)),
        lasting_residual=float(np.sqrt(abs(np.mean(misfit[inliers][1:] * misfit[inliers][:-1])))),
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
