"""From a price table to the gapless panel that a study runs on."""

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError, unknown
from tailcast.models.events import Event
from tailcast.models.returns import Returns
from tailcast.models.study import Data
from tailcast.storage.price_files import read_prices

_PERIODS = {"weekly": "W", "monthly": "M"}


def load_panel(data: Data) -> tuple[pd.DataFrame, list[Event]]:
    """The study's prices, all positive and present, with an event for each gap."""
    if data.prices is None:
        raise InputError("data.prices: this key is required; give the path of a price file")
    origin = ", ".join(data.prices) if isinstance(data.prices, tuple) else "the price DataFrame"
    table = read_prices(data.prices)
    try:
        return _clean(table, data)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def to_returns(prices: pd.DataFrame) -> Returns:
    values = np.ascontiguousarray(prices.to_numpy())
    dates = prices.index.to_numpy().astype("datetime64[D]")
    return Returns(tuple(prices.columns), dates[1:], values[1:] / values[:-1] - 1)


def _clean(table: pd.DataFrame, data: Data) -> tuple[pd.DataFrame, list[Event]]:
    for asset in data.assets or ():
        if asset not in table.columns:
            raise InputError(f"data.assets: {unknown('asset', asset, table.columns)}")
    table = table[list(data.assets or table.columns)]
    span = slice(*(day and pd.Timestamp(day) for day in (data.start, data.end)))
    given = table.loc[span]
    if len(given) < 2:
        raise InputError(
            f"fewer than two dates are left between data.start and data.end; the prices run "
            f"from {table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}"
        )
    if data.missing == "ffill":
        # Filling before cutting lets a holiday on the first day take the close before it.
        prices = _at_frequency(table.ffill().loc[span], data)
        gaps = given.loc[prices.index].isna()
        kind, detail = "filled-gap", "no price; carried the last one forward"
    else:
        prices, gaps = _at_frequency(given.dropna(), data), given.isna()
        kind, detail = "dropped-date", "no price; dropped this date for every asset"
    _check(prices, given)
    events = [
        Event(kind, detail, gaps.columns[column], "data", date=f"{gaps.index[row]:%Y-%m-%d}")
        for row, column in np.argwhere(gaps.to_numpy())
    ]
    return prices, events


def _at_frequency(prices: pd.DataFrame, data: Data) -> pd.DataFrame:
    """The last row of each week or month."""
    if data.frequency == "daily":
        return prices
    return prices[~prices.index.to_period(_PERIODS[data.frequency]).duplicated(keep="last")]


def _check(prices: pd.DataFrame, given: pd.DataFrame) -> None:
    for asset in given.columns[given.isna().all()]:
        raise InputError(f"{asset} has no prices; leave it out with data.assets")
    for asset, series in prices.items():
        if series.isna().any():
            raise InputError(
                f"{asset} has no price before {series.first_valid_index():%Y-%m-%d}, so nothing "
                "can be carried forward; set data.start, data.assets or data.missing: drop"
            )
        if (bad := series[(series <= 0) | np.isinf(series)]).size:
            raise InputError(
                f"{asset} is {bad.iloc[0]:g} on {bad.index[0]:%Y-%m-%d}, but prices must be "
                "positive and finite; empty the cell if the price is missing"
            )
        if len(series) > 1 and series.min() == series.max():
            raise InputError(
                f"{asset} is constant at {series.iloc[0]:g}, so it has no returns to model; "
                "leave it out with data.assets"
            )
