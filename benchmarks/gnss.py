"""How often, and how quickly, GNSS integers are fixed from one epoch with no prior attitude."""

import math
import time
from collections import Counter

import numpy as np

from attitude_estimation.solvers.gnss import solve_gnss
from benchmarks.problems import FLAT, ORTHOGONAL, gnss_epoch

CASES = [
    ("3 orthogonal, 1 m", ORTHOGONAL, 8, 0.01, 0.0),
    ("3 in a plane, 1 m", FLAT, 8, 0.01, 0.0),
    ("3 orthogonal, 1 m", ORTHOGONAL, 5, 0.05, 0.0),
    ("3 in a plane, 1 m", FLAT, 5, 0.05, 0.0),
    ("2 orthogonal, 1 m", ORTHOGONAL[:2], 5, 0.05, 0.0),
    ("3 in a plane, 1 m", FLAT, 8, 0.01, math.inf),
    ("3 in a plane, 3 m", 3 * FLAT, 8, 0.01, 0.0),
]


def fix_rates(baselines, satellites, sigma, bias_sigma=0.0, trials=1000):
    """Counts of "right", "wrong" and "declined", and each trial's CPU time."""
    rng = np.random.default_rng(0)
    counts, times = Counter(), []
    for _ in range(trials):
        _, sightlines, phase, integers = gnss_epoch(rng, baselines, satellites, sigma)
        if bias_sigma:
            phase += rng.uniform(-0.3, 0.3, (len(baselines), 1))
        start = time.process_time()
        solution = solve_gnss(baselines, sightlines, phase, sigma, line_bias_sigma=bias_sigma)
        times.append(time.process_time() - start)
        right = np.array_equal(solution.integers, integers)
        counts["declined" if not solution.valid else "right" if right else "wrong"] += 1
    return counts, times


def main():
    fix_rates(ORTHOGONAL, 8, 0.01, trials=1)
    print("baselines          satellites  sigma  line bias  right  wrong  declined  median ms")
    for name, baselines, satellites, sigma, bias_sigma in CASES:
        counts, times = fix_rates(baselines, satellites, sigma, bias_sigma)
        print(
            f"{name:19}{satellites:10}{sigma:7}{'unknown' if bias_sigma else 'none':>11}"
            f"{counts['right']:7}{counts['wrong']:7}{counts['declined']:10}"
            f"{1e3 * np.median(times):11.1f}"
        )


if __name__ == "__main__":
    main()
