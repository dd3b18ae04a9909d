"""Checks on the arrays in a measurement. Each raises ``InputError`` with the cause."""

from collections.abc import Sized

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.geometry.quaternion import Quaternion
from attitude_estimation.measurements import MAX_OBSERVATIONS

LARGEST = 1e15
MAX_FRAME_LENGTH = 256
SIGMA_RANGE = 1e-12, 1e12


def count_of(values: object, what: str) -> int:
    """The length of an array, found without reading it, so that a huge one is refused quickly."""
    try:
        count = len(values) if isinstance(values, Sized) else 0
    except (TypeError, OverflowError):
        count = 0
    if count == 0:
        raise InputError(f"there are no {what}")
    if count > MAX_OBSERVATIONS:
        raise InputError(f"{count} {what} are more than the limit of {MAX_OBSERVATIONS}")
    return count


def _is_oversized(values: object) -> bool:
    """Judged from the lengths alone, so that a huge array is not copied."""
    if isinstance(values, np.ndarray):
        return values.size > MAX_OBSERVATIONS**2
    if not isinstance(values, list | tuple) or not values:
        return False
    rows = values[0]
    return max(len(values), len(rows) if isinstance(rows, list | tuple) else 0) > MAX_OBSERVATIONS


def frame_name(name: object) -> str:
    if not isinstance(name, str) or len(name) > MAX_FRAME_LENGTH:
        raise InputError(f"a frame must be a name of up to {MAX_FRAME_LENGTH} characters")
    return name


def numbers(values: object, shape: tuple[int, ...], what: str, one_for_all: bool = False) -> Array:
    if values is None:
        raise InputError(f"the {what} are missing")
    if _is_oversized(values):
        raise InputError(f"the {what} are more than the limit of {MAX_OBSERVATIONS}")
    if isinstance(values, np.ndarray) and values.dtype.kind == "c":
        raise InputError(f"the {what} are complex numbers")
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the {what} are not an array of numbers") from None
    if one_for_all and array.size == 1:
        return np.full(shape, array.item())
    if array.shape != shape:
        raise InputError(f"the {what} have shape {array.shape}, where {shape} is needed")
    return array


def finite(array: Array, what: str) -> Array:
    if not (np.abs(array) < LARGEST).all():
        raise InputError(f"the {what} are not finite, or are absurdly large")
    return array


def lengths(vectors: Array, what: str) -> Array:
    found: Array = np.sqrt(np.square(finite(vectors, what)).sum(axis=1))
    if not (found > 1e-30).all():
        raise InputError(f"one of the {what} is a zero vector")
    return found


def unit_rows(vectors: Array, what: str) -> Array:
    return vectors / lengths(vectors, what)[:, None]


def positive(array: Array, what: str, power: int = 1) -> Array:
    low, high = SIGMA_RANGE[0] ** power, SIGMA_RANGE[1] ** power
    if not ((array >= low) & (array <= high)).all():
        raise InputError(f"the {what} must be positive, between {low:g} and {high:g}")
    return array


def covariance(values: object, size: int) -> Array:
    matrix = numbers(values, (size, size), "covariance's elements")
    sigma = np.sqrt(positive(np.diag(matrix), "covariance's diagonal", 2))
    correlation = finite(matrix, "covariance's elements") / np.outer(sigma, sigma)
    if np.abs(correlation - correlation.T).max() > 1e-4:
        raise InputError("the covariance is not symmetric")
    if np.linalg.eigvalsh(correlation + correlation.T)[0] < 1e-12:
        raise InputError("the covariance is not positive definite")
    return 0.5 * (matrix + matrix.T)


def quaternion(values: object) -> Quaternion:
    array = finite(numbers(values, (4,), "quaternion's elements"), "quaternion's elements")
    length = float(np.linalg.norm(array))
    if abs(length - 1.0) > 0.1:
        raise InputError(f"the quaternion has length {length:.3g}, not 1")
    x, y, z, w = (array / length).tolist()
    return x, y, z, w


def whole_numbers(values: object, shape: tuple[int, ...], what: str) -> Array:
    """Ids may be too large for a float to hold, so integer arrays pass untouched."""
    checked = numbers(values, shape, what)
    if np.asarray(values).dtype.kind in "iu":
        return np.array(values)
    if (finite(checked, what) % 1).any():
        raise InputError(f"the {what} are not whole numbers")
    return checked.astype(np.int64)
