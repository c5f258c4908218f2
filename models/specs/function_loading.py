"""Importing a user's function by name, and pickling it so that any worker can call it."""

import functools
import importlib
import io
import marshal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from operator import attrgetter
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from tailcast.models.errors import InputError, describe_failure, unknown
from tailcast.models.specs.code_digest import GLOBAL_GENERATOR, is_loose

_FILE_MODULE = "__tailcast_file__"


def split_name(name: str) -> tuple[str, str]:
    """Split `name` into the file or module, and the function in it."""
    home, _, function = name.rpartition(":")
    is_module = all(part.isidentifier() for part in home.split("."))
    if not (home.endswith(".py") or is_module) or not function.replace(".", "").isidentifier():
        raise InputError(
            f"expected a function like mine.py:draw or package.module:draw, got {name!r}"
        )
    return home, function


def anchored_name(name: str, folder: Path) -> str:
    """Return a function's `name` with its file's path made absolute from `folder`."""
    home, _, function = name.rpartition(":")
    if not home.endswith(".py"):
        return name
    return f"{(folder / Path(home).expanduser()).absolute()}:{function}"


@contextmanager
def imported(name: str) -> Iterator[Any]:
    """Import and yield the object called `name`.

    Loose modules are forgotten afterwards, so that edits are seen.
    """
    home, function = split_name(name)
    before, path, uncached = set(sys.modules), sys.path[:], sys.dont_write_bytecode
    # Bytecode caches compare times in whole seconds, and would hide a quick edit.
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        module = _import(home)
        try:
            found = attrgetter(function)(module)
        except AttributeError:
            known = [key for key, value in vars(module).items() if callable(value)]
            raise InputError(f"{home}: {unknown('function', function, known)}") from None
        yield found
    finally:
        sys.path[:], sys.dont_write_bytecode = path, uncached
        for loose in list(filter(is_loose, set(sys.modules) - before)):
            del sys.modules[loose]


def _import(home: str) -> ModuleType:
    if home.endswith(".py") and not Path(home).is_file():
        raise InputError(f"there is no file {home}")
    try:
        if not home.endswith(".py"):
            return importlib.import_module(home)
        sys.path.insert(0, str(Path(home).parent))
        module = sys.modules[_FILE_MODULE] = ModuleType(_FILE_MODULE)
        module.__file__ = home
        exec(compile(Path(home).read_bytes(), home, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:  # noqa: BLE001  (the user's code may raise anything)
        raise InputError(f"cannot import {home}: {describe_failure(error, home)}") from None
    return module


def pack(function: object, loose: Iterable[str]) -> bytes:
    """Pickle `function` with the code of the `loose` modules, not just their names."""
    names = set(loose) & set(sys.modules) - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(packed := io.BytesIO()).dump(function)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return packed.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, CodeType):  # with its file's name, for error messages
            return marshal.loads, (marshal.dumps(item),)
        if item is GLOBAL_GENERATOR:
            return _global_generator, ()
        if isinstance(item, functools._lru_cache_wrapper) and is_loose(item.__module__):
            return _cached, (item.__wrapped__, item.cache_parameters())
        return super().reducer_override(item)


def _global_generator() -> object:
    return GLOBAL_GENERATOR


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> object:
    return functools.lru_cache(**options)(function)
