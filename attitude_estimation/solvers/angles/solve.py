"""Attitude from dot products alone: single-axis sensors, or angles to known directions."""

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation.errors import InputError, UnobservableError
from attitude_estimation.parameters.declaration import Declaration
from attitude_estimation.solvers.angles.descent import METHODS
from attitude_estimation.solvers.angles.minimum import dot_product_rows, global_minimum
from attitude_estimation.solvers.arrays import (
    AttitudeLike,
    as_finite,
    as_quaternion,
    as_sigmas,
    cholesky,
    require_nonzero,
)
from attitude_estimation.solvers.solution import Solution

_METHOD = Declaration("", "", "", choices=METHODS)
_STEP_SIZE = Declaration(0.0, "", "", low=1e-100, high=1e100)


def solve_angles(
    axes: ArrayLike,
    references: ArrayLike,
    values: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    covariance: ArrayLike | None = None,
    initial: "AttitudeLike | None" = None,
    method: str = "gauss_newton",
    step_size: float | None = None,
) -> Solution:
    """Find the rotation R that best fits values = (R axes) . references.

    The result is the global minimum of the chi-square. Where several attitudes fit equally well,
    as they always do for three measurements, ``alternatives`` lists the others, and ``valid`` is
    false unless ``initial`` decides.

    Args:
        axes: (n, 3) in body axes, n >= 3. They are not normalised.
        references: (n, 3) in world axes. They are not normalised.
        values: (n,) the measured dot products.
        sigma: Their standard deviation, one value or (n,).
        covariance: (n, n), in place of ``sigma``, for correlated noise.
        initial: A guess, as a quaternion or SciPy rotation. The nearest of tied attitudes wins.
        method: "gauss_newton", "newton" or "steepest_descent". It takes up to 40 steps from
            ``initial`` and from 24 more starts. Damped Newton steps finish each descent, and
            also run from each start alone.
        step_size: The factor on each step. By default, the best for the linearised problem.

    Raises:
        InputError: If the input is unusable, or leaves the attitude open.

    Example:
        >>> axes = np.repeat(np.eye(3), 2, axis=0)
        >>> references = np.tile([[0, 0, 1], [0, 1, 0]], (3, 1))
        >>> s = solve_angles(axes, references, [0, 1, 0, 0, 1, 0], 0.01)
        >>> round(float(s.rotation.as_euler("xyz", degrees=True)[2]))
        90
    """
    index = METHODS.index(_METHOD.checked("method", method))
    step = 0.0 if step_size is None else _STEP_SIZE.checked("step_size", step_size)
    axes = as_finite("axes", axes, ("n", 3))
    count = len(axes)
    references = as_finite("references", references, (count, 3))
    values = as_finite("values", values, (count,))
    if count < 3:
        raise UnobservableError(f"an attitude needs at least three angles, not {count}")
    require_nonzero("axes", axes)
    require_nonzero("references", references)
    if (sigma is None) == (covariance is None):
        raise InputError("give either sigma or covariance")

    with np.errstate(all="ignore"):  # an overflow is reported below, by name
        system = np.column_stack([dot_product_rows(axes, references), values])
        if covariance is None:
            whitener = 1.0 / as_sigmas(sigma, (count,))
            system *= whitener[:, None]
        else:
            whitener = np.linalg.inv(cholesky("covariance", covariance, count))
            system = whitener @ system
        weight = float(np.sum(whitener * whitener))
    return global_minimum(
        system[:, :9],
        system[:, 9],
        count - 3,
        initial=None if initial is None else as_quaternion("initial", initial),
        method=index,
        step_size=step,
        weight=weight,
    )
