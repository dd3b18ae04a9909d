"""Bar-Itzhack's REQUEST: the memory is Davenport's matrix."""

import numpy as np

from attitude_estimation.filters.fading_memory import FadingMemory
from attitude_estimation.filters.quaternion_forms import (
    davenport_matrix,
    left_product,
    right_product,
)
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import Quaternion


class Request(FadingMemory):
    def _remember(self, profile: Array) -> Array:
        return davenport_matrix(profile)

    def _turned(self, memory: Array, world_turn: Quaternion, body_turn: Quaternion) -> Array:
        transition = left_product(world_turn) @ right_product(body_turn)
        return np.asarray(transition @ memory @ transition.T)

    def _best_attitude(self, memory: Array) -> Quaternion:
        x, y, z, w = np.linalg.eigh(memory)[1][:, 3].tolist()
        return x, y, z, w
