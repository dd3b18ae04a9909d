"""What every solver returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from attitude_estimation.estimates import as_rotation
from attitude_estimation.geometry.algebra import Array

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation


@dataclass(slots=True, eq=False)
class Solution:
    """An attitude, or a batch of N with one more leading axis on every field.

    Attributes:
        quaternion: (4,) x, y, z, w with w >= 0, body to world. NaN where there is no solution.
        covariance: (3, 3) of the small rotation error about body axes, rad².
        chi2: Weighted squared residual, chi-square with ``dof`` degrees of freedom if the
            sigmas are right.
        valid: False for an unusable row of a batch, for a tie between attitudes, and for GNSS
            integers that could not be fixed.
        inliers: (n,) which vectors were kept; None without ``drop_outliers``.
        alternatives: (k, 4) other attitudes that fit as well as this one; None without a tie.
        integers: (b, m) the GNSS integers that were used, or None.
        line_bias: (b,) in cycles, where it was estimated; else None.
        problem: Why a single solution is not valid.
    """

    quaternion: Array
    covariance: Array
    chi2: Any  # these three are Python's scalars, or arrays for a batch
    dof: Any
    valid: Any
    inliers: Array | None = None
    alternatives: Array | None = None
    integers: Array | None = None
    line_bias: Array | None = None
    problem: str = ""

    @property
    def rotation(self) -> "Rotation":
        """As a SciPy rotation, which cannot hold NaN: select the valid rows of a batch first."""
        return as_rotation(self.quaternion)
