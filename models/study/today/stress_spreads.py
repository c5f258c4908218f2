"""Keeping credit spreads from falling below zero, under a stress.

Moves are as in `stress.py`, and NaN where they are not known.
"""

import numpy as np

from tailcast.models.market.prices import Market
from tailcast.models.numerics.arrays import Flags, Floats


def without_negative_spreads(moves: Floats, may_change: Flags, market: Market) -> Floats:
    """Stop each spread that `may_change` at zero, unless it has been negative before.

    A spread can fall after a crisis by more than all of today's level.
    """
    moves = moves.copy()
    for name in market.factors.spreads.values():
        (column,) = market.columns_of([name])
        levels = market.levels[:, column]
        if may_change[column] and not np.any(levels < 0):
            to_zero = market.factors.get(name).move(levels[-1], -levels[-1])
            moves[column] = max(moves[column], to_zero)
    return moves
