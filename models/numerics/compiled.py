"""Compiling the few loops on which profiles of whole runs spend their time."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast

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
    return cast(Function, _Kernel(cast(FunctionType, function), options))


class _Kernel:
    """A function that goes to numba at its first call. A command that fits nothing never loads it.

    The kernels of its file are then replaced by numba's own objects, which alone it can call.
    """

    def __init__(self, function: FunctionType, options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self._ready(*arguments)

    @cached_property
    def _ready(self) -> Callable[..., Any]:
        module = self._function.__globals__
        for name, member in list(module.items()):
            if isinstance(member, _Kernel) and member._function.__globals__ is module:
                module[name] = member._dispatcher
        return self._dispatcher

    @cached_property
    def _dispatcher(self) -> Callable[..., Any]:
        import numba

        try:
            dispatcher = numba.njit(cache=True, **self._options)(self._function)
        except RuntimeError:  # no folder for the cache can be written to
            dispatcher = numba.njit(**self._options)(self._function)
        return cast(Callable[..., Any], dispatcher)
