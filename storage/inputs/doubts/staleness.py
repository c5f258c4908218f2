"""Telling a price or rate that has stopped from one whose market is shut for a holiday."""

import datetime
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from tailcast.models.doubts import OLD_PRICES, Doubt
from tailcast.models.market.calendars import LONGEST_HOLIDAY
from tailcast.models.study.data import Data
from tailcast.models.study.questions import Stress
from tailcast.storage.inputs.findings import printable
from tailcast.storage.inputs.prices.calendar.gaps import last_of_each_row
from tailcast.storage.inputs.prices.calendar.periods import spacing

_UNFINISHED_PERIOD = {"daily": 0, "weekly": 5, "monthly": 23, "quarterly": 66, "yearly": 262}
"""Weekdays by which the last row may lag, because the period after it is not over."""
_LOOK_BACK = 500
"""Rows from which a series' habits are learnt."""
_FEWEST_HOLIDAYS = 2
_UNLIKELY = 1e-6
"""The chance below which a run of equal prices is no coincidence, even among a thousand assets."""


class Silence(NamedTuple):
    """A series has had no news for `rows` rows, since `date`. It is `frozen` if it repeats."""

    date: str
    rows: int
    frozen: bool

    def words(self, noun: str) -> str:
        """Like "no price since 2024-05-02, for 4 rows"."""
        what = f"the same {noun}" if self.frozen else f"no {noun}"
        return f"{what} since {self.date}, for {self.rows:,} row{'s' * (self.rows != 1)}"


def silence(quotes: pd.Series) -> Silence | None:
    """How a series has gone quiet by its last row, or None if it has not or is yet to begin.

    `quotes` are NaN on the rows without one. Up to three such rows are a holiday, but only for a
    series that has had days off before. A run of equal quotes is judged by how often it has
    repeated itself before.
    """
    values = quotes.to_numpy()
    quoted = np.flatnonzero(~np.isnan(values))
    if not quoted.size:
        return None
    recent = quoted[-_LOOK_BACK:]
    if missing := len(values) - 1 - int(quoted[-1]):
        steps = np.diff(recent)
        holidays = np.count_nonzero((steps > 1) & (steps <= LONGEST_HOLIDAY + 1))
        if missing > LONGEST_HOLIDAY or holidays < _FEWEST_HOLIDAYS:
            return Silence(f"{quotes.index[quoted[-1]]:%Y-%m-%d}", missing, frozen=False)
    changes = np.flatnonzero(np.diff(values[recent])) + 1
    if not changes.size or not (repeats := len(recent) - 1 - int(changes[-1])):
        return None
    earlier_runs = np.diff(changes, prepend=0) - 1
    chance = (earlier_runs.sum() + 1) / (changes[-1] + 2)
    if repeats <= earlier_runs.max() or (
        chance**repeats > _UNLIKELY and repeats <= LONGEST_HOLIDAY
    ):
        return None
    return Silence(f"{quotes.index[recent[changes[-1]]]:%Y-%m-%d}", repeats, frozen=True)


def stale_prices(quotes: pd.DataFrame, data: Data) -> Iterator[Doubt]:
    """A doubt for each asset that has gone quiet by the last row of `quotes`.

    Under `missing: drop` one such asset holds back the last close of all.
    """
    for asset, series in quotes.items():
        if (quiet := silence(series)) is None:
            continue
        remedy = "Supply its latest prices."
        stops_all = data.missing == "drop" and not quiet.frozen
        if stops_all:
            remedy += " Until then `data.missing: drop` leaves those rows out for every asset."
        elif not quiet.frozen:
            remedy += " If it has been delisted, close the position or set data.delist_after."
        cause = printable(f"{asset} has had {quiet.words('price')}.")
        yield Doubt("stale-price", cause, remedy, () if stops_all else (asset,))


def stress_gaps(
    stresses: Mapping[str, Stress], quotes: pd.DataFrame, closes: pd.DatetimeIndex
) -> Iterator[Doubt]:
    """A doubt for each end of a historical stress at which the study or an asset has no price."""
    for name, stress in stresses.items():
        for end in map(pd.Timestamp, filter(None, (stress.start, stress.end))):
            if not closes[0] <= end <= closes[-1]:  # refused later
                continue
            close, subject = closes.asof(end), f"The stress {name!r} falls in a gap"
            remedy = f"Supply the prices of {end:%Y-%m-%d}, or change the dates of stress.{name}."
            if weekdays_after(close.date(), end.date()) > LONGEST_HOLIDAY:
                cause = f"{subject}: the last close by {end:%Y-%m-%d} is of {close:%Y-%m-%d}."
                yield Doubt("stress-gap", cause, remedy, stress=name)
            for asset, series in last_of_each_row(quotes, closes[closes <= close]).items():
                if quiet := silence(series):
                    cause = f"{subject}: on {close:%Y-%m-%d} {asset} had {quiet.words('price')}."
                    yield Doubt("stress-gap", printable(cause), remedy, (asset,), stress=name)


def old_prices(
    closes: pd.DatetimeIndex, data: Data, allowed: int, today: datetime.date
) -> Doubt | None:
    """A doubt if the prices stop over `allowed` weekdays before `today`, and were not meant to."""
    last = closes[-1].date()
    missing = weekdays_after(last, today)
    if (data.end and data.end < today) or missing <= allowed + _UNFINISHED_PERIOD[spacing(closes)]:
        return None
    return Doubt(
        OLD_PRICES,
        f"The last price is of {last}, {missing:,} weekdays ago.",
        f"Supply newer prices, or set data.end to {last} if these are meant.",
    )


def weekdays_after(first: datetime.date, last: datetime.date) -> int:
    """Count the weekdays after `first`, up to and including `last`."""
    day = datetime.timedelta(days=1)
    return int(np.busday_count(first + day, last + day))
