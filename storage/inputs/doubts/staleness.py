"""Telling a price or rate that has stopped from one whose market is shut for a holiday."""

import datetime
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from tailcast.models.doubts import FROZEN, OLD_PRICES, Doubt
from tailcast.models.market.calendars import LONGEST_HOLIDAY
from tailcast.models.study.data import Data
from tailcast.models.study.questions import Stress
from tailcast.storage.inputs.findings import printable
from tailcast.storage.inputs.prices.calendar.gaps import last_of_each_row
from tailcast.storage.inputs.prices.calendar.joining import spacings
from tailcast.storage.inputs.prices.calendar.periods import spacing

Converted: TypeAlias = Mapping[str, tuple[str, ...]]
"""By currency, the assets that its exchange rate converts."""

_UNFINISHED_PERIOD = {"daily": 0, "weekly": 5, "monthly": 23, "quarterly": 66, "yearly": 262}
"""Weekdays by which the last row may lag, because the period after it is not over."""
_LOOK_BACK = 500
"""Rows from which a series' habits are learnt."""
_FEWEST_HOLIDAYS, _SHORTEST_FREEZE = 2, 10
_UNLIKELY = 1e-6
"""The chance below which a run of equal prices is no coincidence, even among a thousand assets."""


class Silence(NamedTuple):
    """A series has had no news for `rows` rows, since `date`. It is `frozen` if it repeats."""

    date: str
    rows: int
    frozen: bool

    def words(self, noun: str) -> str:
        """Describe the silence, like "no price since 2024-05-02, for 4 rows"."""
        what = f"the same {noun}" if self.frozen else f"no {noun}"
        return f"{what} since {self.date}, for {self.rows:,} row{'s' * (self.rows != 1)}"


def silences(quotes: pd.DataFrame, closes: pd.DatetimeIndex) -> dict[str, Silence]:
    """Find the series that have gone quiet by the last of `closes`.

    `quotes` are NaN on the rows without one. A daily series is judged by its days even if the
    closes are weeks or months, and any other by the closes.
    """
    quotes = quotes.loc[: closes[-1]]
    tables = [quotes]
    if not closes[-_LOOK_BACK:].equals(quotes.index[-len(closes[-_LOOK_BACK:]) :]):
        is_daily = (spacings(quotes) == 0).to_numpy()
        tables = [quotes.loc[:, is_daily], last_of_each_row(quotes.loc[:, ~is_daily], closes)]
    found = {}
    for table in tables:
        values, dates = table.to_numpy(), table.index
        for column, name in enumerate(table.columns):
            if quiet := _stopped(values, column, dates) or _repeating(values[:, column], dates):
                found[name] = quiet
    return found


def _stopped(values: np.ndarray, column: int, dates: pd.DatetimeIndex) -> Silence | None:
    """Detect a series whose quotes have stopped for more than a holiday.

    A holiday is no longer than three rows, nor than the series' earlier ones, of which it has had
    two. And no series with just the same days off has a quote in it.
    """
    quoted = np.flatnonzero(~np.isnan(values[:, column]))
    if not quoted.size or not (missing := len(values) - 1 - int(quoted[-1])):
        return None
    recent = quoted[-_LOOK_BACK:]
    breaks = np.diff(recent) - 1
    holidays = breaks[(breaks > 0) & (breaks <= LONGEST_HOLIDAY)]
    if holidays.size >= _FEWEST_HOLIDAYS and missing <= holidays.max():
        absent = np.isnan(values[recent[0] : recent[-1]])
        same_market = (absent == absent[:, [column]]).all(axis=0)
        if np.isnan(values[-1, same_market]).all():
            return None
    return Silence(f"{dates[quoted[-1]]:%Y-%m-%d}", missing, frozen=False)


def _repeating(values: np.ndarray, dates: pd.DatetimeIndex) -> Silence | None:
    """Detect a series that has repeated its last quote more often than its history explains."""
    if values.size > 1 and abs(values[-1] - values[-2]) > 0:  # as for nearly every series
        return None
    recent = np.flatnonzero(~np.isnan(values))[-_LOOK_BACK:]
    changes = np.flatnonzero(np.diff(values[recent])) + 1
    if not changes.size or not (repeats := len(recent) - 1 - int(changes[-1])):
        return None
    earlier_runs = np.diff(changes, prepend=0) - 1
    chance = (earlier_runs.sum() + 1) / (changes[-1] + 2)
    is_plausible = repeats <= LONGEST_HOLIDAY and chance**repeats > _UNLIKELY
    if repeats <= earlier_runs.max() or is_plausible:
        return None
    return Silence(f"{dates[recent[changes[-1]]]:%Y-%m-%d}", repeats, frozen=True)


