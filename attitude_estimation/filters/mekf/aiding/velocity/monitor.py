"""Whether a velocity sensor is to be believed at all.

The filter can fit a sensor that is stuck, reversed or in the wrong unit, by leaning its tilt. So
the sensor's acceleration is also compared with the IMU's in a way that no tilt can mend. Both are
band-passed, which removes the sensor's noise and the gravity that a wrong tilt lets in. Then

    agreement = (sum of sensor . imu) / (the larger of their sums of squares)

It is 1 for a sound sensor, 0 for a stuck one, -1 for a reversed one and 1/k for a scale of k.
For the world's velocity the product is taken at the best heading.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.summaries import BlockMotion
from attitude_estimation.filters.mekf.aiding.velocity.memory import (
    DELAY,
    LEVER_ARM,
    LONGEST_SILENCE,
    Velocimeter,
)
from attitude_estimation.filters.mekf.core.covariance import block
from attitude_estimation.filters.mekf.core.state import BIAS, Core, low_pass_weight, vertical
from attitude_estimation.geometry.algebra import (
    Matrix,
    Vector,
    add,
    add_outer,
    add_scaled,
    apply,
    blend,
    cross,
    dot,
    matrix_product,
    matrix_row,
    read_vector,
    scale,
    subtract,
    trace,
)
from attitude_estimation.geometry.quaternion import Quaternion, conjugate, rotate
from attitude_estimation.parameters.inputs import GRAVITY

SMOOTHING_TIME, WASHOUT_TIME = 0.7, 2.0  # s; the edges of the band
MEMORY = 15.0  # s of manoeuvres; nothing is forgotten between them
MANOEUVRE = 0.1  # m/s² in the band
PRIOR_WEIGHT = 0.4  # m²/s³; of the verdict that stands
LEAST_AGREEMENT, GOOD_AGREEMENT = 0.55, 0.75  # to stay believed, and to be believed again


@inner_kernel
def _band_pass(stages: Matrix, acceleration: Vector, dt: float, age: float) -> Matrix:
    """Its rows are three low-pass stages in series. They start as running means."""
    quick = max(low_pass_weight(dt, SMOOTHING_TIME), dt / age)
    first = blend(matrix_row(stages, 0), acceleration, quick)
    second = blend(matrix_row(stages, 1), first, quick)
    slow = blend(matrix_row(stages, 2), second, max(low_pass_weight(dt, WASHOUT_TIME), dt / age))
    return first + second + slow  # noqa: RUF005


@inner_kernel
def _in_band(stages: Matrix) -> Vector:
    return subtract(matrix_row(stages, 1), matrix_row(stages, 2))


@inner_kernel
def _weigh(core: Core, meter: Velocimeter, sensor_change: Vector, imu_change: Vector) -> None:
    """A bias of the gyro lets gravity into the band, so evidence counts less while it is unsure."""
    dt = meter.reading_age
    meter.band_age += dt
    age = meter.band_age
    meter.sensor_band = _band_pass(meter.sensor_band, scale(sensor_change, 1.0 / dt), dt, age)
    meter.imu_band = _band_pass(meter.imu_band, scale(imu_change, 1.0 / dt), dt, age)
    if age < 2.0 * WASHOUT_TIME:
        return
    up, bias = vertical(core.nominal), block(core.covariance, BIAS, BIAS)
    leak = (GRAVITY * WASHOUT_TIME) ** 2 * (trace(bias) - dot(up, apply(bias, up)))
    dt /= 1.0 + leak / MANOEUVRE**2
    sensor, imu = _in_band(meter.sensor_band), _in_band(meter.imu_band)
    power = max(dot(sensor, sensor), dot(imu, imu))
    keep = 1.0 - low_pass_weight(dt * power / (power + MANOEUVRE**2), MEMORY)
    meter.sensor_square = keep * meter.sensor_square + dt * dot(sensor, sensor)
    meter.imu_square = keep * meter.imu_square + dt * dot(imu, imu)
    meter.along = keep * meter.along + dt * dot(sensor, imu)
    meter.across = keep * meter.across + dt * cross(sensor, imu)[2]


@inner_kernel
def _agreement(meter: Velocimeter) -> float:
    product = math.hypot(meter.along, meter.across) if meter.is_world else meter.along
    prior = 1.0 if meter.is_believed else LEAST_AGREEMENT
    square = max(meter.sensor_square, meter.imu_square)
    return (product + PRIOR_WEIGHT * prior) / (square + PRIOR_WEIGHT)


@inner_kernel
def _acceleration(core: Core, meter: Velocimeter, motion: BlockMotion) -> Vector:
    """The rate at which the sensor's reading should change."""
    if meter.is_world:
        return motion.acceleration
    own = rotate(conjugate(core.nominal.quaternion), motion.acceleration)
    return subtract(own, cross(motion.rate, meter.reading))


