"""Tilt from the accelerometer.

Specific force is integrated into a horizontal velocity, and the filter is told that this
velocity stays near that of a swing about some point of the body. Accelerations that come and go
then cancel, while a wrong tilt does not.
"""

import math

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf import levelling
from attitude_estimation.filters.mekf.core import (
    UNKNOWN_ANGLE_VARIANCE,
    absorb,
    accumulate,
    attitude,
    blend,
    forget,
    fraction,
    innovate,
    sense,
    vertical,
    widen,
)
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import (
    Matrix,
    Vector,
    apply,
    cross,
    dot,
    norm,
    read_vector,
    scale,
    subtract,
    write_vector,
)
from attitude_estimation.geometry.quaternion import conjugate, rotate, to_matrix
from attitude_estimation.parameters.inputs import GRAVITY

ACCEL_NOISE = 0.01  # m/s/√s; the velocity random walk of a poor MEMS part
ACCEL_BIAS_TIME = 3000.0  # s to wander by its own sigma
ACCEL_DELAY_SIGMA = 0.001  # s
LEVER_ARM_SIGMA = 0.1  # m
LEVER_ARM_WALK = 0.05  # m/√s; a hand swings about the wrist, then about the elbow
CROSS_AXIS_SHARE = 0.4  # of the gyro's scale error

SPEED_TIME = 0.5  # s; the mean square speed is taken over this, and lasts about as long
FASTEST_SWAY = 1.0  # m/s; more is a steady motion or a wrong tilt, and loosens nothing further
REST_VELOCITY_NOISE = 0.05  # m/s·√s
REST_LEAN = 0.005  # rad
MEAN_FORCE_TIME = 0.7  # s
LEVEL_CONE = 0.1  # rad; a vertical that stays within this shows nothing of the bias along it
LEVEL_CONE_TIME = 10.0  # s

SLIGHT_TILT, LARGE_TILT, PLAIN_TILT = 0.05, 0.2, 0.35  # of gravity, across the vertical
RELEVEL_BIAS_SIGMA = 0.01  # rad/s
RELAPSE_TIME = 15.0  # s


@leaf_kernel
def forget_calibration(core: Core) -> None:
    """Put what only gravity can teach back to where it starts."""
    sigma = core.tuning[at.GYRO_SCALE_SIGMA]
    for i in range(9):
        forget(core, at.GYRO_MATRIX + i, 1, sigma * CROSS_AXIS_SHARE if i % 4 else sigma)
    forget(core, at.LEVER_ARM, 3, LEVER_ARM_SIGMA)
    forget(core, at.ACCEL_BIAS, 3, core.tuning[at.ACCEL_BIAS_SIGMA])
    forget(core, at.ACCEL_DELAY, 1, ACCEL_DELAY_SIGMA)


@leaf_kernel
def add_sample(core: Core, matrix: Matrix, accel: Vector, variance: float, dt: float) -> None:
    memory = core.memory
    sweep = apply(matrix, cross(read_vector(memory, at.RATE), accel))
    force = apply(matrix, subtract(accel, read_vector(core.value, at.ACCEL_BIAS)))
    force = subtract(force, scale(sweep, core.value[at.ACCEL_DELAY]))
    accumulate(memory, at.FORCE_SWEEP_SUM, sweep, dt)
    accumulate(memory, at.FORCE_SUM, accel, dt)
    accumulate(memory, at.WORLD_FORCE_SUM, force, dt)
    memory[at.FORCE_TIME] += dt
    memory[at.FORCE_VARIANCE] += variance * dt * dt


@leaf_kernel
def _give_up(core: Core) -> None:
    """The tilt has been wrong for a while, so what was learned from it is suspect too."""
    memory = core.memory
    widen(core.covariance, at.ATTITUDE, 3, UNKNOWN_ANGLE_VARIANCE)
    widen(core.covariance, at.BIAS, 3, RELEVEL_BIAS_SIGMA**2)
    relapse = memory[at.RELEVELS] and abs(memory[at.TIME] - memory[at.RELEVELLED_AT]) < RELAPSE_TIME
    memory[at.RELEVELS] += 1.0
    memory[at.RELEVELLED_AT] = memory[at.TIME]
    if core.tuning[at.SMOOTHING]:
        return
    forget_calibration(core)
    sigma = max(core.tuning[at.GYRO_BIAS_SIGMA], RELEVEL_BIAS_SIGMA)
    learned = norm(read_vector(core.value, at.BIAS)) + abs(core.value[at.HEADING_DRIFT])
    if relapse or learned > 0.1 + 4.0 * sigma:
        forget(core, at.BIAS, 3, sigma)
        forget(core, at.HEADING_DRIFT, 1, 0.0)


