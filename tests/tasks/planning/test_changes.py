import datetime

import numpy as np
import pytest

from tailcast.models.study.data import Data
from tailcast.storage.inputs.doubts.staleness import old_prices
from tailcast.tasks.planning.changes import revisions


def test_added_days_and_unlisted_assets_are_no_revision(prices):
    listed = prices.copy()
    listed.iloc[:9, 0] = np.nan
    assert revisions(listed[:100], listed[listed.columns[::-1]]) == []


def test_each_kind_of_revision_is_named(prices):
    new = prices.drop(index=prices.index[5], columns="GE").assign(NEW=1.0)
    new.loc[prices.index[20:23], "BAC"] = 7.5
    found = revisions(prices.drop(index=prices.index[9]), new)
    assert [(row["asset"], row["change"], row["first"], row["dates"]) for row in found] == [
        ("", "dates removed", "2001-03-08", 1),
        ("", "dates inserted", "2001-03-14", 1),
        ("GE", "asset removed", "2001-03-01", 162),
        ("NEW", "asset added", "2001-03-01", 162),
        ("BAC", f"price changed, first from {prices['BAC'].iloc[20]:g} to 7.5", "2001-03-29", 3),
    ]


@pytest.mark.parametrize(
    ("frequency", "today", "stale"),
    [("daily", 30, False), ("daily", 31, True), ("weekly", 31, False)],
)
def test_staleness_counts_weekdays(prices, frequency, today, stale):
    rows = prices if frequency == "daily" else prices[2::5]
    # The last price is of Thursday 25.
    found = old_prices(rows.index, Data(), 3, datetime.date(2001, 10, today))
    assert (found and found.cause) == (
        "The last price is of 2001-10-25, 4 weekdays ago." * stale or None
    )


def test_prices_that_stop_well_before_the_end_that_is_asked_for_are_old(prices):
    def cause(end):
        found = old_prices(prices.index, Data(end=end), 3, datetime.date(2020, 1, 1))
        return found and found.cause

    assert cause("2001-10-28") is None
    assert cause("2001-10-31") == "The last price is of 2001-10-25, 4 weekdays before data.end."
