"""Scenario models: joint laws of all assets' next returns."""

from collections.abc import Mapping
from typing import Any

from tailcast.models.errors import InputError
from tailcast.models.joint.base import JointModel, ScenarioModel
from tailcast.models.joint.composed import ComposedModel
from tailcast.models.joint.dcc import Adcc, Dcc
from tailcast.models.joint.historical import Historical
from tailcast.models.joint.ledoit_wolf import LedoitWolf
from tailcast.models.joint.multivariate import MultivariateNormal, MultivariateSkewT, MultivariateT
from tailcast.models.joint.python import PythonModel
from tailcast.models.joint.riskmetrics import RiskMetrics
from tailcast.models.specs.registry import Registry

__all__ = ["ScenarioModel", "describe_model", "joint", "parse_model"]

joint: Registry[JointModel] = Registry("joint model", "tailcast.joint", JointModel)
joint.register(
    Historical, RiskMetrics, MultivariateNormal, MultivariateT, MultivariateSkewT, PythonModel
)
joint.register(LedoitWolf, Dcc, Adcc)


RECOMMENDED = {
    "volatility": {"family": "gjr", "mean": "zero"},
    "marginal": {"family": "hansen", "nu_bounds": [2.5, 8]},
    "copula": "t",
}
"""docs/models.md has the evidence. Stored studies spell it out, so they outlast a change here."""
PRESETS = {"recommended": RECOMMENDED}


def parse_model(given: object) -> ScenarioModel:
    """Read an entry under `models`: {marginal, copula}, {joint}, or `recommended`.

    `{family: recommended, copula: vine}` replaces a part of that.
    """
    named = {"family": given} if isinstance(given, str) else given
    if isinstance(named, Mapping) and (preset := PRESETS.get(str(named.get("family")).casefold())):
        given = {**preset, **{key: part for key, part in named.items() if key != "family"}}
    if isinstance(given, JointModel):
        return joint.parse(given)
    if isinstance(given, ScenarioModel):
        return given
    if not isinstance(given, Mapping):
        raise InputError(
            "expected a mapping with `marginal` and `copula`, or `joint`, or the word "
            f"recommended; got {given!r}"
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
