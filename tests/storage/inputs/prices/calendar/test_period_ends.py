import numpy as np
import pandas as pd
import pytest

from support import sample_prices
from tailcast import InputError
from tailcast.storage.inputs.prices.calendar.periods import evenings_ending, period_ends

DATES = sample_prices().index


@pytest.mark.parametrize("exchange", [None, "XNYS"])
@pytest.mark.parametrize("period", ["weekly", "monthly", "quarterly"])
def test_every_end_is_known_on_its_own_evening(period, exchange):
    """Good Friday 2002 and Memorial Day 2004 end a month. The first half-year shows too little."""
    known, late = evenings_ending(DATES, period, exchange)
    found, true = (own[own > "2001-10"] for own in (DATES[known], period_ends(DATES, period)[:-1]))
    mourning = (
        {pd.Timestamp("2004-06-10"): pd.Timestamp("2004-06-14")} if period == "weekly" else {}
    )
    assert list(found[: len(true)]) == [mourning.get(day, day) for day in true]
    assert list(DATES[late & (DATES > "2001-10")]) == list(mourning.values())


def test_no_later_date_changes_an_evening():
    dates = DATES.drop(pd.to_datetime(["2003-01-31", "2003-06-13"]))[:700]
    for period in ("weekly", "monthly"):
        whole, late = evenings_ending(dates, period)
        assert pd.Timestamp("2003-02-03") in dates[late]
        for stop in range(300, 700, 7):
            np.testing.assert_array_equal(evenings_ending(dates[:stop], period)[0], whole[:stop])


def test_a_named_exchange_knows_a_holiday_that_the_dates_cannot_show():
    dates = pd.bdate_range("2024-01-02", "2024-03-28")
    assert [evenings_ending(dates, "monthly", own)[0][-1] for own in (None, "xlon")] == [
        False,
        True,
    ]
    with pytest.raises(InputError, match="unknown exchange 'XLOM'; did you mean 'XLON'"):
        evenings_ending(dates, "monthly", "XLOM")


def test_assets_that_trade_all_week_and_coarser_rows():
    days = pd.date_range("2020-01-01", "2020-12-31")
    assert days[evenings_ending(days, "monthly")[0]].is_month_end.all()
    for rows in (days[days.day_of_week == 4], days[days.is_month_end]):
        assert rows[evenings_ending(rows, "quarterly")[0]].equals(period_ends(rows, "quarterly"))
