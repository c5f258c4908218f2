"""Late listings, long gaps, and input given as returns."""

import numpy as np
import pandas as pd
import pytest

from panels import load_panel, to_returns
from tailcast import InputError
from tailcast.models.errors import PriceWarning
from tailcast.models.study.data import Data
from tailcast.storage.inputs.prices.panel import to_market

pytestmark = pytest.mark.filterwarnings("ignore::tailcast.models.errors.PriceWarning")


@pytest.fixture
def ragged(prices):
    table = prices.iloc[:60].copy()
    table.iloc[:7, 1] = table.iloc[20:35, 2] = table.iloc[40:, 3] = np.nan
    return table


@pytest.fixture
def returns(prices):
    return prices.pct_change().iloc[1:]


def test_assets_come_and_go_without_shortening_the_others(ragged):
    panel, events = load_panel(Data(prices=ragged))
    out = [np.flatnonzero(panel[asset].isna()).tolist() for asset in panel]
    assert out == [[], [*range(7)], [*range(30, 35)], [*range(50, 60)]]
    assert (panel.iloc[40:50, 3] == ragged.iloc[39, 3]).all()
    assert [(e.kind, e.asset, panel.index.get_loc(e.date)) for e in events] == [
        *(("filled-gap", "CVX", row) for row in range(20, 30)),
        *(("filled-gap", "GE", row) for row in range(40, 50)),
        ("listed", "BAC", 7),
        ("delisted", "CVX", 30),
        ("relisted", "CVX", 35),
        ("delisted", "GE", 50),
    ]
    assert np.flatnonzero(np.isnan(to_returns(panel).values[:, 2])).tolist() == [*range(29, 35)]


def test_later_rows_never_change_earlier_ones(ragged):
    whole, _ = load_panel(Data(prices=ragged))
    for stop in (8, 25, 31, 36, 45):
        pd.testing.assert_frame_equal(load_panel(Data(prices=ragged[:stop]))[0], whole[:stop])


@pytest.mark.parametrize(("limit", "absent"), [(0, 42), (15, 12), (None, 7)])
def test_the_fill_limit(ragged, limit, absent):
    assert load_panel(Data(prices=ragged, fill_limit=limit))[0].isna().sum(axis=None) == absent


def test_drop_is_the_intersection(ragged):
    np.testing.assert_array_equal(
        load_panel(Data(prices=ragged, missing="drop"))[0], ragged.dropna()
    )


def test_rows_without_any_price_are_left_out(ragged):
    ragged.iloc[[0, 10, -1]] = np.nan
    assert list(load_panel(Data(prices=ragged))[0].index) == list(ragged.index[1:-1].delete(9))


def test_weekly_prices_keep_the_listings(ragged):
    _, events = load_panel(Data(prices=ragged, frequency="weekly"))
    assert [e.asset for e in events if e.kind == "listed"] == ["BAC"]


def test_an_empty_column_is_left_out_unless_it_was_asked_for(ragged):
    ragged["X"] = np.nan
    panel, events = load_panel(Data(prices=ragged))
    assert ("X" in panel, events[0].kind) == (False, "no-prices")
    with pytest.raises(InputError, match="X has no prices"):
        load_panel(Data(prices=ragged, assets=["GE", "X"]))


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize("kind", ["simple-returns", "log-returns"])
def test_returns_come_back_whole(returns, kind, scale):
    returns.iloc[:9, 1] = returns.iloc[30:50, 2] = np.nan
    given = scale * (returns if kind == "simple-returns" else np.log1p(returns))
    data = Data(prices=given, values=kind)
    market = to_market(*load_panel(data), data)
    returns.iloc[30:50, 2] = 0
    np.testing.assert_allclose(market.earned, returns, rtol=0, atol=1e-15)
    np.testing.assert_array_equal(market.closes[1:], returns.index.to_numpy())
    assert np.flatnonzero(market.closed[:, 2]).tolist() == [*range(31, 51)]


def test_the_return_on_the_start_date_is_kept(returns):
    data = Data(prices=returns, values="simple-returns", start=returns.index[9].date())
    np.testing.assert_allclose(to_returns(load_panel(data)[0]).values, returns[9:], atol=1e-15)


def test_a_missing_return_is_told(returns):
    returns.iloc[5, 0] = np.nan
    with pytest.warns(PriceWarning) as caught:
        _, (event,) = load_panel(Data(prices=returns, values="simple-returns", percent=False))
    assert (event.kind, event.date) == ("filled-gap", f"{returns.index[5]:%F}")
    assert f"missing returns: AAPL on {event.date}" in str(caught[0].message)


def test_percent_signs_and_months(reading):
    prices = reading(",A\n202001,10%\n202002,(50%)\n", values="simple-returns").prices
    assert prices["A"].tolist() == [1, 1.1, 0.55]
    assert list(prices.index.strftime("%F")) == ["2019-12-31", "2020-01-31", "2020-02-29"]


@pytest.mark.parametrize(
    ("change", "values", "message"),
    [
        (lambda r: r, "prices", "look like returns: set data.values"),
        (lambda r: r + 1, "simple-returns", "look like prices"),
        (lambda r: r * 4, "simple-returns", "set data.percent"),
        (lambda r: r * [1, 100, 100, 100], "simple-returns", "set data.percent"),
        (lambda r: r * [1, 1, 1, 100], "simple-returns", "set data.percent"),
        (lambda r: r.mask(r == r.min(), -1), "simple-returns", "leaves no positive, finite price"),
    ],
)
def test_the_wrong_kind_or_an_unclear_unit_is_refused(returns, change, values, message):
    with pytest.raises(InputError, match=message):
        load_panel(Data(prices=change(returns), values=values))
