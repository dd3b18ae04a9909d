"""Random problems with known answers, for the solvers' tests and benchmarks."""

import numpy as np
from scipy.spatial.transform import Rotation

WAVELENGTH = 0.1903
ORTHOGONAL = np.eye(3)
FLAT = np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [-0.6, 0.8, 0.0]])


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def directions(rng, *shape):
    return unit(rng.normal(size=(*shape, 3)))


def attitudes(rng, *count):
    return Rotation.from_quat(rng.normal(size=(*count, 4)))


def to_world(truth, body):
    """Vectors (n, 3) or (N, n, 3), turned by each of N attitudes."""
    return body @ np.swapaxes(truth.as_matrix(), -1, -2)


def noisy(rng, vectors, sigma):
    return unit(vectors + np.asarray(sigma)[..., None] * rng.normal(size=vectors.shape))


def errors(quaternion, truth):
    """Rotation vectors from the estimate to the truth, about body axes."""
    return (Rotation.from_quat(quaternion).inv() * truth).as_rotvec()


def nees(solution, truth):
    error = errors(solution.quaternion, truth)
    return np.einsum("...i,...ij,...j", error, np.linalg.inv(solution.covariance), error)


def satellites(rng, count):
    """Spread evenly over the sky above 10° of elevation."""
    height, azimuth = (
        rng.uniform(np.sin(np.radians(10)), 1, count),
        rng.uniform(0, 2 * np.pi, count),
    )
    across = np.sqrt(1 - height**2)
    return np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), height])


def gnss_epoch(rng, baselines, count, sigma):
    """A random attitude, sightlines, phases and their integers."""
    truth, sightlines = attitudes(rng), satellites(rng, count)
    integers = rng.integers(-1000, 1000, (len(baselines), count))
    phase = integers + to_world(truth, baselines) @ sightlines.T / WAVELENGTH
    return truth, sightlines, phase + sigma * rng.normal(size=phase.shape), integers


def print_table(header, rows):
    """In Markdown, as the docs hold it. The header's columns are separated by bars."""
    names = header.split("|")
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
