"""From what users pass to arrays that a kernel can take."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation.errors import InputError
from attitude_estimation.geometry.algebra import Array

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

AttitudeLike: TypeAlias = "ArrayLike | Rotation"
"""A quaternion, or a SciPy rotation."""

_FLOAT = np.dtype(float)


def as_floats(name: str, values: object) -> Array:
    """Contiguous, writable float64, so that each kernel is compiled once. Masked becomes NaN."""
    if type(values) is np.ndarray and values.dtype is _FLOAT and values.flags.carray:
        return values
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind in "fiuO" and values is not None:
            return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be real numbers, in rows of equal length")


def as_finite(name: str, values: object, shape: tuple[int | str, ...]) -> Array:
    """An array of this shape, in which a letter stands for any length."""
    array = as_floats(name, values)
    if array.ndim != len(shape) or any(
        wanted != got for wanted, got in zip(shape, array.shape, strict=True) if type(wanted) is int
    ):
        text = str(shape).replace("'", "")
        raise InputError(f"{name} must have shape {text}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    return array


def as_sigmas(values: object, shape: tuple[int, ...]) -> Array:
    sigma = as_floats("sigma", values)
    try:
        sigma = np.broadcast_to(sigma, shape).copy()
    except ValueError:
        raise InputError(f"sigma must broadcast to shape {shape}, not {sigma.shape}") from None
    if not ((sigma >= 1e-50) & (sigma <= 1e50)).all():
        raise InputError("sigma must be positive and finite (from 1e-50 to 1e50)")
    return sigma


def as_quaternion(name: str, values: object) -> Array:
    """A unit quaternion, from four numbers or a SciPy rotation."""
    q = as_finite(name, values.as_quat() if hasattr(values, "as_quat") else values, (4,))
    if not q.any():
        raise InputError(f"{name} must not be zero")
    q = q / np.abs(q).max()
    return q / np.linalg.norm(q)


def cholesky(name: str, values: object, size: int) -> Array:
    """The lower factor of a covariance."""
    matrix = as_finite(name, values, (size, size))
    deviations = np.sqrt(np.abs(matrix.diagonal()))
    if (np.abs(matrix - matrix.T) <= 1e-6 * np.outer(deviations, deviations)).all():
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            pass
    raise InputError(f"{name} must be symmetric and positive definite")


def require_nonzero(name: str, vectors: Array) -> None:
    nonzero = vectors.any(axis=1)
    if not nonzero.all():
        raise InputError(f"{name}[{np.argmin(nonzero)}] has zero length")
