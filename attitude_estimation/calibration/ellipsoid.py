"""The offset and symmetric matrix that give raw readings the field's strength."""

import numpy as np

from attitude_estimation.geometry.algebra import Array

OUTLIER_SIGMAS = 5.0

_MOST_FITTED = 5000
_VOXELS = 12
_SMALLEST_SIGMA = 1e-6
_SYMMETRIC = np.array([[3, 6, 7], [6, 4, 8], [7, 8, 5]])


def fit_ellipsoid(raw: Array, strength: Array) -> tuple[Array, Array, Array]:
    """``offset`` and ``matrix`` such that |matrix @ (raw - offset)| is near ``strength``, and
    which samples are not outliers. Whether the samples suffice is for the caller to judge."""
    from scipy.optimize import least_squares  # slow to import

    centre, size = _extent(raw)
    points, target = (raw - centre) / size, strength / strength.mean()
    near = np.abs(points).max(axis=1) < 3.0
    chosen = np.flatnonzero(near)[_spread_evenly(points[near])]
    fitted = points[chosen], target[chosen]
    values = _sphere(*fitted)
    # Outliers lose their pull step by step, and then plain least squares has the rest.
    for _ in range(3):
        sigma = robust_sigma(_distance(values, *fitted))
        values = least_squares(
            _distance, values, loss="cauchy", f_scale=2 * sigma, max_nfev=30, args=fitted
        ).x
    limit = OUTLIER_SIGMAS * robust_sigma(_distance(values, *fitted))
    inliers = near & (np.abs(_distance(values, points, target)) < limit)
    chosen = chosen[inliers[chosen]]
    values = least_squares(_distance, values, max_nfev=30, args=(points[chosen], target[chosen])).x
    # The strength cannot tell a matrix from its mirror image.
    gains, axes = np.linalg.eigh(values[_SYMMETRIC] * strength.mean() / size)
    return centre + size * values[:3], axes * np.abs(gains) @ axes.T, inliers


def _extent(raw: Array) -> tuple[Array, float]:
    """The middle and half width of the readings, whatever brief spikes they hold."""
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(raw, 5, axis=0), axis=2)
    low, high = smooth.min(axis=0), smooth.max(axis=0)
    return 0.5 * (low + high), float(0.5 * np.max(high - low) or np.abs(high).max())


def _spread_evenly(points: Array) -> Array:
    """Indices of samples, such that a long rest counts for little more than a passing pose."""
    cell = np.floor(0.5 * _VOXELS * points) @ [1, 10 * _VOXELS, 100 * _VOXELS**2]
    _, inverse, counts = np.unique(cell, return_inverse=True, return_counts=True)
    running = np.cumsum(np.minimum(1.0, np.percentile(counts, 95) / counts[inverse]))
    marks = np.linspace(0.0, running[-1], min(int(running[-1]), _MOST_FITTED), endpoint=False)
    return np.unique(np.searchsorted(running, marks, side="right"))


def _sphere(points: Array, target: Array) -> Array:
    """A start that needs no guess: |p|² = 2 p·offset + constant + target² / gain² is linear."""
    design = np.column_stack([2 * points, np.ones(len(points)), target**2])
    squares, weights = np.sum(points**2, axis=1), np.ones(len(points))
    for _ in range(10):
        solution = np.linalg.lstsq(design * weights[:, None], squares * weights, rcond=1e-6)[0]
        misfit = design @ solution - squares
        weights = 1 / np.hypot(1.0, misfit / robust_sigma(misfit))
    radius = np.median(np.linalg.norm(points - solution[:3], axis=1) / target)
    return np.concatenate([solution[:3], np.full(3, 1 / max(radius, 1e-6)), np.zeros(3)])


def _distance(values: Array, points: Array, target: Array) -> Array:
    """From the ellipsoid, in raw units. A misfit in calibrated units would instead be lessened
    by shrinking the matrix, and with it the noise."""
    matrix = values[_SYMMETRIC]
    field = (points - values[:3]) @ matrix
    size = np.linalg.norm(field, axis=1)
    distance: Array = (size - target) * size / np.linalg.norm(field @ matrix, axis=1).clip(1e-100)
    return distance


def robust_sigma(misfit: Array) -> float:
    return max(1.4826 * float(np.median(np.abs(misfit))), _SMALLEST_SIGMA)
