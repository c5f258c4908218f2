import json
import re
import shutil
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from scipy import stats

import tailcast
from support import ask, assert_same_results, send, small_study, snapshot, tiny_study
from tailcast.models import volatility
from tailcast.models.errors import TailcastWarning
from tailcast.storage.store.cache import libraries
from tailcast.tasks.results.arrays import PartialResults


def query(api_url, kind, run_id, **more):
    return ask(api_url, f"/{kind}/filter", flow_runs={"name": {"any_": [run_id]}}, **more)


def test_the_ui_gets_named_tasks_progress_logs_and_tables(small_run, api_url):
    (flow_run,) = query(api_url, "flow_runs", small_run.id)
    assert flow_run["state_type"] == "COMPLETED"
    tasks = {task["name"]: task["state_type"] for task in query(api_url, "task_runs", small_run.id)}
    assert set(tasks.values()) == {"COMPLETED"}
    first = "refit hr, ha, history, window 60, 2001-05-25 to "
    assert any(name.startswith(first) for name in tasks)

    artifacts = {
        a["key"] or a["type"]: a["data"] for a in query(api_url, "artifacts", small_run.id)
    }
    assert artifacts["progress"] == 100
    wealth = small_run.results["wealth"].sel(strategy="HR", window=60)[-1].item()
    assert f"{wealth:.1f}" in artifacts["tailcast-strategies"]
    assert small_run.provenance["inputs"]["prices"][:12] in artifacts["tailcast-summary"]
    assert artifacts["tailcast-wealth-60"].startswith("data:image/svg+xml;base64,")
    assert str(small_run.report()) in artifacts["tailcast-summary"]
    # 62 days leave 6.2 expected beyond 90%, and 1.55 beyond 97.5%.
    risk, rates = (json.loads(artifacts[f"tailcast-{key}"]) for key in ("risk", "exceedances"))
    assert {row["Level"] for row in risk} == {"90%", "97.5%†"}
    assert {(row["90%"][-1] == "†", row["97.5%"][-1]) for row in rates} == {(False, "†")}
    assert sorted(flow_run["tags"]) == ["study:small", "tailcast"]

    logs = ask(api_url, "/logs/filter", logs={"flow_run_id": {"any_": [flow_run["id"]]}})
    assert any(re.match(r"Fitted \d+ windows: hr, window 60", log["message"]) for log in logs)


def graph_of(api_url, run):
    """The names of the tasks that each task waited for, as Prefect's UI gets them."""
    (flow_run,) = query(api_url, "flow_runs", run.id)
    nodes = dict(send("GET", f"{api_url}/flow_runs/{flow_run['id']}/graph-v2").json()["nodes"])
    for node in nodes.values():
        assert node["state_type"] == "COMPLETED"
    return {
        node["label"]: {nodes[parent["id"]]["label"] for parent in node["parents"]}
        for node in nodes.values()
    }


def downstream_of(batches):
    return {
        "frontier backtest": batches,
        "exceedance backtest": batches,
        "results": {"frontier backtest", "exceedance backtest"},
        "report": {"results"},
    }


def test_the_backtests_follow_the_refits_and_the_report_follows_them(small_run, api_url):
    graph = graph_of(api_url, small_run)
    refits = {name for name in graph if name.startswith("refit ")}
    assert len(refits) > 1
    assert graph == {name: set() for name in refits} | downstream_of(refits)


def test_forecasts_of_an_earlier_tasks_orders_are_downstream_of_it(
    prices, tmp_path, scheduler, api_url
):
    study = tiny_study(lag=2, exceedance={"levels": [0.9], "portfolios": ["HA"]})
    run = tailcast.run(study, tmp_path, prices=prices, scheduler=scheduler, batch_size=7)
    graph = graph_of(api_url, run)
    refits = {name for name in graph if name.startswith("refit ")}
    (forecast,) = (name for name in graph if name.startswith("forecast "))
    assert len(refits) == 2
    assert graph[forecast] == refits
    assert graph["exceedance backtest"] == {*refits, forecast}


def test_the_command_backtests_only_a_run_that_has_no_work_for_a_cluster(
    prices, tmp_path, scheduler, api_url, monkeypatch
):
    opened_here, finish = [], PartialResults.__init__

    def watched(backtest, results):
        opened_here.append(results.context.folder.id)
        finish(backtest, results)

    monkeypatch.setattr(PartialResults, "__init__", watched)
    first, repeated = (
        tailcast.run(tiny_study(), tmp_path, prices=prices, scheduler=scheduler) for _ in range(2)
    )
    assert set(opened_here) == {repeated.id}
    assert graph_of(api_url, repeated) == downstream_of(set())
    assert_same_results(repeated, first)


