"""What a study can name: every family, preset and objective, with its options."""

import inspect
import json
import textwrap
from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic_core import to_jsonable_python

from tailcast.models import copula, joint, marginal, volatility
from tailcast.models.errors import InputError
from tailcast.models.joint import PRESETS
from tailcast.models.portfolio.strategy import Strategy
from tailcast.models.specs.registry import Registry, release_of
from tailcast.models.specs.spec import Family, Spec

_REGISTRIES: dict[str, Registry[Any]] = {
    "Marginals (marginal:)": marginal,
    "Volatility filters (volatility:)": volatility,
    "Copulas (copula:), also as survival-NAME and FIRST+SECOND": copula,
    "Joint models (joint:)": joint,
}


def available(registry: Registry[Any]) -> tuple[dict[str, type[Family]], list[str]]:
    """The families with all plug-ins imported, and why any of those cannot be used."""
    families, problems = dict(registry.families), []
    for name in sorted(registry.offers):
        try:
            families[name] = registry.find(name)
        except InputError as error:
            problems.append(str(error))
        problems += filter(None, [registry.clash(name)])
    return families, problems


def catalogue() -> Iterator[str]:
    """The lines that `tailcast models` prints."""
    yield "Options are shown with their default, and then any other choices."
    yield "\nPresets (a whole model; {family: NAME, KEY: ...} replaces a part or an option)"
    for name, parts in PRESETS.items():
        yield _row(name, [f"{key}={_shown(part)}" for key, part in parts.items()])
    for title, registry in _REGISTRIES.items():
        yield f"\n{title}"
        families, problems = available(registry)
        for name, family in families.items():
            notes = list(_options(family, "family"))
            if name not in registry.families:
                summary = inspect.cleandoc(family.__doc__ or "").partition("\n")[0]
                notes += [f"(from {release_of(registry.offers[name][0])})", summary]
            yield _row(name, notes)
        yield from (f"  Unusable: {problem}" for problem in problems)
    yield "\nStrategies"
    yield _row("objective:", list(_choices(Strategy.model_fields["objective"].annotation)))
    yield _row("options", list(_options(Strategy, "objective")))


def _row(name: str, notes: list[str]) -> str:
    text = "  ".join(filter(None, notes)) or "no options"
    first, rest = f"  {name:<20} ", " " * 23
    return textwrap.fill(
        text,
        100,
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
        break_long_words=False,
    )


def _options(spec: type[Spec], but: str) -> Iterator[str]:
    for key, field in spec.model_fields.items():
        if key == but or field.annotation is type(None):
            continue
        if field.is_required():
            yield f"{key}=REQUIRED"
            continue
        default = _shown(field.get_default(call_default_factory=True))
        others = [
            choice
            for choice in _choices(field.annotation)
            if choice not in default.strip("[]").split(",")
        ]
        yield "|".join([f"{key}={default}", *others, *["..."] * bool(field.examples)])


def _choices(annotation: Any) -> Iterator[str]:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        yield from map(str, parts)
    else:
        for part in parts[:1] if origin is Annotated else parts:
            yield from _choices(part)


def _shown(value: Any) -> str:
    text = json.dumps(to_jsonable_python(value, fallback=str), separators=(",", ": "))
    return text.replace('"', "")
