"""Compile kernels with Numba where it is installed, and leave them as they are elsewhere.

A kernel must run both ways with the same result, so it guards its own divisions and roots.
Set ``NUMBA_DISABLE_JIT=1`` to run uncompiled on a machine that has Numba.
"""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from attitude_estimation([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _load_numba() -> ModuleType | None:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return None
    try:
        import numba
    except ImportError:
        return None
    return numba


_numba = _load_numba()
COMPILED = _numba is not None


def cache_directory() -> Path:
    """Where the package keeps what it can build again."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "attitude_estimation"


@cache
def _fingerprint(source: Path) -> str:
    """A hash of a module and of the package's modules that it imports."""
    text = source.read_text(encoding="utf-8")
    digest = hashlib.sha256(text.encode())
    for module, names in _IMPORT.findall(text):
        base = _PACKAGE.joinpath(*module.split("."))
        for path in (base, *(base / name for name in re.findall(r"\w+", names))):
            if path.with_suffix(".py").is_file():
                digest.update(_fingerprint(path.with_suffix(".py")).encode())
    return digest.hexdigest()[:16]


def _compile(function: Function, **options: bool | str) -> Function:
    if _numba is None:
        return function
    options.update(error_model="numpy", nogil=True, no_cfunc_wrapper=True)
    options.setdefault("forceinline", False)  # or it would take on its caller's
    # Numba notices an edit to a kernel's own file only, and would keep running an old copy of
    # what the kernel calls. A cache folder named after all of those sources prevents that.
    configured = _numba.config.CACHE_DIR
    root = Path(configured) if configured else cache_directory() / "kernels"
    try:
        _numba.config.CACHE_DIR = str(root / _fingerprint(Path(function.__code__.co_filename)))
        return cast(Function, _numba.njit(cache=True, **options)(function))
    except (OSError, RuntimeError):  # nowhere to write a cache
        return cast(Function, _numba.njit(**options)(function))
    finally:
        _numba.config.CACHE_DIR = configured


_SPECIALISED: dict[object, Any] = {}


def specialised(function: Function, *example: object) -> Function:
    """A kernel for arguments of just these types. Numba's check of them costs more than a step.

    It is made once, so every caller must give examples of the same types.
    """
    if _numba is None:
        return function
    if function not in _SPECIALISED:
        _SPECIALISED[function] = cast(Any, function).compile(tuple(map(_numba.typeof, example)))
    return cast(Function, _SPECIALISED[function])


def plain(function: Function) -> Function:
    """A kernel as it was written, which works on NumPy's columns if it is only arithmetic."""
    return cast(Function, getattr(function, "py_func", function))


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the machine code on disk."""
    return _compile(function)


def leaf_kernel(function: Function) -> Function:
    """A kernel that allocates nothing and returns no array, so needs no reference counts.

    Counting references to array arguments otherwise costs more than a filter step.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """A leaf kernel that is compiled into its caller, which runs faster but compiles slower."""
    return _compile(function, _nrt=False, forceinline=True)


def inner_kernel(function: Function) -> Function:
    """A leaf kernel that is compiled only where another kernel calls it.

    From Python it is the plain function. It needs no code to convert Python's objects, which
    would take longer to compile than most kernels do.
    """
    if _numba is not None:
        from numba.extending import register_jitable

        register_jitable(_nrt=False, error_model="numpy", no_cfunc_wrapper=True)(function)
    return function
