"""Stars with no ids, and lists that are wrong, on four real frames and on simulated ones."""

import json
import math
import time
from collections import Counter

import numpy as np
from scipy.spatial.transform import Rotation

import attitude_estimation as ae
from attitude_estimation.references import star_search
from attitude_estimation.references.catalogue import hipparcos, hipparcos_magnitudes
from attitude_estimation.references.sky import Sky
from attitude_estimation.simulation.star_trackers import ARCSECOND
from benchmarks.broad import DATA

FRAMES = DATA / "stars" / "frames.json"
SIGMA, WHEN = 4e-5, 1.7e9
IN_SPACE = ae.Config(world_frame="gcrs")


def load_frames():
    """Each has its time, true attitude, centroids and ids. An id of zero is no catalogue star."""
    return [
        (
            f["time"],
            Rotation.from_quat(f["quaternion"]),
            *map(np.array, (f["focal_plane"], f["hipparcos"])),
        )
        for f in json.loads(FRAMES.read_text())
    ]


def made_frame(random, width=11.4, count=30):
    """The same for the brightest stars in a square field of this many degrees."""
    truth, half = Rotation.from_quat(random.normal(size=4)), math.tan(math.radians(width / 2))
    rows = star_search.rows_near(truth.apply((0.0, 0.0, 1.0)), math.atan(1.42 * half))
    seen_as = hipparcos_magnitudes()[rows] + random.normal(0.0, 0.3, len(rows))
    rows = rows[np.argsort(seen_as)][: 4 * count]
    stars = truth.inv().apply(Sky(IN_SPACE).hipparcos_stars(rows, WHEN))
    plane = stars[:, :2] / stars[:, 2:]
    kept = np.flatnonzero(np.abs(plane).max(axis=1) < half)[:count]
    return WHEN, truth, random.normal(plane[kept], SIGMA), hipparcos().ids[rows[kept]]


def solve(when, plane, ids=(), sigma=SIGMA, config=IN_SPACE):
    """A fresh estimator's answer, and its notices but for the one that it has no orbit."""
    estimator = ae.Estimator(config, on_notice=lambda _: None)
    estimate = estimator.add(ae.StarObservations(when, ids, None, sigma, focal_plane=plane))
    notices = estimator.health.notices.values()
    return estimate, " ".join(notice.text for notice in notices if notice.code != "no_orbit")


def boresight_error(estimate, truth):
    """In arcseconds."""
    return math.hypot(*(estimate.rotation.inv() * truth).as_rotvec()[:2]) / ARCSECOND


def with_false(plane, random, share=1 / 3):
    plane, half = plane.copy(), np.abs(plane).max(axis=0)
    rows = random.permutation(len(plane))[: round(share * len(plane))]
    plane[rows] = random.uniform(-half, half, (len(rows), 2))
    return plane


FAULTS = {
    "No ids": lambda plane, ids, _: (plane, ()),
    "No ids, a third false": lambda plane, ids, random: (with_false(plane, random), ()),
    "No ids, mirrored": lambda plane, ids, _: (plane * (1, -1), ()),
    "No ids, focal length 2% off": lambda plane, ids, _: (1.02 * plane, ()),
    "Random points": lambda plane, ids, random: (with_false(plane, random, 1.0), ()),
    "Ids, a third false": lambda plane, ids, random: (with_false(plane, random), ids),
    "Ids, mirrored": lambda plane, ids, _: (plane * (-1, 1), ids),
    "Ids off by a row": lambda plane, ids, _: (plane, np.roll(ids, 1)),
}


def outcome(frame, fault, random):
    """Wrong is beyond five of its own sigmas, and the 10 arcseconds of a real frame's truth."""
    when, truth, plane, ids = frame
    estimate, _ = solve(when, *FAULTS[fault](plane, ids, random))
    if estimate is None:
        return "refused"
    error = (estimate.rotation.inv() * truth).as_rotvec()
    covariance = estimate.covariance + (2.0 * ARCSECOND) ** 2 * np.eye(3)
    return "right" if error @ np.linalg.solve(covariance, error) < 25.0 else "wrong"


def _fault_table(frames, random):
    print("| List | Frames | Right | Refused | Wrong | CPU ms |\n|---|---|---|---|---|---|")
    for fault in FAULTS:
        for name, each in frames.items():
            began = time.process_time()
            counts = Counter(outcome(frame, fault, random) for frame in each)
            spent = 1e3 * (time.process_time() - began) / len(each)
            numbers = " | ".join(str(counts[word]) for word in ("right", "refused", "wrong"))
            print(f"| {fault} | {name} | {numbers} | {spent:.0f} |", flush=True)


def main(count="1000"):
    random, frames = np.random.default_rng(0), {}
    if FRAMES.is_file():
        errors = [boresight_error(solve(t, plane)[0], true) for t, true, plane, _ in load_frames()]
        print(f"Real frames, from centroids alone: {np.round(errors, 1)} arcsec on the boresight\n")
        frames["real"] = load_frames() * (int(count) // 40)
    else:
        print(f"No real frames in {FRAMES}; set ATTITUDE_ESTIMATION_DATA.")
    frames["simulated"] = [
        made_frame(random, random.uniform(8.0, 30.0), random.integers(8, 41))
        for _ in range(int(count))
    ]
    _fault_table(frames, random)
