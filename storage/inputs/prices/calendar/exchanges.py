"""Which coming days an exchange will be shut on, as far as one can know on each evening."""

import datetime
from bisect import bisect_right
from collections.abc import Iterable
from functools import cache, cached_property

import pandas as pd
from dateutil.easter import easter

from tailcast.models.errors import InputError, unknown

_USUAL = ("XNYS", "XECB", "XLON", "XETR", "XSWX", "XJPX", "XTSE", "XASX", "XHKG", "XSHG", "XNSE")
_RECENT_ROWS, _FEWEST_HOLIDAYS = 20, 3
_DAY, _YEAR = datetime.timedelta(days=1), datetime.timedelta(days=366)


class TradingDays:
    """A forecast of which coming days will have a row.

    The `named` exchange's calendar decides, in the years that it covers. Otherwise a day is shut if
    it is a holiday of an exchange whose holidays of the last year all lack a row, or if its
    anniversary has twice been shut and never open.
    """

    def __init__(self, dates: pd.DatetimeIndex, named: str | None = None) -> None:
        self._dates: list[datetime.date] = list(dates.date)
        self._open, self._years = set(self._dates), range(dates[0].year, dates[-1].year + 2)
        self._named = _holidays(named.upper(), self._years) if named else []

    def is_last(self, row: int, end: datetime.date) -> bool:
        """Whether `row` is the last up to the day `end`, judging only by the rows so far."""
        today = day = self._dates[row]
        weekdays = {
            date.weekday() for date in self._dates[max(row + 1 - _RECENT_ROWS, 0) : row + 1]
        }
        while (day := day + _DAY) <= end:
            if day.weekday() in weekdays and not self._is_shut(day, today, weekdays):
                return False
        return True

    def _is_shut(self, day: datetime.date, today: datetime.date, weekdays: set[int]) -> bool:
        if self._named and day.year >= self._named[0].year:
            return day in self._named
        for exchange_holidays in self._exchanges_shut.get(day, ()):
            start = max(today - _YEAR, self._dates[0])
            past = exchange_holidays[
                bisect_right(exchange_holidays, start) : bisect_right(exchange_holidays, today)
            ]
            if len(past) >= _FEWEST_HOLIDAYS and self._open.isdisjoint(past):
                return True
        years, from_easter = range(self._dates[0].year, day.year), day - _easter(day.year)
        same_date = (datetime.date(year, day.month, 1) + (day.day - 1) * _DAY for year in years)
        same_feast = (_easter(year) + from_easter for year in years)
        return self._always_shut(same_date, weekdays) or self._always_shut(same_feast, weekdays)

    def _always_shut(self, days: Iterable[datetime.date], weekdays: set[int]) -> bool:
        shut = 0
        for day in days:
            if day in self._open:
                return False
            shut += day > self._dates[0] and day.weekday() in weekdays
        return shut >= 2

    @cached_property
    def _exchanges_shut(self) -> dict[datetime.date, list[list[datetime.date]]]:
        """Map each holiday to the full holiday lists of the exchanges that keep it."""
        found: dict[datetime.date, list[list[datetime.date]]] = {}
        for exchange_holidays in (_holidays(code, self._years) for code in _USUAL):
            for day in exchange_holidays:
                found.setdefault(day, []).append(exchange_holidays)
        return found


_easter = cache(easter)


@cache
def _holidays(code: str, years: range) -> list[datetime.date]:
    """Return an exchange's recurring weekday holidays, in order.

    One-off closures are left out: nobody knew of September 2001's the evening before.
    """
    import holidays

    if code not in (known := holidays.list_supported_financial()):
        raise InputError(f"data.calendar: {unknown('exchange', code, known)}")
    closures = holidays.financial_holidays(code, years=range(years.start - 7, years.stop + 7))
    years_of: dict[str, set[int]] = {}
    for day, name in closures.items():
        years_of.setdefault(name, set()).add(day.year)
    return sorted(
        day for day, name in closures.items() if day.weekday() < 5 and len(years_of[name]) > 1
    )
