"""Volatility filters: a conditional mean and variance under a marginal's innovations."""

from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, SerializeAsAny

from tailcast.models.errors import InputError
from tailcast.models.numerics.arrays import Floats
from tailcast.models.specs.registry import Registry
from tailcast.models.volatility.base import Volatility
from tailcast.models.volatility.families import Constant, Ewma, Garch, Gjr
from tailcast.models.volatility.fit import VolatilityFit
from tailcast.models.volatility.ranged import RangeFilter, RangeGjr, range_variances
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
volatility.register(Constant, Ewma, Garch, Gjr, RangeGjr)
VolatilityOption: TypeAlias = Annotated[
    SerializeAsAny[Volatility], BeforeValidator(volatility.parse)
]


def filter_from_dict(record: dict[str, Any], bars: Floats | None = None) -> Filter | StepwiseFilter:
    """Restore the filter that `to_dict` wrote.

    A range filter needs the `bars` of the rows to filter.
    """
    if "range_scale" in record:
        if bars is None:
            raise InputError("a range filter cannot follow returns without their highs and lows")
        return RangeFilter(**record, ranges=range_variances(bars))
    if "family" not in record:
        return Filter(**record)
    return StepwiseFilter(**{**record, "family": volatility.parse(record["family"])})
