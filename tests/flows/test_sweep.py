import base64
import re
import shutil
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailcast
from support import ask, flow_run_named, logs_of, small_study, snapshot, tiny_study, write_study

LIMIT = "strategies.HA.limit"
GRID = {"windows": [60, 100], LIMIT: [0.025, 0.03, 0.04]}
MODELS = {name: small_study()["models"][name] for name in ("ha", "history")}


def test_a_dry_run_counts_shared_windows_once_and_writes_nothing(cli, prices, tmp_path):
    study = write_study(tmp_path, tiny_study(), prices)
    (tmp_path / "grid.yaml").write_text("windows: [60, 100]\nrebalance: [1]")
    out = cli("sweep", study, "--grid", "grid.yaml", "--vary", "rebalance=10,5,0", "--dry-run").out
    assert re.search(r"60 +5 +21 +10 +41.0 kB", out)
    assert "6 variants need 34 refits" in out
    assert "rebalance: should be greater than or equal to 1" in " ".join(out.split())
    assert not (tmp_path / "tailcast-store").exists()


def test_a_dry_run_knows_what_the_store_holds(store, prices):
    stored = snapshot(store)
    plan = tailcast.plan_sweep(small_study(), {"seed": range(2)}, store, prices=prices)
    assert plan["refits"].tolist() == [0, 2 * 34]  # the historical model draws nothing
    assert snapshot(store) == stored


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "nothing to vary"),
        ("--vary windows", "expected key.path=a,b,c"),
        ("--vary windws=60,100", "did you mean 'windows'"),
        ("--vary windows=500,600", "no variant can run; with windows=500"),
        ("--vary seed=1,2 --set lag=-1", "lag: should be greater"),
        ("--vary seed=1,2 --rival equl", "did you mean 'equal'"),
        ("--grid gone.yaml", "cannot read the grid file"),
    ],
)
def test_a_sweep_that_cannot_start_is_bad_input(cli, prices, tmp_path, arguments, message):
    study = write_study(tmp_path, tiny_study(), prices)
    (line,) = cli("sweep", study, *arguments.split(), code=2).err.splitlines()
    assert message in line
    assert not (tmp_path / "tailcast-store").exists()


def test_a_sweep_too_large_for_the_disk_does_not_start(prices, tmp_path, monkeypatch):
    monkeypatch.setattr("tailcast.storage.store.cache.cubes.CubeSpec.window_bytes", 10**15)
    with pytest.raises(tailcast.TailcastError, match=r"need 26,000\.0 TB"):
        tailcast.sweep(tiny_study(), {"seed": [0, 1]}, tmp_path / "store", prices=prices)
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize("rival", [None, "GE", "HA"])
def test_a_rival_is_held_on_the_trials_own_dates(tiny_run, prices, rival):
    from tailcast.storage.store import Store
    from tailcast.storage.store.records.runs import find_run
    from tailcast.tasks.results.sweep import _path

    folder = find_run(Store.at(tiny_run.path.parent.parent), tiny_run.id)
    wealth = tiny_run.results["wealth"].sel(window=100).to_pandas()
    expected = {
        None: wealth.loc["equal"],
        "HA": wealth.loc["HA"],
        "GE": 100 * prices["GE"][101:] / prices["GE"].iloc[100],
    }
    np.testing.assert_allclose(_path(folder, "HA", 100, rival).rival, [100, *expected[rival]])


@pytest.fixture(scope="module")
def swept(tmp_path_factory, prices, scheduler):
    store = tmp_path_factory.mktemp("swept")
    tailcast.sweep(tiny_study(models=MODELS), GRID, store, prices=prices, scheduler=scheduler)
    return tailcast.open_sweep(store=store)


@pytest.mark.slow
def test_each_models_windows_are_fitted_once(swept, api_url):
    variants = swept.table("variants")
    assert variants["fitted"].tolist() == [2 * 21, 0, 0, 2 * 13, 0, 0]
    assert len(list(swept.path.parent.parent.glob("cubes/*/*.zarr"))) == 4
    logs = "\n".join(logs_of(api_url, name) for name in variants["run"])
    fitted = Counter()
    for count, model, window in re.findall(r"Fitted (\d+) windows: (\w+), window (\d+)", logs):
        fitted[model, window] += int(count)
    assert fitted == {(m, w): count for m in MODELS for w, count in (("60", 21), ("100", 13))}
    parent = flow_run_named(api_url, swept.id)
    assert parent["state_type"] == "COMPLETED"
    assert parent["name"].startswith(f"{swept.id} by ") and LIMIT in parent["name"]
    below = {"parent_flow_run_id": {"any_": [parent["id"]]}}
    subflows = {run["name"]: run for run in ask(api_url, "/flow_runs/filter", flow_runs=below)}
    assert set(subflows) == set(variants["run"])
    assert {"windows=60", f"{LIMIT}=0.025"} <= set(subflows[variants["run"][0]]["tags"])


