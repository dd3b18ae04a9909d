"""Antennas that each have their own receiver. ``./run bench gnss_starts`` has more starts."""

from dataclasses import replace

import numpy as np
import pytest
from support.rig import Run

from attitude_estimation.measurements import GnssPhases
from attitude_estimation.simulation.scenarios import SCENARIOS
from attitude_estimation.simulation.simulate import simulate
from benchmarks import gnss_starts, satellite
from benchmarks.gnss_starts import CASES, FAULTS, ONE, parked, start

pytestmark = pytest.mark.heavy
PHASES = "attitude/gnss_phase"


def epochs(seed=0, duration=6.0, **options):
    items = simulate(parked(seed, **options), duration, seed)
    return [item for _, item in items if isinstance(item, GnssPhases)]


@pytest.mark.parametrize("double_differences", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_a_fix_is_right_and_comes_once_it_has_held(case, double_differences):
    for seed in range(4):
        verdict, seconds, said = start(
            seed, **CASES[case], duration=8.0, double_differences=double_differences
        )
        assert (verdict, said) == ("right", "")
        assert seconds >= 2.0


@pytest.mark.parametrize("fault", list(FAULTS)[1:])
@pytest.mark.parametrize("case", CASES)
def test_unmodelled_error_gives_no_wrong_fix_and_is_named(case, fault):
    runs = [start(seed, **CASES[case], **FAULTS[fault], duration=12.0) for seed in range(8)]
    assert "wrong" not in [verdict for verdict, _, _ in runs]
    assert sum("sampling instant" in said for _, _, said in runs) >= 5


@pytest.mark.parametrize("estimator", ["mekf", "gnss"])
def test_separate_clocks_that_nobody_declared_are_named(estimator):
    run = Run(epochs(), estimator=estimator)
    assert not run.estimates
    assert "set gnss_common_clock to false" in " ".join(
        notice.text for notice in run.estimator.health.notices.values()
    )


def test_differenced_sightlines_draw_a_notice_and_no_fix():
    given = [
        replace(one, sightlines=one.sightlines - one.sightlines.mean(axis=0)) for one in epochs()
    ]
    run = Run(given, gnss_common_clock=False)
    assert not run.estimates
    assert "differences between satellites" in run.said("sightlines", PHASES)
    metres = [replace(one, sightlines=2e7 * one.sightlines) for one in epochs()]
    assert not Run(metres, gnss_common_clock=False).codes


def test_one_baseline_with_no_imu_says_why_not():
    run = Run(epochs(baselines=ONE), estimator="gnss", gnss_common_clock=False)
    assert not run.estimates
    assert "or one and an accelerometer" in run.said("unusable", PHASES)


def test_a_flight_with_slips_an_outage_and_real_noise_is_consistent():
    scenario = SCENARIOS["gnss"]
    receiver = replace(scenario.sensors[0], separate_clocks=True, real_noise=True)
    scenario = replace(scenario, sensors=(receiver, scenario.sensors[1]))
    options = gnss_starts.load_parameters("gnss_separate_clocks")

    def nees(seeds, **more):
        runs = (satellite.run(scenario, seed, 240.0, **options | more) for seed in range(seeds))
        return satellite.pooled(runs).between(30.0).nees.mean()

    assert 2.0 < nees(8) < 4.0
    assert nees(2, gnss_correlation_time=0.0) > 10.0


def test_the_simulators_real_noise_has_the_stated_size_and_memory():
    noisy, clean = (
        epochs(duration=900.0, separate_clocks=False, **options)
        for options in ({}, {"real_noise": False, "sigma": 1e-9})
    )
    by_satellite = {}
    for one, exact in zip(noisy, clean, strict=True):
        errors = ((one.phases - exact.phases + 0.5) % 1.0 - 0.5) / one.sigmas
        for number, error in zip(one.satellites, errors.T, strict=True):
            by_satellite.setdefault(number, []).append(error)
    series = np.hstack([each for each in by_satellite.values() if len(each) == 900])
    assert series.std() == pytest.approx(1.0, abs=0.12)
    assert np.mean(series[30:] * series[:-30]) == pytest.approx(0.4, abs=0.15)


def test_with_a_common_clock_each_plain_epoch_stands_alone():
    alone = (epochs(seed, 1.0, separate_clocks=False, baselines=np.eye(3))[0] for seed in range(4))
    run = Run([replace(one, time=k + 1.0) for k, one in enumerate(alone)], estimator="gnss")
    assert len(run.estimates) == 4
