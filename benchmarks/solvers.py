"""The solvers' speed beside SciPy and NumPy, their scaling, and the published experiments."""

import time
import tracemalloc
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.solvers.angles.solve import solve_angles
from attitude_estimation.solvers.vectors.solve import VECTOR_SOLVERS, solve
from benchmarks import published
from benchmarks.problems import attitudes, directions, noisy, print_table, to_world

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
    return {name: 1e6 * seconds for name, seconds in best_times(jobs).items()}


def ranking():
    """Every solver in a batch, quickest first, after the peers and a single call."""
    pair, eight = compare(2), compare(8)
    labels = {
        "scipy": "SciPy `align_vectors`, in a loop",
        "numpy": "NumPy's batched SVD",
        "single": "`quest`, in a loop",
    }
    for name in [*labels, *sorted(VECTOR_SOLVERS, key=eight.get)]:
        cells = [labels.get(name, f"`{name}`")]
        for times in pair, eight:
            if name in times:
                own, scipy, numpy = times[name], times["scipy"], times["numpy"]
                cells += f"{own:.3g}", f"{scipy / own:.3g}", f"{numpy / own:.2f}"
            else:
                cells += "", "", ""
        yield cells


def scaling():
    body, reference = make_batch(10_000, 2)
    for copies in 1, 10, 100, 1000:
        job = partial(solve, *(np.tile(x, (copies, 1, 1)) for x in (body, reference)), SIGMA)
        count = copies * len(body)
        seconds = best_times({"": (job, count)}, rounds=3)[""]
        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"{count:,}", f"{1e6 * seconds:.3f}", f"{peak / count:.0f}"


def angles(trials=1000):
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
        yield count, found, ties, f"{1e3 * np.median(times):.2f}"


def main():
    print_table("Solver|2 vectors, µs|× SciPy|× NumPy|8 vectors, µs|× SciPy|× NumPy", ranking())
    print_table("Problems|µs each|Bytes each", scaling())
    print_table("Angles|Global minima, of 1000|Ties|Median ms", angles())
    published.main()


if __name__ == "__main__":
    main()
