"""From the prices as read to the panel that a study runs on."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from tailcast.models.data import Data
from tailcast.models.errors import InputError, PriceWarning, unknown
from tailcast.models.events import Event
from tailcast.models.returns import Returns
from tailcast.storage.price_files import Reading, read
from tailcast.storage.prices.calendars import (
    cell_events,
    data_event,
    fill_gaps,
    gap_events,
    trimmed,
)
from tailcast.storage.prices.findings import Finding, spans, summarise
from tailcast.storage.prices.suspects import find_suspects

_PERIODS = {"weekly": "W", "monthly": "M"}
_WARNINGS_OF_A_KIND = 3


def load_panel(data: Data) -> tuple[pd.DataFrame, list[Event]]:
    """The study's prices and the events of their gaps. Warns of whatever looks wrong.

    A price is positive, or NaN where the asset cannot be traded: before it lists, and once a gap
    has outlasted `data.fill_limit`.
    """
    reading = read(data)
    try:
        given, findings = _select(reading, data)
        prices, events = _on_calendar(reading.prices, given, data)
        _check_positive(prices)
        _check_moving(prices)
    except InputError as error:
        raise InputError(f"{reading.origin}: {error}") from None
    for line in summarise(findings + find_suspects(given), _WARNINGS_OF_A_KIND):
        warnings.warn(line, PriceWarning, stacklevel=2)
    empty = [
        data_event("no-prices", finding.detail, given.index[0], finding.subject)
        for finding in findings
        if finding.kind == "empty"
    ]
    return prices, empty + events


def inspect_prices(data: Data) -> Reading:
    """The chosen assets and dates with their gaps left open, and all that `load_panel` warns of."""
    reading = read(data)
    try:
        given, findings = _select(reading, data)
        _check_positive(given)
    except InputError as error:
        raise InputError(f"{reading.origin}: {error}") from None
    # Dates that only other assets have would read back as holidays, and be filled.
    given = given[~_foreign(reading.prices, given.columns).loc[given.index]]
    return replace(reading, prices=given, findings=findings + find_suspects(given))


def to_returns(prices: pd.DataFrame) -> Returns:
    """Simple returns, NaN where either price is."""
    values = np.ascontiguousarray(prices.to_numpy())
    dates = prices.index.to_numpy().astype("datetime64[D]")
    return Returns(tuple(prices.columns), dates[1:], values[1:] / values[:-1] - 1)


def _select(reading: Reading, data: Data) -> tuple[pd.DataFrame, list[Finding]]:
    """The chosen assets between the chosen dates, less the assets that have no price there."""
    table = reading.prices
    for asset in data.assets or ():
        if asset not in table.columns:
            raise InputError(f"data.assets: {unknown('asset', asset, table.columns)}")
    chosen = table[list(data.assets)] if data.assets else table
    days = table.index.date
    inside = (days >= (data.start or days[0])) & (days <= (data.end or days[-1]))
    if data.values != "prices":
        # The return on data.start needs the price before it.
        inside[:-1] |= inside[1:]
    if inside.sum() < 2:
        raise InputError(
            f"fewer than two dates are left between data.start and data.end; the prices run "
            f"from {days[0]} to {days[-1]}"
        )
    given = chosen if inside.all() else chosen[inside]
    empty = given.columns[given.isna().all()]
    if len(empty) == given.shape[1] or (data.assets and len(empty)):
        raise InputError(f"{empty[0]} has no prices; leave it out with data.assets")
    left_out = [Finding("empty", "has no price on any date; left it out", name) for name in empty]
    return given.drop(columns=empty), reading.findings + left_out


def _foreign(table: pd.DataFrame, assets: pd.Index) -> pd.Series:
    """A date that only unused columns have belongs to their calendar, and not to the study's."""
    return table[assets].isna().all(axis=1) & table.notna().any(axis=1)


def _on_calendar(
    table: pd.DataFrame, given: pd.DataFrame, data: Data
) -> tuple[pd.DataFrame, list[Event]]:
    chosen = table[given.columns]
    dropped = (
        _foreign(table, given.columns) if data.missing == "ffill" else chosen.isna().any(axis=1)
    )
    # Filling before cutting lets a holiday on the first day take the close before it.
    filled = fill_gaps(trimmed(chosen[~dropped]), data.fill_limit)
    inside = trimmed(filled.loc[given.index[0] : given.index[-1]])
    if len(inside) < 2:
        raise InputError(
            f"fewer than two dates have prices{' for every asset' * (data.missing == 'drop')}; "
            "set data.assets or data.missing"
        )
    prices, events = _at_frequency(inside, data)
    events += gap_events(prices, chosen, data.fill_limit)
    lost = given[dropped.loc[given.index]]
    detail = "no price; dropped this date for every asset"
    events += cell_events("dropped-date", detail, lost, lost.isna().to_numpy())
    return prices, events + _long_gaps(prices.index)


def _at_frequency(prices: pd.DataFrame, data: Data) -> tuple[pd.DataFrame, list[Event]]:
    """The last row of each week or month."""
    if data.frequency == "daily":
        return prices, []
    prices = prices[~prices.index.to_period(_PERIODS[data.frequency]).duplicated(keep="last")]
    days = spans(prices.index)
    if days.size and days[-1] < 0.75 * np.median(days):
        detail = f"the last period covers only {days[-1]} days; left it out"
        return prices.iloc[:-1], [data_event("partial-period", detail, prices.index[-1])]
    return prices, []


def _long_gaps(dates: pd.DatetimeIndex) -> list[Event]:
    days = spans(dates)
    usual = np.median(days) if days.size else 0
    return [
        data_event(
            "long-gap", f"this return spans {days[i]} days; counted it as one period", dates[i + 1]
        )
        for i in np.flatnonzero(days > max(14, 2.5 * usual))
    ]


def _check_positive(prices: pd.DataFrame) -> None:
    values = prices.to_numpy()
    bad = (values <= 0) | np.isinf(values)
    for column in np.flatnonzero(bad.any(axis=0))[:1]:
        row, series = bad[:, column].argmax(), values[:, column]
        advice = "empty the cell if the price is missing, or list it in data.missing_values"
        if (series < 0).sum() >= 0.1 * np.isfinite(series).sum():
            advice = "these look like returns: set data.values to simple-returns or log-returns"
        raise InputError(
            f"{prices.columns[column]} is {series[row]:g} on {prices.index[row]:%Y-%m-%d}, but "
            f"prices must be positive and finite; {advice}"
        )


def _check_moving(prices: pd.DataFrame) -> None:
    """An asset that is there for part of the time may just not have moved yet, and only warns."""
    values = prices.to_numpy()
    for column in np.flatnonzero((values == values[0]).all(axis=0) & (len(values) > 1)):
        raise InputError(
            f"{prices.columns[column]} is constant at {values[0, column]:g}, so it has no returns "
            "to model; leave it out with data.assets"
        )
