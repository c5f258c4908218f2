"""Volatility filters: a conditional mean and variance under a marginal's innovations."""

from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, SerializeAsAny

from tailcast.models.specs.registry import Registry
from tailcast.models.volatility.base import Volatility
from tailcast.models.volatility.families import Constant, Ewma, Garch, Gjr
from tailcast.models.volatility.fit import VolatilityFit
from tailcast.models.volatility.recursion import Filter
from tailcast.models.volatility.stepwise import StepwiseFilter

__all__ = [
    "Constant",
    "Filter",
    "Volatility",
    "VolatilityFit",
    "VolatilityOption",
    "filter_from_dict",
    "volatility",
]

volatility: Registry[Volatility] = Registry("volatility filter", "tailcast.filters", Volatility)
volatility.register(Constant, Ewma, Garch, Gjr)
VolatilityOption: TypeAlias = Annotated[
    SerializeAsAny[Volatility], BeforeValidator(volatility.parse)
]


def filter_from_dict(record: dict[str, Any]) -> Filter | StepwiseFilter:
    """The filter that `to_dict` wrote."""
    if "family" not in record:
        return Filter(**record)
    return StepwiseFilter(**{**record, "family": volatility.parse(record["family"])})
