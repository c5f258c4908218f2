"""Assets that start, stop or drop off a rolling file on dates of their own."""

import numpy as np
import pandas as pd
import pytest

import tailcast
from tailcast.models.errors import InputError
from tailcast.models.study.data import Data
from tailcast.storage.inputs.prices.panel import read_panel, to_market

pytestmark = pytest.mark.filterwarnings("ignore::tailcast.models.errors.PriceWarning")

DAYS = pd.bdate_range("2021-01-04", periods=70).drop("2021-01-18")


def walk(days):
    moves = np.random.default_rng(0).normal(0, 0.01, (len(days), 3))
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), days, list("ABC"))


def with_coin(start):
    prices = walk(pd.date_range(start, DAYS[-1]))
    prices.loc[~prices.index.isin(DAYS), ["A", "B"]] = np.nan
    return prices


def assert_same_as_whole(before, tonight, whole, **keys):
    earlier = read_panel(Data(prices=before, **keys)).quotes
    found = read_panel(Data(prices=tonight, **keys), earlier)
    right = read_panel(Data(prices=whole, **keys))
    pd.testing.assert_frame_equal(found.prices, right.prices, rtol=1e-12, check_freq=False)
    assert found.gaps[0].kind == "history-kept"
    assert [e for e in found.gaps[1:] if e.kind != "dropped-date"] == [
        e for e in right.gaps if e.kind != "dropped-date"
    ]


@pytest.mark.parametrize("keys", [{}, {"fill_limit": 0, "delist_after": 0}])
@pytest.mark.parametrize("frequency", ["weekly", "monthly"])
def test_a_last_price_early_in_a_period_is_booked(frequency, keys):
    prices = walk(DAYS)
    prices.loc["2021-02-02":, "C"] = np.nan
    prices.loc["2021-02-01", "C"] = 5
    data = Data(prices=prices, frequency=frequency, **keys)
    panel = read_panel(data)
    market = to_market(panel.prices, panel.gaps, data)
    assert market.last_prices[0, 2] * np.nanprod(1 + market.earned[:, 2]) == pytest.approx(5)
    assert not market.quoted[market.closes > np.datetime64("2021-02-01"), 2].any()


@pytest.mark.parametrize("start", ["2021-01-16", "2021-01-17", "2021-01-18"])
def test_a_holiday_at_the_start_of_a_rolling_file_stays_out(start):
    prices = with_coin("2021-01-04")
    assert_same_as_whole(prices[:-1], prices[start:], prices)


def test_a_holiday_at_the_start_makes_no_late_listing():
    panel = read_panel(Data(prices=with_coin("2021-01-01")))
    assert list(panel.prices.index) == list(DAYS)
    assert {event.kind for event in panel.gaps} == {"dropped-date"}


@pytest.mark.parametrize("first", [0, 5])
def test_each_asset_keeps_its_own_history(first):
    prices = walk(DAYS)
    assert_same_as_whole(prices[:-1], prices.assign(B=prices["B"][25:])[first:], prices)


@pytest.mark.parametrize("halt", [slice(10, 14), slice(10, None)])
def test_a_long_table_keeps_an_asset_that_has_no_price_at_its_start(halt):
    prices = walk(DAYS)
    prices.iloc[halt, 0] = np.nan
    rows = prices.rename_axis(index="date", columns="ticker").stack().dropna().rename("close")
    before, tonight = rows[: DAYS[-2]], rows[DAYS[11] :]
    assert_same_as_whole(*(part.reset_index() for part in (before, tonight, rows)))


def test_an_asset_taken_out_of_a_rolling_file_is_gone():
    prices = walk(DAYS)
    found = read_panel(Data(prices=prices[["A", "B"]][5:]), prices[:-1]).prices
    np.testing.assert_array_equal(found, prices[["A", "B"]])


@pytest.mark.parametrize("halt", [slice(0), slice(8, 13), slice(8, -1)])
def test_rolling_returns_invent_no_price_on_a_holiday_or_in_a_suspension(halt):
    returns = walk(DAYS).pct_change()[1:]
    returns.iloc[halt, 2] = np.nan
    tonight = returns["2021-01-19":]
    assert_same_as_whole(returns[:-1], tonight, returns, values="simple-returns", percent=False)


@pytest.mark.parametrize("count", [0, 2])
def test_an_asset_with_hardly_a_price_leaves_months_as_they_are(count):
    prices = walk(pd.date_range("2015-01-31", periods=30, freq="ME"))
    prices.iloc[: 30 - count, 2] = np.nan
    firsts = prices["A"].set_axis(prices.index.to_period("M").start_time)
    joined = pd.concat([firsts, prices[["B", "C"]]], axis=1, sort=True)
    found = read_panel(Data(prices=joined)).prices
    np.testing.assert_array_equal(found, prices.dropna(axis=1, how="all"))


def test_a_sunday_may_start_its_week():
    prices = walk(pd.date_range("2021-01-08", periods=30, freq="W-FRI"))
    joined = pd.concat([prices["A"], prices["B"].shift(-5, "D")], axis=1, sort=True)
    found = [f.subject for f in tailcast.check(joined).findings if f.kind == "period-labels"]
    assert found == ["B"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_zero_before_a_gap_is_refused_before_anything_divides_by_it():
    prices = walk(DAYS)
    prices.iloc[9:30, 2] = [0, *[np.nan] * 20]
    with pytest.raises(InputError, match="C is 0 on 2021-01-15"):
        read_panel(Data(prices=prices))
