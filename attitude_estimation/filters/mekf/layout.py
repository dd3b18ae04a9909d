"""Where everything lives in the filter's arrays.

Flat arrays with named places are quick both compiled and uncompiled, and cheap to copy.
"""

from typing import NamedTuple

from attitude_estimation.geometry.algebra import Array


class Core(NamedTuple):
    """All of a filter's state. The first three arrays have one row for each error state."""

    value: Array
    """Estimates, except for the attitude, which is a quaternion in ``memory``."""
    covariance: Array
    work: Array
    memory: Array
    tuning: Array


class _Places:
    """Hands out consecutive places."""

    def __init__(self) -> None:
        self.size = 0

    def __call__(self, count: int = 1) -> int:
        self.size += count
        return self.size - count


# Error states. The attitude error is about world axes, where it does not turn with the body:
# true = exp(error) * estimate. A block is switched off by leaving its variance at zero.
_state = _Places()
ATTITUDE = _state(3)
HEADING = ATTITUDE + 2
BIAS = _state(3)
GYRO_STATES = _state.size
GYRO_MATRIX = _state(9)  # rate = (I - matrix) (gyro - bias)
VELOCITY = _state(2)  # east and north; its error follows the attitude's, so heading drops out
LEVER_ARM = _state(3)  # from the point that the body turns about, to the sensor
ACCEL_BIAS = _state(3)
ACCEL_DELAY = _state()  # behind the gyro
HEADING_DRIFT = _state()  # what the magnetometer makes of the bias, kept where it cannot tilt
HARD_IRON = _state(3)  # in units of the field's strength, as is the next
FIELD = _state(3)  # east, north, up; east is a passing disturbance, since north defines heading
MAG_DELAY = _state()
INERTIAL_STATES = _state.size
# Further states, such as GNSS line biases, follow the last block in use.

# Rows of ``work``.
SENSITIVITY, SPREAD, GAIN, CORRECTION = range(4)
WORK_ROWS = 4

_memory = _Places()
QUATERNION = _memory(4)
TIME = _memory()
STARTED = _memory()  # TIME is set
HAS_ATTITUDE = _memory()
PERIOD = _memory()  # the usual step
RATE = _memory(3)
RATE_VARIANCE = _memory()
LAST_GYRO = _memory(3)
LAST_TURN = _memory(3)
GAPS = _memory()
SATURATIONS = _memory()
RELEVELS = _memory()
RELEVELLED_AT = _memory()
CHI2 = _memory()
DOF = _memory()
AIDED_UNTIL = _memory()  # other sensors show slow turns, so rest is not assumed before this time
HEADING_AIDED = _memory()  # some sensor has measured the heading
HEADING_JUMP = _memory()  # the turn about the vertical in the latest correction

# Sums over the block of samples since the covariance was last advanced.
BLOCK_START = _memory.size
ELAPSED = _memory()
CLOSE_BLOCK = _memory()
TILT_SUSPECT = _memory()
TURN_VARIANCE = _memory()
SPIN_SUM = _memory()
ROTATION_SUM = _memory(9)
MATRIX_SUM = _memory(27)
GYRO_SUM = _memory(3)
FORCE_TIME = _memory()
FORCE_SUM = _memory(3)
WORLD_FORCE_SUM = _memory(3)
FORCE_SWEEP_SUM = _memory(3)
FORCE_VARIANCE = _memory()
MAG_COUNT = _memory()
MAG_SUM = _memory(3)
WORLD_MAG_SUM = _memory(3)
MAG_ROTATION_SUM = _memory(9)
MAG_SWEEP_SUM = _memory(3)
MAG_VARIANCE = _memory()
BLOCK_END = _memory.size

# Saturation.
PEAK_RATE = _memory()
FLAT_COUNT = _memory(3)
SATURATED_TIME = _memory()

