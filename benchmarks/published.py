"""The experiments of the papers behind the solvers. The tests hold them to their tolerances."""

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.solvers.angles.descent import METHODS, linearize, published_step
from attitude_estimation.solvers.angles.minimum import dot_product_rows
from attitude_estimation.solvers.angles.solve import solve_angles
from attitude_estimation.solvers.vectors.sensor_layout import average_stars
from attitude_estimation.solvers.vectors.solve import solve
from benchmarks.problems import attitudes, directions, errors, noisy, print_table, to_world, unit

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


MARKLEY_MEANS = {
    "triad": (4.6, 0.88, 0.13),
    "direct_quaternion, plain": (13.6, 2.82, 0.13),
    "direct_quaternion": (5.1, 1.01, 0.13),
    "triad_symmetric": (4.4, 0.88, 0.43),
    "direct_quaternion_symmetric, plain": (14.2, 1.97, 1.53),
    "direct_quaternion_symmetric": (4.7, 0.92, 0.48),
    "optimized_triad": (4.6, 0.88, 0.13),
    "two_vector_optimal": (4.6, 0.88, 0.13),
    "quest": (4.4, 0.88, 0.13),
}
TANYGIN_COVARIANCES = {
    1: (6.4579, -0.0051, 6.4198, 6.5295, 0.5290, 10.3467),
    2: (3.7651, 0.1383, 3.4016, 4.1267, -0.9355, 5.8611),
    3: (7.9247, 4.1370, 4.5840, 4.2214, 0.9485, 6.2933),
}


def _markley_rows(count=100_000):
    for row, (total, roll, others) in MARKLEY_MEANS.items():
        narrow, pitch_yaw = map(np.nanmean, sun_and_field(row, count))
        wide = np.nanmean(sun_and_field(row, count, 45.0)[0])
        stars = np.nanmean(star_trackers(row, count)[0])
        yield (
            row,
            total,
            f"{stars:.2f}",
            roll,
            f"{narrow:.2f}",
            f"{wide:.2f}",
            others,
            f"{pitch_yaw:.3f}",
        )


def _tanygin_steps(size):
    counts = [tanygin_runs(case, START[None], "gauss_newton", size)[1][0] for case in (1, 2)]
    reached, steps, rose, worst = tanygin_runs(3, tanygin_grid(), "gauss_newton", size)
    newton = tanygin_runs(3, tanygin_grid(), "newton", size)[0]
    return *counts, reached.sum(), steps.max(), f"{worst.max():.1f}", rose.sum(), newton.sum()


def _steepest_rows():
    for size, printed in (0.7854, ("83", "0")), (0.3491, ("", "4225")), (0.3491 / 4, ("", "")):
        solved, steps, _, _ = tanygin_runs(1, START[None], "steepest_descent", size)
        grid = tanygin_runs(3, tanygin_grid(), "steepest_descent", size)[0].sum()
        yield f"{size:.4f}", printed[0], steps[0] if solved[0] else "over 200", printed[1], grid


def main():
    print_table("Method|Table 2|Ours|Table 3a|Ours|Ours, 45° cone|Table 3b|Ours", _markley_rows())
    trials = shuster_trials()
    ours = f"{shuster_example():.3f}", f"{trials.mean():.2f}", f"{trials.var():.2f}"
    print_table("Chi-square|Example|Mean|Variance", [("Published", 3.37, 3, 6), ("Ours", *ours)])
    print_table(
        "Case|Source|xx|xy|xz|yy|yz|zz",
        [
            (case, source, *(f"{x:.4f}" for x in values))
            for case, printed in TANYGIN_COVARIANCES.items()
            for source, values in (("Published", printed), ("Ours", tanygin_covariance(case)))
        ],
    )
    names = "Steps, case 1", "Steps, case 2", "Starts solved", "Most steps", "Worst condition"
    names += "Runs whose cost rose", "Starts solved by Newton"
    printed = 45, 24, 4225, 23, "under 35", 0, 2076
    print_table(
        "Gauss-Newton|Published|Ours, whole steps|Ours, half steps",
        zip(names, printed, _tanygin_steps(1.0), _tanygin_steps(0.5), strict=True),
    )
    print_table(
        "Step size|Case 1 steps, published|Ours|Starts solved, published|Ours", _steepest_rows()
    )


if __name__ == "__main__":
    main()
