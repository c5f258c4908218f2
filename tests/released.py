"""What programs may rely on, as plain data. Run under a release, it prints its record."""

import inspect
import json
from importlib import import_module

import typer
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

import tailcast
import tailcast.models
from tailcast.models.portfolio.spec import PortfolioSpec
from tailcast.models.strategies.objectives import ANY_OBJECTIVE

DIAGNOSTICS = ("distribution", "serial", "association", "goodness_of_fit")
FLOWS = ("run_study", "update_study", "sweep_study", "record_alert")


def _plain(value):
    return to_jsonable_python(value, fallback=repr)


def _arguments(function):
    """Each argument's position, if it has one, and its default."""
    found = {}
    for place, (name, own) in enumerate(inspect.signature(function).parameters.items()):
        default = "required" if own.default is own.empty else _plain(own.default)
        found[name] = [place if own.kind is own.POSITIONAL_OR_KEYWORD else own.kind.name, default]
    return found


def _members(thing):
    if not inspect.isclass(thing):
        return _arguments(thing)
    names = [*dir(thing), *getattr(thing, "__dataclass_fields__", ())]
    own = {name: getattr(thing, name, None) for name in names if not name.startswith("_")}
    return {
        name: _arguments(member) if inspect.isfunction(member) else {}
        for name, member in own.items()
        if not hasattr(BaseModel, name) and not hasattr(Exception, name)
    }


def _keys(spec):
    """Every key with its default, and the keys below it."""
    found = {}
    for name, field in spec.model_fields.items():
        default = field.get_default(call_default_factory=True)
        shown = "required" if field.is_required() else _plain(default)
        found[name] = {"default": shown, **_nested(field.annotation)}
    return found


def _nested(annotation):
    if annotation is PortfolioSpec:
        annotation = ANY_OBJECTIVE
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return {} if "family" in annotation.model_fields else {"keys": _keys(annotation)}
    parts = getattr(annotation, "__args__", ())
    if "Literal" in str(getattr(annotation, "__origin__", "")):
        return {f"value {part}": {} for part in parts}
    return {key: value for part in parts for key, value in _nested(part).items()}


def _commands(command):
    found = {
        flag: own.required for own in command.params for flag in (*own.opts, *own.secondary_opts)
    }
    return found | {name: _commands(own) for name, own in getattr(command, "commands", {}).items()}


def surface():
    from tailcast.cli.commands import app
    from tailcast.flows import deployed

    modules = [import_module(f"tailcast.models.diagnostics.{name}") for name in DIAGNOSTICS]
    kinds = {
        name: getattr(tailcast.models, name)
        for name in ("marginal", "copula", "volatility", "joint")
    }
    return {
        **{
            package.__name__: {name: _members(getattr(package, name)) for name in package.__all__}
            for package in (tailcast, tailcast.models)
        },
        **{
            module.__name__: {
                name: _arguments(own)
                for name, own in inspect.getmembers(module, inspect.isfunction)
                if not name.startswith("_") and own.__module__.startswith("tailcast")
            }
            for module in modules
        },
        "flows": {
            name: {getattr(deployed, name).name: _arguments(getattr(deployed, name).fn)}
            for name in FLOWS
        },
        "study": _keys(tailcast.Study),
        "families": {
            kind: {name: _keys(family) for name, family in registry.families.items()}
            for kind, registry in kinds.items()
        },
        "commands": _commands(typer.main.get_command(app)),
    }


if __name__ == "__main__":
    print(json.dumps(surface()))
