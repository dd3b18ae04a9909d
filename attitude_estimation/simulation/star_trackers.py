"""Star trackers under the Hipparcos sky, which report stars or their own solution."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import QuaternionObservation, StarObservations
from attitude_estimation.references import earth
from attitude_estimation.references.apparent import behind_earth
from attitude_estimation.references.catalogue import hipparcos, hipparcos_magnitudes
from attitude_estimation.references.sky import Eclipse
from attitude_estimation.simulation.sensor import Item, Sampler, Sensor, World

ARCSECOND = math.radians(1 / 3600)


@cache
def _bright_stars(magnitude: float) -> tuple[Array, Array]:
    """Ids and rough GCRS directions, brightest first."""
    magnitudes, catalogue = hipparcos_magnitudes(), hipparcos()
    order = np.argsort(magnitudes, kind="stable")[: np.count_nonzero(magnitudes <= magnitude)]
    return catalogue.ids[order], earth.erfa().s2c(*catalogue.rows[order, :2].T)


@dataclass(frozen=True, kw_only=True)
class StarTracker(Sensor):
    """Looks along its z, and reports the brightest stars' places in its focal plane."""

    sigma: float = 20 * ARCSECOND
    half_angle: float = math.radians(10.0)
    magnitude: float = 6.0
    most_stars: int = 8
    sun_exclusion: float = math.radians(30.0)
    misidentified: float = 0.0
    """The share of stars that get the id of their nearest neighbour."""
    gives_ids: bool = True

    def views(self, world: World, t: Array) -> Iterator[tuple[float, Array, Array, Array]]:
        """Time, sensor-to-world matrix, ids and true directions in sensor axes."""
        ids, places = _bright_stars(self.magnitude)
        for time, to_world in self.poses(world, t):
            if self._blinded(world, time, to_world[:, 2]):
                continue
            boresight = world.sky.to_gcrs(to_world[:, 2], time)
            rows = np.flatnonzero(places @ boresight > math.cos(self.half_angle))
            rows = rows[~behind_earth(world.sky.position(time), places[rows])][: self.most_stars]
            if len(rows):
                yield time, to_world, ids[rows], world.sky.stars(ids[rows], time)[0] @ to_world

    def _blinded(self, world: World, time: float, boresight: Array) -> bool:
        try:
            sun = world.sky.direction("sun", time)
        except Eclipse:
            return False
        return bool(sun @ boresight > math.cos(self.sun_exclusion))

    def _neighbour(self, star: int) -> int:
        ids, places = _bright_stars(self.magnitude)
        closeness = np.where(ids == star, -1.0, places @ places[ids == star][0])
        return int(ids[np.argmax(closeness)])

    def start(self, world: World) -> Sampler:
        def sample(t: Array) -> Iterable[Item]:
            for time, _, ids, stars in self.views(world, t):
                plane = world.random.normal(stars[:, :2] / stars[:, 2:], self.sigma)
                for row in np.flatnonzero(world.random.random(len(ids)) < self.misidentified):
                    ids[row] = self._neighbour(ids[row])
                sigmas = np.array([self.sigma])
                ids = ids if self.gives_ids else ids[:0]
                yield StarObservations(time, ids, None, sigmas, focal_plane=plane, frame=self.frame)

        return sample


@dataclass(frozen=True, kw_only=True)
class SolvingStarTracker(StarTracker):
    """Reports an attitude, with the error of an optimal fit to three or more stars."""

    def start(self, world: World) -> Sampler:
        def sample(t: Array) -> Iterable[Item]:
            for time, to_world, _, stars in self.views(world, t):
                if len(stars) < 3:
                    continue
                covariance = self.sigma**2 * np.linalg.inv(len(stars) * np.eye(3) - stars.T @ stars)
                error = np.linalg.cholesky(covariance) @ world.random.standard_normal(3)
                seen = Rotation.from_matrix(to_world) * Rotation.from_rotvec(error)
                yield QuaternionObservation(time, seen.as_quat(), covariance, frame=self.frame)

        return sample
