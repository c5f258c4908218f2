"""Compiling the few loops on which profiles of whole runs spend their time."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, for one thread, and keep the result on disk where that is possible.

    numba notices changes to a kernel's own file only, so a kernel calls none from another file.
    """
    return _compile(function)


def compiled_in_place(function: Function) -> Function:
    """Compile a kernel that neither makes nor returns an array, without reference counting.

    That shortens its compilation.
    """
    return _compile(function, _nrt=False)


def compiled_part(function: Function) -> Function:
    """Compile like `compiled_in_place` a kernel that only other kernels call.

    Python must never call it.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def _compile(function: Function, **overrides: bool) -> Function:
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, **overrides}
    options["no_cfunc_wrapper"] = True
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder for the cache can be written to
        return cast(Function, numba.njit(**options)(function))
