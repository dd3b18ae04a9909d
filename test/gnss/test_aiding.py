"""Carrier phases in the MEKF, through ``Estimator``."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from attitude_estimation.estimates import Status
from attitude_estimation.measurements import QuaternionObservation, VectorObservations
from benchmarks.problems import FLAT, noisy, satellites

SUN = np.array([[0.6, 0.0, -0.8]])


def assert_consistent(scores, dof=3):
    low, high = np.array(chi2.interval(0.999, dof * len(scores))) / len(scores)
    assert low < np.mean(scores) < high


def sun_sensor(rig):
    return VectorObservations(rig.time, noisy(rig.rng, rig.truth.inv().apply(SUN), 2e-3), SUN, 2e-3)


def star_tracker(rig):
    seen = rig.truth * Rotation.from_rotvec(rig.rng.normal(0.0, 1e-4, 3))
    return QuaternionObservation(rig.time, seen.as_quat(), 1e-8 * np.eye(3))


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("stddev", "actual", "gyro"),
    [(0.0, 0.0, True), (0.05, 0.05, True), (1.0, 3.0, True), (0.05, 0.05, False)],
    ids=["calibrated", "uncertain bias", "unknown bias", "no gyro"],
)
def test_the_covariance_is_true_from_the_first_epoch(rig, stddev, actual, gyro):
    first, later = [], []
    for seed in range(40):
        parameters = {"gnss_line_bias_stddev": stddev, "rate_walk": 1e-6}
        body = rig(seed, gyro=gyro, parameters=parameters)
        body.line_bias = body.rng.normal(0.0, actual, (3, 1))
        first.append(body.run(1).nees)
        later.append(body.run(14).nees)
        assert body.degrees < 0.4
    assert_consistent(first)
    assert_consistent(later)


def test_the_line_bias_is_learned_and_followed(rig):
    def final(parameters):
        body = rig(parameters=parameters)
        for _ in range(150):
            body.line_bias += [[1e-3], [-1e-3], [5e-4]]
            body.run()
        return body

    followed = final({"gnss_line_bias_stddev": 0.05, "gnss_line_bias_walk": 3e-3})
    assert followed.health.rejected == 0
    assert followed.health.innovation == pytest.approx(1.0, abs=0.2)
    assert followed.nees < 16
    assert final({}).health.rejected > 50


@pytest.mark.parametrize("gyro", [True, False])
@pytest.mark.parametrize("flagged", [True, False])
@pytest.mark.parametrize(
    "channels", [np.s_[0, 2], np.s_[:, 5], np.s_[1], np.s_[:]], ids=["one", "sat", "antenna", "all"]
)
def test_a_cycle_slip_changes_nothing(rig, channels, flagged, gyro):
    clean, slipping = rig(gyro=gyro).run(8), rig(gyro=gyro).run(8)
    slips = np.zeros((3, 8), int)
    slips[channels] = np.random.default_rng(0).choice([-7, -1, 1, 2], slips.shape)[channels]
    slipping.integers += slips
    clean.run()
    slipping.run(slipped=(slips != 0) & flagged)
    assert slipping.estimate.dof == 24
    assert slipping.error == pytest.approx(clean.error, abs=2e-5)
    assert not slipping.notices


@pytest.mark.parametrize("gate", [4.0, 0.0])
def test_slips_are_found_whatever_the_gate(rig, gate):
    body = rig(parameters={"gate_sigma": gate}).run(5)
    body.integers[0, 0] += 1
    assert body.run().estimate.chi2 < 60


def test_half_a_cycle_is_left_out_and_reported(rig):
    body = rig().run(5)
    body.integers = body.integers + 0.5 * np.eye(3, 8, 6)
    assert body.run(3).estimate.dof == 22
    assert body.notices == ["2 of 24 failed the innovation gate"] * 3
    assert body.nees < 16


def test_satellites_rise_and_set_until_none_of_the_first_is_left(rig):
    body = rig(count=40, sigma=0.03)
    for first in range(38):  # ten in view at the start, and then only three
        in_view = (np.arange(40) >= first) & (np.arange(40) < first + max(10 - first, 3))
        body.run(locked=np.tile(in_view, (3, 1)))
        assert body.estimate.dof == 3 * in_view.sum()
    assert body.nees < 16


def test_the_filters_attitude_fixes_what_one_epoch_cannot(rig):
    weak = {"baselines": FLAT[:2], "count": 4, "sigma": 0.05}
    alone = rig(**weak).run(3)
    assert alone.estimate is None
    assert "too many sets of integers" in alone.notices[0]
    aided = rig(**weak).run(1, also=star_tracker).run(20)
    assert aided.health.accepted == 20
    assert aided.nees < 16


def test_a_search_that_keeps_failing_is_tried_less_often_but_not_given_up(rig):
    body, few = rig(baselines=FLAT[:2], count=10, sigma=0.03), np.tile(np.arange(10) < 3, (2, 1))
    assert body.run(20, locked=few).estimate is None
    assert sum("too many" in text for text in body.notices) == 5  # after 0, 1, 3, 7 and 15 s
    assert body.run(8).nees < 16


def test_given_integers_need_no_search(rig):
    body = rig(baselines=FLAT[:2], count=4, sigma=0.05)
    assert body.run(3, integers=body.integers).nees < 16
    assert body.health.accepted == 3


@pytest.mark.parametrize("seconds", [20, 2000])
def test_it_locks_again_after_an_outage(rig, seconds):
    body = rig().run(2)
    for _ in range(2 * seconds):
        body.half_second()
    body.integers += body.rng.integers(-50, 50, body.integers.shape)
    assert body.run().estimate.dof == 24
    assert body.nees < 16


@pytest.mark.parametrize("angle", [0.03, 0.5, np.pi])
@pytest.mark.parametrize("slips", [False, True])
def test_a_turn_that_the_gyro_missed_is_recovered(rig, angle, slips):
    body = rig(parameters={"gnss_line_bias_stddev": 0.05}).run(10)
    body.truth = body.truth * Rotation.from_rotvec([0.0, 0.6 * angle, 0.8 * angle])
    body.integers += slips * body.rng.integers(-50, 50, body.integers.shape)
    assert body.run(2).degrees == pytest.approx(np.degrees(angle), abs=0.2)
    assert body.run(4).degrees < 0.3
    assert body.nees < 16
    assert "restarted" in body.notices[-1]


def test_with_no_gyro_a_sudden_turn_is_followed_at_once(rig):
    body = rig(gyro=False).run(30)
    body.rate = (0.5, 0.0, -0.4)
    for _ in range(5):
        assert body.run().degrees < 0.4


@pytest.mark.parametrize(("count", "sigma"), [(8, 0.01), (5, 0.03)])
def test_noise_in_place_of_phases_never_moves_the_estimate(rig, count, sigma):
    body = rig(count=count, sigma=sigma).run(1, also=star_tracker).run(20)
    on_probation = body.health.rejected
    assert on_probation <= 2
    for _ in range(30):
        body.integers = body.rng.uniform(-100, 100, body.integers.shape)
        assert body.run().degrees < 1.0
    assert body.health.rejected == on_probation + 30


def test_misaligned_antennas_do_not_overrule_a_star_tracker(rig):
    body = rig()
    body.run(1, also=star_tracker, locked=np.eye(3, 8, dtype=bool))
    turned = Rotation.from_rotvec([0.0, 0.0, 0.1]).apply(FLAT)
    for _ in range(20):
        body.half_second()
        body.add(star_tracker(body))
        body.add(replace(body.phases(), baselines=turned))
        body.half_second()
        assert body.degrees < 0.2
    assert body.health.accepted == 0
    assert "disagree" in body.notices[-1]


@pytest.mark.heavy
@pytest.mark.parametrize("rate", [(0.0, 0.0, 0.0), (0.0, 1e-3, 0.0)])
def test_one_baseline_alone_leaves_the_roll_about_it_open(rig, rate):
    scores = []
    for seed in range(12):
        body = rig(seed, baselines=FLAT[:1], count=10, rate=rate).run(12)
        covariance = body.estimate.covariance
        assert covariance[0, 0] > 1.0
        assert body.estimate.status & Status.CONVERGING
        seen = (body.estimate.rotation.inv() * body.truth).apply(FLAT[0])
        error = np.array([-seen[2], seen[1]])
        scores.append(error @ np.linalg.solve(covariance[1:, 1:], error))
    assert_consistent(scores, dof=2)


@pytest.mark.heavy
def test_one_baseline_and_a_sun_sensor_give_the_whole_attitude(rig):
    bodies = [rig(seed, baselines=FLAT[:1]).run(10, also=sun_sensor) for seed in range(40)]
    assert max(body.degrees for body in bodies) < 2.0
    assert_consistent([body.nees for body in bodies])


def test_a_late_epoch_gives_the_same_estimate(rig):
    prompt, late = (rig(parameters={"gnss_line_bias_stddev": 0.05}) for _ in range(2))
    for _ in range(6):
        for body in prompt, late:
            body.integers[1, 3] += 1
        prompt.run()
        late.half_second()
        phases = late.phases()
        late.half_second()
        late.add(phases)
    prompt.half_second()
    late.half_second()
    assert late.estimate.quaternion == pytest.approx(prompt.estimate.quaternion, abs=1e-12)
    assert late.estimate.covariance == pytest.approx(prompt.estimate.covariance, rel=1e-9)


def test_two_carriers_keep_their_own_integers_and_biases(rig):
    def second_carrier(body):
        cycles = body.truth.apply(FLAT) @ body.sightlines.T / 0.2442 + 0.3
        return replace(body.phases(), phases=body.rng.normal(cycles, 0.01), wavelength=0.2442)

    body = rig(parameters={"gnss_line_bias_stddev": 1.0}).run(10, also=second_carrier)
    assert body.health.accepted == 20
    assert body.nees < 16


def test_the_line_bias_parameter_can_be_changed_while_running(rig):
    body = rig().run(5)
    body.line_bias += 0.2
    assert body.run(2).health.rejected == 2
    body.estimator.configure(replace(body.estimator.config, gnss_line_bias_stddev=1.0))
    assert body.run(3).health.rejected == 2
    assert body.nees < 16


def test_too_many_baselines_are_refused(rig):
    body = rig(baselines=satellites(np.random.default_rng(0), 17)).run()
    assert body.notices == ["the filter takes at most 16 baselines"]


@given(
    name=st.sampled_from(["baselines", "phases", "sigmas", "wavelength"]),
    power=st.integers(-12, 12) | st.sampled_from([-300, 300]),
    epochs_before=st.sampled_from([0, 2]),
    integers=st.booleans(),
)
def test_an_epoch_in_the_wrong_unit_does_no_lasting_harm(rig, name, power, epochs_before, integers):
    body = rig().run(epochs_before)
    body.half_second()
    phases = body.phases(integers=body.integers if integers else None)
    body.add(replace(phases, **{name: getattr(phases, name) * 10.0**power}))
    assert body.run(7).degrees < 0.4
