"""The satellite scenarios through ``Estimator``: error, consistency, and the Riccati bound."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import Mounting, StarObservations
from attitude_estimation.references.sky import Sky
from attitude_estimation.simulation.scenarios import SCENARIOS, Scenario
from attitude_estimation.simulation.simulate import START, Truth, simulate
from attitude_estimation.simulation.spacecraft import Staring
from attitude_estimation.simulation.star_trackers import ARCSECOND

SETTLED = {
    "star_tracker": 10.0,
    "sun_mag": 60.0,
    "gnss": 30.0,
    "angles_only": 60.0,
    "mag_only": 1200.0,
}
"""Seconds after which each scenario is scored."""

ECLIPSE = (452.0, 2540.0)


@dataclass(frozen=True)
class Errors:
    """Seconds since the start (N,), with the true error (N, 3) and its covariance (N, 3, 3)."""

    time: Array
    error: Array
    covariance: Array

    def between(self, start: float, end: float = np.inf) -> "Errors":
        return self.where((self.time >= start) & (self.time < end))

    def where(self, rows: Array) -> "Errors":
        return Errors(self.time[rows], self.error[rows], self.covariance[rows])

    @property
    def nees(self) -> Array:
        weighted = np.linalg.solve(self.covariance, self.error[..., None])[..., 0]
        return np.sum(self.error * weighted, axis=1)

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(np.sum(self.error**2, axis=1))))

    @property
    def predicted_rms(self) -> float:
        return float(np.sqrt(np.mean(np.trace(self.covariance, axis1=1, axis2=2))))

    @property
    def inside(self) -> float:
        """The share of errors, axis by axis, that lie inside 3 sigma."""
        return float(np.mean(self.error**2 < 9 * np.diagonal(self.covariance, axis1=1, axis2=2)))


def pooled(runs: Iterable[Errors]) -> Errors:
    columns = zip(*((run.time, run.error, run.covariance) for run in runs), strict=True)
    return Errors(*map(np.concatenate, columns))


def score(estimator: Estimator, items: Iterable[tuple[float, Any]]) -> Errors:
    """Each estimate as it was given live, against the truth at its stamp."""
    truths, estimates = {}, []
    for arrival, item in items:
        if isinstance(item, Truth):
            truths[item.time] = item.quaternion
        elif (estimate := estimator.add(item, arrival)) is not None:
            estimates.append(estimate)
    estimates = [estimate for estimate in estimates if estimate.time in truths]
    if not estimates:
        raise RuntimeError(f"no estimate: {[n.text for n in estimator.health.notices.values()]}")
    estimated = Rotation.from_quat([estimate.quaternion for estimate in estimates])
    true = Rotation.from_quat([truths[estimate.time] for estimate in estimates])
    return Errors(
        np.array([estimate.time - START for estimate in estimates]),
        (estimated.inv() * true).as_rotvec(),
        np.array([estimate.covariance for estimate in estimates]),
    )


def estimator_for(scenario: Scenario, **parameters: Any) -> Estimator:
    return Estimator(Config(**{**scenario.parameters, **parameters}), on_notice=lambda _: None)


def run(
    scenario: Scenario, seed: int = 0, duration: float | None = None, **parameters: Any
) -> Errors:
    return score(estimator_for(scenario, **parameters), simulate(scenario, duration, seed))


def nees_bounds(runs: int, probability: float = 0.99) -> tuple[float, float]:
    """For the mean over independent runs at one time."""
    low, high = chi2.interval(probability, 3 * runs)
    return low / runs, high / runs


def two_trackers(misidentified: float = 0.0) -> Scenario:
    """The star_tracker hardware staring at one patch of sky, with both trackers giving stars."""
    scenario = SCENARIOS["star_tracker"]
    left, front, gyro = scenario.sensors
    changes: dict[str, Any] = {"delay": 0.0, "outages": (), "misidentified": misidentified}
    left = replace(left, **changes)
    front = replace(left, frame=front.frame, mounting=front.mounting)
    # Both look near the orbit's pole, where the Earth never passes.
    attitude = Rotation.from_euler("ZXZ", (-22.5, 97.4, 0.0), degrees=True).as_quat()
    return replace(
        scenario,
        motion=lambda *_: Staring(tuple(attitude)),
        sensors=(left, front, replace(gyro, rate=2.0)),
        duration=300.0,
    )


def riccati_rms(scenario: Scenario) -> float:
    """The least steady-state error just after an update, from SciPy and the stars in view."""
    information, mountings = np.zeros((3, 3)), {}
    for _, item in simulate(scenario, 0.5):
        if isinstance(item, Mounting):
            mountings[item.child] = Rotation.from_quat(item.quaternion)
        elif isinstance(item, StarObservations):
            x, y = item.focal_plane.T
            rows = np.hstack([[x * y, -1 - x * x, y], [1 + y * y, -x * y, -x]]).T
            rows = mountings[item.frame].apply(rows) / item.sigmas[0]
            information += rows.T @ rows
    # In microradians, to suit the solver; the trackers' period is one second.
    noise, walk = ((1e6 * scenario.parameters[n]) ** 2 for n in ("gyro_noise", "gyro_bias_walk"))
    transition = np.kron([[1.0, -1.0], [0.0, 1.0]], np.eye(3))
    process = np.kron([[noise + walk / 3, -walk / 2], [-walk / 2, walk]], np.eye(3))
    information *= 1e-12
    before = solve_discrete_are(transition.T, np.eye(6, 3), process, np.linalg.inv(information))
    after = np.linalg.inv(np.linalg.inv(before[:3, :3]) + information)
    return 1e-6 * float(np.sqrt(np.trace(after)))


def steady_state(scenario: Scenario, runs: int) -> Errors:
    """The errors just after each update, once the bias has settled."""
    errors = pooled(run(scenario, seed) for seed in range(runs)).between(60.0)
    return errors.where(errors.time % 1.0 == 0.0)


def _print_row(label: str, errors: Errors) -> None:
    print(
        f"| {label} | {errors.time.min():.0f} | {np.degrees(errors.rms):.3g} "
        f"| {np.degrees(errors.predicted_rms):.3g} | {errors.nees.mean():.2f} "
        f"| {errors.inside:.2%} |",
        flush=True,
    )


def _scenario_table(runs: int) -> None:
    def every(scenario: Scenario, duration: float | None = None, **parameters: Any) -> Errors:
        return pooled(run(scenario, seed, duration, **parameters) for seed in range(runs))

    low, high = nees_bounds(runs)
    print(f"{runs} runs each. At any one time, 99% of mean NEES lies in {low:.2f} to {high:.2f}.\n")
    print("| Scenario | From (s) | RMS error (°) | Predicted (°) | Mean NEES | Inside 3σ |")
    print("|---|---|---|---|---|---|")
    for name, start in SETTLED.items():
        errors = every(SCENARIOS[name])
        _print_row(f"`{name}`", errors.between(start))
        if name == "sun_mag":
            _print_row("`sun_mag`, in eclipse", errors.between(*ECLIPSE))
    scenario = SCENARIOS["sun_mag"]
    dead = every(scenario, ECLIPSE[0], mag_axes="xz")
    _print_row("`sun_mag`, dead y axis, in sunlight", dead.between(SETTLED["sun_mag"]))
    sunless = every(replace(scenario, sensors=scenario.sensors[2:]), 2000.0)
    _print_row("`sun_mag`, no Sun sensors", sunless.between(1200.0))


def _star_table(runs: int) -> None:
    bound = riccati_rms(two_trackers())
    clean, wrong = (steady_state(two_trackers(share), runs).rms for share in (0.0, 0.05))
    print("\n| Gyro and two trackers, staring | RMS error (arcsec) | Ratio |\n|---|---|---|")
    print(f"| Riccati solution | {bound / ARCSECOND:.2f} | |")
    print(f"| `mekf` | {clean / ARCSECOND:.2f} | {clean / bound:.3f} of the Riccati solution |")
    print(
        f"| 5% of stars misidentified | {wrong / ARCSECOND:.2f} | {wrong / clean:.3f} of `mekf` |"
    )


def _reference_table() -> None:
    from datetime import datetime

    import ppigrf

    sky = Sky(Config(**SCENARIOS["sun_mag"].parameters))
    sky.warm_up()
    ids = np.arange(1, 9)
    calls = {
        "`ppigrf.igrf`, one point": lambda _: ppigrf.igrf(10.0, 50.0, 500.0, datetime(2026, 3, 20)),
        "Field, with orbit and frames": sky.magnetic_field,
        "Sun, with orbit and eclipse": lambda t: sky.direction("sun", t),
        "Eight stars, with orbit": lambda t: sky.stars(ids, t),
    }
    best = dict.fromkeys(calls, np.inf)
    for _ in range(5):
        for name, call in calls.items():
            began = time.process_time()
            for step in range(20):
                call(START + step)
            best[name] = min(best[name], (time.process_time() - began) / 20)
    print("\n| Reference | CPU time (µs) |\n|---|---|")
    for name, seconds in best.items():
        print(f"| {name} | {1e6 * seconds:.0f} |")


def main() -> None:
    _scenario_table(runs=30)
    _star_table(runs=40)
    _reference_table()


if __name__ == "__main__":
    main()
