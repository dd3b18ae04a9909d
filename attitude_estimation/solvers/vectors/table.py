"""The vector solvers by name. A new one is a function, and a line here."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from attitude_estimation.solvers.vectors import two_vector, wahba
from attitude_estimation.solvers.vectors.options import Option


@dataclass(frozen=True)
class VectorSolver:
    """``function`` is a method of ``two_vector`` where ``pair`` is set, else one of ``wahba``."""

    function: Callable[..., Any]
    summary: str
    options: tuple[str, ...] = ()
    pair: bool = False
    fixed: Mapping[str, Option] = field(default_factory=dict)
    singular: str = "it is singular for these vectors; use svd"
    """Why the method may fail where the attitude is observable."""


def _pair(
    function: Callable[..., Any], summary: str, *options: str, **fixed: Option
) -> VectorSolver:
    return VectorSolver(function, summary, options, True, fixed)


def _direct(summary: str, mixing_angle: float) -> VectorSolver:
    return VectorSolver(
        two_vector.direct_quaternion,
        f"Reynolds's direct quaternion, {summary}",
        ("sequential_rotations",),
        True,
        {"mixing_angle": mixing_angle},
        "the rotation axis lies in the plane of the vectors; turn sequential_rotations on",
    )


def _iterative(function: Callable[..., Any], summary: str, *options: str) -> VectorSolver:
    singular = (
        "it did not reach the optimum, as the vectors contradict each other or an option "
        "restricts it; use the default options, or svd"
    )
    return VectorSolver(function, summary, ("iterations", *options), singular=singular)


_FIRST, _SECOND, _BOTH = 0.0, math.pi / 2, math.pi / 4
_POLAR = "it needs three or more vectors that are neither coplanar nor mirrored; use svd"

VECTOR_SOLVERS = {
    "triad": _pair(two_vector.triad, "TRIAD, exact on the first vector", mixing_angle=_FIRST),
    "triad_reversed": _pair(two_vector.triad, "TRIAD, exact on the second", mixing_angle=_SECOND),
    "triad_symmetric": _pair(two_vector.triad, "TRIAD on the bisector", mixing_angle=_BOTH),
    "triad_general": _pair(two_vector.triad, "TRIAD with any mixing angle", "mixing_angle"),
    "trad": _pair(two_vector.trad, "TRIAD on the weighted mean of two vectors"),
    "o_triad": _pair(two_vector.o_triad, "TRIAD with the mixing angle of least variance"),
    "optimized_triad": _pair(two_vector.optimized_triad, "Weighted mean of two TRIADs", "form"),
    "two_vector_optimal": _pair(two_vector.optimal, "The optimum for two vectors, in closed form"),
    "direct_quaternion": _direct("exact on the first vector", _FIRST),
    "direct_quaternion_reversed": _direct("exact on the second vector", _SECOND),
    "direct_quaternion_symmetric": _direct("symmetric in the two vectors", _BOTH),
    "davenport": VectorSolver(wahba.davenport, "Davenport's q method: an eigenvector"),
    "svd": VectorSolver(wahba.svd, "Singular value decomposition"),
    "polar": VectorSolver(wahba.polar, "Polar decomposition; three vectors up", singular=_POLAR),
    "quest": _iterative(wahba.quest, "QUEST: optimal and quick", "sequential_rotations"),
    "foam": _iterative(wahba.foam, "Fast optimal attitude matrix"),
    "esoq": _iterative(wahba.esoq, "Estimator of the optimal quaternion"),
    "esoq2": _iterative(wahba.esoq2, "Second estimator of the optimal quaternion"),
    "tietze": _iterative(wahba.tietze, "Tietze's inverse iteration"),
}
