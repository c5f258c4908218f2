"""Restoring the rows that have dropped off the start of a file of the last N days."""

import numpy as np
import pandas as pd

_LINKING_ROWS = 5


def with_history(prices: pd.DataFrame, earlier: pd.DataFrame, indexed: bool) -> pd.DataFrame:
    """`prices` behind the rows of `earlier` that precede them, if both are of the same series.

    Where a dividend or a split has rescaled an asset, its earlier rows follow. An index that was
    compounded from returns starts anew in every file, so if `indexed` the earlier level stands.
    """
    assets = prices.columns.intersection(earlier.columns)
    lost = earlier.loc[earlier.index < prices.index[0], assets]
    old, new = earlier[assets].align(prices[assets], join="inner")
    ratios = new / old
    if lost.empty or not _alike(old, ratios):
        return prices
    scale = ratios.where(ratios.notna().cumsum() <= _LINKING_ROWS).median().fillna(1)
    if not indexed:
        return pd.concat([lost * scale, prices])[prices.columns]
    linked = prices / scale.reindex(prices.columns, fill_value=1)
    # Rounding must not pass for a revision, which would refit every window.
    linked.update(old.where(np.abs(ratios / scale - 1) < 1e-10))
    return pd.concat([lost, linked])[prices.columns]


def _alike(old: pd.DataFrame, ratios: pd.DataFrame) -> bool:
    """Whether the returns that both have agree, apart from rounding and a few revisions."""
    moves, misses = (table.apply(np.log).diff().abs().stack() for table in (old, ratios))
    return bool(misses.median() <= 0.1 * moves.median() or (ratios == 1).iloc[-1:].any(axis=None))