@pytest.mark.slow
def test_the_swept_keys_are_dimensions_of_the_variants_own_results(swept, tiny_run):
    assert swept.results["returns"].dims == ("windows", LIMIT, "strategy", "date")
    assert "window" not in swept.results.dims
    cell = swept.results.sel({"windows": 100, LIMIT: 0.03}, drop=True)
    alone = tiny_run.results.sel(window=100, drop=True)
    for name in ("returns", "weights", "performance", "value_at_risk", "p_value"):
        xr.testing.assert_equal(cell[name].reindex_like(alone[name]), alone[name])


@pytest.mark.slow
def test_the_leaderboard_compares_on_common_dates(swept, tiny_run, prices):
    board = swept.leaderboard
    assert swept.verdict["first"] == f"{prices.index[101]:%Y-%m-%d}"
    assert board["sharpe"].round(9).is_monotonic_decreasing
    assert board.query("strategy == 'equal'")["rank"].nunique() == 1
    assert swept.verdict["trials"] == board["rank"].max() == 7
    own = board[(board["windows"] == 100) & (board[LIMIT] == 0.03)].set_index("strategy")
    figures = tiny_run.results["performance"].sel(strategy="HA", window=100).to_series()
    for name in ("sharpe", "cagr", "volatility", "max_drawdown"):
        assert own.loc["HA", name] == pytest.approx(figures[name])
    assert 0 <= swept.verdict["overfitting_probability"] <= 1
    assert board.query("strategy == 'HA'")["deflated_sharpe"].between(0, 1).all()
    returns = tiny_run.results["returns"].sel(window=100).to_pandas()
    excess = returns.loc["HA"] - returns.loc["equal"]
    annual = figures["volatility"] / returns.loc["HA"].std()
    assert own.loc["HA", "excess_sharpe"] == pytest.approx(excess.mean() / excess.std() * annual)
    assert np.isnan(own.loc["equal", "deflated_sharpe"])


@pytest.mark.slow
def test_a_sweep_is_listed_exported_and_pruned_whole(swept, cli, tmp_path):
    store = shutil.copytree(swept.path.parent.parent, tmp_path / "tailcast-store")
    assert f"windows, {LIMIT}" in cli("sweeps").out
    cli("export", "--sweep", "--out", "out")
    exported = pd.read_csv(tmp_path / "out" / "sweep-leaderboard.csv")
    np.testing.assert_allclose(exported["sharpe"], swept.leaderboard["sharpe"])
    assert cli("report", swept.id).out.strip() == str(store / "sweeps" / swept.id / "report.html")
    assert "Strategies" in swept.run(exported["run"][0]).report(tmp_path).read_text()
    assert "No damage" in cli("store", "verify").out
    assert "Nothing to remove" in cli("store", "prune", "--keep", 1).out
    cli("store", "prune", "--run", swept.id)
    assert [path.name for path in snapshot(store)] == ["store.json"]


