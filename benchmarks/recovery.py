"""How long the MEKF takes to find the attitude: from nothing, or from a firm but wrong one."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.filters.base import Attitude, Step
from attitude_estimation.geometry.algebra import Array
from benchmarks import flights
from benchmarks.flights import Result, Sensor, directions, fly, make_filter, unit

FOUND = 0.1  # rad
CREDIBLE = 30.0  # NEES; the chance of more is about one in a million
INERTIA = (0.035, 0.04, 0.012)
FINE_GYRO = {"gyro_noise": 1e-4, "gyro_bias_walk": 1e-6, "gyro_bias_sigma": 2e-3}
NO_GYRO = {"inertia": INERTIA, "torque_noise": 1e-9}
MAGNETOMETER: dict[str, tuple[float, dict[str, Any]]] = {
    "with a gyro": (0.01, FINE_GYRO),
    "no gyro, 5°/s": (0.05, NO_GYRO),
    "no gyro, 1°/s": (0.01, NO_GYRO),
    "no gyro, 1°/s, `rate_sigma: 0.02`": (0.01, {**NO_GYRO, "rate_sigma": 0.02}),
    "no gyro, 0.2°/s, `rate_sigma: 0.02`": (0.002, {**NO_GYRO, "rate_sigma": 0.02}),
}
"""The true rate's standard deviation on each axis, and the parameters."""


def from_wrong_start(
    sensors: list[Sensor], seeds: Iterable[int], steps: int, near: bool = False
) -> list[Result]:
    """The filter is sure to 0.06° of a random attitude. Every fourth is a half turn out.

    ``near`` makes the error 1° to 20°, which is harder to tell from a bias of the gyro.
    """
    estimator = make_filter()
    fresh, results = estimator.snapshot(), []
    for seed in seeds:
        random = np.random.default_rng(seed)
        flight = flights.with_gyro(random, steps)
        error = Rotation.from_quat(random.normal(size=4))
        if near or seed % 4 == 0:
            angle = np.radians(random.uniform(1.0, 20.0)) if near else np.pi
            error = Rotation.from_rotvec(angle * unit(random.normal(size=3)))
        wrong = (flight.attitude[0] * error).as_quat()
        estimator.restore(fresh)
        estimator.step(Step(0.0, (0.0, 0.0, 0.0)))
        estimator.fuse(Attitude(0.0, ("start", ""), wrong, 1e-6 * np.eye(3)))
        results.append(fly(estimator, flight, sensors, random))
    return results


def magnetometer_only(case: str, seed: int, duration: float = 3000.0) -> Result:
    """The field's direction to 0.3°, every 4 s."""
    speed, parameters = MAGNETOMETER[case]
    random, time = np.random.default_rng(seed), np.arange(0.0, duration, 4.0)
    if parameters is FINE_GYRO:
        flight = flights.with_gyro(random, len(time), 4.0, speed=speed, **FINE_GYRO)
    else:
        start, rate = Rotation.from_quat(random.normal(size=4)), random.normal(0.0, speed, 3)
        flight = flights.rigid_body(start, rate, time, np.diag(INERTIA))
    return fly(make_filter(**parameters), flight, [directions(flights.orbit_field, 0.005)], random)


def found_at(results: Iterable[Result]) -> Array:
    """From when each stays near the truth and inside its covariance. Infinite if it does not."""
    times = []
    for result in results:
        lost = np.flatnonzero((result.angle > FOUND) | (result.nees > CREDIBLE))
        times.append(np.append(result.flight.time, np.inf)[lost.max(initial=-1) + 1])
    return np.array(times)


def _line(name: str, times: Array) -> None:
    found = f"{np.isfinite(times).sum()} of {len(times)}"
    print(f"| {name} | {found} | {np.median(times):.0f} | {times.max():.0f} |", flush=True)


def tables(sensors: dict[str, list[Sensor]]) -> None:
    columns = "Converged | Median (s) | Slowest (s) |\n|---|---|---|---|"
    print(f"\n| From a wrong start | {columns}")
    for name, chosen in sensors.items():
        _line(name, found_at(from_wrong_start(chosen, range(1000), 60)))
    near = from_wrong_start(sensors["two vectors"], range(1000), 120, near=True)
    _line("two vectors, 1° to 20° out", found_at(near))
    print(f"\n| Magnetometer only | {columns}")
    for case in MAGNETOMETER:
        _line(case, found_at(magnetometer_only(case, seed) for seed in range(40)))
