"""Every filter and variant: error and consistency, and the MEKF's recovery from a wrong start."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import chi2

from attitude_estimation.estimator.config import PARAMETERS
from attitude_estimation.geometry.algebra import Array
from benchmarks import flights, recovery
from benchmarks.flights import Sensor, directions, during, fly, make_filter, with_gyro

RUNS = 200
SETTLED = 5  # steps
TWO_VECTORS = directions([[1.0, 0.0, 0.0], [0.5, 0.8, 0.0]], [0.01, 0.02])
SENSORS: dict[str, list[Sensor]] = {
    "two vectors": [TWO_VECTORS],
    "one vector at a time": [directions(flights.in_turn)],
    "focal plane": [flights.camera],
    "quaternion": [flights.tracker],
    "angles": [flights.angles],
    "vectors, then angles": [during(TWO_VECTORS, 0.0, 1.0), during(flights.angles, 1.0)],
}


@dataclass(frozen=True)
class Case:
    estimator: str
    sensors: str = "two vectors"
    option: tuple[str, Any] | None = None

    def __str__(self) -> str:
        option = "`{}: {}`".format(*self.option) if self.option else ""
        return f"`{self.estimator}` | {option} | {self.sensors}"


def _variants(estimator: str, sensors: str, name: str) -> list[Case]:
    declared = PARAMETERS[name]
    others = [value for value in declared.choices if value != declared.default]
    return [Case(estimator, sensors, (name, value)) for value in others]


CASES = [
    *(Case("mekf", sensors) for sensors in list(SENSORS)[:5]),
    *_variants("mekf", "two vectors", "mekf_vector_model"),
    *_variants("mekf", "quaternion", "mekf_error"),
    *(Case("additive_ekf", sensors) for sensors in ("two vectors", "quaternion")),
    Case("additive_ekf", "vectors, then angles"),
    *_variants("additive_ekf", "two vectors", "additive_normalization"),
    *(Case("filter_quest", sensors) for sensors in ("two vectors", "quaternion")),
    Case("filter_quest", option=("fading_time", 4.0)),
    Case("request"),
    Case("request", "one vector at a time", ("fading_time", 4.0)),
]


@dataclass(frozen=True)
class Consistency:
    """Means over the runs, at each settled time."""

    nees: Array
    joint_nees: Array
    rms: float
    innovation: float
    """Chi-square for each degree of freedom."""


def bounds(runs: int, states: int) -> tuple[float, float]:
    """Where the mean NEES over independent runs lies, 99% of the time."""
    low, high = chi2.interval(0.99, states * runs)
    return low / runs, high / runs


def monte_carlo(case: Case, runs: int = RUNS, steps: int = 25) -> Consistency:
    parameters = {"estimator": case.estimator, **dict([case.option] if case.option else [])}
    estimator = make_filter(**parameters)
    fresh, results = estimator.snapshot(), []
    for seed in range(runs):
        random = np.random.default_rng(seed)
        estimator.restore(fresh)
        results.append(fly(estimator, with_gyro(random, steps), SENSORS[case.sensors], random))
    nees, joint, angle = (
        np.array([getattr(result, name)[SETTLED:] for result in results])
        for name in ("nees", "joint_nees", "angle")
    )
    fit = np.sum([(o.chi2, o.dof) for result in results for o in result.outcomes[SETTLED:]], axis=0)
    rms = float(np.sqrt(np.mean(angle**2)))
    return Consistency(nees.mean(axis=0), joint.mean(axis=0), rms, fit[0] / fit[1])


def _consistency_table() -> None:
    print("{} runs. 99% bounds: {:.2f} to {:.2f}, and {:.2f} to {:.2f} with the bias.\n".format(
        RUNS, *bounds(RUNS, 3), *bounds(RUNS, 6)
    ))  # fmt: skip
    print("| Estimator | Variant | Sensor | RMS error (°) | NEES | With bias | χ²/dof |")
    print("|---|---|---|---|---|---|---|")
    for case in CASES:
        found = monte_carlo(case)
        print(
            f"| {case} | {np.degrees(found.rms):.3f} | {found.nees.mean():.2f} "
            f"| {found.joint_nees.mean():.2f} | {found.innovation:.2f} |",
            flush=True,
        )


def main() -> None:
    _consistency_table()
    recovery.tables(dict(list(SENSORS.items())[:5]))


if __name__ == "__main__":
    main()
