"""Arguments that several functions share."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

Location: TypeAlias = str | os.PathLike[str]
Prices: TypeAlias = pd.DataFrame | Location | Sequence[Location]


def with_prices(overrides: Mapping[str, Any] | None, prices: Prices | None) -> dict[str, Any]:
    return {**(overrides or {}), **({} if prices is None else {"data.prices": prices})}
