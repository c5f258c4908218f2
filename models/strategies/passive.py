"""The weights of strategies that optimise nothing."""

from typing import TYPE_CHECKING

import numpy as np

from tailcast.models.market.prices import Market
from tailcast.models.numerics.arrays import Flags, Floats, Indices

if TYPE_CHECKING:
    from tailcast.models.strategies.strategy import Strategy


def passive_targets(
    strategy: "Strategy",
    market: Market,
    listed: Flags,
    closes: Indices,
    dated: Floats | None = None,
) -> Floats:
    """For windows with the `listed` assets; `dated` are a file's weights on each.

    Named weights and shares stay in force while an asset is suspended. Shares are first
    bought at one of `closes` that has a price, and are valued at each.
    """
    prices, members = market.last_prices[closes], listed & strategy.allows(market.assets)
    if strategy.shares is not None:
        wanted = listed & (strategy.share_counts(market.assets) != 0)
        members = _bought(wanted, market, closes)
    if strategy.objective != "equal-weight":
        members = np.logical_or.accumulate(members) & ~np.isnan(prices)
    if dated is not None:
        return np.where(members, np.nan_to_num(dated), 0.0)
    targets, assets = np.zeros(listed.shape), np.array(market.assets, dtype=object)
    for target, own, row in zip(targets, members, prices, strict=True):
        if own.any():
            target[own] = strategy.passive_weights(assets[own].tolist(), row[own])
    return targets


def _bought(wanted: Flags, market: Market, closes: Indices) -> Flags:
    """The shares owned after each of `closes`. A purchase dilutes the rest, so it waits for them.

    It does not wait for an asset that has left the models, which might be for ever.
    """
    owned, paused = np.zeros_like(wanted), market.closed & ~np.isnan(market.prices)
    for index, close in enumerate(closes):
        owned[index] = owned[max(index - 1, 0)]
        if not (owned[index] & paused[close]).any():
            owned[index] |= wanted[index] & market.quoted[close]
    return owned
