"""Digests of users' code, which stand for it in cache keys and are equal in every process.

Loose code (a file, a notebook, a checkout) is read object by object, as far as a function reaches.
An installed package is read as a whole, from its source files.
"""

import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from tailcast.models.errors import InputError

GLOBAL_GENERATOR = np.random.mtrand._rand
"""Behind `numpy.random.normal`, and inside each of SciPy's distributions."""

_PLATFORM = {*sys.stdlib_module_names, "tailcast", "numpy", "scipy", "pandas", "cloudpickle"}
"""Known by name alone, as they are in the keys of built-in models."""
_LIBRARIES = [
    Path(folder).resolve()
    for folder in (
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
]
_BOOKKEEPING = {
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__", "__doc__"),
    *("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "__warningregistry__"),
    *("__annotations__", "_abc_impl"),
}
_CODE_PARTS = attrgetter(
    *("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_exceptiontable"),
    *("co_argcount", "co_posonlyargcount", "co_kwonlyargcount", "co_flags"),
)


def package_digest(package: str) -> str:
    """Hash a top-level package's source as it is on disk, without importing it."""
    try:
        found = find_spec(package)
    except ValueError:  # a module made in memory
        return ""
    if found is None:
        return "absent"
    content = hashlib.sha256()
    for root in map(Path, found.submodule_search_locations or [found.origin or ""]):
        for file in sorted(root.rglob("*.py")) if root.name and root.is_dir() else [root]:
            if file.suffix == ".py" and file.is_file():
                content.update(file.relative_to(root).as_posix().encode() + b"\0")
                content.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return content.hexdigest()[:20]


_first_digest = cache(package_digest)


def imported_digest(package: str) -> str:
    """Hash the package's code that this process would run: Python imports a package only once."""
    return _first_digest(package) if package in sys.modules else package_digest(package)


def unchanged_digest(package: str) -> str:
    if (digest := imported_digest(package)) != package_digest(package):
        raise InputError(f"the package {package} has changed since it was imported; restart Python")
    return digest


def is_loose(name: str) -> bool:
    """Whether an imported module is Python source that lies outside the installed libraries."""
    package, dot, _ = name.partition(".")
    if package in _PLATFORM or (dot and not is_loose(package)):
        return False
    module = sys.modules.get(name)
    if name == "__main__" or getattr(module, "__spec__", None) is None:
        return True
    place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
    path = Path(place).resolve()
    source = bool(place) and (path.suffix == ".py" or path.is_dir())
    return source and not any(map(path.is_relative_to, _LIBRARIES))


class CodeDigest:
    """A hash of a callable, with the code and values that it reaches.

    Comments and paths play no part.

    `modules` are the loose modules on the way, and `packages` the digests of those that must be
    importable wherever it runs.
    """

    def __init__(self, function: object) -> None:
        self.modules: set[str] = set()
        self.packages: dict[str, str] = {}
        self._seen: dict[int, tuple[object, bytes]] = {}
        self._depth = 0
        self.value = self._digest(function).hex()[:20]

    def _digest(self, item: Any) -> bytes:
        if item is None or type(item) in (bool, int, float, complex, str):
            return hashlib.sha256(repr(item).encode(errors="backslashreplace")).digest()
        if type(item) in (bytes, bytearray):
            return hashlib.sha256(b"\0" + item).digest()
        if id(item) not in self._seen:
            # Holding the item keeps its id from being used again. A cycle meets the depth.
            self._seen[id(item)] = item, self._digest(self._depth)
            self._depth += 1
            content = b"".join(map(self._digest, self._parts(item)))
            self._depth -= 1
            self._seen[id(item)] = item, hashlib.sha256(content).digest()
        return self._seen[id(item)][1]

    def _parts(self, item: Any) -> list[Any]:
        kind = type(item)
        if kind in (list, tuple):
            return [kind.__name__, *item]
        if kind is dict:
            return ["dict", *item.items()]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self._digest, item))]
        if kind is np.ndarray:
            values = item.tolist() if item.dtype.hasobject else item.tobytes()
            return ["array", str(item.dtype), item.shape, values]
        if kind is CodeType:
            return ["code", *_CODE_PARTS(item)]
        if item is GLOBAL_GENERATOR or kind is TypeVar:
            return [kind.__name__]
        if isinstance(item, ModuleType):
            return self._installed(item.__name__) or ["module", *_members(vars(item))]
        if isinstance(item, type):
            named = self._installed(item.__module__, item.__qualname__)
            return named or ["class", item.__name__, item.__bases__, *_members(vars(item))]
        if kind is FunctionType:
            return self._function(item)
        if kind.__name__ in ("_lru_cache_wrapper", "CPUDispatcher"):  # lru_cache, and numba
            return [kind.__name__, item.__wrapped__]
        reducers = cloudpickle.Pickler.dispatch_table
        reduced = reducers[kind](item) if kind in reducers else item.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [*self._installed(getattr(item, "__module__", None) or "builtins"), reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _function(self, function: FunctionType) -> list[Any]:
        module, path = function.__module__ or "__main__", function.__qualname__
        named = self._installed(module, path)
        found: Any = sys.modules.get(module)
        for name in path.split("."):
            found = getattr(found, name, None)
        if named and found is function:
            return named
        # A library's closure, such as a decorator's wrapper, may hold loose code.
        loose = is_loose(function.__globals__.get("__name__") or "__main__")
        parts = [*named, function.__code__, function.__defaults__, function.__kwdefaults__]
        for operation, name in _lookups(function.__code__) if loose else ():
            if operation == "IMPORT_NAME":
                parts.append(self._package(name))
            elif name in function.__globals__:
                parts += [name, function.__globals__[name]]
        return [*parts, function.__closure__, vars(function)]

    def _installed(self, module: str, *path: str) -> list[Any]:
        """Return what stands for an installed module's name in the hash; nothing if it is loose."""
        if is_loose(module):
            self.modules.add(module)
            return []
        return [module, *path, self._package(module)]

    def _package(self, module: str) -> str:
        if (package := module.partition(".")[0]) in _PLATFORM:
            return ""
        if package not in self.packages:
            self.packages[package] = unchanged_digest(package)
        return self.packages[package]


def _members(namespace: Mapping[str, Any]) -> list[tuple[str, Any]]:
    return [(name, namespace[name]) for name in sorted(namespace) if name not in _BOOKKEEPING]


def _lookups(code: CodeType) -> Iterator[tuple[str, str]]:
    """The globals that `code` reads and the modules that it imports, inner functions included."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for index, step in enumerate(steps):
        if step.opname == "IMPORT_NAME" and steps[index - 2].argval:
            raise InputError(f"move the relative import in {code.co_name} to the top of its file")
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "IMPORT_NAME"):
            yield step.opname, step.argval
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _lookups(inner)