def test_a_warning_about_stored_results_reaches_the_caller(tiny_run, prices, tmp_path, scheduler):
    store = shutil.copytree(tiny_run.path.parent.parent, tmp_path / "store")
    shutil.rmtree(store / "forecasts")  # so that there is work for the cluster
    (cube,) = (store / "cubes").iterdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(libraries, "installed", lambda: {"scipy": "0.1"})
        libraries.record(cube, libraries.read_all(cube, []))
    with pytest.warns(TailcastWarning, match="computed with scipy 0.1"):
        tailcast.run(tiny_study(), store, prices=prices, scheduler=scheduler)


def test_an_unreachable_server_is_named(prices, tmp_path, scheduler):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/api"
        with (
            temporary_settings({PREFECT_API_URL: url}),
            pytest.raises(tailcast.InputError, match="cannot reach the Prefect API"),
        ):
            tailcast.run(small_study(), tmp_path / "store", prices=prices, scheduler=scheduler)
    assert not (tmp_path / "store").exists()


def test_a_wrong_password_is_named(prices, tmp_path, scheduler):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    class Guarded(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(401)

    with HTTPServer(("127.0.0.1", 0), Guarded) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with (
            temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{server.server_port}/api"}),
            pytest.raises(tailcast.InputError, match="check PREFECT_API_AUTH_STRING"),
        ):
            tailcast.run(small_study(), tmp_path / "store", prices=prices, scheduler=scheduler)
        server.shutdown()
    assert not (tmp_path / "store").exists()


def test_a_study_may_have_only_strategies_or_only_models(backtest, tmp_path):
    bare = {"frontier": None, "exceedance": None, "windows": [150]}
    held = backtest(models={}, strategies={"equal": {"objective": "equal-weight"}}, **bare)
    fitted = backtest(strategies={}, **bare)
    assert len(held.table("returns")) == 12
    assert held.table("parameters").empty
    assert fitted.table("weights").empty
    assert "copula.theta" in set(fitted.table("parameters")["parameter"])
    assert len(held.export(tmp_path / "a")) == len(fitted.export(tmp_path / "b")) == 8


def test_one_asset_and_windows_that_never_coincide(backtest, prices):
    run = backtest(prices=prices[["GE"]], windows=[140, 143], rebalance=7)
    weights = run.table("weights")
    assert (weights["weight"] == 1).all()
    assert weights.groupby("window")["date"].nunique().to_dict() == {140: 4, 143: 3}
    wealth = run.results["wealth"].sel(strategy="M", window=143)[-1]
    assert wealth == pytest.approx(100 * prices["GE"].iloc[-1] / prices["GE"].iloc[143])


def test_the_markowitz_benchmark_matches_the_other_strategys_variance(small_run, prices):
    weights = small_run.results["weights"].sel(window=100).dropna("refit")
    for date in weights.indexes["refit"]:
        window = prices.pct_change().loc[:date].iloc[-100:]
        ha, m = (window @ weights.sel(strategy=s, refit=date).to_numpy() for s in ("HA", "M"))
        assert m.var() == pytest.approx(ha.var(), rel=1e-5)
        assert m.mean() >= ha.mean() - 1e-9


def test_ruin_ends_a_strategy_and_its_forecasts(backtest, prices):
    wild = prices.copy()
    wild.iloc[152:, 0] *= 3
    short = {
        "model": "history",
        "objective": "max-return",
        "limit": 5,
        "bounds": [-2, 3],
        "expected_returns": {"AAPL": -0.01, "BAC": 0.01, "CVX": 0.001, "GE": 0.0},
    }
    run = backtest(
        prices=wild,
        data={"adjusted": True},
        windows=[150],
        strategies={"short": short},
        exceedance={"levels": [0.9]},
    )
    assert run.events.query("kind == 'ruin'")["date"].tolist() == [prices.index[152]]
    assert run.table("returns")[["return", "wealth"]].iloc[-1].tolist() == [-1, 0]
    assert run.table("forecasts")["date"].max() == prices.index[152]
    assert run.results["performance"].sel(metric="max_drawdown") == 1


@pytest.mark.filterwarnings("ignore::tailcast.models.errors.PriceWarning")
@pytest.mark.parametrize("lag", [pytest.param(0, marks=pytest.mark.slow), 7])
def test_a_task_knows_what_is_held_from_its_own_windows(lag, prices, tmp_path, scheduler):
    """Through a halt and a ruin, three windows a task give what one task for all does."""
    wild = prices.copy()
    wild.iloc[108:118, 1] = np.nan
    wild.iloc[145:, 0] *= 3
    means = {"AAPL": -0.01, "BAC": 0.01, "CVX": 0.001, "GE": 0.0}
    short = {"objective": "max-return", "limit": 5, "bounds": [-2, 3], "expected_returns": means}
    strategies = {"short": short, "safest": {"objective": "min-risk"}}
    study = small_study(
        data={"adjusted": True},
        windows=[80],
        lag=lag,
        frontier=None,
        models={"history": {"joint": "historical"}},
        strategies={name: {"model": "history", **own} for name, own in strategies.items()},
        exceedance={"levels": [0.9]},
    )
    whole, cut = (
        tailcast.run(study, tmp_path / str(n), prices=wild, scheduler=scheduler, batch_size=n)
        for n in (100, 3)
    )
    assert {"ruin", "trade-blocked"} <= set(whole.events["kind"])
    assert_same_results(cut, whole)


FILTERED = {
    "windows": [100],
    "models": {
        "gjr": {"volatility": {"family": "gjr", "lags": 1}, "marginal": "t", "copula": "clayton"},
        "ewma": {"volatility": "ewma", "marginal": "t", "copula": "clayton"},
        "history": {"joint": "historical"},
    },
    "strategies": {"equal": {"objective": "equal-weight"}},
    "frontier": None,
    "exceedance": {"levels": [0.95]},
    "diagnostics": {"tests": ["jarque-bera", "ks"], "significance": 0.2},
}


@pytest.fixture(scope="module")
def filtered(tmp_path_factory, prices, scheduler):
    store = tmp_path_factory.mktemp("filtered")
    return tailcast.run(small_study(**FILTERED), store, prices=prices, scheduler=scheduler)


def test_var_follows_a_crash_between_refits_but_never_foresees_it(filtered, backtest, prices):
    crashed = prices.copy()
    crashed.iloc[132:] *= 0.9  # the second day after a refit
    ewma = {"models": {"ewma": FILTERED["models"]["ewma"]}, "diagnostics": None}
    calm, shaken = (
        run.results["value_at_risk"].sel(model="ewma").squeeze()
        for run in (filtered, backtest(crashed[25:136], **FILTERED | ewma))
    )
    ratio = (shaken / calm).to_series()
    assert list(ratio.index) == list(prices.index[126:136])
    assert (ratio[: prices.index[132]] == 1).all()
    assert (ratio[prices.index[133] : prices.index[135]] > 1.3).all()


def test_rolling_diagnostics_count_rejections_per_asset(filtered, prices, tmp_path):
    counts = filtered.table("diagnostics").set_index(["model", "asset", "test"])
    returns = prices["CVX"].pct_change()
    p_values = [stats.jarque_bera(returns[end - 99 : end + 1]).pvalue for end in range(100, 163, 5)]
    rejected = sum(p < 0.2 for p in p_values)
    assert 0 < rejected < 13
    assert counts.loc[("history", "CVX", "jarque-bera")].tolist() == [100, rejected, 13]
    assert ("history", "CVX", "ks") not in counts.index

    fit = volatility("gjr", lags=1).fit(returns[1:101], "t")
    stored = filtered.results["diagnostic_p_value"].sel(model="gjr", asset="CVX", diagnostic="ks")
    assert stored[0, 0].item() == pytest.approx(
        stats.kstest(fit.residuals, fit.innovations.cdf).pvalue, rel=1e-4
    )
    assert tmp_path / "diagnostics.csv" in filtered.export(tmp_path)
    assert "Rejections by asset" in filtered.report().read_text()


def test_rolling_diagnostics_are_cached_verified_and_pruned(filtered, prices, cli, monkeypatch):
    store = shutil.copytree(filtered.path.parent.parent, "tailcast-store")
    stored = snapshot(f"{store}/diagnostics")
    monkeypatch.delattr("tailcast.flows.runtime.cluster.local.Child")  # so no cluster can start
    assert_same_results(tailcast.run(small_study(**FILTERED), prices=prices), filtered)
    assert snapshot(f"{store}/diagnostics") == stored

    (lost := next(path for path in stored if path.match("p_values/c/0/0/0"))).unlink()
    assert f"{lost.parents[4]} is missing or damaged" in cli("store", "verify", code=1).out
    cli("store", "prune", *(f"--run={run}" for run in tailcast.runs()["id"]))
    assert not snapshot(f"{store}/diagnostics")
