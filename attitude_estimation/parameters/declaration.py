"""How a parameter is declared, and how a value for it is checked."""

import difflib
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from attitude_estimation.errors import InputError

Value = TypeVar("Value")


def closest(word: str, known: Iterable[str]) -> str:
    """The end of an error message that points to what was probably meant."""
    spellings = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word[:200].lower(), spellings, n=1, cutoff=0.6)
    return f"; did you mean {spellings[matches[0]]!r}?" if matches else ""


@dataclass(frozen=True)
class Declaration:
    """A default is a bool, int, float, str or tuple; a tuple holds ``items``."""

    default: Any
    unit: str
    meaning: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()
    items: type = float

    def checked(self, name: str, value: Any) -> Any:
        """The value in this parameter's own type, or an ``InputError`` that says why not."""
        if isinstance(value, np.ndarray):
            value = (value.ravel() if value.ndim else value).tolist()
        elif isinstance(value, os.PathLike):
            value = os.fspath(value)
        if not isinstance(self.default, tuple):
            return self._scalar(name, value, type(self.default))
        if isinstance(value, str | bytes | dict) or not isinstance(value, Iterable):
            raise InputError(f"{name} must be a list, not {value!r}")
        values = tuple(self._scalar(name, item, self.items) for item in value)
        if self.lengths and len(values) not in self.lengths:
            allowed = " or ".join(map(str, self.lengths))
            raise InputError(f"{name} must hold {allowed} values, not {len(values)}")
        return values

    def _scalar(self, name: str, value: Any, kind: type) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if kind is bool or kind is str:
            if not isinstance(value, kind):
                wanted = "true or false" if kind is bool else "text"
                raise InputError(f"{name} must be {wanted}, not {value!r}")
            if self.choices and value not in self.choices:
                raise InputError(
                    f"{name} cannot be {value!r} (it is one of {', '.join(self.choices)})"
                    + closest(str(value), self.choices)
                )
            return value
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
            raise InputError(f"{name} must be a finite number, not {value!r}")
        if kind is int and float(value) % 1:
            raise InputError(f"{name} must be a whole number, not {value!r}")
        if not self.low <= float(value) <= self.high:
            raise InputError(
                f"{name} must lie between {self.low:g} and {self.high:g}, not {value!r}"
            )
        return kind(value)


def parameter(default: Value, unit: str, meaning: str, **limits: Any) -> Value:
    """A dataclass field that carries its ``Declaration``."""
    declaration = Declaration(default, unit, meaning, **limits)
    return field(default=default, metadata={"declaration": declaration})


def declarations(group: Any) -> dict[str, Declaration]:
    """The parameters of a dataclass, by name."""
    return {item.name: item.metadata["declaration"] for item in fields(group)}