def stale_prices(quotes: pd.DataFrame, closes: pd.DatetimeIndex, data: Data) -> Iterator[Doubt]:
    """Yield a doubt for each asset that has gone quiet by the last of `closes`.

    Under `missing: drop` one such asset holds back the last close of all.
    """
    for asset, quiet in silences(quotes, closes).items():
        remedy = "Supply its latest prices."
        stops_all = data.missing == "drop" and not quiet.frozen
        if stops_all:
            remedy += " Until then `data.missing: drop` leaves those rows out for every asset."
        elif not quiet.frozen:
            remedy += (
                " If it has been delisted, give its payout in data.actions or take it out of the "
                "book, or for a strategy shorten data.delist_after."
            )
        cause = printable(f"{asset} has had {quiet.words('price')}.")
        yield Doubt("stale-price", cause, remedy, () if stops_all else (asset,))


def frozen_stretches(
    quotes: pd.DataFrame, converted: Converted | None = None, noun: str = ""
) -> Iterator[Doubt]:
    """Yield a doubt for each long stretch of equal quotes that has ended, dated by its end.

    A model would take it for calm. For exchange rates, `converted` has the assets of each.
    """
    table = quotes.to_numpy(float)
    for column in np.flatnonzero(_may_be_frozen(table)):
        name, values = quotes.columns[column], table[:, column]
        quoted = np.flatnonzero(~np.isnan(values))
        repeats = np.diff(values[quoted]) == 0
        stretches = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2)
        is_long = np.diff(stretches)[:, 0] >= _SHORTEST_FREEZE
        for first, last in stretches[is_long & (stretches[:, 1] < repeats.size)].tolist():
            around = np.append(repeats[:first][-_LOOK_BACK:], repeats[last:][:_LOOK_BACK])
            if around[:_LOOK_BACK].mean() ** (last - first) > _UNLIKELY**2:
                continue
            since, until, resumed = (
                f"{quotes.index[quoted[row]]:%Y-%m-%d}" for row in (first, last, last + 1)
            )
            noun = noun or ("exchange rate" if converted else "price")
            yield Doubt(
                FROZEN,
                printable(f"{name} had the same {noun} from {since} to {until}."),
                f"Supply the real {noun}s."
                + " If it did not trade, empty those cells." * (not converted),
                converted[name] if converted else (name,),
                date=resumed,
            )


def _may_be_frozen(table: np.ndarray) -> np.ndarray:
    """Mark the columns with a quote that is followed by a long stretch of the same, or of gaps."""
    is_missing = np.isnan(table)
    no_change = (table[1:] == table[:-1]) | is_missing[1:] | is_missing[:-1]
    begins = ~is_missing[: max(len(table) - _SHORTEST_FREEZE, 0)]
    for row in range(_SHORTEST_FREEZE):
        begins &= no_change[row : row + len(begins)]
    return np.asarray(begins.any(axis=0))


def stress_gaps(
    stresses: Mapping[str, Stress],
    quotes: pd.DataFrame,
    closes: pd.DatetimeIndex,
    converted: Converted | None = None,
) -> Iterator[Doubt]:
    """Yield a doubt for each end of a historical stress where the study or a series has no quote.

    For exchange rates, `converted` has the assets of each.
    """
    noun = "exchange rate" if converted else "price"
    for name, stress in stresses.items():
        for end in map(pd.Timestamp, filter(None, (stress.start, stress.end))):
            if not closes[0] <= end <= closes[-1]:  # refused later
                continue
            close, subject = closes.asof(end), f"The stress {name!r} falls in a gap"
            remedy = f"Supply the {noun}s of {end:%Y-%m-%d}, or change the dates of stress.{name}."
            if not converted and weekdays_after(close.date(), end.date()) > LONGEST_HOLIDAY:
                cause = f"{subject}: the last close by {end:%Y-%m-%d} is of {close:%Y-%m-%d}."
                yield Doubt("stress-gap", cause, remedy, stress=name)
            for series, quiet in silences(quotes, closes[closes <= close]).items():
                cause = f"{subject}: on {close:%Y-%m-%d} {series} had {quiet.words(noun)}."
                assets = converted[series] if converted else (series,)
                yield Doubt("stress-gap", printable(cause), remedy, assets, stress=name)


def old_prices(
    closes: pd.DatetimeIndex, data: Data, allowed: int, today: datetime.date
) -> Doubt | None:
    """Return a doubt if the prices stop over `allowed` weekdays before `today`.

    An earlier `data.end` takes the place of today.
    """
    last, due = closes[-1].date(), min(data.end or today, today)
    missing = weekdays_after(last, due)
    if missing <= allowed + _UNFINISHED_PERIOD[spacing(closes)]:
        return None
    when = "ago" if due == today else "before data.end"
    return Doubt(
        OLD_PRICES,
        f"The last price is of {last}, {missing:,} weekdays {when}.",
        f"Supply newer prices, or set data.end to {last} if these are meant.",
    )


def weekdays_after(first: datetime.date, last: datetime.date) -> int:
    """Count the weekdays after `first`, up to and including `last`."""
    day = datetime.timedelta(days=1)
    return int(np.busday_count(first + day, last + day))
