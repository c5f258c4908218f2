"""A correction shows beside what was published, and never rewrites it unseen."""

import json
import shutil

import pandas as pd
import pytest

import tailcast
from support import ask, sample_prices, wait_until

PRICES = sample_prices(rows=64, assets=2)
CRASH, EVE = PRICES.index[61], PRICES.index[60]
PRICES.iloc[:, 0] = PRICES.iloc[:, 0].where(PRICES.index < CRASH, 0.9 * PRICES.iloc[:, 0])
PRICES.iloc[62:] = PRICES.iloc[61].to_numpy() * [[1.001], [1.002]]
STUDY = {
    "name": "corrected",
    "windows": 40,
    "rebalance": 30,
    "models": {"m": {"joint": "historical"}},
    "exceedance": {"levels": [0.95], "replicates": 0},
}


def book(shares_on_the_eve=10_000, dates=PRICES.index[55:]):
    lines = pd.DataFrame({"AAPL": 10_000.0, "BAC": 10.0, "Cash": 5000.0}, dates)
    lines.loc[lines.index == EVE, "AAPL"] = shares_on_the_eve
    return lines.rename_axis(index="date", columns="asset").stack().rename("shares").reset_index()


@pytest.fixture(scope="module")
def update(scheduler):
    def update(store, lines, rows, prices=PRICES, **changes):
        if "date" in lines:
            lines = lines[lines["date"] <= prices.index[rows - 1]]
        study = {**STUDY, "strategies": {"desk": {"objective": "holdings", "positions": lines}}}
        options = {"prices": prices[:rows], "scheduler": scheduler, "stale_after": 10**6}
        return tailcast.update(study | changes, store, **options)

    return update


@pytest.fixture(scope="module")
def reported(update, tmp_path_factory):
    """The evening of the crash, with its breach."""
    return update(tmp_path_factory.mktemp("reported"), book(), 62)


@pytest.fixture
def store(reported, tmp_path):
    return shutil.copytree(reported.run.path.parent.parent, tmp_path / "store")


def records(table, *columns):
    return table[list(columns)].to_numpy().tolist()


def test_a_correction_that_erases_a_breach_shows_everywhere(update, reported, store, api_url):
    news = update(store, book(-100), 63)
    assert records(news.corrections, "portfolio", "date", "asset", "before", "after") == [
        ["desk", EVE, "AAPL", 10_000, -100]
    ]
    (day,), (breach,) = news.restated.itertuples(), reported.exceedances.itertuples()
    assert (day.date, day.change, day.breach_published, day.breach) == (
        CRASH,
        "withdrawn",
        True,
        False,
    )
    assert (day.loss_published, day.var_published) == (breach.loss, breach.var)
    moves = PRICES.diff().loc[CRASH]
    assert [day.pnl_published, day.pnl] == pytest.approx([moves @ [n, 10] for n in (10_000, -100)])
    line = "revised history, 1 position corrected, 1 breach withdrawn."
    assert news.status.line.endswith(line) and news.status.tone != "good"
    assert {"corrections", "restated"} <= {table.key for table in news.digest()}
    for name in ("bulletin.html", "bulletin.md"):
        text = (news.run.path / name).read_text()
        assert "Corrected positions" in text and f"{-day.pnl_published:,.0f}" in text

    def sent():
        ours = {"event": {"name": ["tailcast.data.revised"]}}
        events = ask(api_url, "/events/filter", filter=ours)["events"]
        return [event for event in events if event["payload"]["run"] == news.run.id]

    (event,) = wait_until(sent, seconds=60, pause=0.3)
    assert "AAPL in desk went from 10,000 to -100" in event["payload"]["message"]
    again = update(store, book(-100), 63)
    assert again.corrections.empty and again.restated.empty and not again.alerts


@pytest.mark.slow
def test_later_corrections_compare_with_what_was_published_even_after_a_prune(
    update, reported, store, cli
):
    (breach,) = reported.exceedances.itertuples()
    update(store, book(-100), 63)
    assert update(store, book(-100), 64).status.line.startswith("All clear")
    cli("store", "prune", "--keep", 1, "--store", store)
    for before, after, change in ((-100, -200, "withdrawn"), (-200, 9000, "reinstated")):
        news = update(store, book(after), 64)
        assert records(news.corrections, "published", "before", "after") == [
            [10_000, before, after]
        ]
        assert records(news.restated, "change", "loss_published", "var_published") == [
            [change, breach.loss, breach.var]
        ]
    assert list(news.exceedances["date"]) == [CRASH]


@pytest.mark.slow
def test_yesterday_stays_as_published_through_two_corrections(update, reported, store):
    published = reported.risk["var_money"].item()
    for shares in (5000, 2000):
        lines = book()
        lines.loc[(lines["date"] == CRASH) & (lines["asset"] == "AAPL"), "shares"] = shares
        news = update(store, lines, 63)
        assert news.digest()[0].records()[0]["Yesterday"] == f"{published:,.0f}"
        (row,) = news.restated_risk.itertuples()
        assert (row.close, row.var_money_published) == (CRASH, published)
        assert row.var_money == pytest.approx(published * shares / 10_000, rel=0.05)


@pytest.mark.slow
def test_a_corrected_price_withdraws_a_breach_and_changes_no_line(update, store):
    mended = PRICES.copy()
    mended.iloc[61:] = PRICES.iloc[60].to_numpy() * [[1.001], [1.002], [1.003]]
    news = update(store, book(), 63, mended)
    assert records(news.restated, "date", "change") == [[CRASH, "withdrawn"]]
    assert news.corrections.empty and "1 breach withdrawn" in news.status.line


@pytest.mark.slow
def test_a_bulletin_that_kept_no_lines_is_compared_by_its_values(update, reported, store):
    folder = store / "runs" / reported.run.id
    (folder / "ledger.json").unlink()
    content = json.loads((folder / "bulletin.json").read_text())
    del content["restatement"]
    (folder / "bulletin.json").write_text(json.dumps(content))
    news = update(store, book(-100), 63)
    assert records(news.corrections, "date", "before", "after") == [[EVE, 10_000, -100]]
    assert list(news.restated["change"]) == ["withdrawn"]


@pytest.mark.slow
def test_new_trades_and_rows_lost_from_the_start_are_no_correction(update, store):
    lines = book(dates=PRICES.index[58:])
    lines.loc[lines["date"] > CRASH, "shares"] *= 2
    assert update(store, lines, 63).status.line.startswith("All clear")


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["shares", "value"])
def test_a_new_snapshot_is_a_correction_only_on_the_same_evening(unit, update, tmp_path):
    def snapshot(amount):
        return pd.DataFrame({"asset": ["AAPL", "BAC"], unit: [amount, 1000]})

    first = update(tmp_path, snapshot(10_000), 62)
    second = update(tmp_path, snapshot(-100), 63)
    third = update(tmp_path, snapshot(-100), 64)
    for news in (second, third):
        assert "tailcast.data.revised" not in [alert.event for alert in news.alerts]
    assert second.digest()[0].records()[0]["Yesterday"] == first.digest()[0].records()[0]["Money"]
    corrected = update(tmp_path, snapshot(500), 64)
    assert records(corrected.corrections, "asset", "before", "after") == [["AAPL", -100, 500]]
    tonight = corrected.restated_risk.query("close == @third.as_of")
    assert tonight["var_published"].item() == third.risk["var"].item()