@leaf_kernel
def _explain_runaway(core: Core, mean: Vector) -> None:
    """The velocity has passed its limit: the body really goes that fast, or the tilt is wrong.

    A wrong tilt keeps the length of the force. A level acceleration keeps its vertical part.
    """
    memory, covariance = core.memory, core.covariance
    across = math.hypot(mean[0], mean[1]) / GRAVITY
    aided = memory[at.TIME] < memory[at.AIDED_UNTIL]
    accelerating = abs(mean[2] - GRAVITY) < 2.0 * abs(norm(mean) - GRAVITY) and across > 0.15
    if mean[2] < 0.5 * GRAVITY or (across > LARGE_TILT and not (accelerating or aided)):
        _give_up(core)
        return
    levelling.rezero_velocity(core)
    if across > SLIGHT_TILT and not (accelerating or aided):
        memory[at.TILT_SUSPECT] = 1.0
        widen(covariance, at.ATTITUDE, 3, 2.0 * across * across)
        widen(covariance, at.BIAS, 3, (across / RELAPSE_TIME) ** 2)


@leaf_kernel
def _is_plainly_tilted(core: Core, force: Vector, mean: Vector, speed: float) -> bool:
    """A steady force of just one g, far from the vertical, need not wait for the speed limit."""
    if (
        speed < 0.5 * core.tuning[at.MAX_SPEED]
        or core.memory[at.TIME] < core.memory[at.AIDED_UNTIL]
    ):
        return False
    steady = norm(subtract(force, mean)) < 0.15 * GRAVITY
    leaning = math.hypot(force[0], force[1]) > PLAIN_TILT * GRAVITY
    return steady and leaning and 4.0 * abs(norm(force) - GRAVITY) < GRAVITY - force[2]


@leaf_kernel
def prepare(core: Core) -> None:
    """Advance the velocity, and decide whether the tilt has been lost."""
    memory, value, covariance, tuning = core.memory, core.value, core.covariance, core.tuning
    duration, elapsed = memory[at.FORCE_TIME], memory[at.ELAPSED]
    unseen = (elapsed - duration) * tuning[at.MAX_SPEED]
    noise = max(memory[at.FORCE_VARIANCE], ACCEL_NOISE**2 * duration)
    widen(covariance, at.VELOCITY, 2, noise + unseen)
    widen(
        covariance, at.ACCEL_BIAS, 3, tuning[at.ACCEL_BIAS_SIGMA] ** 2 * duration / ACCEL_BIAS_TIME
    )
    if not memory[at.AT_REST]:
        widen(covariance, at.LEVER_ARM, 3, LEVER_ARM_WALK**2 * duration)
    if memory[at.LEVELLING]:
        if memory[at.TURN_VARIANCE] > 0.1 * levelling.LOST_TILT_VARIANCE:
            levelling.begin(core)
        return
    if duration > 0.0:
        drift = value[at.HEADING_DRIFT] * elapsed
        east, north = value[at.VELOCITY], value[at.VELOCITY + 1]
        value[at.VELOCITY] = east + drift * north + memory[at.WORLD_FORCE_SUM]
        value[at.VELOCITY + 1] = north - drift * east + memory[at.WORLD_FORCE_SUM + 1]
        force = scale(read_vector(memory, at.WORLD_FORCE_SUM), 1.0 / duration)
        mean = blend(memory, at.MEAN_FORCE, force, fraction(duration, MEAN_FORCE_TIME))
        speed = math.hypot(value[at.VELOCITY], value[at.VELOCITY + 1])
        if speed > 2.0 * tuning[at.MAX_SPEED] and not math.hypot(force[0], force[1]) < 20 * GRAVITY:
            write_vector(memory, at.MEAN_FORCE, (0.0, 0.0, GRAVITY))  # a blow, or a wild sample
            _explain_runaway(core, (0.0, 0.0, GRAVITY))
        elif mean[2] < -0.3 * GRAVITY or _is_plainly_tilted(core, force, mean, speed):
            _give_up(core)
        elif speed > tuning[at.MAX_SPEED] and math.hypot(mean[0], mean[1]) > SLIGHT_TILT * GRAVITY:
            _explain_runaway(core, mean)
    if levelling.is_lost(core):
        levelling.begin(core)


