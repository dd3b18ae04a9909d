"""The experiments of the papers behind the solvers. The tests hold them to their tolerances."""

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.solvers.angles import solve_angles
from attitude_estimation.solvers.descent import METHODS, linearize, published_step
from attitude_estimation.solvers.layout import average_stars
from attitude_estimation.solvers.minimum import dot_product_rows
from attitude_estimation.solvers.vectors import solve
from benchmarks.problems import attitudes, directions, errors, noisy, to_world, unit

ARCSEC = np.radians(1 / 3600)
PLAIN = {"sequential_rotations": False}
MARKLEY_ROWS = {
    "triad": ("triad", {}),
    "direct_quaternion, plain": ("direct_quaternion", PLAIN),
    "direct_quaternion": ("direct_quaternion", {}),
    "triad_symmetric": ("triad_symmetric", {}),
    "direct_quaternion_symmetric, plain": ("direct_quaternion_symmetric", PLAIN),
    "direct_quaternion_symmetric": ("direct_quaternion_symmetric", {}),
    "optimized_triad": ("optimized_triad", {}),
    "two_vector_optimal": ("two_vector_optimal", {}),
    "quest": ("quest", {}),
}


def _errors(row, problem, truth):
    """NaN for the rare case that a plain direct quaternion refuses."""
    method, options = MARKLEY_ROWS[row]
    solution = solve(*problem, method, **options)
    result = np.full((len(truth), 3), np.nan)
    result[solution.valid] = errors(solution.quaternion[solution.valid], truth[solution.valid])
    return result


def star_trackers(row, count, seed=0):
    """Markley's Table 2: total errors in arcseconds, and the true attitudes."""
    rng = np.random.default_rng(seed)
    c, s = 0.99712, 0.07584
    first = [[1, 0, 0], [c, s, 0], [c, -s, 0], [c, 0, s], [c, 0, -s]]
    body = unit(np.array([*first, [0, 1, 0], [0, c, s], [0, c, -s]]))
    truth = attitudes(rng, count)
    problem = body, noisy(rng, to_world(truth, body), 6 * ARCSEC), 6 * ARCSEC
    if row != "quest":
        problem = average_stars(*problem, trackers=[1] * 5 + [2] * 3)
    return np.linalg.norm(_errors(row, problem, truth), axis=1) / ARCSEC, truth


def sun_and_field(row, count, cone=5.0, seed=0):
    """Markley's Tables 3a and 3b: roll errors and pitch/yaw errors, in degrees."""
    rng = np.random.default_rng(seed)
    field = directions(rng, 2 * count)
    field = field[np.abs(field[:, 0]) < np.cos(np.radians(cone))][:count]
    body = np.stack([np.broadcast_to([1.0, 0.0, 0.0], field.shape), field], axis=1)
    truth, sigma = attitudes(rng, count), np.radians([0.1, 1.0])
    error = np.degrees(_errors(row, (body, noisy(rng, to_world(truth, body), sigma), sigma), truth))
    return np.abs(error[:, 0]), np.hypot(error[:, 1], error[:, 2])


SHUSTER_SIGMA = 0.017 / np.sqrt(3)


def shuster_example():
    """The chi-square of three orthogonal vectors whose least loss is 0.162e-3 at unit weights."""
    angle = np.arccos(1 - 0.162e-3 / 2)  # two vectors, each turned this far towards the other
    c, s = np.cos(angle), np.sin(angle)
    return solve([[c, s, 0], [s, c, 0], [0, 0, 1]], np.eye(3), SHUSTER_SIGMA).chi2


def shuster_trials(count=40_000):
    rng = np.random.default_rng(0)
    reference = noisy(rng, to_world(attitudes(rng, count), np.eye(3)), SHUSTER_SIGMA)
    return solve(np.eye(3), reference, SHUSTER_SIGMA).chi2


TRUTH = Rotation.from_quat([-0.1160, -0.0429, 0.1760, 0.9766])
START = unit(np.array([0.6830, 0, -0.6830, 0.2588]))
_AXES = np.array([[1.0, 0, 1], [0, 1, 0], [1, 1, 0]])
_REFERENCES = np.array([[0.0, 0, -1], [0, 1, 1], [1, 1, 1], [0, 1, -1]])
_CASES = {1: ([0, 1], 3), 2: ([0, 1], 4), 3: ([0, 2], 4)}


