"""The variants of the vector solvers: keywords for users, a tuple of floats for kernels."""

import math
from collections.abc import Mapping
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.parameters.declaration import Declaration

Options = tuple[float, float, float, float]
ITERATIONS, SEQUENTIAL, MIXING_ANGLE, MATRIX_FORM = range(4)
CONVERGE = -1.0

DEFAULTS = {
    "iterations": None,
    "sequential_rotations": True,
    "mixing_angle": math.pi / 4,
    "form": "quaternion",
}
_LIMITS = {
    "iterations": Declaration(0, "", "", low=0, high=1000),
    "sequential_rotations": Declaration(True, "", ""),
    "mixing_angle": Declaration(0.0, "rad", "", low=0.0, high=math.pi / 2),
    "form": Declaration("", "", "", choices=("quaternion", "matrix")),
}


Option = float | str | None
"""The value of one keyword."""


def pack(keywords: Mapping[str, Option]) -> Options:
    """Check the values of known keywords. None stands for the default."""
    values: dict[str, Any] = dict(DEFAULTS)
    for name, value in keywords.items():
        if value is not None:
            values[name] = _LIMITS[name].checked(name, value)
    return (
        CONVERGE if values["iterations"] is None else float(values["iterations"]),
        float(values["sequential_rotations"]),
        values["mixing_angle"],
        float(values["form"] == "matrix"),
    )


def require_known(name: str, owners: list[str], method: str) -> None:
    if not owners:
        raise InputError(f"there is no option {name!r} (there are {', '.join(DEFAULTS)})")
    if method not in owners:
        raise InputError(f"{name} does not apply to {method}, only to {', '.join(owners)}")
