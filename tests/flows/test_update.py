import shutil

import numpy as np
import pandas as pd
import pytest

import tailcast
from support import ask, assert_same_results, snapshot, tiny_study, wait_until, write_study

NEVER_STALE = 10**6


@pytest.fixture
def update(tmp_path, scheduler):
    def update(prices, stale_after=NEVER_STALE, **changes):
        options = {"prices": prices, "scheduler": scheduler, "stale_after": stale_after}
        return tailcast.update(tiny_study(**changes), tmp_path / "store", **options)

    return update


def events(api_url, run, count):
    def ours():
        found = ask(api_url, "/events/filter", filter={"event": {"prefix": ["tailcast."]}})
        own = [event for event in found["events"] if event["payload"]["run"] == run.id]
        return own if len(own) >= count else None

    return wait_until(ours, seconds=60, pause=0.3)


def test_with_nothing_new_no_work_is_done(tiny_run, prices, cli, tmp_path, monkeypatch, api_url):
    store = shutil.copytree(tiny_run.path.parent.parent, tmp_path / "tailcast-store")
    study = write_study(tmp_path, tiny_study(), prices)
    monkeypatch.delattr("tailcast.flows.runtime.processes.child.Child.__init__")
    first = tailcast.update(study, stale_after=NEVER_STALE)
    assert (first.fresh, first.run.id, first.as_of) == (False, tiny_run.id, prices.index[-1])
    weights = first.weights.set_index(["strategy", "asset"])["weight"]
    drifted = prices.iloc[-1] / prices.iloc[160]
    np.testing.assert_allclose(weights["equal"], drifted / drifted.sum())
    assert "| equal | 100 | AAPL |" in (first.run.path / "bulletin.md").read_text()

    stored = snapshot(store)
    out = cli("update", study).out
    assert f"Nothing new: run {tiny_run.id} already covers the prices to 2001-10-25" in out
    assert out.splitlines()[0].startswith("Unconfirmed: The last price is of 2001-10-25")
    assert "Alert: The last price is of 2001-10-25" in out
    assert "tailcast.data.stale" in [event["event"] for event in events(api_url, tiny_run, 1)]
    assert snapshot(store) == stored

    name = "small to 2001-10-25, nothing new: data stale"
    named = {"flow_runs": {"name": {"any_": [name]}}, "sort": "START_TIME_DESC"}
    shown = ask(api_url, "/flow_runs/filter", **named)[0]
    assert (shown["state_type"], shown["state_name"]) == ("COMPLETED", "Alert")
    assert set(shown["tags"]) == {"tailcast", "study:small", "alert", "alert:data.stale"}
    (bulletin,) = ask(api_url, "/artifacts/filter", flow_runs={"id": {"any_": [shown["id"]]}})
    assert str(first.run.path / "report.html") in bulletin["data"]
    assert "beyond 97.5% (equal)" in bulletin["data"]
    completed = {
        "event": {"name": ["prefect.flow-run.Completed"]},
        "resource": {"id": [f"prefect.flow-run.{shown['id']}"]},
    }
    wait_until(lambda: ask(api_url, "/events/filter", filter=completed)["total"], 60, pause=0.3)


def test_a_study_file_that_cannot_be_read_alerts(cli, api_url):
    def sent():
        ours = {"resource": {"id": ["tailcast.study.misspelt"]}}
        return ask(api_url, "/events/filter", filter=ours)["events"]

    cli("update", "misspelt.yaml", code=2)
    (event,) = wait_until(sent, seconds=60, pause=0.3)
    assert event["event"] == "tailcast.update.failed"
    assert "cannot read the study file" in event["payload"]["message"]


