"""Restoring the prices that have dropped off the start of a file of the last N days."""

import numpy as np
import pandas as pd

from tailcast.storage.inputs.prices.calendar.joining import spacings

_LINKING_ROWS = 5
_WEEK = pd.Timedelta(days=7)


def with_history(prices: pd.DataFrame, earlier: pd.DataFrame, indexed: bool) -> pd.DataFrame:
    """Put each asset's `earlier` prices before its `prices`, if both are of the same series.

    Where a dividend or a split has rescaled an asset, its earlier prices follow. An index that was
    compounded from returns starts anew in every file, so if `indexed` the earlier level stands.
    An asset that the file lacks stays if all its prices are from before the file starts.
    """
    recent = earlier.loc[prices.index[0] :].notna().any()
    earlier = earlier.loc[:, earlier.columns.isin(prices.columns) | ~recent]
    assets = earlier.columns.union(prices.columns, sort=False)
    dates = earlier.index.union(prices.index).rename(prices.index.name)
    old, new = (table.reindex(index=dates, columns=assets) for table in (earlier, prices))
    seen, ratios = new.notna().cumsum(), new / old
    lost = old.where(seen == 0)
    shortened = lost.notna().any()
    if not shortened.any() or not _alike(old, ratios):
        return prices
    scale = ratios.where(ratios.notna().cumsum() <= _LINKING_ROWS).median()
    if indexed:
        scale = scale.fillna(1 / old.ffill().iloc[-1]).fillna(1)
        # Rounding must not pass for a revision, which would refit every window.
        new = (new / scale).mask(np.abs(ratios / scale - 1) < 1e-10, old)
        # The date of an index's base is a guess, and may be a holiday or in a suspension.
        new = new.mask((seen == 1) & shortened, old)
    else:
        lost *= scale.fillna(1)
    whole = new.mask(_known_holidays(new, earlier.index) & shortened).fillna(lost)
    return whole[whole.notna().any(axis=1)]


def _known_holidays(prices: pd.DataFrame, kept: pd.DatetimeIndex) -> pd.DataFrame:
    """Mark the weekdays of each daily asset's first week that were left out before.

    The kept rows have no weekends, so an asset that trades all week would pass for an open
    exchange until its first Saturday in the file.
    """
    dates = prices.index
    left_out = ~dates.isin(kept) & (dates < kept[-1]) & (dates.day_of_week < 5)
    first_week = dates.to_numpy()[:, None] < (prices.notna().idxmax() + _WEEK).to_numpy()
    cells = first_week & left_out[:, None] & (spacings(prices) == 0).to_numpy()
    return pd.DataFrame(cells, dates, prices.columns)


def _alike(old: pd.DataFrame, ratios: pd.DataFrame) -> bool:
    """Whether old and new prices have the same returns, but for rounding and a few revisions."""
    shared = ratios.notna().any(axis=1)
    old, ratios = old[shared], ratios[shared]
    moves, misses = (table.apply(np.log).diff().abs().stack() for table in (old, ratios))
    return bool(misses.median() <= 0.1 * moves.median() or (ratios == 1).iloc[-1:].any(axis=None))
