import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

from support import small_study
from tailcast.report import figures
from tailcast.storage.runs import find_run
from tailcast.storage.store import Store

HOSTILE = "</script><b id=x>{a}[/b]"


@pytest.fixture
def hostile_run(backtest, prices):
    study = small_study()
    named = prices.rename(columns={"GE": "=1+1"})
    named.iloc[155, 3] = None
    return backtest(
        prices=named,
        name=f"../{HOSTILE}",
        windows=[150],
        models={HOSTILE: study["models"]["hr"]},
        strategies={HOSTILE: {**study["strategies"]["HR"], "model": HOSTILE}},
        exceedance={"levels": [0.9]},
    )


def test_figures_show_the_stored_numbers(small_run, store):
    folder, results = find_run(Store.at(store)), small_run.results.sel(window=60)
    wealth = {line.name: line.y for line in figures.wealth(folder)["Window 60"].data}
    assert wealth["M"] == pytest.approx(results["wealth"].sel(strategy="M"), rel=1e-6)

    (theta,) = figures.dependence(folder)["Copula parameter theta, window 60"].data
    stored = results["shared_parameters"].sel(model="hr", shared_parameter="copula.theta")
    assert theta.y == pytest.approx(stored, rel=1e-6)

    hits = figures.exceedances(folder)["ha on equal, window 60"].data[-1]
    count = results["statistic"].sel(model="ha", portfolio="equal", level=0.975, test="binomial")
    assert len(hits.y) == count > 0

    curve = figures.frontiers(folder)["history (strategy M), window 60"].data[0]
    assert curve.x**2 == pytest.approx(results["frontier_risk"].sel(model="history")[0])


def test_names_stay_text_in_pages_paths_and_spreadsheets(hostile_run, tmp_path):
    page = hostile_run.report().read_text()
    assert "<b id=x>" not in page
    assert "&lt;b id=x&gt;" in page
    charts = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    assert "<" not in charts["wealth"][0]["data"][0]["name"]
    assert hostile_run.path.parent == tmp_path / "store" / "runs"

    hostile_run.export(tmp_path / "out")
    for name in ("weights", "parameters", "events"):
        assert "'=1+1" in set(pd.read_csv(tmp_path / "out" / f"{name}.csv")["asset"])


@pytest.mark.slow
def test_a_browser_draws_every_chart(hostile_run, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    assert browser, "this test needs Chromium on the PATH"
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--enable-logging=stderr",
        "--dump-dom",
    ] + ["--no-sandbox"] * (os.geteuid() == 0)
    offline = "--host-resolver-rules=MAP * ~NOTFOUND"
    shown = subprocess.run(
        [
            browser,
            *flags,
            offline,
            f"--user-data-dir={tmp_path}/profile",
            hostile_run.report().as_uri(),
        ],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "CONSOLE" not in shown.stderr
    drawn = re.findall(r"<figure data-chart=.*?</figure>", shown.stdout, flags=re.DOTALL)
    assert len(drawn) == 4
    assert all('class="js-line"' in figure for figure in drawn)
    assert '<b id="x">' not in shown.stdout
