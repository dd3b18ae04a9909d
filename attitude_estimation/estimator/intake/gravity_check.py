"""Whether the accelerations hold gravity. Those that do not would give a tilt made of noise.

Gravity stays put in the world, while other accelerations cancel. So the test is the size of the
mean force, in axes that the gyro holds still. In case the gyro is wrong, the mean in the body's
axes passes too, and so does a steady size. Readings in g pass, since their direction is right.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import record
from attitude_estimation.estimator.intake.faults import ACCEL_UNIT, NO_TILT
from attitude_estimation.geometry.algebra import ZERO, Vector, blend, norm, scale
from attitude_estimation.geometry.quaternion import from_rotation_vector, rotate
from attitude_estimation.parameters.inputs import GRAVITY

OPENING, PRESENT, MISSING = range(3)
OPENING_TIME, MEAN_TIME = 1.0, 2.0  # s
LONGEST_FALL = 10.0  # s
LEAST, MOST = 0.4, 7.0  # g
STEADY = 0.1  # the size's standard deviation over its mean; noise alone has 0.42
CHECK_EVERY = 50  # samples
_USUAL_STEP = 0.005  # s, where the stamps give none


@record
class GravityCheck:
    verdict: int = OPENING
    has_passed: bool = False  # some force, in the opening
    was_present: bool = False
    one_g: float = GRAVITY  # or one, for readings in g
    time: float = math.nan
    age: float = 0.0
    count: int = 0
    size: float = 0.0  # these four are means
    square: float = 0.0
    force: Vector = ZERO
    body_force: Vector = ZERO


@inner_kernel
def _is_steady(check: GravityCheck) -> bool:
    return check.square < (1.0 + STEADY * STEADY) * check.size * check.size


@inner_kernel
def _lasting(check: GravityCheck) -> float:
    return max(norm(check.force), norm(check.body_force))


@inner_kernel
def _judge_opening(check: GravityCheck) -> None:
    check.one_g = 1.0 if 0.7 < check.size < 1.8 else GRAVITY
    least = LEAST * GRAVITY if check.one_g == GRAVITY else 0.7
    is_present = check.size > least and (_lasting(check) > least or _is_steady(check))
    check.verdict = PRESENT if is_present else MISSING


@inner_kernel
def weigh(check: GravityCheck, force: Vector, rate: Vector, time: float) -> tuple[bool, int]:
    """Whether this force may be used, and its faults."""
    dt, size, check.time = time - check.time, norm(force), time
    dt = min(dt, OPENING_TIME) if dt > 0.0 else _USUAL_STEP
    check.count, check.age = check.count + 1, check.age + dt
    weight = max(1.0 / check.count, min(dt / MEAN_TIME, 0.1))
    check.size += weight * (size - check.size)
    faults = 0
    if check.verdict != PRESENT:
        check.square += weight * (size * size - check.square)
        turn = from_rotation_vector(scale(rate, -dt))
        check.force = blend(rotate(turn, check.force), force, weight)
        check.body_force = blend(check.body_force, force, weight)
    elif check.size < LEAST * check.one_g:
        check.verdict, check.force, check.body_force, check.age = MISSING, ZERO, ZERO, 0.0
    if check.verdict == MISSING and _lasting(check) > 0.6 * GRAVITY:
        check.verdict, check.one_g = PRESENT, GRAVITY
    elif check.verdict == OPENING and check.age >= OPENING_TIME and check.count >= 10:
        _judge_opening(check)
        if check.verdict == MISSING:
            faults = ACCEL_UNIT | NO_TILT if check.has_passed else ACCEL_UNIT
    elif check.verdict == OPENING and (check.size > LEAST * GRAVITY or 0.85 < check.size < 1.3):
        check.has_passed = True
    check.was_present = check.was_present or check.verdict == PRESENT
    if check.count % CHECK_EVERY == 0 and (check.verdict != OPENING or _is_steady(check)):
        is_odd = not LEAST * GRAVITY <= check.size <= MOST * GRAVITY
        is_missing = check.verdict == MISSING
        is_falling = is_missing and check.was_present and check.age < LONGEST_FALL
        faults |= ACCEL_UNIT if (is_odd or is_missing) and not is_falling else 0
    return check.has_passed if check.verdict == OPENING else check.verdict == PRESENT, faults


@inner_kernel
def typical_size(check: GravityCheck) -> float:
    """For a notice. It is negative where gravity is missing."""
    is_missing = check.verdict == MISSING or (check.verdict == OPENING and not check.has_passed)
    return -check.size if is_missing else check.size
