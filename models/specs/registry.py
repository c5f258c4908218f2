"""The families of each kind by name: tailcast's own, and plug-ins found through entry points."""

import importlib
import inspect
import warnings
from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Generic, NoReturn, TypeVar

from pydantic import SerializationInfo, ValidationError

from tailcast.models.errors import InputError, TailcastWarning, describe_failure, unknown
from tailcast.models.specs.code_digest import imported_digest, unchanged_digest
from tailcast.models.specs.spec import ORIGINS, PURPOSE, Family, explain
from tailcast.models.specs.user_function import UserFunction

F = TypeVar("F", bound=Family)


class Registry(Generic[F]):
    """The subclasses of `base`, such as all marginals. Plug-ins are in the entry-point `group`.

    `families` holds those that are always there. A plug-in is imported when it is first named.
    """

    def __init__(self, kind: str, group: str, base: type[Any]) -> None:
        self.kind, self.group, self.base = kind, group, base
        self.families: dict[str, type[F]] = {}
        self._plugins: dict[str, type[F]] = {}

    def register(self, *families: type[F]) -> None:
        for family in families:
            self.families[self._admit(family)] = family

    def _admit(self, family: Any, release: str = "") -> str:
        """Check a class, note where it came from unless it is built in, and give its name."""
        if not (isinstance(family, type) and issubclass(family, self.base)):
            raise InputError(f"{family!r} is not the class of a {self.kind} family")
        if inspect.isabstract(family):
            lacking = ", ".join(sorted(family.__abstractmethods__))  # type: ignore[attr-defined]
            raise InputError(f"{family.__name__} lacks {lacking}")
        if not isinstance(name := family.model_fields["family"].default, str):  # type: ignore[attr-defined]
            raise InputError(f'{family.__name__} needs a name, like `family: str = "mine"`')
        # A family may inherit its code from another plug-in's.
        packages = sorted(_packages(family))
        if packages or release:
            ORIGINS[family] = " ".join(
                [release or family.__module__, *map(imported_digest, packages)]
            )
        return name.casefold()

    def __call__(self, family: str, /, **options: Any) -> F:
        """The specification called `family`, with its options set."""
        try:
            return self.parse({"family": family, **options})
        except ValidationError as error:
            raise InputError(f"{self.kind} {family!r}: {explain(error)}") from None

    def parse(self, given: object) -> F:
        """Read a study file's entry: a name, or a mapping with `family` and options."""
        if isinstance(given, Family):
            if not isinstance(given, _Recorded) and type(given) is not self.find(given.family):
                raise InputError(
                    f"{type(given).__name__} is not the {self.kind} {given.family!r}; give it a "
                    f"name of its own, and an entry point in the group {self.group}"
                )
            given = given.model_dump()
        entry = {"family": given} if isinstance(given, str) else given
        if not isinstance(entry, Mapping) or not isinstance(entry.get("family"), str):
            raise InputError(
                f"expected the name of a {self.kind} or a mapping with `family`, got {given!r}"
            )
        options = dict(entry)
        if (recorded := options.pop("plugin", None)) and PURPOSE.get() == "read":
            stand_in: F = _stand_in(self).model_construct(family=entry["family"], entry=entry)
            return stand_in
        family = self.find(name := options["family"])
        if recorded and recorded != ORIGINS.get(family):
            raise InputError(
                f"the {self.kind} {name!r} is {ORIGINS.get(family, 'built in')} here, "
                f"but the study's `plugin` is {recorded}"
            )
        if PURPOSE.get() == "compute":
            self._check_current(name.casefold(), family)
        return family.model_validate({**options, "family": family.model_fields["family"].default})

    def find(self, name: str) -> type[F]:
        if family := self.families.get(key := name.casefold()) or self._plugins.get(key):
            return family
        # It may have been installed just now.
        _offers.cache_clear()
        importlib.invalidate_caches()
        if key not in self.offers:
            raise InputError(unknown(self.kind, name, [*self.families, *self.offers]))
        first, *others = self.offers[key]
        if others:
            packages = " and ".join(sorted(map(release_of, self.offers[key])))
            raise InputError(f"{packages} each offer a {self.kind} {key!r}; keep only one")
        where = f"the {self.kind} {key!r} of {release_of(first)}"
        try:
            loaded: type[F] = first.load()
            if (declared_name := self._admit(loaded, release_of(first))) != key:
                raise InputError(f"its class calls itself {declared_name!r}")
        except (Exception, SystemExit) as error:  # noqa: BLE001  (a plug-in may raise anything)
            cause = error if isinstance(error, InputError) else describe_failure(error)
            raise InputError(f"{where} cannot be loaded: {cause}") from None
        return self._plugins.setdefault(key, loaded)

    @property
    def offers(self) -> dict[str, list[EntryPoint]]:
        """The installed plug-ins by name, none of them imported for this."""
        return _offers(self.group)

    def clash(self, name: str) -> str | None:
        if name not in self.families or name not in self.offers:
            return None
        packages = " and ".join(map(release_of, self.offers[name]))
        return f"the {self.kind} {name!r} of {packages} is ignored: a built-in one has that name"

    def _check_current(self, name: str, family: type[F]) -> None:
        if clash := self.clash(name):
            warnings.warn(clash, TailcastWarning, stacklevel=2)
        for package in _packages(family):
            unchanged_digest(package)


def release_of(entry: EntryPoint) -> str:
    return f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.module


def _packages(family: type) -> set[str]:
    packages = {parent.__module__.partition(".")[0] for parent in family.__mro__}
    return packages - {"tailcast", "pydantic", "abc", "typing", "builtins"}


@cache
def _offers(group: str) -> dict[str, list[EntryPoint]]:
    offers: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group=group):
        offers.setdefault(entry.name.casefold(), []).append(entry)
    return offers


class _Recorded(Family):
    """Stands in for a plug-in in a stored study, which must open without it."""

    entry: dict[str, Any]

    @property
    def label(self) -> str:
        options = (f"{k}: {v}" for k, v in self.entry.items() if k not in ("family", "plugin"))
        return f"{self.family} ({', '.join(options)})".removesuffix(" ()")

    def _described(self, options: dict[str, Any], info: SerializationInfo) -> dict[str, Any]:
        return {k: v for k, v in self.entry.items() if k != "plugin" or info.mode_is_json()}

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError(f"a stored study does not import {self.family}; pass it to `load_study`")


def is_users_code(item: object) -> bool:
    """Whether a value in a study is a function or a plug-in's family, or stands in for one."""
    return isinstance(item, UserFunction | _Recorded) or type(item) in ORIGINS


@cache
def _stand_in(registry: Registry[Any]) -> Any:
    base = registry.base
    methods = dict.fromkeys(base.__abstractmethods__, _Recorded._refuse)
    return type(f"Recorded{base.__name__}", (_Recorded, base), {**methods, "__module__": __name__})
