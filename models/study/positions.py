"""What a study's VaR and ES are forecast for: strategies and single assets, day by day."""

import numpy as np

from tailcast.models.evaluation.schedule import Position
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.costs import Costs
from tailcast.models.strategies.passive import FixedShares
from tailcast.models.study.portfolios import Portfolios


def positions(portfolios: Portfolios, length: int) -> list[Position]:
    """One for each of the timeline's cases."""
    timeline, study, market = portfolios.timeline, portfolios.study, portfolios.market
    held = {name: portfolios.holdings(name, length, Costs()) for name in study.portfolios}
    modelled, covered = timeline.modelled(length), timeline.covered(length)
    suspensions = timeline.suspensions(length)
    seen = {name: book.weights(covered) for name, book in portfolios.books.items()}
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
        proxied = None if case.single_asset else seen.get(case.holder)
        found.append(
            Position(case, weights, columns, market, anchor, covered, suspensions, proxied)
        )
    return found


def position_value(portfolios: Portfolios, position: Position) -> Floats | None:
    """The money behind a book at each close, or behind fixed shares with any idle proceeds."""
    market, case = position.market, position.case
    if case.single_asset:
        return None
    if book := portfolios.books.get(case.holder):
        return book.size if book.in_money else None
    if not isinstance(strategy := portfolios.study.strategies[case.holder], FixedShares):
        return None
    values = np.nan_to_num(market.last_prices * strategy.share_counts(market.assets))
    sizes = np.abs(position.weights).sum(axis=1)
    invested = (np.abs(values) * (position.weights != 0)).sum(axis=1)
    return np.asarray(invested / np.where(sizes > 0, sizes, np.nan))
