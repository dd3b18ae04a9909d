"""Finding the catalogue's stars among centroids that have no ids."""

import math
from typing import NamedTuple

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.intake.consensus import MIRRORED, check_stars
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.references import star_search
from attitude_estimation.references.sky import Sky
from attitude_estimation.solvers.matrices import nearest_rotations

REACH = 5.0  # sigmas
FURTHEST_PREDICTION = 4e-3  # rad; further out, the nearest star is too often another
MARGIN = 2e-3  # rad; for proper motion and aberration
WIDEST = math.cos(math.radians(60.0))  # from the middle of the field
# How likely it may be that so many stars match by chance. A search tries far more attitudes.
PREDICTED_CHANCE, SEARCHED_CHANCE = 0.01, 1e-5


class Matches(NamedTuple):
    """Places among the centroids, with each one's star in the sky's axes."""

    centroids: Array
    references: Array


class Identifier:
    """``seen`` are unit vectors in the camera's axes, brightest first."""

    def __init__(self, sky: Sky, time: float, seen: Array, sigma: Array) -> None:
        self._sky, self._time, self._seen, self._sigma = sky, time, seen, sigma
        self._density = 0.0  # stars in a steradian

    def _nearest(self, to_sky: Array, reach: Array) -> Matches:
        """Each star goes to one centroid at most."""
        expected = self._seen @ to_sky.T
        middle = expected.sum(axis=0) + 1e-9
        middle /= np.linalg.norm(middle)
        angle = math.acos(np.clip((expected @ middle).min(), WIDEST, 1.0)) + 0.02
        rows = star_search.rows_near(self._sky.to_gcrs(middle, self._time), angle + MARGIN)
        self._density = len(rows) / (math.tau * (1.0 - math.cos(angle)))
        stars = self._sky.hipparcos_stars(rows, self._time)
        cosines = expected @ stars.T
        nearest = cosines.argmax(axis=1) if len(rows) else np.zeros(0, dtype=int)
        apart = np.linalg.norm(expected[: len(nearest)] - stars[nearest], axis=1)
        close = np.flatnonzero(apart < reach[: len(nearest)])
        close = close[np.argsort(apart[close])]
        centroids = np.sort(close[np.unique(nearest[close], return_index=True)[1]])
        return Matches(centroids, stars[nearest[centroids]])

    def _chance(self, count: int, reach: float, fitted: int) -> float:
        """That this many centroids lie so near some star, beyond those that set the attitude."""
        from scipy.special import bdtrc  # slow to import

        each = -math.expm1(-self._density * math.pi * reach * reach)
        return float(bdtrc(count - fitted - 1, len(self._seen) - fitted, each))

    def _agreed(self, matches: Matches) -> tuple[Matches, float]:
        """Those that agree with each other, and the factor by which their sigmas are too small."""
        centroids, references = matches
        kept, widening = check_stars(self._seen[centroids], references, self._sigma[centroids])
        return Matches(centroids[kept], references[kept]), widening

    def by_prediction(self, to_sky: Array, sigma: float) -> Matches | None:
        """``to_sky`` is the camera's expected attitude, and ``sigma`` its whole error."""
        reach = REACH * np.hypot(self._sigma, sigma)
        if not reach.max() < FURTHEST_PREDICTION:
            return None
        matches = self._nearest(to_sky, reach)
        if not len(matches.centroids):
            return None
        try:
            count = len(self._agreed(matches)[0].centroids)
        except InputError:
            return None
        # A wrong focal length or a mirror leaves a few stars in place, but not most of them.
        is_most = 2 * count > len(self._seen)
        return (
            matches if is_most and self._chance(count, reach.max(), 0) < PREDICTED_CHANCE else None
        )

    def _in_plane(self) -> Array:
        """About the boresight, unless the camera looks along another axis."""
        seen, middle = self._seen, self._seen.mean(axis=0)
        if seen[:, 2].min() < WIDEST:
            left, _, _ = np.linalg.svd(middle[:, None])
            axes = left[:, [1, 2, 0]] * (1.0 if left[:, 0] @ middle > 0.0 else -1.0)
            seen = seen @ (axes * (np.linalg.det(axes), 1.0, 1.0))
        if seen[:, 2].min() < WIDEST:
            raise InputError("the stars have no ids, and lie too far apart to be of one camera")
        return np.asarray(seen[:, :2] / seen[:, 2:])

    def lost_in_space(self, width: float) -> Matches:
        """The search's own matches are only a start: each star must then fit within its sigma."""
        count = len(self._seen)
        if count < star_search.FEWEST_STARS:
            raise InputError(f"{count} stars with no ids are too few, until the attitude is known")
        if found := star_search.identify(self._in_plane(), width):
            if found.is_mirrored:
                raise InputError(MIRRORED)
            stars = self._sky.hipparcos_stars(found.rows, self._time)
            (centroids, stars), widening = self._agreed(Matches(found.centroids, stars))
            reach = REACH * widening * self._sigma
            matches = self._nearest(nearest_rotations(stars.T @ self._seen[centroids]), reach)
            matched = len(matches.centroids)
            if matched > 2 and self._chance(matched, reach.max(), 2) < SEARCHED_CHANCE:
                return matches
        raise InputError(
            f"no part of the sky fits these {count} centroids; check the focal length and the "
            "sigmas, and send the brightest first"
        )
