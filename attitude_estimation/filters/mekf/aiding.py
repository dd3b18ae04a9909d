"""An observation of the attitude, in the form that the update takes.

Each kind has a kernel that turns its ``data`` into rows: a sensitivity to the attitude error
and a residual, scaled so that the noises are independent and of unit variance.
"""

from typing import NamedTuple

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.geometry.algebra import Array, Vector

VECTOR, REYNOLDS, FOCAL_PLANE, SCALAR, QUATERNION = range(5)
RESIDUAL = 3
"""The column of a row that follows its sensitivity."""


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

    @property
    def is_whole(self) -> bool:
        """Whether it gives all three axes, with no search."""
        if self.references is None:
            return True
        cosines = self.references @ self.references[0]
        return self.kind != SCALAR and bool(abs(cosines).min() < 0.9999)


@leaf_kernel
def write_row(rows: Array, i: int, sensitivity: Vector, residual: float, weight: float) -> None:
    for k in range(3):
        rows[i, k] = sensitivity[k] * weight
    rows[i, RESIDUAL] = residual * weight
