"""Putting assets that keep different calendars on one, each judged by its own dates."""

import numpy as np
import pandas as pd

from tailcast.storage.inputs.findings import Finding
from tailcast.storage.inputs.prices.calendar.periods import (
    FEWEST_DATES,
    SPACINGS,
    periods_of,
    spacing,
)

_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6
_RECENT_PRICES = 10
_LONGEST_CLOSURE = np.timedelta64(10, "D")
"""An asset that is silent for longer has stopped, and no longer shapes the calendar."""
_LONG_WEEKEND = np.timedelta64(4, "D")


def spacings(prices: pd.DataFrame) -> pd.Series:
    """Return each asset's frequency, as an index into `SPACINGS`.

    An asset with too few prices to tell takes the finest of the others'.
    """
    known = np.ascontiguousarray(prices.notna().to_numpy().T)
    calendars = {column.tobytes(): column for column in known}
    places = {
        key: SPACINGS.index(spacing(prices.index[has_price]))
        for key, has_price in calendars.items()
    }
    asset_places = pd.Series([places[column.tobytes()] for column in known], prices.columns)
    has_enough = known.sum(axis=1) >= FEWEST_DATES
    return (
        asset_places.where(has_enough, asset_places[has_enough].min())
        if has_enough.any()
        else asset_places
    )


def trading_days(prices: pd.DataFrame) -> pd.Series:
    """Mark the rows that belong in a study's calendar. Only the first few are judged by later ones.

    Left out are those with no price, an asset's weekend, and the days on which every exchange is
    shut and only assets that trade all week have a price.
    """
    known, kept = prices.notna().to_numpy(), prices.notna().any(axis=1)
    weekday = prices.index.day_of_week.to_numpy()
    if known.all() or weekday.max() < _SATURDAY:
        return kept
    days = prices.index.to_numpy()
    weekend, exchanges, open_exchanges = np.zeros((3, len(days)), dtype=bool)
    for has_price in known.T[spacings(prices) == 0]:
        rows, seen = np.flatnonzero(has_price), np.cumsum(has_price)
        if not rows.size:
            continue
        live = (seen > 0) & (days - days[rows[seen - 1]] <= _LONGEST_CLOSURE)
        if days[rows[0]] - days[0] <= _LONG_WEEKEND:
            # A file that starts on a holiday does not make a late listing of every stock.
            live, seen = live | (seen == 0), np.maximum(seen, min(rows.size, _RECENT_PRICES))
        friday, saturday, sunday = (
            _lately(weekday[rows] == day, seen) for day in (_FRIDAY, _SATURDAY, _SUNDAY)
        )
        rests = np.select(
            [weekday == _SATURDAY, weekday == _SUNDAY, weekday == _FRIDAY],
            [~saturday, ~sunday, sunday & ~saturday & ~friday],
            default=False,
        )
        weekend |= live & rests
        exchanges |= live & ~saturday
        open_exchanges |= has_price & ~saturday
    return kept & ~weekend & (open_exchanges | ~exchanges)


def _lately(marked: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """For each row, whether any of the last few of the `seen` prices is `marked`."""
    counts = np.append(0, np.cumsum(marked))
    return np.asarray(counts[seen] > counts[np.maximum(seen - _RECENT_PRICES, 0)])


def weekend_findings(prices: pd.DataFrame) -> list[Finding]:
    lost = prices[~trading_days(prices)].dropna(how="all")
    if not len(lost):
        return []
    counts = lost.count()
    detail = (
        f"has prices on {counts.max():,} days when other assets do not trade; a study leaves those "
        "days out, and the next return spans them"
    )
    return [Finding("mixed-calendars", detail, counts.idxmax())]


def aligned(prices: pd.DataFrame, frequency: str) -> tuple[pd.DataFrame, list[Finding]]:
    """Give all assets the same date for each week or month, however their files label it.

    The most frequent assets supply the dates. A rarer price moves to the last of them in its
    period of the study, or in a daily study to the next.
    """
    places = spacings(prices)
    finest, period = places.min(), SPACINGS[max(places.min(), SPACINGS.index(frequency))]
    if not places.any() or prices.notna().all(axis=None):
        return prices, []
    base = prices.loc[:, places == finest].dropna(how="all")
    if finest and _labelled_apart(base, SPACINGS[finest]):
        base = _moved(base, base.index, SPACINGS[finest])
    dates = base.index[trading_days(base)]
    parts = [
        base,
        *(_moved(prices[[a]].dropna(), dates, period) for a in places.index[places > finest]),
    ]
    joined = pd.concat(parts, axis=1, sort=True)[prices.columns].rename_axis(prices.index.name)
    return joined, [] if period == "daily" else _relabelled(prices, joined, period)


def _labelled_apart(prices: pd.DataFrame, period: str) -> bool:
    """Whether some period's prices lie on several rows, although no asset has two of them."""
    groups = prices.notna().groupby(periods_of(prices.index, period))
    return bool(((groups.size() > 1) & (groups.sum().max(axis=1) == 1)).any())


def _moved(prices: pd.DataFrame, dates: pd.DatetimeIndex, period: str) -> pd.DataFrame:
    """Move each row to the last of `dates` in its period, or if daily to the first on or after it.

    A row that finds no such date keeps its own.
    """
    original_dates = prices.index.to_series()
    if period == "daily":
        labels = (
            dates.to_series()
            .reindex(original_dates.index, method="bfill")
            .where(original_dates >= dates[0])
        )
    else:
        last = dates.to_series().groupby(periods_of(dates, period)).max()
        labels = last.reindex(periods_of(prices.index, period)).set_axis(original_dates.index)
    return prices.groupby(labels.fillna(original_dates).to_numpy()).last()


def _relabelled(given: pd.DataFrame, joined: pd.DataFrame, period: str) -> list[Finding]:
    """Report the assets whose weekly or monthly dates may have been misread.

    A date early in a period may be that of its close, as at Yahoo, or of the price itself.
    """
    found, weekdays = [], given.dropna(how="all").index.day_of_week
    for asset in given.columns[given.notna().any()]:
        before, after = (table[asset].dropna().index for table in (given, joined))
        if (
            period == "weekly"
            and (before.day_of_week == _SUNDAY).all()
            and (weekdays != _SUNDAY).any()
        ):
            detail = (
                "took each Sunday for the end of its week; if it is the start, as at "
                "Investing.com, these prices are a week early: date them on the Friday after"
            )
            found.append(Finding("period-labels", detail, asset))
        elif before.size == after.size and np.median(moves := (after - before).days) > 3:
            row = (moves > 3).argmax()
            detail = (
                f"took each price for the close of its {period.removesuffix('ly')}, so that of "
                f"{before[row]:%Y-%m-%d} stands on {after[row]:%Y-%m-%d}; if it is that day's "
                "own price, date it in the period that it ends"
            )
            found.append(Finding("period-labels", detail, asset))
    return found
