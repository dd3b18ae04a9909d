"""How often, and how quickly, GNSS integers are fixed from one epoch with no prior attitude."""

import math
import time
from collections import Counter

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.solvers.gnss.solve import solve_gnss
from benchmarks.problems import FLAT, ORTHOGONAL, gnss_epoch, print_table

CASES = [
    ("3 orthogonal, 1 m", ORTHOGONAL, 8, 0.01, 0.0),
    ("3 in a plane, 1 m", FLAT, 8, 0.01, 0.0),
    ("3 orthogonal, 1 m", ORTHOGONAL, 5, 0.05, 0.0),
    ("3 in a plane, 1 m", FLAT, 5, 0.05, 0.0),
    ("2 orthogonal, 1 m", ORTHOGONAL[:2], 5, 0.05, 0.0),
    ("3 in a plane, 1 m", FLAT, 8, 0.01, math.inf),
    ("3 in a plane, 3 m", 3 * FLAT, 8, 0.01, 0.0),
    ("1, 1 m, tilt known", FLAT[:1], 8, 0.01, 0.0),
    ("1, 1 m, tilt known", FLAT[:1], 8, 0.01, math.inf),
    ("1, 1 m, tilt known", FLAT[:1], 6, 0.02, 0.0),
]


def tilt_only(rng, truth):
    """A prior such as an accelerometer gives: the tilt to 1°, and no heading."""
    sigma = np.array([math.radians(1.0), math.radians(1.0), math.pi])
    tilted = Rotation.from_rotvec(sigma * rng.normal(size=3) * [1, 1, 0]) * truth
    prior = Rotation.from_rotvec([0.0, 0.0, rng.uniform(-math.pi, math.pi)]) * tilted
    to_world = prior.as_matrix()
    return {"prior": prior, "prior_covariance": (to_world.T * sigma**2) @ to_world}


def fix_rates(baselines, satellites, sigma, bias_sigma=0.0, trials=1000):
    """Counts of "right", "wrong" and "declined", and each trial's CPU time."""
    rng = np.random.default_rng(0)
    counts, times = Counter(), []
    for _ in range(trials):
        truth, sightlines, phase, integers = gnss_epoch(rng, baselines, satellites, sigma)
        if bias_sigma:
            phase += rng.uniform(-0.3, 0.3, (len(baselines), 1))
        prior = tilt_only(rng, truth) if len(baselines) == 1 else {}
        start = time.process_time()
        solution = solve_gnss(
            baselines, sightlines, phase, sigma, line_bias_sigma=bias_sigma, **prior
        )
        times.append(time.process_time() - start)
        right = np.array_equal(solution.integers, integers)
        counts["declined" if solution.integers is None else "right" if right else "wrong"] += 1
    return counts, times


def _rows():
    for name, baselines, satellites, sigma, bias_sigma in CASES:
        counts, times = fix_rates(baselines, satellites, sigma, bias_sigma)
        outcomes = (counts[outcome] for outcome in ("right", "wrong", "declined"))
        spent = (f"{1e3 * seconds:.1f}" for seconds in (np.median(times), max(times)))
        yield name, satellites, sigma, "unknown" if bias_sigma else "none", *outcomes, *spent


def main():
    fix_rates(ORTHOGONAL, 8, 0.01, trials=1)
    header = "Baselines|Satellites|Sigma|Line bias|Right|Wrong|Declined|Median ms|Most ms"
    print_table(header, _rows())


if __name__ == "__main__":
    main()
