"""Assets on different calendars: how far a gap is filled, and when an asset comes and goes."""

import numpy as np
import pandas as pd

from tailcast.models.events import Event


def data_event(kind: str, detail: str, date: pd.Timestamp, asset: str = "") -> Event:
    return Event(kind, detail, asset, source="data", date=f"{date:%Y-%m-%d}")


def fill_gaps(prices: pd.DataFrame, limit: int | None) -> pd.DataFrame:
    """The first `limit` rows of every gap, whatever follows: later rows never change earlier."""
    return prices if limit == 0 or not prices.isna().any(axis=None) else prices.ffill(limit=limit)


def trimmed(prices: pd.DataFrame) -> pd.DataFrame:
    """Without the leading and trailing rows on which no asset has a price."""
    rows = np.flatnonzero(prices.notna().any(axis=1))
    return prices.iloc[rows[0] : rows[-1] + 1] if rows.size else prices.iloc[:0]


def gap_events(panel: pd.DataFrame, given: pd.DataFrame, limit: int | None) -> list[Event]:
    """An event for each filled price, and for each asset that lists late, leaves or returns.

    The rows filled before an asset leaves are told in that one event. `given` is not filled.
    """
    dates = panel.index
    absent = given.loc[dates].isna().to_numpy()
    out = panel.isna().to_numpy()
    filled = absent & ~out
    moves = []
    for column in np.flatnonzero(out.any(axis=0)):
        asset = panel.columns[column]
        quotes = given[asset].dropna()
        for row in np.flatnonzero(np.diff(out[:, column])) + 1:
            earlier = quotes.loc[: dates[row - 1]]
            if out[row, column]:
                filled[dates.searchsorted(earlier.index[-1]) : row, column] = False
                kind, detail = (
                    "delisted",
                    (
                        f"no price since {earlier.index[-1]:%Y-%m-%d}; after {limit} filled rows "
                        f"(data.fill_limit) it leaves at its last price, {earlier.iloc[-1]:g}"
                    ),
                )
            elif earlier.empty:
                kind, detail = "listed", "first price; it joins once it has a full window"
            else:
                kind, detail = (
                    "relisted",
                    (
                        f"first price since {earlier.index[-1]:%Y-%m-%d}; it joins once it has a "
                        "full window"
                    ),
                )
            moves.append(data_event(kind, detail, dates[row], asset))
    carried = cell_events("filled-gap", "no price; carried the last one forward", panel, filled)
    return carried + sorted(moves, key=lambda event: event.date)


def cell_events(kind: str, detail: str, table: pd.DataFrame, cells: np.ndarray) -> list[Event]:
    if not cells.any():
        return []
    dates, assets = list(table.index.strftime("%Y-%m-%d")), list(table.columns)
    return [
        Event(kind, detail, assets[column], source="data", date=dates[row])
        for row, column in np.argwhere(cells).tolist()
    ]
