"""Immutable specifications, and the registries that build them from a name or a mapping."""

import re
from collections.abc import Hashable, Iterator, Mapping
from functools import cache
from typing import Annotated, Any, Generic, Literal, TypeAlias, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    model_validator,
)

from tailcast.models.errors import InputError, unknown


class Spec(BaseModel):
    """A frozen set of options. An unknown key is an error that suggests the nearest name.

    Fixed choices are read in any case. Keys, and the user's own names, are not.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise ValueError(unknown("key", key, cls.model_fields))
        return {key: _respelt(value, _choices(cls, key)) for key, value in given.items()}


@cache
def _choices(spec: type[Spec], key: str) -> dict[str, str]:
    """A key's fixed choices by their lower case; none if it takes any text besides."""
    found = list(_texts(spec.model_fields[key].annotation))
    return {} if None in found else {text.casefold(): text for text in found if text}


def _texts(annotation: Any) -> Iterator[str | None]:
    origin, parts = get_origin(annotation), get_args(annotation)
    if annotation is str:
        yield None
    elif origin is Literal:
        yield from (part for part in parts if isinstance(part, str))
    elif origin is not dict:
        for part in parts[:1] if origin is Annotated else parts:
            yield from _texts(part)


def _respelt(given: Any, choices: Mapping[str, str]) -> Any:
    if choices and isinstance(given, list | tuple):
        return [_respelt(item, choices) for item in given]
    return choices.get(given.casefold(), given) if isinstance(given, str) else given


def check_level(level: float) -> float:
    if not 0.5 <= level < 1:
        raise InputError(f"a level is a confidence from 0.5 to below 1, like 0.99; got {level:g}")
    return level


Level: TypeAlias = Annotated[float, AfterValidator(check_level)]


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str | int | float | Mapping) else given


def _distinct(values: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    if not values:
        raise ValueError("the list is empty")
    for index, value in enumerate(values):
        if value in values[:index]:
            raise ValueError(f"{value!r} is listed twice")
    return values


ONE_OR_MORE = BeforeValidator(_as_list)
DISTINCT = AfterValidator(_distinct)


def explain(error: ValidationError) -> str:
    """The first problem that pydantic found, as `key.path: what is wrong`."""
    problem = error.errors()[0]
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] == "literal_error":
        message = unknown(
            "value", problem["input"], re.findall("'(.*?)'", problem["ctx"]["expected"])
        )
    elif problem["type"] in ("tuple_type", "list_type"):
        message = f"expected a list like [a, b], got {problem['input']!r}"
    elif problem["type"] == "missing":
        message = "this key is required"
    elif problem["type"] in ("model_type", "dict_type"):
        message = f"expected a mapping of keys to values, got {problem['input']!r}"
    else:
        message = f"{problem['msg'].removeprefix('Input ')}, got {problem['input']!r}"
    path = ".".join(str(part) for part in problem["loc"])
    return f"{path}: {message}" if path else message


class Family(Spec):
    """A specification chosen by name. Subclasses give `family` their name as its default."""

    family: str

    @property
    def label(self) -> str:
        """The name, with any options that differ from their defaults."""
        default = type(self).model_validate({}).model_dump(mode="json")
        given = self.model_dump(mode="json").items()
        changed = {key: self._shown(key, value) for key, value in given if value != default[key]}
        options = ", ".join(f"{key}: {value}" for key, value in changed.items())
        return f"{self.family} ({options})" if options else self.family

    def _shown(self, key: str, value: Any) -> Any:
        """Candidates go by their own labels."""
        parts = getattr(self, key)
        if isinstance(parts, tuple) and parts and all(isinstance(p, Family) for p in parts):
            return f"[{', '.join(part.label for part in parts)}]"
        return value


F = TypeVar("F", bound=Family)


class Registry(Generic[F]):
    """The families of one kind, such as all marginals."""

    def __init__(self, kind: str, *families: type[F]) -> None:
        self.kind = kind
        self.families: dict[str, type[F]] = {}
        self.register(*families)

    def register(self, *families: type[F]) -> None:
        self.families.update({family.model_fields["family"].default: family for family in families})

    def __call__(self, family: str, /, **options: Any) -> F:
        """The specification called `family`, with its options set."""
        try:
            return self.parse({"family": family, **options})
        except ValidationError as error:
            raise InputError(f"{self.kind} {family!r}: {explain(error)}") from None

    def parse(self, given: object) -> F:
        """Read a study file's entry: a name, or a mapping with `family` and options."""
        if isinstance(given, Family):
            given = given.model_dump()
        options = {"family": given} if isinstance(given, str) else given
        if not isinstance(options, Mapping) or not isinstance(options.get("family"), str):
            raise InputError(
                f"expected the name of a {self.kind} or a mapping with `family`, got {given!r}"
            )
        if (name := options["family"].casefold()) not in self.families:
            raise InputError(unknown(self.kind, options["family"], self.families))
        return self.families[name].model_validate({**options, "family": name})
