"""The `costs` key of a study or a strategy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import field_validator, model_validator

from tailcast.models.errors import InputError, unknown
from tailcast.models.numerics.arrays import Dates, Floats
from tailcast.models.portfolio.accounting import Charges
from tailcast.models.specs.spec import Spec

_HIGHEST = {"trade": 0.2, "borrow": 2.0}


class Costs(Spec):
    """Fractions, for all assets or as a mapping with every asset. A bare number is `trade`.

    Attributes:
        trade: Paid on the value bought or sold; 0.001 is ten basis points.
        borrow: Paid a year on the value sold short.
    """

    trade: float | dict[str, float] = 0.0
    borrow: float | dict[str, float] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, given: Any) -> Any:
        return {"trade": given} if type(given) in (int, float, str) else given

    @field_validator("trade", "borrow", mode="before")
    @classmethod
    def _check_rates(cls, given: Any, info: Any) -> Any:
        highest = _HIGHEST[info.field_name]
        if isinstance(given, dict):
            given = {asset: _unquoted(rate) for asset, rate in given.items()}
        given = _unquoted(given)
        for rate in given.values() if isinstance(given, dict) else [given]:
            if isinstance(rate, bool) or not (
                isinstance(rate, int | float) and 0 <= rate <= highest
            ):
                raise ValueError(
                    f"expected a fraction from 0 to {highest:g}, like 0.001 for ten basis points; "
                    f"got {rate!r}"
                )
        return given

    @property
    def charged(self) -> bool:
        return bool(self.trade or self.borrow)

    def charges(self, assets: Sequence[str], closes: Dates) -> Charges | None:
        """Return the cost rates of `assets`; None if nothing is charged.

        `closes` are the dates of the prices: one more than there are returns.
        """
        if not self.charged:
            return None
        years = np.diff(closes) / np.timedelta64(365, "D")
        return Charges(self.rates("trade", assets), self.rates("borrow", assets), years)

    def rates(self, kind: str, assets: Sequence[str], among_others: bool = False) -> Floats:
        given = getattr(self, kind)
        if not isinstance(given, dict):
            return np.full(len(assets), float(given))
        if not among_others:
            check_assets(f"costs.{kind}", given, assets, complete=True)
        return np.array([given[asset] for asset in assets])


def _unquoted(given: Any) -> Any:
    try:
        return float(given) if isinstance(given, str) else given
    except ValueError:
        return given


def check_assets(key: str, named: Any, assets: Sequence[str], complete: bool = False) -> None:
    """Refuse names under `key` that are no assets and, if it must be `complete`, any left out."""
    for name in named:
        if name not in assets:
            raise InputError(f"{key}: {unknown('asset', name, assets)}")
    if complete and (lacking := [asset for asset in assets if asset not in named]):
        raise InputError(f"{key} has no value for {', '.join(lacking)}")
