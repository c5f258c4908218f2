"""The `costs` key of a study or a strategy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import field_validator, model_validator

from tailcast.models.errors import InputError, unknown
from tailcast.models.numerics.arrays import Dates, Floats
from tailcast.models.portfolio.accounting import Charges
from tailcast.models.portfolio.asset_figures import AssetFile, figures_of, is_asset_file
from tailcast.models.specs.spec import ANY_OTHER, PURPOSE, Spec

DEAR_TRADE = 0.01
"""A typical cost that is so high is more likely in percent than a fraction."""
_TOO_HIGH_A_TRADE = 0.05
"""No listed asset costs 5% to trade, but 0.05% is often written as 0.05."""
_HIGHEST = {"trade": 0.2, "borrow": 2.0}


def rate_fault(kind: str, rate: Any) -> str:
    """Say why `rate` is no cost of this `kind`; empty if it is one.

    A stored study may have a dearer trade than a new one, and must still open.
    """
    is_number = isinstance(rate, int | float) and not isinstance(rate, bool)
    is_capped = kind == "trade" and PURPOSE.get() not in ("read", "resume")
    if is_number and 0 <= rate <= _HIGHEST[kind] and not (is_capped and rate >= _TOO_HIGH_A_TRADE):
        return ""
    highest = f"below {_TOO_HIGH_A_TRADE:g}" if is_capped else f"{_HIGHEST[kind]:g}"
    return f"expected a fraction from 0 to {highest}, like 0.001 for ten basis points; got {rate!r}"


class Costs(Spec):
    """Fractions: one for all assets, a mapping by asset, or a file. A bare one is `trade`.

    In a mapping, "*" stands for all other assets. A file's heading may say bps or %.

    Attributes:
        trade: Paid on the value bought or sold; 0.001 is ten basis points.
        borrow: Paid a year on the value sold short.
    """

    trade: float | dict[str, float] | AssetFile = 0.0
    borrow: float | dict[str, float] | AssetFile = 0.0

    @model_validator(mode="before")
    @classmethod
    def _bare_trade(cls, given: Any) -> Any:
        is_bare = isinstance(given, int | float | str) or is_asset_file(given)
        return {"trade": given} if is_bare else given

    @field_validator("trade", "borrow", mode="before")
    @classmethod
    def _check_rates(cls, given: Any, info: Any) -> Any:
        if is_asset_file(given):
            return AssetFile.model_validate(given)
        if not isinstance(given, dict):
            if fault := rate_fault(info.field_name, rate := _unquoted(given)):
                raise ValueError(fault)
            return rate
        rates = {asset: _unquoted(rate) for asset, rate in given.items()}
        for asset, rate in rates.items():
            if fault := rate_fault(info.field_name, rate):
                raise ValueError(f"{fault} for {asset}")
        return rates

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
        """Return each asset's rate. Unless they are `among_others`, a mapping names no other."""
        rates = getattr(self, kind)
        if isinstance(rates, dict) and not among_others:
            check_assets(f"costs.{kind}", [name for name in rates if name != ANY_OTHER], assets)
        return figures_of(f"costs.{kind}", rates, assets)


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