@pytest.mark.slow
def test_bad_variants_fail_the_sweep_but_not_the_others(cli, prices, tmp_path, scheduler, api_url):
    from tailcast.storage.store import Store
    from tailcast.tasks.context import RunContext

    name = "<b>a/../b|*c*"
    strategies = {name: tiny_study()["strategies"]["HA"], "equal": {"objective": "equal-weight"}}
    study = write_study(tmp_path, tiny_study(strategies=strategies), prices)
    doomed = tailcast.load_study(study, {"seed": 1})
    blocked = RunContext(doomed, prices, Store.at(), []).keys.cube_spec("ha", 100).key
    (tmp_path / "tailcast-store/cubes").mkdir(parents=True)
    (tmp_path / "tailcast-store/cubes" / blocked).touch()

    output = cli("sweep", study, "--vary", "seed=0,1,-1,2", "--scheduler", scheduler, code=1)
    assert "2 of 4 variants did not complete" in output.err
    assert "Simulation noise" in output.out
    sweep = tailcast.open_sweep()
    statuses = sweep.table("variants")["status"].tolist()
    assert statuses == ["completed", "failed", "invalid", "completed"]
    assert tailcast.sweeps()["status"].tolist() == ["failed"]
    assert flow_run_named(api_url, sweep.id)["state_type"] == "FAILED"
    weights = sweep.results["weights"].sel(strategy=name)
    assert weights.sel(seed=[1, -1]).isnull().all()

    noise = sweep.table("noise").set_index("strategy")
    apart = abs(weights.sel(seed=0) - weights.sel(seed=2)).sum("asset").mean()
    assert noise.loc[name, "weight_distance"] == pytest.approx(apart.item())
    assert noise.loc[name, "sharpe_std"] > noise.loc["equal", "sharpe_std"] == 0

    assert "<b>a" not in sweep.report().read_text()
    found = ask(api_url, "/artifacts/filter", flow_runs={"name": {"like_": sweep.id}})
    artifacts = {own["key"]: own["data"] for own in found}
    picture = ElementTree.fromstring(
        base64.b64decode(artifacts["tailcast-heatmap-1"].split(",")[1])
    )
    assert name in picture.itertext()


@pytest.mark.slow
def test_any_key_can_be_a_dimension(prices, tmp_path, scheduler):
    key = "strategies.a/b"
    study = tiny_study(models={}, strategies={}, exceedance=None)
    vary = {key: [{"objective": "equal-weight"}], "windows": [[60, 100], [140]]}
    sweep = tailcast.sweep(study, vary, tmp_path, prices=prices, rival="GE", scheduler=scheduler)
    assert sweep.verdict["rival"] == "GE" and "Against “GE”" in sweep.conclusions()[1]
    wealth = sweep.results["wealth"]
    assert wealth.dims == (key, "windows", "strategy", "window", "date")
    held = wealth.notnull().any("date").squeeze().to_pandas()
    assert held.to_dict("index") == {
        "[60, 100]": {60: True, 100: True, 140: False},
        "[140]": {60: False, 100: False, 140: True},
    }
    assert not list(sweep.path.glob("results.zarr/strategies*"))


@pytest.mark.slow
def test_a_notebook_shows_the_verdict_and_the_leaderboard(swept):
    page = swept._repr_html_()
    assert "distinct trials" in page and "<h4>Leaderboard</h4>" in page


@pytest.mark.slow
@pytest.mark.parametrize("rival", [None, "cash"])
def test_a_market_neutral_strategy_is_judged_against_cash(tmp_path, scheduler, rival):
    market, spread = np.random.default_rng(3).normal(0, [[0.01], [0.003]], (2, 2520))
    market += 0.0006 - market.mean()
    spread += 2 * 0.003 / 252**0.5 - spread.mean()
    growth = np.cumprod(1 + np.c_[market + spread / 2, market - spread / 2], axis=0)
    prices = pd.DataFrame(100 * growth, pd.bdate_range("2010", periods=2520), ["A", "B"])
    pair = {"objective": "fixed-weights", "weights": {"A": 1, "B": -1}, "cash": [0, 1]}
    study = {"windows": 20, "rebalance": "quarter-end", "strategies": {"pair": pair}}
    vary = {"strategies.pair.weights": [{"A": 1, "B": -1}, {"A": 0.5, "B": -0.5}]}
    sweep = tailcast.sweep(study, vary, tmp_path, prices=prices, rival=rival, scheduler=scheduler)
    board = sweep.leaderboard
    assert (board["deflated_sharpe"] > 0.999).all()
    np.testing.assert_allclose(board["excess_sharpe"], board["sharpe"], atol=1e-9 if rival else 0.1)
    assert re.match("Against .?cash.* by more than luck", sweep.conclusions()[1])


@pytest.mark.slow
def test_a_sweep_on_the_bundled_prices_names_what_was_tuned_on_them(prices, tmp_path, scheduler):
    study = tiny_study(models={"ha": "adaptive"}, exceedance=None)
    sweep = tailcast.sweep(study, {"seed": [0]}, tmp_path, prices=prices, scheduler=scheduler)
    assert sweep.conclusions()[-1].startswith("“ha” and “HA” use settings that were tuned")
    sweep.export(tmp_path / "out")
    assert "HA" in pd.read_csv(tmp_path / "out" / "sweep-verdict.csv")["hindsight"].item()
