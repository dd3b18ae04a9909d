"""Starts from no attitude, with antennas that each have their own receiver."""

import math
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.estimator.parameter_file import load_parameters
from attitude_estimation.measurements import GnssPhases
from attitude_estimation.simulation.gnss_receiver import GnssReceiver
from attitude_estimation.simulation.scenarios import Scenario
from attitude_estimation.simulation.sensor import Imu, TruthOnly
from attitude_estimation.simulation.simulate import START, Truth, simulate
from attitude_estimation.simulation.spacecraft import Staring
from benchmarks.satellite import estimator_for

TWO, ONE = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0)), ((1.0, 0.0, 0.0),)
SAMPLING_ERROR = 1e-4  # s; on the ground, this is about 0.2 cycle
DURATION = 20.0
WRONG = math.radians(5.0)


def parked(seed, baselines=TWO, **receiver):
    """At a random place and attitude, tilted by a few degrees. One baseline has an IMU."""
    random = np.random.default_rng([seed, 99])
    angles = *random.normal(0.0, 0.05, 2), random.uniform(-math.pi, math.pi)
    site = {"latitude": random.uniform(-60.0, 60.0), "longitude": random.uniform(-180.0, 180.0)}
    options = {"separate_clocks": True, "real_noise": True, "mask": math.radians(10.0)} | receiver
    return Scenario(
        summary="",
        parameters=site | load_parameters("gnss_separate_clocks"),
        duration=DURATION,
        motion=lambda *_: Staring(tuple(Rotation.from_euler("xyz", angles).as_quat())),
        sensors=(
            Imu(rate=10.0) if len(baselines) == 1 else TruthOnly(rate=1.0),
            GnssReceiver(rate=1.0, baselines=baselines, **options),
        ),
    )


def start(seed, baselines=TWO, estimator="mekf", lasting_error=0.0, duration=None, **receiver):
    """ "right", "wrong" or "none"; the seconds to the fix; and the notices about the phases.

    ``lasting_error`` (cycles) is added to each channel, and never changes.
    """
    scenario = parked(seed, baselines, **receiver)
    running, worst, fixed_at = estimator_for(scenario, estimator=estimator), -1.0, math.nan
    errors = np.random.default_rng([seed, 98]).normal(0.0, lasting_error, (len(baselines), 64))
    for arrival, item in simulate(scenario, duration, seed):
        if isinstance(item, Truth):
            truth = Rotation.from_quat(item.quaternion)
            continue
        if isinstance(item, GnssPhases):
            item = replace(item, phases=item.phases + errors[:, item.satellites])
        estimate = running.add(item, arrival)
        if estimate is not None and estimate.covariance.trace() < 0.1**2:
            worst = max(worst, (estimate.rotation.inv() * truth).magnitude())
            fixed_at = min(estimate.time - START, fixed_at)
    notices = (n.text for n in running.health.notices.values() if n.source.endswith("gnss_phase"))
    return (
        "none" if worst < 0.0 else "right" if worst < WRONG else "wrong",
        fixed_at,
        " ".join(notices),
    )


CASES = {
    "Two baselines": {},
    "Two baselines, `estimator: gnss`": {"estimator": "gnss"},
    "One baseline and an IMU": {"baselines": ONE},
    "One baseline and an IMU, `estimator: gnss`": {"baselines": ONE, "estimator": "gnss"},
}
FAULTS = {"None": {}, "0.2 cycle that lasts": {"lasting_error": 0.2}}
FAULTS["Sampling instants"] = {"sampling_error": SAMPLING_ERROR}


def main(starts="1000"):
    print("| Antennas | Unmodelled error | Right | Wrong | No fix | Cause named | Median s |")
    print("|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name, case in CASES.items():
            seeds = range(int(starts) // (4 if "estimator" in case else 1))
            for fault, options in FAULTS.items():
                runs = list(pool.map(partial(start, **case, **options), seeds, chunksize=10))
                counts, times = (
                    Counter(run[0] for run in runs),
                    [run[1] for run in runs if run[0] == "right"],
                )
                named = sum(run[0] == "none" and "sampling instant" in run[2] for run in runs)
                numbers = " | ".join(str(counts[word]) for word in ("right", "wrong", "none"))
                wait = f"{np.median(times):.0f}" if times else ""
                print(f"| {name} | {fault} | {numbers} | {named} | {wait} |", flush=True)
