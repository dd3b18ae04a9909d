"""What an ``Estimator`` takes. Each class mirrors one input topic.

``time`` is in seconds; Unix time wherever a Sun, field, orbit or star model is used. ``frame``
names the sensor's own axes, and empty means the body's. Nothing is checked here: the estimator
checks each measurement, and skips and counts those that it cannot use.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike

Numbers = ArrayLike
"""A NumPy array, or nested sequences of the same shape."""

MAX_OBSERVATIONS = 256
"""The most directions, stars, angles or phases that one measurement may hold."""

UNMEASURED_SIGMA = 30.0
"""A velocity's sigma of this many m/s or more marks an axis that is not measured."""

WORLD_FRAMES = ("world", "map", "odom")
"""Besides ``fixed_frame``, the names of the world's axes in a ``Velocity``."""

REFERENCE_NAMES = ("sun", "magnetic_field", "nadir")


@dataclass(slots=True)
class ImuSample:
    """Rate (rad/s) and specific force (m/s², up at rest). Either may be None.

    The rate is the mean since the previous sample, but see ``gyro_sampling``. A variance is per
    axis and per sample, and zero means the configured noise.

    ``orientation`` (x, y, z, w) is the device's own estimate,
    which counts only with ``use_orientation``. Its variances are about the sensor's axes.
    """

    time: float
    gyro: Numbers | None
    accel: Numbers | None = None
    _: KW_ONLY
    frame: str = ""
    gyro_variance: float = 0.0
    accel_variance: float = 0.0
    orientation: Numbers | None = None
    orientation_variance: Numbers = 0.0


@dataclass(slots=True)
class Acceleration(ImuSample):
    """An ``ImuSample`` on the accelerometer's own topic. Only its force is used."""


@dataclass(slots=True)
class MagSample:
    """Magnetic field, in tesla by convention. Any one unit serves for heading."""

    time: float
    field: Numbers | None
    _: KW_ONLY
    frame: str = ""
    variance: float = 0.0


@dataclass(slots=True)
class Velocity:
    """Velocity (3,) in m/s, with NaN along any axis that is not measured.

    ``sigma`` is one value or three, and zero means ``velocity_sigma``. ``frame`` is a sensor's, or
    else the ``fixed_frame``, "world", "map" or "odom" for the world's axes.
    """

    time: float
    velocity: Numbers
    sigma: Numbers = 0.0
    _: KW_ONLY
    frame: str = ""


@dataclass(slots=True)
class Odometry(Velocity):
    """A ``Velocity`` that comes on the odometry's topic, and is counted apart."""


@dataclass(slots=True)
class VectorObservations:
    """Directions (n, 3) seen by one sensor, with sigmas (rad per axis; one, or n).

    Each has a reference: the entry of ``reference_names``, or where that is absent or empty,
    the row of ``references`` (n, 3), in world axes.
    """

    time: float
    directions: Numbers
    references: Numbers | None
    sigmas: Numbers
    _: KW_ONLY
    reference_names: Sequence[str] = ()
    frame: str = ""


@dataclass(slots=True)
class StarObservations:
    """Catalogue ids (n,), with directions (n, 3) or focal-plane positions (n, 2).

    A focal-plane position is (x/z, y/z) of the direction, with the boresight along +z. With no
    ids, the stars are identified, and should come brightest first.
    """

    time: float
    ids: Numbers | None
    directions: Numbers | None
    sigmas: Numbers
    _: KW_ONLY
    focal_plane: Numbers | None = None
    frame: str = ""


@dataclass(slots=True)
class AngleObservations:
    """Dot products (n,) of sensor axes (n, 3) with references (n, 3). Neither need be unit.

    The noise is ``variances`` (one, or n) or, where given, ``covariance`` (n, n). A named
    reference is a unit vector.
    """

    time: float
    axes: Numbers
    references: Numbers | None
    values: Numbers
    variances: Numbers | None = None
    _: KW_ONLY
    covariance: Numbers | None = None
    reference_names: Sequence[str] = ()
    frame: str = ""


@dataclass(slots=True)
class GnssPhases:
    """Carrier-phase differences (b, m), in cycles, over baselines (b, 3) to satellites (m,).

    phase = integer + line bias + baseline . sightline / wavelength. Sightlines (m, 3) are in
    world axes. ``sigmas`` (cycles) is one value or (b, m). ``locked`` (b, m) is false where the
    phase is missing, and ``slipped`` true where its integer may have changed.
    """

    time: float
    baselines: Numbers
    satellites: Numbers
    sightlines: Numbers
    phases: Numbers
    sigmas: Numbers
    _: KW_ONLY
    wavelength: float = 0.1903
    integers: Numbers | None = None
    locked: Numbers | None = None
    slipped: Numbers | None = None
    frame: str = ""


@dataclass(slots=True)
class QuaternionObservation:
    """A sensor's own attitude, sensor to world, with covariance (3, 3) about its own axes."""

    time: float
    quaternion: Numbers
    covariance: Numbers
    _: KW_ONLY
    frame: str = ""


@dataclass(slots=True)
class Position:
    """Position from the Earth's centre, in metres. ``frame`` is "gcrs" or "itrs"."""

    time: float
    position: Numbers
    _: KW_ONLY
    frame: str = "gcrs"


@dataclass(slots=True)
class Torque:
    """External torque on the body (N m), held until the next."""

    time: float
    torque: Numbers
    _: KW_ONLY
    frame: str = ""


@dataclass(slots=True)
class WheelMomentum:
    """Total angular momentum of the wheels relative to the body (N m s)."""

    time: float
    momentum: Numbers
    _: KW_ONLY
    frame: str = ""


@dataclass(slots=True)
class Mounting:
    """A fixed rotation from ``child`` axes to ``parent`` axes, as on /tf_static."""

    parent: str
    child: str
    quaternion: Numbers


OtherMeasurement = (
    VectorObservations
    | StarObservations
    | AngleObservations
    | GnssPhases
    | QuaternionObservation
    | Position
    | Torque
    | WheelMomentum
)
Stamped = ImuSample | MagSample | Velocity | OtherMeasurement
Measurement = Stamped | Mounting

IMU, MAG, ACCELERATION = "imu/data_raw", "imu/mag", "attitude/acceleration"
ORIENTATION = f"{IMU}/orientation"
"""No topic, but the name of that field in health reports."""
SOURCES: dict[type, str] = {
    ImuSample: IMU,
    MagSample: MAG,
    Acceleration: ACCELERATION,
    Velocity: "attitude/velocity",
    Odometry: "attitude/odometry",
    VectorObservations: "attitude/vectors",
    StarObservations: "attitude/stars",
    AngleObservations: "attitude/angles",
    GnssPhases: "attitude/gnss_phase",
    QuaternionObservation: "attitude/quaternion",
    Position: "attitude/position",
    Torque: "attitude/torque",
    WheelMomentum: "attitude/wheel_momentum",
    Mounting: "/tf_static",
}
"""Each kind's topic, which is also its name in health reports."""
