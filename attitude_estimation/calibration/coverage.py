"""How well the directions that the field took, in the sensor's axes, determine a calibration."""

import numpy as np

from attitude_estimation.geometry.algebra import Array

PATCHES = 100


def _patch_centres() -> Array:
    """A Fibonacci lattice, whose points each stand for the same area of the sphere."""
    index = np.arange(PATCHES) + 0.5
    height, turn = 1 - 2 * index / PATCHES, np.pi * (1 + np.sqrt(5)) * index
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height])


def _sensitivity(directions: Array) -> Array:
    """Of the strength, to each of the three offsets and the six entries of the matrix."""
    rows, columns = np.triu_indices(3)
    return np.hstack([directions, directions[:, rows] * directions[:, columns]])


def judge_coverage(field: Array) -> tuple[float, float]:
    """The fraction of the patches that were visited, and the dilution: how many times less sure
    the worst combination of the nine numbers is than if all had been."""
    centres = _patch_centres()
    parts = np.array_split(field, len(field) // 10_000 + 1)
    nearest = np.concatenate([(part @ centres.T).argmax(axis=1) for part in parts])
    sums = np.column_stack([np.bincount(nearest, axis, PATCHES) for axis in field.T])
    sums = sums[sums.any(axis=1)]
    visited = _sensitivity(sums / np.linalg.norm(sums, axis=1, keepdims=True))
    relative = visited @ np.linalg.inv(np.linalg.qr(_sensitivity(centres), mode="r"))
    least = np.linalg.eigvalsh(relative.T @ relative)[0]
    return len(sums) / PATCHES, float(max(least, 1e-12) ** -0.5)