@inner_kernel
def integrate(core: Core, meter: Velocimeter, motion: BlockMotion) -> None:
    """Call for each block, whether it has samples or not."""
    elapsed = core.nominal.block_time
    meter.imu_change = add_scaled(meter.imu_change, _acceleration(core, meter, motion), elapsed)
    meter.reading_age = math.inf if motion.is_levelling else meter.reading_age + elapsed


@inner_kernel
def compare(
    core: Core, meter: Velocimeter, motion: BlockMotion, whole: Vector, axes: Matrix, jumps: bool
) -> None:
    """Take a block's mean velocity. The jump at either end of a slip is left out."""
    if meter.is_world and axes[0] + axes[4] > 0.0:  # a receiver's vertical speed is its worst
        axes = axes[0], axes[1], 0.0, axes[3], axes[4], 0.0, 0.0, 0.0, 0.0
    ahead = cross(motion.rate, read_vector(core.value, meter.first + LEVER_ARM))
    if meter.is_world:
        ahead = rotate(core.nominal.quaternion, ahead)
    lag = core.nominal.time - meter.mean_time + core.value[meter.first + DELAY]
    ahead = add_scaled(ahead, _acceleration(core, meter, motion), -lag)
    if 0.0 < meter.reading_age <= LONGEST_SILENCE and not jumps:
        common = matrix_product(axes, meter.reading_axes)
        sensor, imu = subtract(whole, meter.reading), add(meter.imu_change, ahead)
        _weigh(core, meter, apply(common, sensor), apply(common, imu))
    meter.reading, meter.reading_axes, meter.reading_age = whole, axes, 0.0
    meter.imu_change = scale(ahead, -1.0)


@inner_kernel
def follow_correction(core: Core, meter: Velocimeter, correction: Quaternion) -> None:
    """Give the IMU's past the new tilt too, so that a correction looks like no acceleration."""
    east, north, _ = rotate(correction, (0.0, 0.0, GRAVITY))
    shift = east, north, 0.0
    if not meter.is_world:
        shift = rotate(conjugate(core.nominal.quaternion), shift)
    meter.imu_band = add_outer(meter.imu_band, (1.0, 1.0, 1.0), apply(meter.reading_axes, shift))


@inner_kernel
def agrees(meter: Velocimeter) -> bool:
    return _agreement(meter) > (LEAST_AGREEMENT if meter.is_believed else GOOD_AGREEMENT)


@inner_kernel
def forget(meter: Velocimeter) -> None:
    """What it did before says nothing of a sensor that has just broken."""
    meter.sensor_square = meter.imu_square = meter.along = meter.across = meter.band_age = 0.0


@inner_kernel
def adopt(meter: Velocimeter, other: Velocimeter) -> None:
    meter.sensor_square, meter.imu_square = other.sensor_square, other.imu_square
    meter.along, meter.across, meter.band_age = other.along, other.across, other.band_age
