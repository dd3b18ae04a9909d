"""Heading from a magnetometer: the order of work for each sample, and for each block.

The core runs as if there were no magnetometer, so no field can disturb the tilt. This source finds
the turn about the vertical from the core's attitude to the true one, which the output applies.
"""

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.filters.mekf.aiding.magnetometer import field_model, rivals, shared_bias
from attitude_estimation.filters.mekf.aiding.magnetometer.heading import publish
from attitude_estimation.filters.mekf.aiding.magnetometer.memory import (
    FIELD,
    HARD_IRON,
    KIND,
    Compass,
    explanation,
)
from attitude_estimation.filters.mekf.aiding.summaries import MotionSummary
from attitude_estimation.filters.mekf.core.state import BIAS, Core
from attitude_estimation.geometry.algebra import (
    Vector,
    add,
    add_scaled,
    add_scaled_matrix,
    apply,
    cross,
    dot,
    norm,
    read_vector,
    scale,
    subtract,
)
from attitude_estimation.geometry.quaternion import from_rotation_vector, multiply, to_matrix

WEAKEST_SAMPLE = 1e-20  # in any unit; the powers of a weaker one would underflow
LONGEST_SAMPLE = 0.5  # s; a sample after a silence does not stand for all of it
STILL_PACE = 0.1  # a field that holds in one place says little about the next


@inner_kernel
def add_sample(core: Core, compass: Compass, reading: Vector, variance: float, age: float) -> bool:
    """Take one stamped ``age`` before the filter's time. Returns whether it is the first."""
    nominal, mag = core.nominal, compass.mag
    if not nominal.has_gravity or norm(reading) < WEAKEST_SAMPLE:
        return False
    since = from_rotation_vector(scale(nominal.rate, -age))
    matrix = to_matrix(multiply(nominal.quaternion, since))
    mag.body_sum = add(mag.body_sum, reading)
    mag.world_sum = add(mag.world_sum, apply(matrix, reading))
    field = subtract(reading, read_vector(compass.value[mag.leader], HARD_IRON))
    mag.sweep_sum = add(mag.sweep_sum, apply(matrix, cross(nominal.rate, field)))
    mag.rotation_sum = add_scaled_matrix(mag.rotation_sum, matrix, 1.0)
    mag.variance_sum += variance
    mag.count += 1
    return not mag.has_started


@leaf_kernel
def start(core: Core, compass: Compass, motion: MotionSummary) -> None:
    rivals.start(core, compass, motion)
    core.nominal.heading_jump = 0.0
    publish(core, compass)


@inner_kernel
def before_prediction(core: Core, compass: Compass) -> None:
    """If another sensor has changed the core's bias between blocks, it knows the bias better."""
    if compass.mag.has_started and shared_bias.has_changed(core, compass.mag):
        for index in range(len(compass.standing)):
            shared_bias.adopt(explanation(core, compass, index), core)
        shared_bias.remember(core, compass.mag)


@leaf_kernel
def follow_takeover(core: Core, compass: Compass) -> None:
    """The core is now another model of motion's, which may have forgotten much of the bias."""
    if compass.mag.has_started:
        for index in range(len(compass.standing)):
            shared_bias.adopt_level(explanation(core, compass, index), core)
        shared_bias.remember(core, compass.mag)


@inner_kernel
def _drift_angle(rival: Core, core: Core, up_sum: Vector) -> float:
    return dot(up_sum, subtract(read_vector(rival.value, BIAS), read_vector(core.value, BIAS)))


@leaf_kernel
def predict(core: Core, compass: Compass, up_sum: Vector) -> None:
    """After the core's own prediction. ``up_sum`` is the block's integral of up, in body axes."""
    nominal, mag, standing = core.nominal, compass.mag, compass.standing
    if not mag.has_started:
        return
    rivals.choose_leader(core, compass)
    for index in range(len(standing)):
        if standing[index, KIND]:
            rival = explanation(core, compass, index)
            angle = nominal.heading_jump + _drift_angle(rival, core, up_sum)
            field_model.predict(rival, angle, up_sum)
            shared_bias.add_process_noise(rival, core, mag)
    mag.offset -= nominal.heading_jump + mag.drift * nominal.block_time
    nominal.heading_jump = 0.0
    shared_bias.remember(core, mag)


@inner_kernel
def _fuse_field(core: Core, compass: Compass, motion: MotionSummary, up_sum: Vector) -> None:
    mag, standing = compass.mag, compass.standing
    span, pace = min(max(mag.age, 1e-3), LONGEST_SAMPLE), STILL_PACE if motion.is_still else 1.0
    for index in range(len(standing)):
        if standing[index, KIND]:
            rival = explanation(core, compass, index)
            # The samples are from the block's middle, and the field is that of its end.
            x, y, _ = field = read_vector(rival.value, FIELD)
            field = add_scaled(field, (y, -x, 0.0), 0.5 * _drift_angle(rival, core, up_sum))
            residual = subtract(field_model.seen_field(rival, mag), field)
            chi2, now = field_model.judge(rival, mag, residual, motion.tilt_variance)
            rivals.score(standing[index], chi2, now, span, pace)
            disturbance = rivals.disturbance_density(standing, index, now)
            chi2 = field_model.update(rival, mag, residual, span, disturbance, motion.tilt_variance)
            if index == mag.leader:
                mag.chi2 = chi2
    core.nominal.chi2 += mag.chi2
    core.nominal.dof += 3
    rivals.challenge(core, compass, motion)


@leaf_kernel
def fuse(core: Core, compass: Compass, motion: MotionSummary, up_sum: Vector) -> None:
    """After the core's own updates have been applied."""
    mag, standing = compass.mag, compass.standing
    mag.age += core.nominal.block_time
    if not mag.has_started:
        return
    matrix, vector = shared_bias.gained_information(core, mag)
    for index in range(len(standing)):
        if standing[index, KIND]:
            shared_bias.add_information(explanation(core, compass, index), mag, matrix, vector)
    if mag.count == 0:
        return
    if not mag.has_settled:
        rivals.start(core, compass, motion)
        mag.has_settled = not motion.is_levelling
    elif not motion.is_levelling:
        _fuse_field(core, compass, motion, up_sum)
    mag.age = 0.0
