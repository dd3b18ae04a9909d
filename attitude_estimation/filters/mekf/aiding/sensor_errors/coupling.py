"""How a sensor's own errors enter its observations.

A sensor sees the attitude error e, plus what its errors x look like as a turn: e + A x. So each
observation keeps its Jacobian h for that sum, and its Jacobian for all the states is h [I A].

    mounting m, about body axes:         A = R
    magnetometer's bias b, in the body:  A = -[r x] R / |B|, where r is the model's direction
    field model's error d, in the world: A = -[r x] / |B|
"""

import math

import numpy as np

from attitude_estimation.filters.mekf.aiding import angles
from attitude_estimation.filters.mekf.aiding.directions import vector
from attitude_estimation.filters.mekf.aiding.rows import ANGLE, Aiding, ErrorStates
from attitude_estimation.filters.mekf.aiding.sensor_errors.mounting import mounting_coupling
from attitude_estimation.filters.mekf.core.state import Core
from attitude_estimation.geometry.algebra import Array, read_vector
from attitude_estimation.geometry.quaternion import (
    Quaternion,
    conjugate,
    multiply,
    rotate,
    to_matrix,
)

NO_COUPLING = np.zeros((0, 0))


def _skew(v: Array) -> Array:
    x, y, z = v.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def corrected_field(core: Core, aiding: Aiding, q: Quaternion) -> Array:
    """A three-axis magnetometer's reading in tesla, less both errors.

    The model's field is left as it is. If it followed its error, the filter would seem to see the
    turn about it.
    """
    errors = aiding.errors
    field = errors.measured * aiding.data[0, vector.BODY : vector.REFERENCE]
    if errors.bias:
        field -= core.value[errors.bias : errors.bias + 3]
    if errors.model:
        field -= rotate(conjugate(q), read_vector(core.value, errors.model))
    return field


def _couple_field(
    core: Core, aiding: Aiding, q: Quaternion, coupling: Array
) -> tuple[Array, Array]:
    errors, data, field = aiding.errors, aiding.data.copy(), corrected_field(core, aiding, q)
    data[0, vector.BODY : vector.REFERENCE] = field / (math.hypot(*field) + 1e-300)
    as_turn = _skew(-data[0, vector.REFERENCE : vector.WEIGHT] / errors.expected)
    if errors.bias:
        coupling[:, errors.bias : errors.bias + 3] = as_turn @ np.reshape(to_matrix(q), (3, 3))
    if errors.model:
        coupling[:, errors.model : errors.model + 3] = as_turn
    return data, coupling


def _couple_axes(core: Core, aiding: Aiding, q: Quaternion, coupling: Array) -> tuple[Array, Array]:
    """With a dead axis, the errors enter each component directly: a further row for each."""
    errors, data = aiding.errors, aiding.data.copy()
    coupling = np.pad(coupling, ((0, len(data)), (0, 0)))
    axes = data[:, angles.AXIS : angles.REFERENCE] / errors.expected
    weights = 1.0 / data[:, angles.CHOLESKY :].diagonal()[:, None]
    in_world = axes @ np.reshape(to_matrix(q), (3, 3)).T
    if errors.bias:
        data[:, angles.VALUE] -= axes @ core.value[errors.bias : errors.bias + 3]
        coupling[3:, errors.bias : errors.bias + 3] = weights * axes
    if errors.model:
        data[:, angles.VALUE] -= in_world @ core.value[errors.model : errors.model + 3]
        coupling[3:, errors.model : errors.model + 3] = weights * in_world
    return data, coupling


def couple(core: Core, aiding: Aiding, body: Quaternion, q: Quaternion) -> tuple[Array, Array]:
    """The data less the estimated errors, and the coupling. q is ``body``, as it is mounted."""
    errors = aiding.errors
    coupling = mounting_coupling(core, errors.mounting, body)
    if errors.bias or errors.model:
        return (_couple_axes if aiding.kind == ANGLE else _couple_field)(core, aiding, q, coupling)
    return aiding.data, coupling


def follow_correction(core: Core, errors: ErrorStates, before: Quaternion) -> None:
    """Keep each mounting's and bias's error where it was in the world, as the estimate turns.

    Some turn and some such error always cancel each other. Without this, that pair would shift with
    each correction, and the filter would seem to tell the two apart. The model's error is the
    other way about: its estimate stays where the sensor saw it.
    """
    after = core.nominal.quaternion
    if errors.model:
        turn = multiply(after, conjugate(before))
        core.value[errors.model : errors.model + 3] = rotate(
            turn, read_vector(core.value, errors.model)
        )
    for first in errors.in_body:
        back = np.reshape(to_matrix(multiply(conjugate(after), before)), (3, 3))
        states = slice(first, first + 3)
        core.covariance[states] = back @ core.covariance[states]
        core.covariance[:, states] = core.covariance[:, states] @ back.T
