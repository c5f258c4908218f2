"""What each key of a study means, from the `Attributes:` of its specification's docstring.

Nothing is read until a command asks, so the descriptions add nothing to a run's start.
"""

import inspect
import re

from pydantic.fields import FieldInfo

from tailcast.models.specs.spec import Spec
from tailcast.models.strategies.objectives import ANY_OBJECTIVE, OBJECTIVES, objectives_with

_SECTION = "\nAttributes:\n"
_MOST_OBJECTIVES_NAMED = 4


def keys_of(spec: type[Spec]) -> dict[str, FieldInfo]:
    """Return the keys that a study file can set, by their names there, apart from `family`."""
    return {
        field.alias or name: field
        for name, field in spec.model_fields.items()
        if name != "family" and field.annotation is not type(None)
    }


def paragraphs(spec: type[Spec]) -> list[str]:
    """Return the docstring without its keys, each paragraph on one line."""
    text = inspect.cleandoc(spec.__doc__ or "").partition(_SECTION)[0]
    return [" ".join(part.split()) for part in text.split("\n\n") if part.strip()]


def meanings(spec: type[Spec]) -> dict[str, str]:
    """Return what each key means, from the docstrings of `spec` and of its bases.

    A subclass has the last word, and a plug-in may use pydantic's `description` instead.
    """
    if spec is ANY_OBJECTIVE:
        return _meanings_across_objectives()
    found: dict[str, str] = {}
    for owner in reversed(spec.__mro__):
        section = inspect.cleandoc(owner.__doc__ or "").partition(_SECTION)[2]
        for key, text in re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", section, re.M):
            found[key] = " ".join(text.split())
    return {key: field.description or found.get(key, "") for key, field in keys_of(spec).items()}


def _meanings_across_objectives() -> dict[str, str]:
    """Join the objectives' meanings of each key, naming the objectives if only a few share one."""
    by_objective = {name: meanings(spec) for name, spec in OBJECTIVES.items()}
    joined = {}
    for key in keys_of(ANY_OBJECTIVE):
        owners: dict[str, list[str]] = {}
        for name in objectives_with(key):
            owners.setdefault(by_objective[name][key], []).append(name)
        joined[key] = " ".join(
            text
            if len(names) > _MOST_OBJECTIVES_NAMED
            else _labelled(f"For {_listed(names)}", text)
            for text, names in owners.items()
        )
    summaries = (_labelled(name, paragraphs(spec)[0]) for name, spec in OBJECTIVES.items())
    return {**joined, "objective": " ".join(summaries)}


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _labelled(label: str, sentence: str) -> str:
    return f"{label}: {sentence[0].lower()}{sentence[1:]}"
