"""An observation of the attitude, in the form that the update takes.

Each kind has a kernel that turns its ``data`` into rows: a Jacobian for the attitude error
and a residual, scaled so that the noises are independent and of unit variance.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.geometry.algebra import Array, Vector

VECTOR, REYNOLDS, FOCAL_PLANE, ANGLE, QUATERNION = range(5)
RESIDUAL = 3
"""The column of a row that follows its Jacobian."""


class ErrorStates(NamedTuple):
    """Where the states of a sensor's own errors start, or zero for one that has none."""

    mounting: int = 0
    bias: int = 0
    model: int = 0
    expected: float = 0.0  # T; the strength of a known field
    measured: float = 0.0
    in_body: tuple[int, ...] = ()  # the mountings and the biases of every sensor


class Aiding(NamedTuple):
    kind: int
    time: float
    data: Array
    """One line for each item: a direction, an angle or a quaternion."""
    item_rows: int
    references: Array | None
    """The world directions that it involves; None for a whole attitude."""
    sigma: float = 0.0
    """The noise of its first reference, as an angle."""
    errors: ErrorStates = ErrorStates()

    @property
    def is_whole(self) -> bool:
        """Whether it gives all three axes, with no search."""
        if self.references is None:
            return True
        cosines = self.references @ self.references[0]
        return self.kind != ANGLE and bool(abs(cosines).min() < 0.9999)

    def shows_heading(self, world_frame: str) -> bool:
        if self.references is None or world_frame == "gcrs":
            return True
        east, north, up = self.references.T
        return bool((np.hypot(east, north) > 0.02 * np.abs(up)).any())


@inner_kernel
def write_row(rows: Array, i: int, jacobian: Vector, residual: float, weight: float) -> None:
    for k in range(3):
        rows[i, k] = jacobian[k] * weight
    rows[i, RESIDUAL] = residual * weight
