"""The offset alone, for readings that cover too few directions to show a matrix."""

import math

import numpy as np

from attitude_estimation.geometry.algebra import Array

LASTING_ERROR = 0.005  # of the strength; the least that the matrix, left out, is taken to cause
RIVAL = 1.2  # times the best fit's residual

_MOST_FITTED = 5000


def _misfit(values: Array, points: Array, target: Array) -> Array:
    """A fourth value is the strength, where that is not known."""
    size = values[3] if len(values) > 3 else 1.0
    return np.asarray(np.linalg.norm(points - values[:3], axis=1) - size * target)


def _starts(points: Array) -> list[Array]:
    """Readings near one plane fit a centre on either side of it."""
    middle = np.median(points, axis=0)
    normal = np.linalg.eigh(np.cov(points.T))[1][:, 0]
    return [np.zeros(3), *(middle + side * normal for side in (-0.9, -0.3, 0.3, 0.9))]


def fit_offset(raw: Array, strength: Array | None) -> tuple[Array, Array, float]:
    """The offset, the strength of each reading, and the offset's sigma along its loosest axis.

    No number of readings averages away a matrix's errors, so that sigma takes them to last.
    """
    from scipy.optimize import least_squares  # slow to import

    spread = float(np.linalg.norm(np.subtract(*np.quantile(raw, (0.99, 0.01), axis=0))))
    unit = float(strength.mean()) if strength is not None else spread or float(np.abs(raw).max())
    target = np.ones(len(raw)) if strength is None else strength / unit
    every = len(raw) // _MOST_FITTED + 1
    fitted = raw[::every] / unit, target[::every]
    fits = [
        least_squares(
            _misfit,
            start if strength is not None else np.append(start, 1.0),
            loss="cauchy",
            f_scale=0.03,
            max_nfev=60,
            args=fitted,
        )
        for start in _starts(fitted[0])
    ]
    least = min(fit.cost for fit in fits)
    rivals = [fit for fit in fits if fit.cost <= RIVAL**2 * least + 1e-12]
    best = min(rivals, key=lambda fit: float(np.linalg.norm(fit.x[:3])))
    size = abs(float(best.x[3])) if strength is None else 1.0
    error = max(math.sqrt(2.0 * best.cost / len(best.fun)), LASTING_ERROR * size)
    information = best.jac.T @ best.jac / len(best.fun) + 1e-12 * np.eye(len(best.x))
    dilution = math.sqrt(np.linalg.eigvalsh(np.linalg.inv(information)[:3, :3])[2])
    apart = max(float(np.linalg.norm(fit.x[:3] - best.x[:3])) for fit in rivals)
    return unit * best.x[:3], unit * size * target, unit * max(error * dilution, 0.5 * apart)
