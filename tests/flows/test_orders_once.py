"""Each order and alert is published once, to the study that it is for."""

import json
import subprocess

import pytest

import tailcast
from support import TAILCAST, ask, started, wait_until, write_study

NEVER_STALE = 10**6


def fund(weights, **changes):
    strategies = {"fund": {"objective": "fixed-weights", "weights": weights}}
    return {"windows": 20, "rebalance": 1, "strategies": strategies, **changes}


def test_orders_due_now_are_listed_once(prices, tmp_path, scheduler):
    options = {"prices": prices[:25], "scheduler": scheduler, "stale_after": NEVER_STALE}
    study = fund({"AAPL": 0.5, "GE": 0.5})
    first, second = (tailcast.update(study, tmp_path, **options) for _ in range(2))
    growth = (prices.iloc[24] / prices.iloc[23])[["AAPL", "GE"]]
    orders = first.orders.set_index("asset")
    assert orders["trade"].to_dict() == pytest.approx((0.5 - growth / growth.sum()).to_dict())
    assert set(zip(orders["due"], orders["closes"], orders["decided"], strict=True)) == {
        ("now", 0, first.as_of)
    }
    assert not second.fresh and second.orders.empty and not second.weights["trade"].any()
    assert second.weights["weight"].equals(first.weights["weight"])
    assert "trades" not in [table.key for table in second.summary()]


@pytest.mark.slow
def test_two_nameless_studies_do_not_trade_against_each_other(prices, tmp_path, scheduler):
    def update(name, weights, rows):
        (tmp_path / name).mkdir(exist_ok=True)
        file = write_study(tmp_path / name, fund(weights, rebalance=20), prices[:rows])
        return tailcast.update(
            file, tmp_path / "store", scheduler=scheduler, stale_after=NEVER_STALE
        )

    first, second = update("a", {"AAPL": 0.5, "BAC": 0.5}, 25), update("b", {"GE": 1}, 25)
    assert first.orders.empty and second.orders.empty
    edited = update("a", {"AAPL": 1}, 26)
    assert f"Since run {first.run.id}" in edited.headline
    assert list(edited.orders["asset"]) == ["AAPL", "BAC"]


@pytest.mark.slow
def test_of_two_updates_at_once_one_publishes(prices, tmp_path, scheduler, api_url, monkeypatch):
    crashed = prices[:40].copy()
    crashed.iloc[-1, 0] *= 0.8
    tested = {"models": {"m": {"joint": "historical"}}, "exceedance": {"levels": [0.9]}}
    file = write_study(tmp_path, fund({"AAPL": 0.5, "GE": 0.5}, name="racing", **tested), crashed)
    monkeypatch.setenv("PREFECT_API_URL", api_url)
    call = [*TAILCAST, "update", file, "--store", tmp_path / "store", "--scheduler", scheduler]
    call += ["--stale-after", str(NEVER_STALE)]
    options = {"stdout": subprocess.PIPE, "text": True}
    with started(*call, **options) as one, started(*call, **options) as other:
        outputs = [process.communicate()[0] for process in (one, other)]
    assert sorted(("Nothing new" in out, " buy " in out) for out in outputs) == [
        (False, True),
        (True, False),
    ]
    (bulletin,) = (tmp_path / "store").glob("runs/*/bulletin.json")
    alerts = sorted(alert["event"] for alert in json.loads(bulletin.read_text())["alerts"])
    assert "tailcast.var.breached" in alerts

    def sent():
        ours = {"resource": {"id": ["tailcast.study.racing"]}}
        events = ask(api_url, "/events/filter", filter=ours)["events"]
        return len(events) >= len(alerts) and sorted(event["event"] for event in events)

    assert wait_until(sent, seconds=60, pause=0.3) == alerts
