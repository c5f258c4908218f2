"""From a price table to the gapless panel that a study runs on."""

import numpy as np
import pandas as pd

from tailcast.models.data import Data
from tailcast.models.errors import InputError, unknown
from tailcast.models.events import Event
from tailcast.models.returns import Returns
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
    chosen = table[list(data.assets or table.columns)]
    days = table.index.date
    inside = (days >= (data.start or days[0])) & (days <= (data.end or days[-1]))
    if inside.sum() < 2:
        raise InputError(
            f"fewer than two dates are left between data.start and data.end; the prices run "
            f"from {days[0]} to {days[-1]}"
        )
    if data.missing == "ffill":
        # A date that only unused columns have belongs to their calendar, and not to the study's.
        dropped = chosen.isna().all(axis=1) & table.notna().any(axis=1)
    else:
        dropped = chosen.isna().any(axis=1)
    # Filling before cutting lets a holiday on the first day take the close before it.
    prices, events = _at_frequency(chosen.ffill()[inside & ~dropped], data)
    _check(prices, chosen[inside])
    for kind, detail, rows in (
        ("filled-gap", "no price; carried the last one forward", chosen.loc[prices.index]),
        ("dropped-date", "no price; dropped this date for every asset", chosen[inside & dropped]),
    ):
        events += [
            _event(kind, detail, rows.index[row], rows.columns[column])
            for row, column in np.argwhere(rows.isna().to_numpy())
        ]
    return prices, events + _long_gaps(prices.index)


def _at_frequency(prices: pd.DataFrame, data: Data) -> tuple[pd.DataFrame, list[Event]]:
    """The last row of each week or month."""
    if data.frequency == "daily":
        return prices, []
    prices = prices[~prices.index.to_period(_PERIODS[data.frequency]).duplicated(keep="last")]
    spans = _spans(prices.index)
    if spans.size and spans[-1] < 0.75 * np.median(spans):
        detail = f"the last period covers only {spans[-1]} days; left it out"
        return prices.iloc[:-1], [_event("partial-period", detail, prices.index[-1])]
    return prices, []


def _long_gaps(dates: pd.DatetimeIndex) -> list[Event]:
    spans = _spans(dates)
    usual = np.median(spans) if spans.size else 0
    return [
        _event(
            "long-gap", f"this return spans {spans[i]} days; counted it as one period", dates[i + 1]
        )
        for i in np.flatnonzero(spans > max(14, 2.5 * usual))
    ]


def _spans(dates: pd.DatetimeIndex) -> np.ndarray:
    """Calendar days between neighbouring rows."""
    return np.asarray(np.diff(dates.to_numpy().astype("datetime64[D]")), dtype=int)


def _event(kind: str, detail: str, date: pd.Timestamp, asset: str = "") -> Event:
    return Event(kind, detail, asset, source="data", date=f"{date:%Y-%m-%d}")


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