def tanygin_case(case):
    """Axes, references and noise-free values."""
    chosen, count = _CASES[case]
    axes, references = np.repeat(_AXES[chosen], count, axis=0), np.tile(_REFERENCES[:count], (2, 1))
    return axes, references, np.sum(TRUTH.apply(axes) * references, axis=1)


def tanygin_covariance(case):
    """xx, xy, xz, yy, yz and zz, times a million."""
    solution = solve_angles(*tanygin_case(case), np.sqrt(1e-5), initial=START)
    return 1e6 * solution.covariance[np.triu_indices(3)]


def tanygin_grid():
    angles = np.radians(
        list(itertools.product(range(0, 361, 15), range(-90, 91, 15), range(0, 181, 15)))
    )
    ascension, declination, half = angles[:, 0], angles[:, 1], angles[:, 2] / 2
    across = np.sin(half) * np.cos(declination)
    vector = (
        across * np.cos(ascension),
        across * np.sin(ascension),
        np.sin(half) * np.sin(declination),
    )
    return np.column_stack([*vector, np.cos(half)])


def tanygin_runs(case, starts, method, step_size):
    """For each start, under the paper's stopping rules: whether it reached the truth, its steps
    (counted from one), whether its cost ever rose, and its Hessians' worst condition number."""
    axes, references, values = tanygin_case(case)
    rows, values = (x / np.sqrt(len(axes)) for x in (dot_product_rows(axes, references), values))
    ends, steps, rose, worst = [], [], [], []
    for start in starts.tolist():
        q, costs, hessians, moved = tuple(start), [], [], 1.0
        while True:
            cost, _, information = linearize(rows, values, (0.0,) * 9, q)
            costs.append(cost / 4)
            hessians.append(information)
            if costs[-1] < 1e-8 or len(costs) == 200 or not moved > 1e-5:
                break
            last, q = q, published_step(rows, values, q, METHODS.index(method), step_size)
            cosine = sum(a * b for a, b in zip(last, q, strict=True))
            moved = 2 * abs(1 - cosine * cosine) ** 0.5
        ends.append(q)
        steps.append(len(costs))
        rose.append(np.any(np.diff(costs) > 0))
        strengths = np.linalg.eigvalsh(np.nan_to_num(np.reshape(hessians, (-1, 3, 3)), nan=1.0))
        worst.append(np.max(strengths[:, 2] / strengths[:, 0]))
    reached = np.abs(np.array(ends) @ TRUTH.as_quat()) > np.cos(2e-3 / 2)
    return reached, np.array(steps), np.array(rose), np.array(worst)


def main():
    print("Markley 1999, mean errors of 100,000 cases")
    print(f"{'':36}{'Table 2':>9}{'3a, 5°':>9}{'3a, 45°':>9}{'3b':>9}")
    for row in MARKLEY_ROWS:
        roll, pitch_yaw = sun_and_field(row, 100_000)
        figures = star_trackers(row, 100_000)[0], roll, sun_and_field(row, 100_000, 45.0)[0]
        print(f"{row:36}" + "".join(f"{np.nanmean(x):9.3f}" for x in (*figures, pitch_yaw)))
    trials = shuster_trials()
    print(
        f"Shuster: chi2 {shuster_example():.3f}, mean {trials.mean():.2f}, var {trials.var():.2f}"
    )
    for case in _CASES:
        print(f"Tanygin case {case}: covariance", np.round(tanygin_covariance(case), 4))
    for size in 1.0, 0.5:
        counts = [int(tanygin_runs(k, START[None], "gauss_newton", size)[1][0]) for k in (1, 2)]
        reached, steps, rose, worst = tanygin_runs(3, tanygin_grid(), "gauss_newton", size)
        newton = tanygin_runs(3, tanygin_grid(), "newton", size)[0]
        print(
            f"  step {size}: cases 1 and 2 take {counts}; grid solved {reached.sum()}, most steps "
            f"{steps.max()}, condition {worst.max():.1f}, cost rose {rose.sum()}; Newton solved "
            f"{newton.sum()}"
        )
    for size in 0.7854, 0.3491, 0.3491 / 4:
        reached, steps, _, _ = tanygin_runs(3, tanygin_grid(), "steepest_descent", size)
        print(f"  steepest descent {size:.4f}: solved {reached.sum()}, most steps {steps.max()}")


if __name__ == "__main__":
    main()
