"""A user's own book: its keys, and what it held and earned, in money."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import model_validator

from tailcast.models.market.prices import Market
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.portfolio.accounting import STARTING_WEALTH, Holdings
from tailcast.models.specs.spec import Spec

ANY_OTHER = "*"
_LEAST_NET = 0.1
"""Where the net value is a smaller share of the gross, percentages are of the gross."""
OF_GROSS = (
    f"its net value is under {_LEAST_NET:.0%} of its gross, so percentages are of the gross; "
    "`size` would fix what they are of"
)


class Proxy(Spec):
    """What a position moves with while the models lack it. A bare name is `asset`.

    Attributes:
        asset: One with a full window of prices.
        beta: The position's return over that asset's.
    """

    asset: str
    beta: float = 1.0

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | Proxy) else {"asset": given}


class Book:
    """`values` (closes, positions) are in money after each close, and 0 before the close `first`.

    A position without prices earns its proxy's return. One that has them earns its own, and its
    proxy stands in only in the forecasts that lack it.
    """

    def __init__(
        self, name: str, proxies: Mapping[str, Proxy | None], size: float | None, market: Market
    ) -> None:
        self._size, self._market = size, market
        given = market.given.under("strategy", name)
        self.names = list(given)
        self.net = market.given.series["net", name]
        self.first = int(np.isnan(self.net).sum())
        self.values = np.nan_to_num(np.column_stack(list(given.values())))
        self.multipliers = {
            position: float(own[-1])
            for position, own in market.given.under("multiplier", name).items()
        }
        self.in_money = ("unsized", name) not in market.given.series
        places = {asset: column for column, asset in enumerate(market.assets)}
        self.columns = np.array([places.get(own, -1) for own in self.names])
        used = [proxies.get(own, proxies.get(ANY_OTHER)) for own in self.names]
        self._proxies = np.array([places[proxy.asset] if proxy else 0 for proxy in used])
        self._betas = np.array([proxy.beta if proxy else 0.0 for proxy in used])
        self.provided_for = np.array([bool({own, ANY_OTHER} & set(proxies)) for own in self.names])

    @cached_property
    def gross(self) -> Floats:
        return np.asarray(np.abs(self.values).sum(axis=1))

    @cached_property
    def of_gross(self) -> Flags:
        """The closes on which percentages are of the gross value."""
        return np.asarray((self.net < _LEAST_NET * self.gross) & (self._size is None))

    @cached_property
    def size(self) -> Floats:
        """What percentages are of, by close; NaN before the book begins."""
        size = np.where(self.of_gross, self.gross, self.net)
        return np.where(np.isnan(self.net), np.nan, self._size or np.where(size > 0, size, 1))

    def own(self, known: Flags) -> Flags:
        """Which positions are among the `known` assets, along the last axis."""
        return np.asarray(known[..., self.columns] & (self.columns >= 0))

    def loadings(self, known: Flags) -> Floats:
        """Shape (positions, assets): how each moves, if only the `known` assets can be followed."""
        own, loadings = self.own(known), np.zeros((len(self.names), known.size))
        places = np.where(own, self.columns, self._proxies)
        loadings[np.arange(places.size), places] = np.where(own, 1.0, self._betas)
        return loadings

    def weights(self, known: Flags) -> Floats:
        """Shape (closes, assets), as is `known`."""
        own, shares = self.own(known), self.values / self.size[:, None]
        weights = np.zeros(known.shape) * self.size[:, None]
        priced = self.columns >= 0
        weights[:, self.columns[priced]] = (shares * own)[:, priced]
        for position in np.flatnonzero(self._betas):
            moved = shares[:, position] * ~own[:, position]
            weights[:, self._proxies[position]] += self._betas[position] * moved
        return weights

    def holdings(self, start: int) -> Holdings:
        """From the close `start` on. The P&L is that of the previous close's positions."""
        market, start = self._market, max(start, self.first)
        weights, earned = self.weights(~np.isnan(market.last_prices)), np.nan_to_num(market.earned)
        weights[:start] = np.nan
        returns = (weights[:-1] * earned).sum(axis=1)
        wealth = np.full(returns.size, np.nan)
        wealth[start:] = STARTING_WEALTH * np.cumprod(np.maximum(1 + returns[start:], 0))
        arriving = weights[:-1] * (1 + earned) * (self.size[:-1] / self.size[1:])[:, None]
        traded = np.nan_to_num(np.append(0, np.abs(weights[1:] - arriving).sum(axis=1))[:-1])
        idle = np.zeros(weights.shape[1])
        return Holdings(weights[:-1], returns, wealth, traded, None, returns, weights[-1], idle)
