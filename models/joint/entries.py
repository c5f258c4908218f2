"""The entries under a study's `models`: presets, parts and joint models by name."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

from pydantic import PlainSerializer, PlainValidator

from tailcast.models.errors import InputError
from tailcast.models.joint.base import JointModel, ScenarioModel
from tailcast.models.joint.composed import ComposedModel
from tailcast.models.specs.registry import Registry

joint: Registry[JointModel] = Registry("joint model", "tailcast.joint", JointModel)

RECOMMENDED = {
    "volatility": {"family": "gjr", "mean": "zero"},
    "marginal": {"family": "hansen", "nu_bounds": [2.5, 8]},
    "copula": "t",
}
PRESETS: dict[str, dict[str, Any]] = {
    "adaptive": {"joint": "dynamic-factor"},
    "recommended": RECOMMENDED,
}
"""docs/models.md has the reasons. Stored studies spell a preset out."""


def parse_model(given: object) -> ScenarioModel:
    """Read an entry under `models`: {marginal, copula}, {joint}, or a preset's name.

    `{family: recommended, copula: vine}` replaces a part; `{family: adaptive, nu: 5}` an option.
    """
    named = {"family": given} if isinstance(given, str) else given
    if isinstance(named, Mapping) and (preset := PRESETS.get(str(named.get("family")).casefold())):
        changes = {key: part for key, part in named.items() if key != "family"}
        if "joint" in preset:
            return joint.parse({"family": preset["joint"], **changes})
        given = {**preset, **changes}
    if isinstance(given, JointModel):
        return joint.parse(given)
    if isinstance(given, ScenarioModel):
        return given
    if not isinstance(given, Mapping):
        raise InputError(
            "expected a mapping with `marginal` and `copula`, or `joint`, or the word "
            f"adaptive or recommended; got {given!r}"
        )
    if "joint" not in given:
        return ComposedModel.model_validate(given)
    if others := [str(key) for key in given if key != "joint"]:
        raise InputError(f"a `joint` model is complete by itself; remove {', '.join(others)}")
    return joint.parse(given["joint"])


def describe_model(
    model: ScenarioModel, mode: str = "json", context: object = None
) -> dict[str, Any]:
    """The entry that `parse_model` reads back, with every default spelled out."""
    options = model.model_dump(mode=mode, context=context)
    return {"joint": options} if isinstance(model, JointModel) else options


Model: TypeAlias = Annotated[
    ScenarioModel,
    PlainValidator(parse_model),
    PlainSerializer(lambda model, info: describe_model(model, info.mode, info.context)),
]