@pytest.mark.slow
def test_an_update_publishes_trades_tomorrows_risk_and_new_breaches(
    update, prices, tiny_run, tmp_path, scheduler, api_url
):
    first = update(prices[:156])  # ends on a day of rebalancing
    tomorrow = tiny_run.table("forecasts").query("date == @prices.index[156]")
    np.testing.assert_array_equal(first.risk[["var", "es"]], tomorrow[["var", "es"]])
    targets = tiny_run.results["weights"].sel(strategy="HA", window=100)
    own = first.weights.query("strategy == 'HA'")
    np.testing.assert_array_equal(own["weight"], targets.sel(refit=prices.index[155]))
    drifted = targets.sel(refit=prices.index[150]).to_numpy() * prices.iloc[155] / prices.iloc[150]
    np.testing.assert_allclose(own["trade"], own["weight"] - (drifted / drifted.sum()).to_numpy())

    crashing = prices.copy()
    crashing.iloc[156:] *= 0.85 ** np.arange(1, 8)[:, None]
    # A plain run in between must not swallow the news.
    plain = tailcast.run(tiny_study(), tmp_path / "store", prices=crashing, scheduler=scheduler)
    second = update(crashing)
    assert (second.fresh, second.run.id) == (True, plain.id)
    assert f"Since run {first.run.id}: 7 new days." in second.headline
    hits = plain.table("forecasts").query("-realized > var and date > @first.as_of")
    assert len(hits) >= 12
    assert sorted(second.exceedances["loss"]) == sorted(-hits["realized"])
    assert second.revisions.empty

    sent = events(api_url, plain, len(second.alerts))
    assert {(event["event"], event["resource"]["tailcast.level"]) for event in sent} >= {
        ("tailcast.var.breached", "0.9"),
        ("tailcast.var.breached", "0.975"),
        ("tailcast.traffic-light.red", "0.975"),
    }
    flagged = {"tags": {"all_": ["alert:var.breached"]}}
    shown = ask(api_url, "/flow_runs/filter", flow_runs=flagged, sort="START_TIME_DESC")[0]
    assert (shown["state_type"], shown["state_name"]) == ("COMPLETED", "Breach")
    assert shown["name"] == "⚠ small to 2001-10-25: VaR breached, traffic-light red"
    third = update(crashing)
    assert (third.fresh, third.alerts, len(third.exceedances)) == (False, [], 0)
    pd.testing.assert_frame_equal(third.weights, second.weights.assign(trade=0.0))


@pytest.mark.slow
def test_revised_history_is_named_and_earlier_runs_stay(update, prices, tiny_run, tmp_path):
    store = shutil.copytree(tiny_run.path.parent.parent, tmp_path / "store")
    update(prices)
    stored, revised = snapshot(store), prices.copy()
    revised.iloc[152, 1] *= 0.7
    news = update(revised)
    day = f"{prices.index[152]:%Y-%m-%d}"
    assert news.revisions[["asset", "first", "dates"]].to_numpy().tolist() == [["BAC", day, 1]]
    assert news.run.work["fitted"] == 2
    assert pd.Timestamp(day) in set(news.exceedances["date"])
    assert news.exceedances["date"].min() == pd.Timestamp(day)
    assert "tailcast.data.revised" in [alert.event for alert in news.alerts]
    assert stored.items() <= snapshot(store).items()

    restored = update(prices)
    assert (restored.fresh, len(restored.revisions)) == (True, 1)
    assert_same_results(restored.run, tiny_run)


@pytest.mark.slow
def test_with_no_backtest_yesterday_is_only_ever_the_close_before(update, prices):
    limits = {"wide": {"portfolio": "equal", "measure": "var", "level": 0.95, "fraction": 0.5}}
    first, second, third = (
        update(prices[:rows], exceedance=None, limits=limits) for rows in (155, 156, 160)
    )
    assert second.status[:2] == ("good", "All clear: every limit is kept.")
    assert second.run.answers[0].verdict == "Not tested"
    before, now, later = (own.digest()[0] for own in (first, second, third))
    assert "has not been backtested" in now.note
    assert [row["Yesterday"] for row in now.records()] == [r["Of value"] for r in before.records()]
    assert "Yesterday" not in later.columns
