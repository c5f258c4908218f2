"""Evenings replayed: whoever makes the bulletins' trades holds the backtest's portfolio."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tailcast
from support import tiny_study
from tailcast.storage.store import Store
from tailcast.storage.store.records.bulletins import Bulletin
from tailcast.tasks.context import RunContext
from tailcast.tasks.planning.inputs import check_inputs
from tailcast.tasks.results.bulletin import repeat
from tailcast.tasks.results.orders import order_rows, orders

pytestmark = pytest.mark.filterwarnings("ignore::tailcast.models.errors.PriceWarning")

PASSIVE = {
    "equal": {"objective": "equal-weight"},
    "short": {"objective": "fixed-weights", "weights": {"A": 0.9, "B": -0.3, "C": 0.4}},
    "shares": {"objective": "fixed-shares", "shares": 2},
}
ROWS = {"daily": 1, "weekly": 5, "monthly": 22}


def market(rng, rows, evenings):
    """Closes with holidays of the whole exchange and of one asset, and a late suspension."""
    days = pd.bdate_range("2018-01-01", periods=rows)
    moves = rng.normal(0, 0.02, (rows, 3))
    prices = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), days, list("ABC"))
    prices.iloc[rng.choice(rows, rows // 15), 1] = np.nan
    halt = rows - evenings + rng.integers(evenings // 2)
    prices.iloc[halt : halt + rng.integers(1, 14), 2] = np.nan
    prices.iloc[halt + 1 :, 2] *= 0.6
    return prices[rng.random(rows) > 0.06]


class Follower:
    """Holds shares and cash, and knows nothing but prices and bulletins."""

    def __init__(self, prices):
        self.quoted, self.prices = prices.notna(), prices.ffill()
        self.shares, self.cash, self.waiting = None, 0.0, None

    def weights(self, day):
        values = self.shares * self.prices.loc[day]
        return values / (values.sum() + self.cash)

    def trade(self, day, changes):
        assert not changes[~self.quoted.loc[day]].abs().gt(1e-9).any(), "traded without a price"
        wealth = (self.shares * self.prices.loc[day]).sum() + self.cash
        self.shares = self.shares + changes * wealth / self.prices.loc[day]
        self.cash -= changes.sum() * wealth

    def close(self, day):
        """Fill a waiting order as the manual says: the others share what a closed asset leaves."""
        if self.waiting is not None:
            held, closed = self.weights(day), ~self.quoted.loc[day]
            sizes = self.waiting.abs().mask(closed, 0)
            spare = (self.waiting - held)[closed].sum()
            self.trade(day, (self.waiting + spare * sizes / sizes.sum() - held).mask(closed, 0))
            self.waiting = None

    def read(self, day, rows):
        rows = rows.set_index("asset")
        if self.shares is None:
            start = rows["weight"] - rows["trade"]
            self.shares, self.cash = start / self.prices.loc[day], 1 - start.sum()
        if rows["due"].eq("now").all():
            self.trade(day, rows["trade"])
        elif rows["trade"].any():
            self.waiting = rows["weight"]


def replay(prices, evenings, publish, whole, strategies):
    """Check each follower against `whole`, the backtest with hindsight. Returns the comparisons."""
    followers, compared = {name: Follower(prices) for name in strategies}, 0
    held = {name: whole.portfolios.holdings(name, 20) for name in strategies}
    rows, punctual = pd.DatetimeIndex(whole.market.closes), False
    for day in prices.index[prices.index >= evenings[0]]:
        for follower in followers.values() if day in rows else ():
            follower.close(day)
        if day not in evenings:
            punctual = False
            continue
        as_of, table = publish(prices.loc[:day])
        for name, follower in followers.items():
            follower.read(day, table[table["strategy"] == name])
        if table["due"].eq("held back").any():  # the next order makes up for it
            punctual = False
            continue
        if as_of != day:
            continue
        row = rows.searchsorted(day, side="right") - 1
        # A follower who missed a trade cannot make up for it in an asset that has no price.
        free = prices.loc[day].notna().all()
        for name, follower in followers.items():
            behind = follower.waiting is not None or not free
            if row == len(rows) - 1 or (behind and not (punctual and whole.study.lag == 0)):
                continue
            values = (
                held[name].weights[row] / whole.market.last_prices[row] * follower.prices.loc[day]
            )
            np.testing.assert_allclose(follower.weights(day), values / values.sum(), atol=1e-8)
            compared += 1
        punctual = day in rows and (punctual or free)
    return compared


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=() if n in (3, 9, 13) else pytest.mark.slow) for n in range(18)]
)
def test_the_trades_lead_to_the_backtests_portfolio(seed):
    rng, frequency, lag = np.random.default_rng(seed), list(ROWS)[seed % 3], seed // 3 % 3
    count, rolling = {"daily": 30, "weekly": 45, "monthly": 110}[frequency], seed >= 9
    prices = market(rng, 27 * ROWS[frequency] + count, count)
    rebalance = int(rng.integers(2, 5)) if frequency == "daily" else 2
    study = {"windows": 20, "lag": lag, "rebalance": rebalance, "strategies": PASSIVE}
    first, last = len(prices) - int(0.9 * count), {}

    def read(table, earlier=None):
        data = {"prices": table, "frequency": frequency, "fill_limit": 30}
        inputs = check_inputs(tailcast.load_study({**study, "data": data}), earlier)
        return inputs, RunContext(inputs.study, inputs.prices, Store.at(), inputs.gaps)

    def publish(table):
        inputs, context = read(table[-first:] if rolling else table, last.get("quotes"))
        if last and inputs.prices.equals(last["prices"]):
            bulletin = repeat(last["bulletin"], inputs)
        else:
            weights = orders(context, inputs.quotes, last.get("bulletin")).weights
            bulletin = Bulletin("", "", f"{table.index[-1]:%F}", None, 0, False, weights, *[[]] * 4)
            last.update(bulletin=bulletin, prices=inputs.prices, quotes=inputs.quotes)
        return pd.Timestamp(bulletin.as_of), pd.DataFrame(bulletin.weights)

    evenings = prices.index[first - 1 :]
    missed = rng.random(len(evenings)) < (0.5 if frequency == "monthly" else 0.2 * (seed % 2))
    missed[0] = False
    assert replay(prices, evenings[~missed], publish, read(prices)[1], PASSIVE) >= 3


def test_a_lagged_order_comes_before_its_close_and_only_once(prices):
    def evening(rows, last):
        study = {"windows": 20, "rebalance": 10, "lag": 2, "data": {"prices": prices[:rows]}}
        inputs = check_inputs(tailcast.load_study({**study, "strategies": {"e": PASSIVE["equal"]}}))
        context = RunContext(inputs.study, inputs.prices, Store.at(), inputs.gaps)
        placed = orders(context, inputs.quotes, last)
        blank = Bulletin("", "", f"{prices.index[rows - 1]:%F}", None, 0, False, *[[]] * 5)
        return replace(blank, weights=placed.weights, orders=placed.later)

    decided = evening(31, None)
    assert [(row["closes"], row["weight"]) for row in decided.orders] == [(2, 0.25)] * 4
    ordered = evening(32, decided)
    assert {(row["due"], row["weight"]) for row in ordered.weights} == {("next close", 0.25)}
    filled = evening(33, ordered)
    assert not filled.orders
    traded = [any(row["trade"] for row in own.weights) for own in (decided, ordered, filled)]
    assert traded == [False, True, False]
    assert {(row["due"], row["closes"]) for row in order_rows(decided)} == {("later", 2)}
    assert [(row["due"], row["trade"], row["decided"]) for row in order_rows(ordered)] == [
        ("next close", row["trade"], decided.as_of) for row in ordered.weights
    ]
    inputs = check_inputs(tailcast.load_study(tiny_study(data={"prices": prices})))
    assert order_rows(filled) == order_rows(repeat(ordered, inputs)) == []


@pytest.mark.slow
@pytest.mark.parametrize(("frequency", "lag"), [("daily", 1), ("weekly", 0)])
def test_real_updates_of_a_file_of_the_last_days(frequency, lag, tmp_path, scheduler):
    rng, count = np.random.default_rng(4), 16
    prices = market(rng, 27 * ROWS[frequency] + count, count)
    safest = {"model": "m", "objective": "min-risk", "risk": "variance", "turnover": 0.1}
    study = {
        "data": {"frequency": frequency, "fill_limit": 30, "adjusted": True},
        "windows": 20,
        "lag": lag,
        "rebalance": 3 if frequency == "daily" else 1,
        "models": {"m": {"joint": "historical"}},
        "strategies": {"safest": safest},
    }
    options, first = {"store": tmp_path, "scheduler": scheduler}, len(prices) - count + 2

    def publish(table):
        news = tailcast.update(study, prices=table[-first:], stale_after=10**6, **options)
        assert news.revisions.empty
        return news.as_of, news.weights

    from tailcast.storage.store.records.runs import RunFolder

    run = tailcast.run({**study, "name": "whole"}, prices=prices, **options)
    whole = RunContext.of(RunFolder(Store.at(tmp_path), run.id))
    evenings = prices.index[first - 1 :].delete([3, 4])
    assert replay(prices, evenings, publish, whole, ["safest"]) >= 2


def test_an_asset_that_leaves_the_study_is_ordered_sold(prices):
    last = None
    for table in (prices[:40], prices.iloc[:40, :3]):
        study = {"windows": 20, "rebalance": 19, "data": {"prices": table}}
        inputs = check_inputs(tailcast.load_study({**study, "strategies": {"e": PASSIVE["equal"]}}))
        context = RunContext(inputs.study, inputs.prices, Store.at(), inputs.gaps)
        weights = orders(context, inputs.quotes, last).weights
        last = Bulletin("", "", f"{table.index[-1]:%F}", None, 0, False, weights, *[[]] * 4)
    assert [row["trade"] for row in last.weights] == pytest.approx([1 / 12] * 3 + [-1 / 4])
