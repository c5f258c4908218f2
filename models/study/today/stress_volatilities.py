"""Keeping an underlying's volatilities together as one curve, under a stress.

Moves are as in `stress.py`, and NaN where they are not known.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from tailcast.models.market.prices import Market
from tailcast.models.numerics.arrays import Flags, Floats, Indices
from tailcast.models.pricing.volatility_moves import maturity_share

_SHORT_END_POWER = 0.25
"""Of the ratio of maturities. Chosen on the years up to 2015; docs/factors.md has the evidence."""


def with_unquoted_maturities(moves: Floats, market: Market) -> Floats:
    """Move each maturity that has no move by as many points as its neighbours.

    It moves by more if it is shorter than all of them, and by fewer if it is longer.
    """
    moves = moves.copy()
    for columns, years, levels in _curves(market):
        known = ~np.isnan(moves[columns])
        if known.any() and not known.all():
            given = moves[columns[known]]
            points = np.interp(years, years[known], given * levels[known])
            points *= maturity_share(years, years[known][-1])
            points *= np.maximum(years[known][0] / years, 1) ** _SHORT_END_POWER
            # A low maturity could not fall by as many points as a high one.
            filled = np.maximum(points / levels, min(given.min(), 0))
            moves[columns[~known]] = filled[~known]
    return moves


def without_calendar_arbitrage(moves: Floats, may_change: Flags, market: Market) -> Floats:
    """Cap each volatility that `may_change`, where its total variance reaches the next maturity's.

    The shortest move most, so in a crash they would leave the others far behind.
    """
    moves = moves.copy()
    for columns, years, levels in _curves(market):
        deviations = dict(zip(columns.tolist(), levels * np.sqrt(years), strict=True))
        for longer, shorter in pairwise(reversed(deviations)):
            if may_change[shorter]:
                # Where today's quotes cross already, a stress need not put them right.
                room = max(deviations[longer] / deviations[shorter], 1)
                moves[shorter] = min(moves[shorter], room * (1 + moves[longer]) - 1)
    return moves


def _curves(market: Market) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Yield each underlying's volatilities that are quoted today: columns, years and levels."""
    for series in market.factors.volatilities.values():
        columns = market.columns_of(series.factors)
        quoted = market.levels[-1, columns] > 0
        yield columns[quoted], np.array(series.years)[quoted], market.levels[-1, columns[quoted]]
