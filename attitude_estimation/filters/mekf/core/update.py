"""The Kalman update that every aiding source shares, one scalar at a time.

A source fills in a Jacobian and calls ``scalar_update`` for each scalar that it measured. The
corrections add up until ``apply_correction``, so every residual is taken against the same estimate.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.filters.mekf.core.covariance import (
    symmetrize,
    turn_error_axes,
    turn_values,
)
from attitude_estimation.filters.mekf.core.state import (
    BIAS,
    CORRECTION,
    CROSS_COVARIANCE,
    CRUISE,
    GAIN,
    JACOBIAN,
    SURGE,
    VELOCITY,
    Core,
)
from attitude_estimation.geometry.algebra import Vector
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    from_rotation_vector,
    multiply,
    normalize,
)


def gate_for(sigmas: float, dof: int) -> float:
    """The chi-square that is as rare as this many standard deviations (Wilson and Hilferty)."""
    variance = 2.0 / (9.0 * dof)
    return dof * (1.0 - variance + sigmas * math.sqrt(variance)) ** 3 if sigmas else math.inf


@inner_kernel
def set_jacobian(core: Core, start: int, v: Vector) -> None:
    """Set the next update's Jacobian for three consecutive states."""
    work = core.work
    work[JACOBIAN, start] = v[0]
    work[JACOBIAN, start + 1] = v[1]
    work[JACOBIAN, start + 2] = v[2]


@inner_kernel
def compute_innovation(core: Core, residual: float, noise: float) -> tuple[float, float]:
    """The innovation, residual - H correction, and its variance, S = H P H' + noise.

    It uses up the Jacobian H, and leaves the optimal gain, K = P H' / S.
    """
    covariance, work = core.covariance, core.work
    size = len(covariance)
    for j in range(size):
        work[CROSS_COVARIANCE, j] = 0.0
    for i in range(size):
        weight = work[JACOBIAN, i]
        if weight != 0.0:
            for j in range(size):
                work[CROSS_COVARIANCE, j] += weight * covariance[i, j]
    predicted = 0.0
    for i in range(size):
        weight = work[JACOBIAN, i]
        if weight != 0.0:
            predicted += weight * work[CROSS_COVARIANCE, i]
            residual -= weight * work[CORRECTION, i]
            work[JACOBIAN, i] = 0.0
    variance = noise + max(predicted, 0.0)
    inverse = 1.0 / variance
    for j in range(size):
        work[GAIN, j] = work[CROSS_COVARIANCE, j] * inverse
    return residual, variance


@inner_kernel
def apply_gain(core: Core, innovation: float, variance: float) -> None:
    """Finish what ``compute_innovation`` began.

    This is Joseph's form, P -= K (P H')' + (P H' - K S) K', so the gain may have been altered.
    """
    covariance, work = core.covariance, core.work
    size = len(covariance)
    for i in range(size):
        gain = work[GAIN, i]
        withheld = work[CROSS_COVARIANCE, i] - variance * gain
        if gain != 0.0 or withheld != 0.0:
            work[CORRECTION, i] += gain * innovation
            for j in range(size):
                covariance[i, j] -= gain * work[CROSS_COVARIANCE, j] + withheld * work[GAIN, j]


@leaf_kernel
def scalar_update(core: Core, residual: float, noise: float) -> None:
    """One update with the optimal gain."""
    innovation, variance = compute_innovation(core, residual, noise)
    apply_gain(core, innovation, variance)


@inner_kernel
def turn(core: Core, rotation: Quaternion) -> None:
    """Turn the estimate about world axes."""
    core.nominal.quaternion = normalize(multiply(rotation, core.nominal.quaternion))


@leaf_kernel
def apply_correction_as(core: Core, rotation: Quaternion) -> None:
    """Move the pending correction into the estimate, with this rotation as its attitude part."""
    value, work = core.value, core.work
    turn(core, rotation)
    if core.nominal.has_gravity:
        twist = 2.0 * rotation[2] * rotation[3]
        keep = 1.0 - 2.0 * rotation[2] * rotation[2]
        core.nominal.heading_jump += 2.0 * math.atan2(rotation[2], rotation[3])
        for first in (VELOCITY, CRUISE, SURGE, core.nominal.north_states):
            if first:
                turn_values(value, first, keep, twist)
    for i in range(len(value)):
        if i >= BIAS:
            value[i] += work[CORRECTION, i]
        work[CORRECTION, i] = 0.0
    symmetrize(core.covariance)


@leaf_kernel
def apply_correction(core: Core) -> None:
    """With the attitude error as a rotation vector."""
    work, nominal = core.work, core.nominal
    angles = (work[CORRECTION, 0], work[CORRECTION, 1], work[CORRECTION, 2])
    apply_correction_as(core, from_rotation_vector(angles))
    if nominal.has_gravity and angles[2] != 0.0:
        turn_error_axes(core, angles[2])


@leaf_kernel
def turn_heading(core: Core, angle: float) -> None:
    """Turn the estimate about the vertical by any angle, outside a Kalman update."""
    apply_correction_as(core, from_rotation_vector((0.0, 0.0, angle)))
    if core.nominal.has_gravity:
        turn_error_axes(core, angle)
