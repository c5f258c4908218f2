"""What each key of a study means, from the `Attributes:` of its specification's docstring.

Nothing is read until a command asks, so the descriptions add nothing to a run's start.
"""

import inspect
import re

from pydantic.fields import FieldInfo

from tailcast.models.specs.spec import Spec

_SECTION = "\nAttributes:\n"


def keys_of(spec: type[Spec]) -> dict[str, FieldInfo]:
    """Those that a study file can set, by their names there, apart from `family`."""
    return {
        field.alias or name: field
        for name, field in spec.model_fields.items()
        if name != "family" and field.annotation is not type(None)
    }


def paragraphs(spec: type[Spec]) -> list[str]:
    """The docstring without its keys, each paragraph on one line."""
    text = inspect.cleandoc(spec.__doc__ or "").partition(_SECTION)[0]
    return [" ".join(part.split()) for part in text.split("\n\n") if part.strip()]


def meanings(spec: type[Spec]) -> dict[str, str]:
    """A subclass has the last word, and a plug-in may use pydantic's `description` instead."""
    found: dict[str, str] = {}
    for owner in reversed(spec.__mro__):
        section = inspect.cleandoc(owner.__doc__ or "").partition(_SECTION)[2]
        for key, text in re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", section, re.M):
            found[key] = " ".join(text.split())
    return {key: field.description or found.get(key, "") for key, field in keys_of(spec).items()}
