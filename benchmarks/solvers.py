"""The solvers' speed beside SciPy and NumPy, their scaling, and the published experiments."""

import time
import tracemalloc
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.solvers.angles import solve_angles
from attitude_estimation.solvers.vectors import VECTOR_SOLVERS, solve
from benchmarks import published
from benchmarks.problems import attitudes, directions, noisy, to_world

BATCH = 100_000
SIGMA = 0.01


def best_times(jobs, rounds=7):
    """CPU seconds per problem for jobs of {name: (function, problems)}, run in turn."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, (function, problems) in jobs.items():
            start = time.process_time()
            function()
            best[name] = min(best[name], (time.process_time() - start) / problems)
    return best


def make_batch(count, vectors):
    rng = np.random.default_rng(0)
    body = directions(rng, count, vectors)
    return body, noisy(rng, to_world(attitudes(rng, count), body), SIGMA)


def numpy_svd(body, reference, weights):
    """Only the rotation matrices: no checks, quaternions or covariance."""
    u, _, vt = np.linalg.svd(np.swapaxes(reference * weights[:, None], 1, 2) @ body)
    u[:, :, 2] *= np.linalg.det(u @ vt)[:, None]
    return u @ vt


def compare(vectors):
    body, reference = make_batch(BATCH, vectors)
    sigma = np.full(vectors, SIGMA)
    weights = sigma**-2
    singles = list(zip(body[:500], reference[:500], strict=True))

    def scipy_loop():
        for b, r in singles:
            Rotation.align_vectors(r, b, weights)

    def our_loop(method):
        for b, r in singles:
            solve(b, r, sigma, method)

    jobs = {
        "scipy": (scipy_loop, len(singles)),
        "numpy": (partial(numpy_svd, body, reference, weights), BATCH),
    }
    methods = [name for name in VECTOR_SOLVERS if name != "polar" or vectors > 2]
    for name in methods:
        jobs[name] = partial(solve, body, reference, sigma, name), BATCH
        if name == "quest":
            jobs["single"] = partial(our_loop, name), len(singles)
    times = {name: 1e6 * seconds for name, seconds in best_times(jobs).items()}
    print(f"\n{vectors} vectors, µs per problem")
    print(f"  align_vectors {times['scipy']:.1f}, NumPy's batched SVD {times['numpy']:.2f}")
    print(f"  quest, one call {times['single']:.2f}: {times['scipy'] / times['single']:.1f}x SciPy")
    for name in sorted(methods, key=times.get):
        ratios = f"{times['scipy'] / times[name]:7.0f}x SciPy {times['numpy'] / times[name]:6.1f}x"
        print(f"  {name:30}{times[name]:7.3f}{ratios} NumPy")


def scaling():
    print("\nquest, two vectors: problems, µs and bytes allocated per problem")
    body, reference = make_batch(10_000, 2)
    for copies in 1, 10, 100, 1000:
        job = partial(solve, *(np.tile(x, (copies, 1, 1)) for x in (body, reference)), SIGMA)
        count = copies * len(body)
        seconds = best_times({"": (job, count)}, rounds=3)[""]
        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"  {count:12,}{1e6 * seconds:8.3f}{peak / count:6.0f}")


def angles(trials=1000):
    print(f"\nsolve_angles with no guess: measurements, global minima of {trials}, ties, median ms")
    rng = np.random.default_rng(0)
    for count in 4, 6, 8, 12:
        found, ties, times = 0, 0, []
        for _ in range(trials):
            axes, references = directions(rng, 2, count)
            noise = rng.normal(size=count)
            values = np.sum(attitudes(rng).apply(axes) * references, axis=1) + 1e-3 * noise
            start = time.process_time()
            solution = solve_angles(axes, references, values, 1e-3)
            times.append(time.process_time() - start)
            found += solution.chi2 <= noise @ noise  # at least as good as the truth
            ties += not solution.valid
        print(f"  {count:4}{found:6}{ties:6}{1e3 * np.median(times):8.2f}")


def main():
    compare(2)
    compare(8)
    scaling()
    angles()
    print()
    published.main()


if __name__ == "__main__":
    main()
