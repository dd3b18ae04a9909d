"""What a velocity sensor should read, and the Jacobian of that."""

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.filters.mekf.aiding.summaries import BlockMotion
from attitude_estimation.filters.mekf.aiding.velocity import north
from attitude_estimation.filters.mekf.aiding.velocity.memory import (
    DELAY,
    LEVER_ARM,
    MOUNTING,
    NORTH,
    SCALE,
    Velocimeter,
)
from attitude_estimation.filters.mekf.core.state import ATTITUDE, JACOBIAN, VELOCITY, Core
from attitude_estimation.filters.mekf.core.update import set_jacobian
from attitude_estimation.geometry.algebra import (
    Vector,
    add,
    add_scaled,
    cross,
    dot,
    read_vector,
    scale,
    subtract,
)
from attitude_estimation.geometry.quaternion import conjugate, rotate


@inner_kernel
def _predict_body(core: Core, meter: Velocimeter, motion: BlockMotion, axis: Vector) -> float:
    """Measurement: (1 + scale) axis . (u + mounting x u), with u = R' v + rate x arm - lag du/dt.

    Sets the Jacobian. Returns the prediction.
    """
    value, first, q = core.value, meter.first, core.nominal.quaternion
    velocity = read_vector(value, VELOCITY)
    own = rotate(conjugate(q), velocity)
    change = subtract(rotate(conjugate(q), motion.acceleration), cross(motion.rate, own))
    lag = core.nominal.time - meter.mean_time + value[first + DELAY]
    swing = cross(motion.rate, read_vector(value, first + LEVER_ARM))
    seen = add_scaled(add(own, swing), change, -lag)
    turned = add(axis, cross(axis, read_vector(value, first + MOUNTING)))
    along = scale(turned, 1.0 + value[first + SCALE])
    world = rotate(q, along)
    tilt = cross(world, velocity)
    set_jacobian(core, ATTITUDE, (tilt[0], tilt[1], 0.0))
    set_jacobian(core, VELOCITY, world)
    set_jacobian(core, first + LEVER_ARM, cross(along, motion.rate))
    set_jacobian(core, first + MOUNTING, cross(seen, axis))
    core.work[JACOBIAN, first + DELAY] = -dot(along, change)
    core.work[JACOBIAN, first + SCALE] = dot(turned, seen)
    return dot(along, seen)


@inner_kernel
def _predict_antenna(
    core: Core, meter: Velocimeter, motion: BlockMotion, axis: Vector
) -> tuple[float, Vector]:
    """Measurement: axis . (v + R (rate x arm) - lag dv/dt), with the axis in the core's axes.

    Sets the Jacobian. Returns the prediction, and the whole vector.
    """
    value, first, q = core.value, meter.first, core.nominal.quaternion
    lag = core.nominal.time - meter.mean_time + value[first + DELAY]
    swing = rotate(q, cross(motion.rate, read_vector(value, first + LEVER_ARM)))
    seen = add_scaled(add(read_vector(value, VELOCITY), swing), motion.acceleration, -lag)
    set_jacobian(core, VELOCITY, axis)
    set_jacobian(core, first + LEVER_ARM, cross(rotate(conjugate(q), axis), motion.rate))
    core.work[JACOBIAN, first + DELAY] = -dot(axis, motion.acceleration)
    return dot(axis, seen), seen


@inner_kernel
def residual(
    core: Core, meter: Velocimeter, motion: BlockMotion, axis: Vector, speed: float, whole: Vector
) -> float:
    """It also sets the Jacobian.

    ``whole`` is the block's mean of the world's velocity, which is used until north is found.
    """
    if not meter.is_world:
        return speed - _predict_body(core, meter, motion, axis)
    (x, y), at, work = north.direction(core, meter), meter.first + NORTH, core.work
    if meter.has_north:
        along = (y * axis[0] + x * axis[1], y * axis[1] - x * axis[0], axis[2])
        predicted, seen = _predict_antenna(core, meter, motion, along)
        turn = along[1] * seen[0] - along[0] * seen[1]
        work[JACOBIAN, at], work[JACOBIAN, at + 1] = y * turn, -x * turn
        return speed - predicted
    predicted, _ = _predict_antenna(core, meter, motion, axis)
    by_x, by_y = axis[0] * whole[1] - axis[1] * whole[0], axis[0] * whole[0] + axis[1] * whole[1]
    work[JACOBIAN, at], work[JACOBIAN, at + 1] = -by_x, -by_y
    return x * by_x + y * by_y + axis[2] * whole[2] - predicted
