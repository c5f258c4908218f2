"""Stores of earlier releases open whole, and their files stay as they are.

Each zip file has a study on three of the bundled stocks up to 2008-09-29, the store in which a
release made one update, sweep and analysis of it, and that release's exports. The store of
numerics version 3 was written by commit 166be60, with a book and limits, and that of version 2 by
f59e188. Their reports are left out for their size, and their folder is renamed /desk. Never
regenerate them.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailcast
from support import sample_prices, snapshot
from tailcast.report.page import render_analysis
from tailcast.storage.store import NUMERICS_VERSION, Store, migration
from tailcast.storage.store.records.analyses import AnalysisFolder
from tailcast.storage.store.records.bulletins import Bulletin
from tailcast.storage.store.records.evaluations import verdicts
from tailcast.storage.store.records.runs import find_run


def unpack(numerics, folder):
    shutil.unpack_archive(Path(__file__).with_name(f"store-numerics-{numerics}.zip"), folder)
    return folder


@pytest.fixture(params=[2, 3])
def desk(request, tmp_path):
    """The unpacked folder. No file that its store had may be changed by the test."""
    store = unpack(request.param, tmp_path / "desk") / "store"
    before = snapshot(store)
    yield store.parent
    after = snapshot(store)
    assert {path: after.get(path) for path in before} == before


def published(desk):
    (path,) = desk.glob("store/runs/*/bulletin.json")
    return json.loads(path.read_text())


def opened_update(desk):
    folder = find_run(Store.at(desk / "store"), published(desk)["run"])
    return tailcast.Update(tailcast.Run(folder), Bulletin.of(folder), fresh=True)


def assert_exports_kept(then, now):
    paths = list(then.glob("*.csv"))
    assert len(paths) > 4
    for path in paths:
        expected, found = pd.read_csv(path), pd.read_csv(now / path.name)
        pd.testing.assert_frame_equal(found[expected.columns], expected, obj=path.name)


def test_a_run_has_its_tables_scenarios_and_report(desk, tmp_path):
    run = tailcast.open_run(published(desk)["run"], desk / "store")
    run.export(tmp_path / "now")
    assert_exports_kept(desk / "export", tmp_path / "now")
    assert set(run.table("verdicts")["periods"]) == {len(run.prices) - 61}
    np.testing.assert_allclose(
        run.scenarios("history", 60)[0], run.prices.pct_change()[1:61], rtol=1e-6
    )
    assert "Which model to trust?" in run.report(tmp_path / "report.html").read_text()
    assert tailcast.runs(desk / "store")["status"].tolist() == ["completed"] * 3


def test_a_sweep_and_an_analysis_have_their_tables_and_reports(desk, tmp_path):
    sweep = tailcast.open_sweep(store=desk / "store")
    sweep.export(tmp_path / "now")
    assert_exports_kept(desk / "sweep-export", tmp_path / "now")
    assert set(sweep.leaderboard["rival_share"]) == {1}
    assert "equal weights" in sweep.report(tmp_path / "sweep.html").read_text()
    (path,) = desk.glob("store/analyses/*")
    assert "JPM" in render_analysis(AnalysisFolder(path))


def test_a_bulletin_says_what_was_published(desk, tmp_path):
    update, then = opened_update(desk), published(desk)
    for name in ("weights", "risk", "exceedances"):
        expected, found = pd.DataFrame(then[name]), getattr(update, name)
        shared = found.columns.intersection(expected.columns).drop("date", errors="ignore")
        assert len(expected) and len(shared) > 4
        pd.testing.assert_frame_equal(found[shared], expected[shared])
    assert set(update.weights["due"]) == {"now"}
    assert update.exceedances["unconfirmed"].tolist() == [False] * len(then["exceedances"])
    assert update.restated.empty and update.doubts.empty
    assert "by the best model" in update.status.line
    assert "VaR breaches" in update.report(tmp_path / "bulletin.html").read_text()


def test_a_book_keeps_its_limits_and_its_best_model(tmp_path):
    update, then = opened_update(unpack(3, tmp_path)), published(tmp_path)
    assert update.run.best_model == (then["best"]["model"], then["best"]["window"])
    stored = pd.DataFrame(then["today"]["limits"])
    assert set(stored["used"] > 1) == {True, False}
    for limits in (update.limits, update.run.table("limits")):
        assert limits["figure"].tolist() == stored["figure"].tolist()
        assert limits["status"].tolist() == list(np.where(stored["used"] > 1, "exceeded", "kept"))


@pytest.mark.slow
def test_an_update_continues_the_chain(desk, scheduler):
    then = published(desk)
    prices = sample_prices().loc["2008-04-01":"2008-10-01", ["CVX", "HD", "JPM"]]
    prices.to_csv(desk / "prices.csv")
    update = tailcast.update(
        desk / "desk.yaml", desk / "store", scheduler=scheduler, stale_after=10**6
    )
    assert update.headline.endswith(f"Since run {then['run']}: 2 new days.")
    assert update.corrections.empty and update.restated.empty and update.revisions.empty
    assert (update.exceedances["date"] > "2008-09-29").all()


def test_a_fixed_rate_reads_as_untested_and_without_ratios(tmp_path):
    (path,) = unpack(2, tmp_path).glob("store/runs/*/bulletin.json")
    stored = xr.open_zarr(path.with_name("results.zarr"), consolidated=False).load()
    stored["realized"].loc[{"portfolio": "safe"}] = 1e-4
    stored["performance"].loc[{"strategy": "safe", "metric": "volatility"}] = 1e-9
    results = migration.upgrade_results(stored, 2)
    periods = verdicts(results).groupby("portfolio")["periods"].max()
    assert periods["safe"] == 0 < periods["equal"]
    blank = results["performance"].sel(window=60).isnull().to_pandas()
    assert blank.loc["safe", "sharpe"]
    assert not blank.loc["safe", "cagr"] and not blank.loc["equal", "sharpe"]


def test_records_of_today_are_read_as_stored(tiny_run):
    stored = xr.open_zarr(tiny_run.path / "results.zarr", consolidated=False).load()
    assert migration.upgrade_results(stored, NUMERICS_VERSION).identical(stored)
    assert set(tiny_run.results) == set(stored)
    manifest = json.loads((tiny_run.path / "run.json").read_text())
    assert migration.upgrade_run_manifest(manifest) == manifest
