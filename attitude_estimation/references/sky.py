"""Reference directions for one configuration, in the filter's world axes.

Those are GCRS when ``world_frame`` is gcrs, and otherwise east, true north and up at the site.
"""

import math
from functools import cached_property

import numpy as np

from attitude_estimation.errors import InputError, MissingDependencyError
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import REFERENCE_NAMES, Numbers, Position
from attitude_estimation.parameters.declaration import closest
from attitude_estimation.parameters.groups import Parameters
from attitude_estimation.references import earth
from attitude_estimation.references.apparent import Observer, behind_earth
from attitude_estimation.references.catalogue import Catalogue, hipparcos
from attitude_estimation.references.field import igrf
from attitude_estimation.references.fixes import Fixes
from attitude_estimation.references.tle import TleOrbit

_ANY_DATE = 1.6e9
_SUNSET = math.sin(math.radians(-1.0))
_GIVE_ORBIT = "set tle, or publish attitude/position"


class Eclipse(InputError):
    """The Sun cannot be seen, so a Sun sensor's reading is of something else."""


class Sky:
    """Every method that cannot answer raises ``InputError``, with the cause and the fix."""

    def __init__(self, config: Parameters) -> None:
        self._config = config
        self._inertial = config.world_frame == "gcrs"
        self.has_site = bool(config.latitude or config.longitude)
        self._site_angles = math.radians(config.latitude), math.radians(config.longitude)
        self._fixes = Fixes()
        self.orbit = TleOrbit(config.tle, config.tle_satellite) if config.tle.strip() else None
        self._own_stars: Catalogue | None = None
        if config.star_catalogue:
            from attitude_estimation.references.star_file import read_catalogue

            self._own_stars = read_catalogue(config.star_catalogue)
        given = config.reference_sun, config.reference_field, config.reference_nadir
        self._fixed = {
            name: _to_filter_axes(config.world_frame, *vector)
            for name, vector in zip(REFERENCE_NAMES, given, strict=True)
            if math.hypot(*vector) > 1e-100
        }
        self._lacked_orbit = False

    def warm_up(self) -> None:
        """Load every model that this configuration can reach, so that no measurement waits."""
        if not (self._inertial or self.has_site):
            return
        for load in (
            lambda: igrf(np.array([_ANY_DATE]), np.array([[earth.RADIUS, 0.0, 0.0]])),
            earth.erfa,
            lambda: self._own_stars or hipparcos(),
        ):
            try:
                load()
            except MissingDependencyError:
                continue  # it may never be needed, and is reported if it is

    def add_position(self, fix: Position) -> None:
        if not self._inertial:
            raise InputError("positions are used only when world_frame is gcrs")
        self._fixes.add(fix)

    def direction(self, name: str, time: float) -> Array:
        """The unit vector for one of ``REFERENCE_NAMES``."""
        if name in self._fixed:
            vector = self._fixed[name]
        elif name == "sun":
            return self._sun(time)
        elif name == "magnetic_field":
            vector = self.magnetic_field(time)
        elif name == "nadir":
            vector = self._nadir(time)
        else:
            raise InputError(
                f"there is no reference {name!r:.60} (it is one of {', '.join(REFERENCE_NAMES)})"
                + closest(str(name)[:60], REFERENCE_NAMES)
            )
        return vector / math.hypot(*vector)

    def magnetic_field(self, time: float) -> Array:
        """In tesla."""
        if "magnetic_field" in self._fixed:
            return self._fixed["magnetic_field"].copy()
        self._check("the magnetic field", time, ", or reference_field")
        if not self._inertial:
            return self._enu @ igrf(np.array([time]), self._site[None])[0]
        rotation = earth.itrs_from_gcrs(time)
        position = rotation @ self.position(time, "the magnetic field")
        return igrf(np.array([time]), position[None])[0] @ rotation

    def stars(self, ids: Numbers, time: float) -> tuple[Array, Array]:
        """Unit vectors (n, 3), and which ids are in the catalogue. The other rows are NaN."""
        self.check_stars(time)
        rows, known = (self._own_stars or hipparcos()).find(ids)
        directions = self._apparent(rows, time)
        directions[~known] = np.nan
        return directions, known

    def hipparcos_stars(self, places: Array, time: float) -> Array:
        """The same for these of that catalogue's rows, whatever ``star_catalogue`` is."""
        return self._apparent(hipparcos().rows[places], time)

    def _apparent(self, rows: Array, time: float) -> Array:
        self.check_stars(time)
        return self.from_gcrs(self._observer(time, self._state(time)).stars(rows), time)

    def check_stars(self, time: float) -> None:
        self._check("a star's direction", time)

    def position(self, time: float, purpose: str = "the position") -> Array:
        """In GCRS, m."""
        earth.check_time(time)
        state = self._state(time)
        if state is None:
            raise InputError(f"{purpose} needs the orbit, and none is known now: {_GIVE_ORBIT}")
        return state[0]

    def from_gcrs(self, vectors: Array, time: float) -> Array:
        return vectors if self._inertial else vectors @ (self._enu @ earth.itrs_from_gcrs(time)).T

    def to_gcrs(self, vectors: Array, time: float) -> Array:
        return vectors @ self.from_gcrs(np.eye(3), time).T

    def declination(self, time: float) -> float | None:
        """Of magnetic north, east of true north, rad. None in orbit, or with no field known."""
        if self._inertial or not (self.has_site or "magnetic_field" in self._fixed):
            return None
        east, north, _ = self.magnetic_field(time)
        return math.atan2(east, north)

    def world_rate(self) -> Array:
        """How fast the world's axes turn, in those axes, rad/s."""
        if self._inertial or not self.has_site:
            return np.zeros(3)
        return earth.SPIN * self._enu[:, 2]

    def warnings(self, time: float) -> list[tuple[str, str]]:
        """(code, text) for whatever makes the references poor at this time, but still usable."""
        found = []
        if self._lacked_orbit:
            text = "no orbit is known, so eclipses are missed and stars are up to 5 arcseconds off"
            found.append(("no_orbit", f"{text}: {_GIVE_ORBIT}"))
        if self.orbit and self._inertial and self._fixes.state(time) is None:
            epoch = self.orbit.epoch(time)
            days = abs(time - epoch) / earth.DAY
            if days > self._config.tle_max_age:
                text = f"the TLE of {earth.date(epoch)} is {days:.1f} days from the stamps"
                found.append(("stale_tle", f"{text}: use a nearer one, or check the clock"))
        if self.orbit and not self._inertial:
            found.append(("unused_tle", "the TLE is used only when world_frame is gcrs"))
        return found

    @cached_property
    def _enu(self) -> Array:
        return earth.enu_from_itrs(*self._site_angles)

    @cached_property
    def _site(self) -> Array:
        latitude, longitude = self._site_angles
        return earth.erfa().gd2gc(1, longitude, latitude, self._config.altitude)

    def _check(self, purpose: str, time: float, other_fix: str = "") -> None:
        if not (self._inertial or self.has_site):
            raise InputError(
                f"{purpose} needs a place: set latitude and longitude{other_fix}; "
                "in orbit, set world_frame to gcrs"
            )
        earth.check_time(time)

    def _state(self, time: float) -> tuple[Array, Array] | None:
        """From the best source that there is: fixes, then the TLE, then the site."""
        if self._inertial:
            state = self._fixes.state(time)
            if state is not None:
                return state
            if self.orbit:
                position, velocity = self.orbit.state(time)
                return position, velocity
        return earth.fixed_point(self._site, time) if self.has_site else None

    def _observer(self, time: float, state: tuple[Array, Array] | None) -> Observer:
        self._lacked_orbit = state is None
        return Observer(time, *(state or (np.zeros(3), np.zeros(3))))

    def _sun(self, time: float) -> Array:
        self._check("the Sun's direction", time, ", or reference_sun")
        state = self._state(time)
        sun = self._observer(time, state).sun()
        if state is not None:
            radius = math.hypot(*state[0])
            if sun @ state[0] < _SUNSET * radius and behind_earth(state[0], sun):
                raise Eclipse(
                    "the Sun is in eclipse, or below the horizon, so this reading is not used; "
                    "if the Sun is in view, check the clock and the orbit or site"
                )
        return self.from_gcrs(sun, time)

    def _nadir(self, time: float) -> Array:
        if not self._inertial:
            return np.array([0.0, 0.0, -1.0])
        position = self.position(time, "nadir")
        if self.has_site and not self.orbit and self._fixes.state(time) is None:
            return -self._enu[2] @ earth.itrs_from_gcrs(time)  # a plumb line misses the centre
        return -position


def _to_filter_axes(world_frame: str, x: float, y: float, z: float) -> Array:
    return np.array({"ned": (y, x, -z), "nwu": (-y, x, z)}.get(world_frame, (x, y, z)))
