"""A sensor's true axes are the stated ones, turned by a small rotation vector about body axes."""

import numpy as np

from attitude_estimation.filters.mekf.core.state import Core
from attitude_estimation.geometry.algebra import Array, read_vector
from attitude_estimation.geometry.quaternion import (
    IDENTITY,
    Quaternion,
    from_rotation_vector,
    to_matrix,
)


def mounting_turn(core: Core, first: int) -> Quaternion:
    """``first`` is where its states start, or zero if it has none."""
    return from_rotation_vector(read_vector(core.value, first)) if first else IDENTITY


def mounting_coupling(core: Core, first: int, q: Quaternion, more_rows: int = 0) -> Array:
    """Its first three rows take the filter's errors to the attitude error that the sensor sees."""
    coupling = np.zeros((3 + more_rows, len(core.value)))
    coupling[0, 0] = coupling[1, 1] = coupling[2, 2] = 1.0
    if first:
        coupling[:3, first : first + 3] = np.reshape(to_matrix(q), (3, 3))
    return coupling
