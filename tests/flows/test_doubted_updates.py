"""An update in doubt alerts and still publishes, and holds back the orders that rest on it."""

import numpy as np
import pandas as pd
import pytest
from fund import DAYS, random_prices

import tailcast
from support import ask, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::tailcast.models.errors.PriceWarning")

PRICES = random_prices(3)[:70]
STUDY = {
    "windows": 60,
    "rebalance": 1,
    "models": {"m": {"joint": "historical"}},
    "strategies": {
        "fund": {"objective": "fixed-weights", "weights": {"AAA": 0.5, "BBB": 0.5}},
        "other": {"objective": "fixed-weights", "weights": {"BBB": 0.5, "CCC": 0.5}},
    },
    "exceedance": {"levels": 0.95, "replicates": 0},
    "limits": {"daily": {"portfolio": "fund", "measure": "var", "level": 0.95, "fraction": 0.5}},
}


@pytest.fixture
def update(tmp_path, scheduler, request):
    def update(prices, stale_after=10**6, **changes):
        study = {**STUDY, "name": request.node.name[:40], **changes}
        options = {"prices": prices, "scheduler": scheduler, "stale_after": stale_after}
        return tailcast.update(study, tmp_path, **options)

    return update


def events(news):
    return [alert.event for alert in news.alerts]


def trade_after_drift(since, until):
    """What brings AAA back to half, for whoever held halves at the close `since`."""
    growth = (PRICES.iloc[until] / PRICES.iloc[since])[["AAA", "BBB"]]
    return 0.5 - growth["AAA"] / growth.sum()


def trade_of(news):
    return news.orders.query("strategy == 'fund' and asset == 'AAA'")["trade"].item()


def test_a_split_orders_nothing_until_it_is_declared(update, api_url):
    raw = PRICES.assign(AAA=PRICES["AAA"].where(PRICES.index >= DAYS[68], 2 * PRICES["AAA"]))
    assert update(raw[:68]).status.tone != "open"
    news = update(raw[:69])
    assert news.fresh and news.status.line.startswith(f"Unconfirmed: AAA went on {DAYS[68]:%F}")
    assert f"{DAYS[68]:%F},AAA,2" in news.status.line and "orders held back" in news.status.line
    assert set(news.orders["strategy"]) == {"other"}
    assert set(news.weights.query("strategy == 'fund'")["due"]) == {"held back"}
    assert news.limits["status"].item() == "unconfirmed"
    assert set(news.doubts["portfolio"]) == {"fund", "fund, orders"}
    assert news.exceedances.query("portfolio == 'fund'")["unconfirmed"].item()
    assert news.status.line in news.report().read_text().replace("&#39;", "'")
    assert news.run.status.line.startswith("Unconfirmed: AAA went on")
    wanted = {"event": {"name": ["tailcast.data.doubted"]}}
    (sent,) = wait_until(lambda: ask(api_url, "/events/filter", filter=wanted)["events"], 60, 0.3)
    assert sent["payload"]["run"] == news.run.id

    again = update(raw[:69])
    assert not again.fresh and again.status.line.startswith("Unconfirmed: AAA went on")

    actions = pd.DataFrame({"date": [DAYS[68]], "asset": "AAA", "split": 2})
    settled = update(raw, data={"actions": actions})
    assert settled.doubts.empty and settled.limits["status"].item() == "kept"
    assert trade_of(settled) == pytest.approx(trade_after_drift(67, 69))


@pytest.mark.slow
def test_a_suspension_keeps_its_risk_and_does_not_stop_the_update(update):
    prices = random_prices(3)[:100]
    before = update(prices[:75]).risk.query("portfolio == 'fund'")["var"].item()
    prices.iloc[75:, 0] = np.nan
    news = update(prices)
    assert news.status.line.startswith("Unconfirmed: AAA has had no price since")
    assert "tailcast.data.stale" in events(news) and news.limits["status"].item() == "unconfirmed"
    assert news.risk.query("portfolio == 'fund'")["var"].item() > 2 * before
    assert news.run.table("forecasts").groupby("portfolio").size().nunique() == 1


@pytest.mark.slow
def test_old_prices_hold_orders_back_until_they_are_meant(update):
    update(PRICES[:68])
    old = update(PRICES, stale_after=3)
    assert old.orders.empty and old.status.line.startswith("Unconfirmed: The last price is of")
    meant = update(PRICES)
    assert meant.fresh and trade_of(meant) == pytest.approx(trade_after_drift(67, 69))
    later = update(PRICES, stale_after=3)
    assert not later.fresh and later.limits["status"].item() == "unconfirmed"
    assert "tailcast.data.stale" in events(later)


@pytest.mark.slow
def test_a_feed_that_loses_days_or_a_holding_orders_nothing(update):
    keys = {"strategies": {"fund": {"objective": "equal-weight"}}}
    update(PRICES[:68], **keys)
    for damaged, words in (
        (PRICES[:66], "but a bulletin has covered them to"),
        (PRICES[:69].drop(columns="CCC"), "fund holds CCC, which the price files no longer have"),
    ):
        first, again = (update(damaged, **keys) for _ in range(2))
        assert words in first.status.line and first.orders.empty
        assert words in again.status.line and not again.fresh
    growth = PRICES.iloc[69] / PRICES.iloc[67]
    assert trade_of(update(PRICES, **keys)) == pytest.approx(0.25 - growth["AAA"] / growth.sum())


@pytest.mark.slow
def test_positions_that_arrive_unchanged_settle_a_stale_book(update):
    def with_book(dates):
        lines = pd.DataFrame({"date": dates, "asset": "AAA", "shares": 100.0})
        return update(PRICES, strategies={"fund": {"objective": "holdings", "positions": lines}})

    late = with_book(DAYS[55:66])
    assert "The latest positions of fund are of" in late.status.line
    assert "tailcast.data.stale" in events(late)
    whole = with_book(DAYS[55:70])
    assert whole.fresh and whole.limits["status"].item() == "kept"
    assert "sent twice" in with_book(DAYS[55:70].append(DAYS[69:70])).status.line


@pytest.mark.slow
def test_a_model_that_stands_still_answers_for_the_var_that_it_published(update):
    prices = PRICES.copy()
    for row, fall in ((64, 0.9), (65, 0.9), (66, 0.9), (67, 0.9), (69, 0.94)):
        prices.iloc[row:, 0] *= fall
    keys = {"rebalance": 50, "data": {"adjusted": True}}
    published = update(prices[:69], **keys).risk.query("portfolio == 'fund'")["var"].item()
    news = update(prices, **keys)
    tested = news.run.table("forecasts").query("portfolio == 'fund'").iloc[-1]
    assert tested["var"] < -tested["realized"] < published
    assert "fund" not in set(news.exceedances["portfolio"])
