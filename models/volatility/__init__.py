"""Volatility filters: a conditional mean and variance under a marginal's innovations."""

from typing import Annotated, TypeAlias

from pydantic import BeforeValidator, SerializeAsAny

from tailcast.models.spec import Registry
from tailcast.models.volatility.base import Volatility
from tailcast.models.volatility.families import Constant, Ewma, Garch, Gjr
from tailcast.models.volatility.fit import VolatilityFit
from tailcast.models.volatility.recursion import Filter

__all__ = ["Constant", "Filter", "Volatility", "VolatilityFit", "VolatilityOption", "volatility"]

volatility: Registry[Volatility] = Registry("volatility filter", Constant, Ewma, Garch, Gjr)
VolatilityOption: TypeAlias = Annotated[
    SerializeAsAny[Volatility], BeforeValidator(volatility.parse)
]
