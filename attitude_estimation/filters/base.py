"""What the estimator asks of a filter, and the observations that it hands over.

Observations here are checked, finite, in body axes and SI units, with references resolved into
the filter's world axes. ``sensor`` tells one sensor's stream from another's.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Generic, NamedTuple, TypeVar

from attitude_estimation.geometry.algebra import Array, Vector
from attitude_estimation.parameters.groups import Parameters


@dataclass(slots=True)
class Step:
    """An advance to ``time``. ``gyro`` is the mean rate since the last step; None without one."""

    time: float
    gyro: Vector | None = None
    accel: Vector | None = None
    gyro_variance: float = 0.0
    accel_variance: float = 0.0


@dataclass(slots=True)
class Field:
    """A magnetometer sample on the ground, where only north is known of the field."""

    time: float
    sensor: tuple[str, str]
    field: Vector
    variance: float


@dataclass(slots=True)
class Sighting:
    """An observation of the attitude."""

    has_own_frame: bool = field(default=False, kw_only=True)
    """Whether its sensor is mounted on the body, rather than defining the body's axes."""


@dataclass(slots=True)
class Directions(Sighting):
    """Unit vectors (n, 3) with sigmas (n,). ``mounting`` is the sensor-to-body matrix where the
    noise is in a focal plane."""

    time: float
    sensor: tuple[str, str]
    body: Array
    reference: Array
    sigma: Array
    mounting: Array | None = None
    strengths: tuple[float, float] | None = None
    """For a magnetometer, the expected and the measured strength of the field, in tesla."""


@dataclass(slots=True)
class Angles(Sighting):
    """values (n,) = axes (n, 3) . references (n, 3), with a positive-definite covariance (n, n)."""

    time: float
    sensor: tuple[str, str]
    axes: Array
    references: Array
    values: Array
    covariance: Array
    strengths: tuple[float, float] | None = None
    """As for ``Directions``."""


@dataclass(slots=True)
class Attitude(Sighting):
    """A unit quaternion, body to world, with a positive-definite covariance about body axes."""

    time: float
    sensor: tuple[str, str]
    quaternion: Array
    covariance: Array


@dataclass(slots=True)
class Phases(Sighting):
    """As ``GnssPhases``, with every per-channel array (b, m). Unlocked phases are zero."""

    time: float
    sensor: tuple[str, str]
    baselines: Array
    satellites: Array
    sightlines: Array
    phases: Array
    sigma: Array
    wavelength: float
    integers: Array | None
    locked: Array
    slipped: Array


@dataclass(slots=True)
class Actuation:
    """External torque or wheel momentum, for propagation without a gyro."""

    time: float
    sensor: tuple[str, str]
    torque: Vector | None = None
    momentum: Vector | None = None


@dataclass(slots=True)
class Speeds:
    """The measured components of one velocity: a row each, with the columns in ``samples``."""

    time: float
    sensor: tuple[str, str]
    rows: Array


Observation = Field | Speeds | Directions | Angles | Attitude | Phases | Actuation


class Samples(NamedTuple):
    """Many a ``Step`` and ``Field`` in time order, a row each, with the columns in ``samples``."""

    steps: Array
    fields: Array


class Outcome(NamedTuple):
    """What became of an observation. ``problem`` is for the user, even if a part was used."""

    accepted: bool
    chi2: float = 0.0
    dof: int = 0
    problem: str = ""
    code: str = "rejected"
    """Of the notice that tells of the problem."""


class Events(NamedTuple):
    """How often each thing has happened that the user is to be told of."""

    gaps: int = 0
    saturations: int = 0
    tilt_resets: int = 0
    heading_resets: int = 0
    clips: int = 0


Snapshot = TypeVar("Snapshot")


class Filter(ABC, Generic[Snapshot]):
    """Built from the ``Config``. Its whole state can be saved and restored, for late data."""

    inertial: ClassVar[bool] = False
    """Whether it uses ``Step.accel`` and ``Field`` itself. Others get them as ``Directions``."""

    @abstractmethod
    def place_world(self, rate: Vector, declination: float) -> None:
        """Say how fast the world's axes turn, in those axes (rad/s), before the first step."""

    @abstractmethod
    def configure(self, config: Parameters) -> None:
        """Take new settings, and keep the state."""

    @abstractmethod
    def step(self, step: Step) -> None:
        """Advance to a time that is not before the last."""

    def run(self, samples: Samples) -> tuple[Array, int] | None:
        """Take two or more steps with a gyro, and their fields, faster than one by one.

        Gives a row for each step, and how many of the fields were taken. None means that nothing
        has changed, and that they are to be given one by one.
        """
        return None

    @abstractmethod
    def fuse(self, observation: Observation) -> Outcome:
        """Use an observation that was made after the last step but one, and not after the last."""

    @abstractmethod
    def row(self) -> Array | None:
        """A new row for an ``Estimate``, or None while there is no attitude."""

    @abstractmethod
    def snapshot(self) -> Snapshot:
        """A copy of the state, which may be restored any number of times."""

    @abstractmethod
    def restore(self, snapshot: Snapshot) -> None: ...
