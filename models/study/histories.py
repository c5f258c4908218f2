"""What a study's VaR and ES are forecast for: strategies, books and single assets, day by day."""

import numpy as np

from tailcast.models.evaluation.schedule import PortfolioHistory
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.costs import Costs
from tailcast.models.strategies.passive import FixedShares
from tailcast.models.study.portfolios import Portfolios


def portfolio_histories(portfolios: Portfolios, length: int) -> list[PortfolioHistory]:
    """Return one history for each of the timeline's cases."""
    timeline, study, market = portfolios.timeline, portfolios.study, portfolios.market
    held = {name: portfolios.holdings(name, length, Costs()) for name in study.portfolios}
    modelled, covered = timeline.modelled(length), timeline.covered(length)
    suspensions = timeline.suspensions(length)
    books = {
        name: (book.mapped(covered), book.as_it_earns) for name, book in portfolios.books.items()
    }
    histories = []
    for case in timeline.cases:
        if case.single_asset:
            column = market.assets.index(case.holder)
            columns = slice(column, column + 1)
            weights = np.where(modelled[:, columns], 1.0, np.nan)
        else:
            holdings, columns = held[case.holder], slice(None)
            weights = np.vstack([holdings.weights, holdings.next_weights])
        anchor = timeline.anchor(case, length)
        mapped = (None, None) if case.single_asset else books.get(case.holder, (None, None))
        histories.append(
            PortfolioHistory(case, weights, columns, market, anchor, covered, suspensions, *mapped)
        )
    return histories


def portfolio_value(portfolios: Portfolios, history: PortfolioHistory) -> Floats | None:
    """Return the money behind a book at each close, or behind fixed shares with idle proceeds."""
    market, case = history.market, history.case
    if case.single_asset:
        return None
    if book := portfolios.books.get(case.holder):
        return book.size if book.in_money else None
    if not isinstance(strategy := portfolios.study.strategies[case.holder], FixedShares):
        return None
    values = np.nan_to_num(market.last_prices * strategy.share_counts(market.assets))
    sizes = np.abs(history.weights).sum(axis=1)
    invested = (np.abs(values) * (history.weights != 0)).sum(axis=1)
    return np.asarray(invested / np.where(sizes > 0, sizes, np.nan))
