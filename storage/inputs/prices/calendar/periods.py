"""Weeks and months: how far apart rows are, and when a period is over."""

import numpy as np
import pandas as pd

from tailcast.storage.inputs.findings import spans
from tailcast.storage.inputs.prices.calendar.exchanges import TradingDays

_STEPS = {
    "daily": ("day", 0, 4, 4),
    "weekly": ("week", 5, 9, 20),
    "monthly": ("month", 26, 35, 60),
    "quarterly": ("quarter", 85, 97, 200),
    "yearly": ("year", 355, 375, np.inf),
}
"""Each frequency's period, its fewest and most days, and the longest step classed with it."""
SPACINGS = tuple(_STEPS)
FEWEST_DATES = 4
"""The fewest dates from which a frequency can be told apart from a gap."""
_DAY = pd.Timedelta(days=1)


def named_step(days: float) -> str:
    return next(name for name, (*_, longest) in _STEPS.items() if days <= longest)


def step_words(days: float) -> tuple[str, str]:
    """Return the noun and the adjective for rows so many days apart.

    A fortnight is not called a week.
    """
    noun, fewest, most, _ = _STEPS[name := named_step(days)]
    return (noun, name) if fewest <= days <= most else ("period", f"{days:.0f}-day")


def spacing(dates: pd.DatetimeIndex) -> str:
    """Name the frequency of `dates` by their median step; "daily" if they are too few to tell."""
    steps = np.sort(spans(dates))
    return named_step(steps[(steps.size - 1) // 2]) if dates.size >= FEWEST_DATES else "daily"


def periods_of(dates: pd.DatetimeIndex, period: str) -> pd.PeriodIndex:
    return dates.to_period(period[0].upper())


def period_ends(dates: pd.DatetimeIndex, period: str) -> pd.DatetimeIndex:
    """Return the last of `dates` in each period."""
    return dates[~periods_of(dates, period).duplicated(keep="last")]


def is_over(dates: pd.DatetimeIndex, period: str, exchange: str | None = None) -> bool:
    """Whether the last of `dates` ends its period, as far as one can know on that evening."""
    last, row_spacing = dates[-1], spacing(dates)
    rest = pd.date_range(last, periods_of(dates[-1:], period)[0].end_time)[1:]
    if row_spacing == "daily":
        return TradingDays(dates, exchange).is_last(
            len(dates) - 1, (last + len(rest) * _DAY).date()
        )
    if row_spacing == "weekly" and period != row_spacing:
        return len(rest) < 7
    ends = period_ends(dates, period)
    days, after = (
        x.to_numpy().astype("datetime64[D]") + 1 for x in (ends, periods_of(ends, period).end_time)
    )
    left = np.busday_count(days, after)
    if np.median(left) == 0:
        return bool(left[-1] == 0)
    # Rows dated at their period's start, or in the middle of it.
    steps = spans(ends)
    return not steps.size or bool(steps[-1] >= 0.75 * np.median(steps))


def evenings_ending(
    dates: pd.DatetimeIndex, period: str, exchange: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the first row on which each period is known to be over, and which of those are late.

    A period whose end nobody foresaw is known to be over on the first row of the next.
    """
    row_spacing, periods = spacing(dates), periods_of(dates, period)
    left = (periods.end_time.normalize() - dates).days.to_numpy()
    if row_spacing == "daily":
        days, ends = TradingDays(dates, exchange), periods.end_time.date
        over = np.array([left[row] < 12 and days.is_last(row, end) for row, end in enumerate(ends)])
    elif row_spacing == "weekly" and period != row_spacing:
        over = left < 7
    else:
        over = np.asarray(periods_of(dates, row_spacing).end_time == periods.end_time)
    seen = pd.Series(over).groupby(periods.asi8).cumsum().to_numpy()
    late = np.append(False, (periods[1:] != periods[:-1]) & (seen[:-1] == 0))
    return over & (seen == 1) | late, late
