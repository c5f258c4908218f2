"""What a study's VaR and ES are forecast for: strategies and single assets, day by day."""

import numpy as np

from tailcast.models.evaluation.schedule import Position
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.costs import Costs
from tailcast.models.portfolio.strategy import Strategy
from tailcast.models.study.portfolios import Portfolios


def positions(portfolios: Portfolios, length: int) -> list[Position]:
    """One for each of the timeline's cases."""
    timeline, study, market = portfolios.timeline, portfolios.study, portfolios.market
    held = {name: portfolios.holdings(name, length, Costs()) for name in study.portfolios}
    modelled = np.zeros(market.prices.shape, dtype=bool)
    windows = np.arange(len(modelled) - length) // study.rebalance
    priced = ~np.isnan(market.prices + market.last_prices)
    modelled[length:] = timeline.listed(length)[windows] & priced[length:]
    found = []
    for case in timeline.cases:
        if case.single_asset:
            column = market.assets.index(case.holder)
            columns = slice(column, column + 1)
            weights = np.where(modelled[:, columns], 1.0, np.nan)
        else:
            own, columns = held[case.holder], slice(None)
            weights = np.vstack([own.weights, own.next_weights])
        anchor = timeline.anchor(case, length)
        found.append(Position(case, weights, columns, market, anchor, modelled))
    return found


def position_value(strategy: Strategy, position: Position) -> Floats:
    """The money behind fixed shares at each close, with any proceeds that lie idle."""
    market = position.market
    values = np.nan_to_num(market.last_prices * strategy.share_counts(market.assets))
    sizes = np.abs(position.weights).sum(axis=1)
    invested = (np.abs(values) * (position.weights != 0)).sum(axis=1)
    return np.asarray(invested / np.where(sizes > 0, sizes, np.nan))
