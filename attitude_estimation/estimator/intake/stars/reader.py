"""From a message of stars to directions that can be believed, with their references."""

import math
from collections.abc import Callable, Sized
from typing import NamedTuple

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.health import MAX_SENSORS, Say
from attitude_estimation.estimator.intake import checks, consensus
from attitude_estimation.estimator.intake.stars.identification import Identifier
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import SOURCES, StarObservations
from attitude_estimation.references.sky import Sky

LARGEST_POSITION = 3.0  # of the focal length; most stars of any real camera lie within it
SUSPICION_TIME = 60.0  # s
_SOURCE = SOURCES[StarObservations]

Prediction = Callable[[], tuple[Array, float] | None]
"""Gives the matrix from the camera's axes to the sky's, and its whole error, if that is known."""


class Stars(NamedTuple):
    """Unit vectors in the camera's axes and in the sky's."""

    seen: Array
    references: Array
    sigma: Array

    def only(self, rows: Array) -> "Stars":
        return Stars(*(array[rows] for array in self))


def _has_ids(stars: StarObservations) -> bool:
    try:
        return stars.ids is not None and not (isinstance(stars.ids, Sized) and not len(stars.ids))
    except (TypeError, OverflowError):
        return True


def _directions(stars: StarObservations, count: int) -> Array:
    if stars.directions is not None:
        seen = checks.numbers(stars.directions, (count, 3), "directions")
        return checks.unit_rows(seen, "stars' directions")
    positions = checks.numbers(stars.focal_plane, (count, 2), "focal-plane positions")
    seen = checks.unit_rows(np.column_stack([positions, np.ones(count)]), "stars' directions")
    if 2 * np.count_nonzero(np.abs(positions).max(axis=1) > LARGEST_POSITION) > count:
        raise InputError(
            "the focal-plane positions look like pixels: take off the image's centre, and divide "
            "them and their sigmas by the focal length"
        )
    return seen


class StarReader:
    """It remembers each camera whose lists were refused, as a short list cannot be checked."""

    def __init__(self, say: Say) -> None:
        self._say = say
        self._refusals: dict[str, tuple[float, str]] = {}

    def read(
        self, stars: StarObservations, sky: Sky, time: float, width: float, predict: Prediction
    ) -> Stars:
        given = stars.directions if stars.focal_plane is None else stars.focal_plane
        count = checks.count_of(stars.ids if _has_ids(stars) else given, "stars")
        if (stars.directions is None) == (stars.focal_plane is None):
            raise InputError("give either directions or focal-plane positions for the stars")
        seen = _directions(stars, count)
        sigma = checks.positive(checks.numbers(stars.sigmas, (count,), "sigmas", True), "sigmas")
        if _has_ids(stars):
            ids = checks.whole_numbers(stars.ids, (count,), "star ids")
            references, known = sky.stars(ids, time)
            if not known.all():
                text = f"star {ids[~known][0]} is not in the catalogue; check star_catalogue"
                if not known.any():
                    raise InputError(text)
                self._say(_SOURCE, "unknown_star", text)
            return self._believed(Stars(seen, references, sigma).only(known), stars.frame, time)
        sky.check_stars(time)
        identifier, expected = Identifier(sky, time, seen, sigma), predict()
        matches = identifier.by_prediction(*expected) if expected else None
        rows, references = matches or identifier.lost_in_space(width)
        return self._agreed(Stars(seen[rows], references, sigma[rows]))[0]

    def _agreed(self, stars: Stars) -> tuple[Stars, int]:
        kept, widening = consensus.check_stars(*stars)
        if widening > 1.0:
            text = f"the stars agree only with sigmas about {widening:.0f} times as large"
            self._say(_SOURCE, "star_sigmas", f"{text}, so those are used; check the lens's model")
        return stars._replace(sigma=widening * stars.sigma).only(kept), int((~kept).sum())

    def _believed(self, stars: Stars, frame: str, time: float) -> Stars:
        count = len(stars.seen)
        try:
            stars, dropped = self._agreed(stars)
        except InputError as error:
            if count > 2 and (frame in self._refusals or len(self._refusals) < MAX_SENSORS):
                self._refusals[frame] = time, str(error)
            raise
        refused_at, cause = self._refusals.get(frame, (math.nan, ""))
        if abs(time - refused_at) < SUSPICION_TIME:
            if consensus.handedness(*stars) < consensus.DECISIVE:
                raise InputError(f"this list is too short to check, and in the last one {cause}")
            del self._refusals[frame]
        if dropped:
            text = f"{dropped} of {count} stars disagree with the rest, and are left out"
            self._say(_SOURCE, "rejected", text)
        return stars
