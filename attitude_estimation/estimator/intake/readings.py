"""IMU and magnetometer samples: checks, units, calibration and mounting."""

import math
from collections.abc import Callable
from typing import Any

from numpy import ndarray

from attitude_estimation.errors import InputError
from attitude_estimation.filters.base import Step
from attitude_estimation.geometry.algebra import Matrix, Vector
from attitude_estimation.measurements import SOURCES, ImuSample, MagSample
from attitude_estimation.parameters.inputs import (
    ACCEL_UNITS,
    GRAVITY,
    GYRO_UNITS,
    MAG_UNITS,
    InputParameters,
)

MAX_RATE = 1e4  # rad/s
MAX_FORCE = 1e5  # m/s²
FIELD_RANGE = 1e-15, 1e15  # in any unit
_IMU, _MAG = SOURCES[ImuSample], SOURCES[MagSample]
_CHECK_EVERY = 50  # samples
_NO_MATRIX = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)

Say = Callable[[str, str, str], None]
"""Takes a topic, a code and the text."""


def three_numbers(values: Any, what: str, factor: float = 1.0) -> Vector:
    try:
        x, y, z = values.tolist() if type(values) is ndarray and values.size == 3 else values
        return float(x) * factor, float(y) * factor, float(z) * factor
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the {what} must be three numbers") from None


def _turned(m: Matrix | tuple[float, ...], v: Vector) -> Vector:
    # Calling a compiled kernel from Python would cost more than the nine products.
    x, y, z = v
    return (
        m[0] * x + m[1] * y + m[2] * z,
        m[3] * x + m[4] * y + m[5] * z,
        m[6] * x + m[7] * y + m[8] * z,
    )


def _variance(value: Any, factor: float, most: float) -> float:
    """A nonsensical variance counts as none: drivers often leave rubbish there."""
    try:
        variance = float(value) * factor * factor
    except (TypeError, ValueError, OverflowError):
        return 0.0
    return variance if 1e-30 < variance < most else 0.0


def _force_advice(size: float) -> str:
    if 0.85 < size < 1.3:
        return "it looks like g: set accel_unit to g"
    if size < 0.4 * GRAVITY:
        return "gravity is missing: publish the raw acceleration, or set use_accel to false"
    if 850.0 < size < 1300.0:
        return "it looks like mg or cm/s²: publish m/s²"
    return "check accel_unit" if size > 7.0 * GRAVITY else ""


class ImuInput:
    def __init__(
        self, config: InputParameters, has_gravity: bool, for_north: bool, say: Say
    ) -> None:
        self._for_north = for_north
        self._config, self._has_gravity, self._say = config, has_gravity, say
        self._gyro_unit = GYRO_UNITS[config.gyro_unit]
        self._accel_unit = ACCEL_UNITS[config.accel_unit]
        self._mag_unit = MAG_UNITS[config.mag_unit]
        self._gyro_variance = config.angular_velocity_stddev**2
        self._accel_variance = config.linear_acceleration_stddev**2
        self._mag_variance = config.magnetic_field_stddev**2
        self._offset = config.mag_bias_x, config.mag_bias_y, config.mag_bias_z
        self._soft_iron = None if config.mag_matrix == _NO_MATRIX else config.mag_matrix
        self._forces = self._fields = 0
        self._force_sum = 0.0

    def step(self, sample: ImuSample, time: float, mounting: Matrix | None) -> Step:
        gyro = accel = None
        if sample.gyro is not None:
            x, y, z = gyro = three_numbers(sample.gyro, "angular velocity", self._gyro_unit)
            rate = math.hypot(x, y, z)
            if not rate < MAX_RATE:
                raise InputError(f"the angular velocity {gyro} is not finite, or is absurd")
            if rate > 40.0:
                text = f"a rate of {rate:.0f} rad/s looks like deg/s: set gyro_unit to deg/s"
                self._say(_IMU, "gyro_unit", text)
            if mounting:
                gyro = _turned(mounting, gyro)
        if sample.accel is not None and self._has_gravity:
            accel = self._force(sample.accel, mounting)
        if gyro is None and accel is None:
            raise InputError("the sample holds neither a rate nor an acceleration that is in use")
        gyro_variance, accel_variance = self._gyro_variance, self._accel_variance
        if not gyro_variance:
            gyro_variance = _variance(sample.gyro_variance, self._gyro_unit, 1.0)
        if not accel_variance:
            accel_variance = _variance(sample.accel_variance, self._accel_unit, 100.0)
        return Step(time, gyro, accel, gyro_variance, accel_variance)

    def _force(self, values: Any, mounting: Matrix | None) -> Vector | None:
        x, y, z = accel = three_numbers(values, "acceleration", self._accel_unit)
        size = math.hypot(x, y, z)
        if not 1e-9 < size < MAX_FORCE:
            text = f"the acceleration {accel} is zero, not finite or absurd, so it is not used"
            self._say(_IMU, "bad_acceleration", text)
            return None
        if mounting:
            accel = _turned(mounting, accel)
        self._forces += 1
        self._force_sum += size
        if self._forces % _CHECK_EVERY == 0:
            mean, self._force_sum = self._force_sum / _CHECK_EVERY, 0.0
            if advice := _force_advice(mean):
                self._say(
                    _IMU, "accel_unit", f"the acceleration averages {mean:.3g} m/s²; {advice}"
                )
            elif self._forces == _CHECK_EVERY and self._starts_inverted(accel[2] / size):
                text = "the body starts upside down; if it is upright, set accel_unit to -m/s^2"
                self._say(_IMU, "upside_down", text)
        return accel

    def _starts_inverted(self, up: float) -> bool:
        return (-up if getattr(self._config, "world_frame", "") == "ned" else up) < -0.9

    def _check_field(self, size: float) -> None:
        if size > 5e-3:
            likely = "gauss" if size < 5.0 else "uT" if size < 200.0 else "milligauss or nT"
            text = f"a field of {size:.3g} T looks like {likely}: set mag_unit"
            self._say(_MAG, "mag_unit", text + " (heading is unharmed)" * self._for_north)
        if self._for_north and not self._forces:
            self._say(
                _MAG,
                "no_gravity",
                "no acceleration has come, and north needs one; if there is no accelerometer, set "
                "use_accel to false, and latitude and longitude or reference_field",
            )

    def field(self, sample: MagSample, mounting: Matrix | None) -> tuple[Vector, float]:
        """The calibrated field in tesla, and its variance. A dead axis reads zero."""
        if sample.field is None:
            raise InputError("the message marks its field as absent")
        x, y, z = three_numbers(sample.field, "magnetic field")
        axes, offset = self._config.mag_axes, self._offset
        if axes != "xyz":
            x, y, z = (
                raw if name in axes else bias
                for name, raw, bias in zip("xyz", (x, y, z), offset, strict=True)
            )
        unit = self._mag_unit
        field = (x - offset[0]) * unit, (y - offset[1]) * unit, (z - offset[2]) * unit
        if self._soft_iron:
            field = _turned(self._soft_iron, field)
        size = math.hypot(*field)
        if not (FIELD_RANGE[0] < size < FIELD_RANGE[1] and (x or y or z)):
            raise InputError(f"the field {(x, y, z)} is zero or not finite, raw or calibrated")
        self._fields += 1
        if self._fields == _CHECK_EVERY:
            self._check_field(size)
        variance = self._mag_variance
        if not variance:
            variance = _variance(sample.variance, unit, size * size)
        return (_turned(mounting, field) if mounting else field), variance
