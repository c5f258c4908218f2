"""The objectives by name, and the reading of an entry under a study's `strategies`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, SerializeAsAny, create_model

from tailcast.models.portfolio.book_spec import BookSpec
from tailcast.models.portfolio.spec import PortfolioSpec
from tailcast.models.specs.spec import Spec
from tailcast.models.strategies.passive import EqualWeight, FixedShares, FixedWeights
from tailcast.models.strategies.programmes import MaxRatio, MaxReturn, MinRisk, TargetReturn
from tailcast.models.strategies.risk_based import RiskParity, RiskTarget
from tailcast.models.strategies.user_strategy import UserStrategy

_SPECS: tuple[type[PortfolioSpec], ...] = (
    MinRisk,
    TargetReturn,
    MaxReturn,
    MaxRatio,
    EqualWeight,
    FixedWeights,
    FixedShares,
    UserStrategy,
    RiskParity,
    RiskTarget,
    BookSpec,
)
OBJECTIVES = {spec.model_fields["objective"].default: spec for spec in _SPECS}


def _keys_of_all_objectives() -> type[Spec]:
    fields: dict[str, Any] = {"objective": (Literal[tuple(OBJECTIVES)], ...)}
    for spec in OBJECTIVES.values():
        for key, field in spec.model_fields.items():
            if field.is_required():
                fields.setdefault(key, (field.rebuild_annotation() | None, None))
            else:
                fields.setdefault(key, (field.annotation, field))
    summary = "A rule for the weights, or a book. A key that its objective cannot use is refused."
    return create_model("Strategy", __base__=Spec, __doc__=summary, **fields)


ANY_OBJECTIVE = _keys_of_all_objectives()
"""Every objective's keys, all optional: what an entry may hold before its objective is known."""


def objectives_with(key: str) -> list[str]:
    """List the objectives that take `key`."""
    return [name for name, spec in OBJECTIVES.items() if key in spec.model_fields]


def parse_portfolio(given: Any) -> PortfolioSpec:
    """Read an entry under `strategies` as the specification of its objective.

    Another objective's key is refused, unless it is at its default. That is how an override
    removes a key, and how a stored study may list them all.
    """
    if isinstance(given, PortfolioSpec):
        return given
    if not isinstance(given, Mapping):
        raise ValueError(f"expected a mapping of keys to values, got {given!r}")
    misspelt = given.keys() - ANY_OBJECTIVE.model_fields.keys()
    objective = _read(given, {"objective", *misspelt})["objective"]
    spec = OBJECTIVES[objective]
    foreign = given.keys() - spec.model_fields.keys()
    for key, value in _read(given, {"objective", *foreign}).items():
        default = ANY_OBJECTIVE.model_fields[key].get_default(call_default_factory=True)
        if key in foreign and value != default and not spec.ignores(key, value):
            raise ValueError(_why_not(key, objective))
    for key, field in spec.model_fields.items():
        if field.is_required() and given.get(key) is None:
            raise ValueError(f"{objective} needs `{key}`")
    return spec.model_validate({key: given[key] for key in given if key not in foreign})


def _read(given: Mapping[str, Any], keys: set[str]) -> dict[str, Any]:
    """Validate some `keys` of an entry, each by its own type alone."""
    return dict(ANY_OBJECTIVE.model_validate({key: given[key] for key in given if key in keys}))


def _why_not(key: str, objective: str) -> str:
    if len(owners := objectives_with(key)) <= 2:
        return f"`{key}` belongs to {' or '.join(owners)}, not to {objective}"
    why = "has its own rule" if OBJECTIVES[objective].optimising else "optimises nothing"
    return f"{objective} {why}, so `{key}` cannot apply"


PortfolioOption: TypeAlias = Annotated[
    SerializeAsAny[PortfolioSpec], BeforeValidator(parse_portfolio)
]
