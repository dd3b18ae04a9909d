"""The order and signs of a sensor's axes, written as in "y x -z"."""

import re
from itertools import permutations, product

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.geometry.algebra import Array

USUAL_ORDER = "x y z"

ORDERS: Array = np.array(
    [
        np.diag(signs) @ np.eye(3)[list(axes)]
        for axes in permutations(range(3))
        for signs in product((1.0, -1.0), repeat=3)
    ]
)
"""All 48 as matrices, with the usual one first."""


def order_matrix(text: str, name: str = "an axis order") -> Array:
    """It takes a reading to what the reading should have been.

    >>> (order_matrix("y x -z") @ (1, 2, 3)).tolist()
    [2.0, 1.0, -3.0]
    """
    match = re.fullmatch(3 * r"[\s,]*([-+]?)([xyz])" + r"\s*", text[:100].lower())
    if not match or len(set(match.groups()[1::2])) < 3:
        raise InputError(f"{name} must name x, y and z once each, as in 'y x -z', not {text!r}")
    signs, axes = match.groups()[::2], match.groups()[1::2]
    rows: Array = np.eye(3)[["xyz".index(axis) for axis in axes]]
    return rows * [[float(f"{sign}1")] for sign in signs] + 0.0


def order_text(matrix: Array) -> str:
    return " ".join("-" * int(row.sum() < 0) + "xyz"[np.abs(row).argmax()] for row in matrix)