# Gravity.
HAS_GRAVITY = _memory()
GRAVITY_CHI2 = _memory()  # of the latest update, with two degrees of freedom
LEVELLING = _memory()
LEVEL_VARIANCE = _memory()
LEVEL_TIME = _memory()
LEVEL_SUM = _memory(3)
LEVEL_SQUARES = _memory()
MEAN_FORCE = _memory(3)
MEAN_VERTICAL = _memory(3)
TILT_SPREAD = _memory()
FORWARD_POWER = _memory()
LATERAL_POWER = _memory()

# Rest.
AT_REST = _memory()
STEADY_SPEED = _memory()
STEADY_TIME = _memory()
STEADY_GYRO = _memory(3)
STEADY_FORCE = _memory(3)
STEADY_MAG = _memory(3)
ANCHOR_FORCE = _memory(3)
ANCHOR_MAG = _memory(3)
GYRO_SCATTER = _memory()
BIAS_VARIANCE_BEFORE = _memory()
TILTING = _memory()
TURNING = _memory()
DRIFT_SEEN_AT = _memory()

# Magnetometer.
FIELD_STRENGTH = _memory()
MAG_CHI2 = _memory()  # of the latest update, with three degrees of freedom
FIELD_KNOWN = _memory()
ALIGNING = _memory()
MAG_AGE = _memory()
MAG_RESIDUAL = _memory(3)
MAG_SMOOTH_RESIDUAL = _memory(3)
MAG_SCATTER = _memory()
DISTURBANCE = _memory()
USUAL_FIELD = _memory(3)
USUAL_IRON = _memory(3)
USUAL_IRON_VARIANCE = _memory()
PLAIN_FIELD = _memory(3)  # as it would be seen with the usual hard iron
SLIP_TIME = _memory()
TRUST = _memory()
DISSENT = _memory()
NEW_NORTH = _memory()
LEVERAGE = _memory()  # heading variance per unit of tilt variance, once aligned while levelling
OUT_OF_RANGE = _memory()
LAST_IN_RANGE = _memory()
REALIGNMENTS = _memory()
MEMORY_SIZE = _memory.size

# ``tuning`` holds these parameters, in this order, and then what is derived from the others.
TUNED = (
    "gyro_noise",
    "gyro_bias_walk",
    "gyro_bias_sigma",
    "gyro_scale_sigma",
    "gyro_motion_noise",
    "gyro_spin_noise",
    "gyro_range",
    "imu_delay",
    "imu_delay_sigma",
    "max_gap",
    "accel_bias_sigma",
    "forward_velocity_noise",
    "lateral_velocity_noise",
    "max_speed",
    "rest_time",
    "mag_noise",
    "mag_wander",
    "mag_north_sigma",
    "hard_iron_sigma",
    "mag_delay_sigma",
)
_tuning = _Places()
GYRO_NOISE = _tuning()
GYRO_BIAS_WALK = _tuning()
GYRO_BIAS_SIGMA = _tuning()
GYRO_SCALE_SIGMA = _tuning()
GYRO_MOTION_NOISE = _tuning()
GYRO_SPIN_NOISE = _tuning()
GYRO_RANGE = _tuning()
IMU_DELAY = _tuning()
IMU_DELAY_SIGMA = _tuning()
MAX_GAP = _tuning()
ACCEL_BIAS_SIGMA = _tuning()
FORWARD_VELOCITY_NOISE = _tuning()
LATERAL_VELOCITY_NOISE = _tuning()
MAX_SPEED = _tuning()
REST_TIME = _tuning()
MAG_NOISE = _tuning()
MAG_WANDER = _tuning()
MAG_NORTH_SIGMA = _tuning()
HARD_IRON_SIGMA = _tuning()
MAG_DELAY_SIGMA = _tuning()
INITIAL_YAW = _tuning()
DECLINATION = _tuning()
SMOOTHING = _tuning()  # the smoother's algebra needs optimal gains, and states that never reset
WORLD_RATE = _tuning(3)
TUNING_SIZE = _tuning.size