@leaf_kernel
def note_rest(core: Core) -> None:
    """What looks like rest may be a steady speed, so it says only that the velocity stays put.

    A steady acceleration looks the same, but its force leans by more than the tilt can be out.
    """
    memory, covariance = core.memory, core.covariance
    lean = math.hypot(memory[at.MEAN_FORCE], memory[at.MEAN_FORCE + 1]) / GRAVITY
    doubt = covariance[0, 0] + covariance[1, 1]
    steady = memory[at.AT_REST] != 0.0 and lean * lean < 9.0 * doubt + REST_LEAN**2
    if steady and not memory[at.STEADY_SPEED]:
        levelling.rezero_velocity(core)
    memory[at.STEADY_SPEED] = steady


@leaf_kernel
def _spare_heading(core: Core) -> None:
    """Gravity says nothing of turns about itself, whatever a slight, noisy tilt may suggest."""
    gain, up = core.work[at.GAIN], vertical(core)
    along = dot(read_vector(gain, at.BIAS), up)
    accumulate(gain, at.BIAS, up, -along)
    if core.memory[at.FIELD_KNOWN] and core.memory[at.MAG_AGE] < 5.0:
        gain[at.HEADING_DRIFT] += along
    else:
        gain[at.HEADING] = gain[at.HEADING_DRIFT] = 0.0


@leaf_kernel
def _hold_velocity(core: Core, east: float, north: float, power: int, noise: float) -> float:
    """Observe the velocity along one axis, more loosely the faster it has lately been."""
    memory, value = core.memory, core.value
    duration = memory[at.FORCE_TIME]
    axis = rotate(conjugate(attitude(core)), (east, north, 0.0))
    swing = cross(read_vector(memory, at.RATE), axis)
    speed = east * value[at.VELOCITY] + north * value[at.VELOCITY + 1]
    speed += dot(swing, read_vector(value, at.LEVER_ARM))
    sway = min(speed * speed, 4.0 * FASTEST_SWAY**2)
    memory[power] += fraction(duration, SPEED_TIME) * (sway - memory[power])
    density = noise * noise + SPEED_TIME * min(memory[power], FASTEST_SWAY**2)
    if memory[at.STEADY_SPEED]:
        density = min(density, REST_VELOCITY_NOISE**2)
    sense(core, at.LEVER_ARM, swing)
    core.work[at.SENSITIVITY, at.VELOCITY] = east
    core.work[at.SENSITIVITY, at.VELOCITY + 1] = north
    innovation, variance = innovate(core, -speed, density / duration)
    if memory[at.TILT_SPREAD] < LEVEL_CONE**2 and not core.tuning[at.SMOOTHING]:
        _spare_heading(core)
    absorb(core, innovation, variance)
    return innovation * innovation / variance


@leaf_kernel
def fuse(core: Core) -> None:
    memory, tuning = core.memory, core.tuning
    if memory[at.FORCE_TIME] <= 0.0:
        return
    if memory[at.LEVELLING]:
        levelling.level(core)
        return
    up, weight = vertical(core), fraction(memory[at.FORCE_TIME], LEVEL_CONE_TIME)
    away = subtract(up, blend(memory, at.MEAN_VERTICAL, up, weight))
    memory[at.TILT_SPREAD] = max(dot(away, away), (1.0 - weight) * memory[at.TILT_SPREAD])
    # The axes follow the body, so that the heading has no say in the tilt.
    matrix = to_matrix(attitude(core))
    column = 0 if abs(matrix[6]) < 0.95 else 2
    length = math.hypot(matrix[column], matrix[3 + column])
    east, north = matrix[column] / length, matrix[3 + column] / length
    forward, lateral = tuning[at.FORWARD_VELOCITY_NOISE], tuning[at.LATERAL_VELOCITY_NOISE]
    lateral_power = at.FORWARD_POWER if forward == lateral else at.LATERAL_POWER
    chi2 = _hold_velocity(core, east, north, at.FORWARD_POWER, forward)
    chi2 += _hold_velocity(core, -north, east, lateral_power, lateral)
    memory[at.GRAVITY_CHI2] = chi2
    memory[at.CHI2] += chi2
    memory[at.DOF] += 2.0
