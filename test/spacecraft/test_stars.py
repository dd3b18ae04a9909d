"""Stars with no ids, and lists that are wrong. ``./run bench stars`` has more of each."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.spatial.transform import Rotation
from support.rig import Run

import attitude_estimation as ae
from attitude_estimation.references import star_search
from attitude_estimation.simulation.scenarios import SCENARIOS
from attitude_estimation.simulation.simulate import simulate
from benchmarks import satellite, stars
from benchmarks.stars import SIGMA, boresight_error, made_frame, solve

STARS = "attitude/stars"


@pytest.fixture(scope="module")
def frame():
    return made_frame(np.random.default_rng(3))


def message(frame, later=0.0, count=None, ids=False, factor=1.0):
    when, _, plane, numbers = frame
    plane, numbers = plane[:count] * factor, numbers[:count] if ids else []
    return ae.StarObservations(when + later, numbers, None, SIGMA, focal_plane=plane)


@pytest.mark.usefixtures("recordings")
@pytest.mark.parametrize("estimator", ["mekf", "quest"])
def test_real_frames_are_solved_from_centroids_alone(estimator):
    random, config = np.random.default_rng(0), replace(stars.IN_SPACE, estimator=estimator)
    for when, truth, plane, _ in stars.load_frames():
        for centroids in (plane, *(stars.with_false(plane, random) for _ in range(5))):
            assert boresight_error(solve(when, centroids, config=config)[0], truth) < 10.0


@pytest.mark.heavy
def test_the_covariance_of_identified_stars_is_honest():
    random, nees = np.random.default_rng(0), []
    for width in np.linspace(8.0, 40.0, 60):
        when, truth, plane, _ = made_frame(random, width)
        estimate, _ = solve(when, plane)
        error = (estimate.rotation.inv() * truth).as_rotvec()
        nees.append(error @ np.linalg.solve(estimate.covariance, error))
    assert 2.2 < np.mean(nees) < 3.9


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda plane, ids: (plane * (1, -1), ids), "mirrored"),
        (lambda plane, ids: (plane[:3, ::-1], ids[:3]), "mirrored"),
        (lambda plane, ids: (plane * (-1, 1), []), "mirrored"),
        (lambda plane, ids: (plane, np.roll(ids, 1)), "ids are likely wrong"),
        (lambda plane, ids: (plane[:2], ids[[0, 5]]), "ids are likely wrong"),
        (lambda plane, ids: (plane * 1.03, ids), "focal length: multiply it by 1.03"),
        (lambda plane, ids: (plane * 1.03, []), "focal length: multiply it by 1.03"),
        (lambda plane, ids: (plane * 25, ids), "focal length: multiply it by 2"),
        (lambda plane, ids: (plane * 5000 + 512, ids), "pixels"),
        (lambda plane, ids: (plane * 5000, []), "pixels"),
        (lambda plane, ids: (plane[:3], []), "too few"),
    ],
)
@pytest.mark.parametrize("estimator", ["mekf", "quest"])
def test_a_list_that_disagrees_with_itself_is_refused_whole(frame, spoil, cause, estimator):
    config = replace(stars.IN_SPACE, estimator=estimator)
    estimate, said = solve(frame[0], *spoil(*frame[2:]), config=config)
    assert estimate is None
    assert cause in said


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(list(stars.FAULTS)), st.integers(3, 30))
def test_no_fault_gives_a_sure_and_wrong_attitude(seed, fault, count):
    random = np.random.default_rng(seed)
    assert stars.outcome(made_frame(random, 15.0, count), fault, random) != "wrong"


@pytest.mark.heavy
def test_random_points_match_no_sky():
    random = np.random.default_rng(0)
    for count in random.integers(4, 41, 150):
        assert solve(stars.WHEN, random.uniform(-0.1, 0.1, (count, 2)))[0] is None


def test_two_stars_are_not_believed_just_after_a_mirrored_list(frame):
    mirrored = [message(frame, k, count, True, (1, -1)) for k, count in enumerate((9, 2))]
    run = Run(mirrored, world_frame="gcrs")
    assert not run.estimates
    assert "too short to check" in run.said("unusable", STARS)
    run.feed([message(frame, 2.0, 9, True), message(frame, 3.0, 2, True)])
    assert len(run.estimates) == 2


def test_sigmas_that_are_too_small_are_widened(frame):
    when, truth, plane, ids = frame
    estimate, said = solve(when, plane, ids, sigma=SIGMA / 10)
    error = (estimate.rotation.inv() * truth).as_rotvec()
    assert "times as large" in said
    assert error @ np.linalg.solve(estimate.covariance, error) < 14.0


def test_a_known_attitude_matches_stars_with_no_search(frame, monkeypatch):
    run = Run(world_frame="gcrs", gyro_noise=1e-5, gyro_bias_sigma=1e-5, gyro_bias_walk=1e-7)
    run.feed([ae.ImuSample(frame[0], (0, 0, 0)), message(frame)])
    monkeypatch.setattr(star_search, "identify", None)
    for second in range(1, 6):
        run.feed([message(frame, second, 2), ae.ImuSample(frame[0] + second, (0, 0, 0))])
    assert run.sensor(STARS).accepted == 6
    assert boresight_error(run.last, frame[1]) < 10.0


def test_directions_along_any_axis_and_a_mounting(frame):
    when, truth, plane, _ = frame
    turn, mounting = Rotation.from_rotvec((0.3, 2.0, -1.0)), Rotation.from_rotvec((1.0, 0.2, 0.4))
    seen = turn.apply(np.column_stack((plane, np.ones(len(plane)))))
    messages = [ae.Mounting("bus", "camera", mounting.as_quat())]
    messages += [ae.StarObservations(when, None, seen, SIGMA, frame="camera")]
    run = Run(messages, world_frame="gcrs", body_frame="bus")
    assert (run.last.rotation * mounting * turn * truth.inv()).magnitude() < 1e-3


@pytest.mark.heavy
def test_a_flight_with_no_ids_is_as_good_as_one_with_them():
    scenario = SCENARIOS["star_tracker"]
    left, _, gyro = scenario.sensors
    errors = []
    for gives_ids in (True, False):
        tracker = replace(left, most_stars=15, gives_ids=gives_ids)
        flight = replace(scenario, sensors=(tracker, gyro))
        errors.append(satellite.score(satellite.estimator_for(flight), simulate(flight)).between(5))
    assert errors[1].rms < 1.1 * errors[0].rms


def test_the_database_is_cached_and_a_damaged_one_is_built_again(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    build = star_search._database.__wrapped__
    patterns = build(90.0).num_patterns
    (path,) = tmp_path.rglob("*.bin")
    with monkeypatch.context() as patch:
        patch.setattr(star_search, "_write_catalogue", None)
        assert build(90.0).num_patterns == patterns
    path.write_bytes(path.read_bytes()[:1000])
    assert build(90.0).num_patterns == patterns
    assert path.stat().st_size > 1000


def test_without_the_library_the_notice_says_what_to_install(frame, monkeypatch):
    monkeypatch.setitem(sys.modules, "tetra3rs", None)
    star_search._database.cache_clear()
    assert "pip install tetra3rs" in solve(frame[0], frame[2])[1]


@pytest.mark.parametrize(
    ("spoil", "cause"), [(lambda seen: -seen, "mirrored"), (lambda seen: seen[::-1], "do not lie")]
)
def test_other_directions_must_agree_too(spoil, cause):
    references = np.random.default_rng(0).normal(size=(6, 3))
    seen = spoil(Rotation.from_rotvec((0.3, 0.2, 1.0)).apply(references))
    run = Run([ae.VectorObservations(1.0, seen, references, 1e-3)], world_frame="gcrs")
    assert not run.estimates
    assert cause in run.said("unusable", "attitude/vectors")
