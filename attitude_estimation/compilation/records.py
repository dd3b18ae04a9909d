"""Mutable records with named, typed fields, which kernels and Python code use alike.

A record is declared as a class whose fields have a type and a first value. A field is a bool, an
int, a float or a tuple of floats. Without Numba, a record is a plain object. With it, a record is
a C structure, so that a kernel is handed one pointer however many fields there are.
"""

import ctypes
import struct
from typing import TypeVar, cast, get_args, get_type_hints

from attitude_estimation.compilation.kernels import COMPILED

Record = TypeVar("Record")

_C_TYPES = {bool: ctypes.c_bool, int: ctypes.c_int64, float: ctypes.c_double}


def record(declaration: type[Record]) -> type[Record]:
    """Make a record of a class's annotated fields, inherited ones included. It has no methods.

    >>> @record
    ... class Counter:
    ...     count: int = 1
    ...     place: tuple[float, float] = (0.0, 0.5)
    >>> counter = Counter()
    >>> counter.count += 1
    >>> other = copy_record(counter)
    >>> counter.place = (2.0, 3.0)
    >>> other.count, other.place
    (2, (0.0, 0.5))
    """
    kinds = get_type_hints(declaration)
    defaults = {name: getattr(declaration, name) for name in kinds}

    def __init__(self: Record) -> None:
        for name, value in defaults.items():
            setattr(self, name, value)

    members = {"__init__": __init__, "__module__": declaration.__module__}
    members["__doc__"] = declaration.__doc__
    if not COMPILED:
        return cast(type[Record], type(declaration.__name__, (), members))
    layout = [
        (name, _C_TYPES.get(kind) or ctypes.c_double * len(get_args(kind)))
        for name, kind in kinds.items()
    ]
    made = type(declaration.__name__, (ctypes.Structure,), {**members, "_fields_": layout})
    offsets = {name: getattr(made, name).offset for name in kinds}
    for name, kind in kinds.items():
        if kind not in _C_TYPES:
            setattr(made, name, _tuple_field(len(get_args(kind)), offsets[name]))

    from attitude_estimation.compilation.numba_types import register_record

    register_record(made, kinds, offsets, ctypes.sizeof(made))
    return cast(type[Record], made)


def _tuple_field(length: int, offset: int) -> property:
    numbers = struct.Struct(f"{length}d")
    return property(
        lambda self: numbers.unpack_from(self, offset),
        lambda self, values: numbers.pack_into(self, offset, *values),
    )


def copy_record(original: Record) -> Record:
    if isinstance(original, ctypes.Structure):
        return cast(Record, type(original).from_buffer_copy(original))
    twin = object.__new__(type(original))
    vars(twin).update(vars(original))
    return twin


def assign_record(target: Record, source: Record) -> None:
    """Give one record all the values of another. A kernel may call this."""
    if isinstance(source, ctypes.Structure):
        memoryview(cast(ctypes.Structure, target)).cast("B")[:] = bytes(source)
    else:
        vars(target).update(vars(source))


if COMPILED:
    from attitude_estimation.compilation.numba_types import compile_assignment

    compile_assignment(assign_record)
