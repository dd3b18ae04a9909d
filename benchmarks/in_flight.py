"""Spacecraft hardware as it really is: errors that the filter learns in flight, and smoothing."""

import json
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import attitude_estimation as ae
from attitude_estimation.simulation.scenarios import SCENARIOS, Scenario
from attitude_estimation.simulation.simulate import START, Truth, simulate
from attitude_estimation.simulation.spacecraft import Tumbling
from benchmarks.satellite import ECLIPSE, SETTLED, Errors, estimator_for, pooled, run, score

SCALE_ERROR, MOUNTING_ERROR, MAG_BIAS = 1e-3, math.radians(0.1), 5e-6


class Case(NamedTuple):
    scenario: Scenario
    parameters: dict
    """Those that allow for its fault."""
    unaware: dict
    """Those that do not."""
    settled: float
    learned: tuple = ()
    """The path of the fault in the state file, and last its true value."""


def _tumbling(**errors):
    """The hardware of star_tracker with its gyro at 5 Hz, tumbling at 2.5°/s."""
    scenario = SCENARIOS["star_tracker"]
    left, front, gyro = (replace(sensor, outages=()) for sensor in scenario.sensors)
    gyro = replace(gyro, rate=5.0, errors=replace(gyro.errors, **errors))
    return replace(
        scenario,
        motion=lambda _, random: Tumbling(random, (0.035, 0.04, 0.012), math.radians(2.5)),
        sensors=(left, front, gyro),
        duration=200.0,
    )


def _along_any_axis(random, size):
    direction = random.standard_normal(3)
    return size * direction / np.linalg.norm(direction)


def instant_rates(_):
    exact = {"gyro_scale_sigma": 0.0}
    return Case(_tumbling(gyro_is_instant=True), exact | {"gyro_sampling": "instant"}, exact, 20.0)


def scale_and_axes(random):
    matrix = random.normal(0.0, SCALE_ERROR, 9)
    scenario, learned = _tumbling(gyro_matrix=tuple(matrix)), ("gyro_matrix", matrix)
    return Case(
        scenario, {"gyro_scale_sigma": SCALE_ERROR}, {"gyro_scale_sigma": 0.0}, 20.0, learned
    )


def crooked_tracker(random):
    """The other tracker defines the body."""
    scenario, error = _tumbling(), _along_any_axis(random, MOUNTING_ERROR)
    left, front, gyro = scenario.sensors
    front = replace(front, misalignment=tuple(error))
    scenario = replace(scenario, sensors=(replace(left, frame="", mounting=None), front, gyro))
    learned = "mounting", front.frame, front.to_body.apply(error)
    return Case(scenario, {"mounting_sigma": MOUNTING_ERROR}, {}, 20.0, learned)


def biased_magnetometer(random):
    scenario, bias = SCENARIOS["sun_mag"], _along_any_axis(random, MAG_BIAS)
    *suns, mag, gyro = scenario.sensors
    scenario = replace(scenario, sensors=(*suns, replace(mag, bias=tuple(bias)), gyro))
    learned = "mag_bias", mag.frame, mag.to_body.apply(bias)
    return Case(scenario, {"mag_bias_sigma": MAG_BIAS}, {}, SETTLED["sun_mag"], learned)


CASES = {
    "Instantaneous rates at 5 Hz": instant_rates,
    "0.1% of scale and axis error": scale_and_axes,
    "A tracker 0.1° off its mounting": crooked_tracker,
    "5 µT of magnetometer bias, Earth-pointing": biased_magnetometer,
}


def fly(make, seed, is_aware=True):
    """The errors, and how many of its own sigmas each learned value is from the truth."""
    case = make(np.random.default_rng([seed, 99]))
    with tempfile.TemporaryDirectory() as folder:
        path, parameters = Path(folder, "state.json"), case.parameters if is_aware else case.unaware
        estimator = estimator_for(case.scenario, **parameters, state_file=path)
        errors = score(estimator, simulate(case.scenario, seed=seed)).between(case.settled)
        estimator.save_state()
        entry = json.loads(path.read_text())
    if not (case.learned and is_aware):
        return errors, np.zeros(0)
    for name in case.learned[:-1]:
        entry = entry[name]
    return errors, np.abs(entry["value"] - case.learned[-1]) / entry["sigma"]


def smoothed(scenario, seed, duration=None, **parameters):
    scenario = SCENARIOS.get(scenario) if isinstance(scenario, str) else scenario
    items = [item for _, item in simulate(scenario, duration, seed)]
    truths = {item.time: item.quaternion for item in items if isinstance(item, Truth)}
    measurements = (item for item in items if not isinstance(item, Truth))
    track = ae.smooth(measurements, scenario.parameters | parameters)
    rows = np.flatnonzero(np.isin(track.time, list(truths)))
    true = Rotation.from_quat([truths[time] for time in track.time[rows]])
    error = (track.rotation[rows].inv() * true).as_rotvec()
    return Errors(track.time[rows] - START, error, track.covariance[rows])


def _filtered(name, seed):
    return run(SCENARIOS[name], seed)


def _figures(errors):
    return f"{np.degrees(errors.rms):.3g}° | {errors.nees.mean():.2f}"


def _fault_table(pool, seeds):
    print("| Fault | Unaware: error | NEES | Allowed for: error | NEES | Learned, inside 3σ |")
    print("|---|---|---|---|---|---|")
    for name, make in CASES.items():
        unaware = pooled(each[0] for each in pool.map(partial(fly, make, is_aware=False), seeds))
        runs, sigmas = zip(*pool.map(partial(fly, make), seeds), strict=True)
        sigmas = np.concatenate(sigmas)
        learned = f"{np.sum(sigmas < 3.0)} of {len(sigmas)}" if len(sigmas) else ""
        print(
            f"| {name} | {_figures(unaware)} | {_figures(pooled(runs))} | {learned} |", flush=True
        )


def _smoothing_table(pool, seeds):
    print("\n| Scenario | Live: error | NEES | Smoothed: error | NEES |\n|---|---|---|---|---|")
    for name, start in SETTLED.items():
        both = [pooled(pool.map(partial(way, name), seeds)) for way in (_filtered, smoothed)]
        spans = {"": (start,)} | ({", in eclipse": ECLIPSE} if name == "sun_mag" else {})
        for label, span in spans.items():
            figures = " | ".join(_figures(errors.between(*span)) for errors in both)
            print(f"| `{name}`{label} | {figures} |", flush=True)


def main(runs="30"):
    with ProcessPoolExecutor() as pool:
        _fault_table(pool, range(int(runs)))
        _smoothing_table(pool, range(int(runs)))
