import json
import os
import re

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest

import tailcast
from support import ROOT, look_at, small_study
from tailcast.models.evaluation.judgement import VERDICTS
from tailcast.report import packing
from tailcast.report.page import CHARTS, render_report
from tailcast.report.sections.findings import findings
from tailcast.report.sections.forecasts import figures as forecast_figures
from tailcast.report.sections.strategies import figures as strategy_figures
from tailcast.storage.store import Store
from tailcast.storage.store.records.runs import find_run

HOSTILE = "</script><b id=x>{a}[/b]"


@pytest.fixture(scope="module")
def folder(small_run):
    return find_run(Store.at(small_run.path.parent.parent), small_run.id)


@pytest.fixture(scope="module")
def hostile_run(tmp_path_factory, prices, scheduler):
    study = small_study()
    named = prices.rename(columns={"GE": "=1+1", "BAC": "<script>"})
    named.iloc[155, 3] = None
    study = small_study(
        name=f"../{HOSTILE}",
        windows=[150],
        models={HOSTILE: study["models"]["hr"]},
        strategies={HOSTILE: {**study["strategies"]["HR"], "model": HOSTILE}},
        exceedance={"levels": [0.9]},
    )
    store = tmp_path_factory.mktemp("hostile", numbered=False)
    return tailcast.run(study, store, prices=named, scheduler=scheduler)


def drawn(draw, folder):
    """As Plotly's own objects, which check every property."""
    return {label: go.Figure(*chart) for label, chart in draw(folder)}


def test_figures_show_the_stored_numbers(small_run, folder):
    results = small_run.results.sel(window=60)
    wealth, fall = drawn(strategy_figures.wealth, folder)["60-day windows"].data[4:6]
    assert wealth.y == pytest.approx(results["wealth"].sel(strategy="M"), rel=1e-6)
    deepest = results["performance"].sel(strategy="M", metric="max_drawdown").item()
    assert -fall.y.min() == pytest.approx(deepest, rel=1e-6)

    heatmap = drawn(strategy_figures.weights, folder)["HR, 60-day windows"].data[0]
    stored = results["weights"].sel(strategy="HR", asset=list(heatmap.y))
    np.testing.assert_allclose(heatmap.z.T, stored, rtol=1e-6)

    theta, market = drawn(forecast_figures.parameters, folder)[
        "Copula parameter theta, 60-day windows"
    ].data
    stored = results["shared_parameters"].sel(model="hr", shared_parameter="copula.theta")
    assert theta.y == pytest.approx(stored, rel=1e-6)
    assert market.y[0] == pytest.approx(
        (1 + small_run.prices.pct_change().mean(axis=1)[1:61]).prod() - 1
    )

    hits = drawn(forecast_figures.exceedances, folder)["ha on equal, 60-day windows"].data[-1]
    count = results["statistic"].sel(model="ha", portfolio="equal", level=0.975, test="binomial")
    assert len(hits.y) == count > 0

    figure = drawn(strategy_figures.frontiers, folder)["history (strategy M), 60-day windows"]
    own = results.sel(model="history")
    assert np.square(figure.layout.meta["steps"][0]["x"][0]) == pytest.approx(
        own["frontier_risk"][0], rel=1e-3
    )
    assert figure.data[3].y == pytest.approx(own["realized_frontier_mean"], rel=1e-3)


def test_the_pit_histogram_counts_every_period(small_run, folder):
    bars = drawn(forecast_figures.calibration, folder)["hr on equal, 60-day windows"].data[0]
    pit = small_run.results["pit"].sel(model="hr", window=60, portfolio="equal")
    assert (bars.y[0], bars.y.sum()) == pytest.approx((float((pit < 0.05).mean()), 1))


def test_the_findings_follow_the_results(small_run, folder):
    found, results = findings(folder), small_run.results.sel(window=60)
    wealth = results["performance"].sel(metric="final_wealth").to_series().sort_values()
    assert (
        f"“{wealth.index[-1]}” led before costs: 100 became {wealth.iloc[-1]:.1f}"
        in found["Strategies"][0]
    )
    assert f"Its lead over “{wealth.index[-2]}”" in found["Strategies"][0]
    growth = results["performance"].sel(metric="cagr").to_series().sort_values()
    assert f"{100 * growth.diff().iloc[-1]:.1f} points a year" in found["Strategies"][0]

    table = small_run.table("verdicts").set_index(["model", "window", "portfolio", "level"])
    stored = small_run.results[["verdict", "rate_lower", "rate_upper"]].to_dataframe(
        table.index.names
    )
    assert table["verdict"].tolist() == [VERDICTS[int(code)] for code in stored["verdict"]]
    np.testing.assert_allclose(table[["lower", "upper"]], stored[["rate_lower", "rate_upper"]])
    days = small_run.table("forecasts").eval("hit = -realized > var").groupby(table.index.names)
    assert table["exceedances"].to_dict() == days["hit"].sum().to_dict()
    (shown,) = [own for own in small_run.summary() if own.key == "verdicts"]
    assert sorted(row[4].split(":")[0] for row in shown.rows) == sorted(table["verdict"])

    missed = len(small_run.events.query("source == 'HR' and kind == 'limit-unreachable'"))
    assert found["Fallbacks"][0].startswith(f"“HR” fell back in {missed} of 34 windows")


def test_a_menu_that_would_overfill_the_page_is_cut_and_says_so(folder, monkeypatch):
    assert "The menu stops" not in render_report(folder)
    monkeypatch.setattr(packing, "_PAGE_BYTES", 1)
    assert render_report(folder).count("The menu stops after 1 entries") == len(CHARTS)


def test_names_stay_text_in_pages_paths_and_spreadsheets(hostile_run, tmp_path, tmp_path_factory):
    for page in (hostile_run._repr_html_(), hostile_run.report().read_text()):
        assert "<b id=x>" not in page
        assert "&lt;b id=x&gt;" in page
    charts = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    assert "<" not in charts["wealth"][0]["data"][0]["name"]
    assert hostile_run.path.parent == tmp_path_factory.getbasetemp() / "hostile" / "runs"

    hostile_run.export(tmp_path / "out")
    for name in ("weights", "parameters", "events"):
        assert "'=1+1" in set(pd.read_csv(tmp_path / "out" / f"{name}.csv")["asset"])


def assets_drawn(page):
    return page.locator("figure[data-chart=weights] .ytick text").all_text_contents()


@pytest.mark.slow
def test_a_browser_shows_hostile_names_as_text(hostile_run):
    with look_at(hostile_run.report(), width=390) as page:
        assert page.locator("figure[data-chart]").count() == len(CHARTS)
        assert {"<script>", "=1+1"} <= set(assets_drawn(page))
        frontier = page.locator("figure[data-chart=frontiers]")
        line, date = frontier.locator(".js-line").first, frontier.locator("output")
        before = line.get_attribute("d"), date.text_content()
        frontier.locator("input").fill("0")
        assert line.get_attribute("d") != before[0] and date.text_content() < before[1]


@pytest.fixture(scope="module")
def demo(request, tmp_path_factory):
    """The whole demo. `.ci/run` has made it already, and says where."""
    if not (store := os.environ.get("DEMO_STORE")):
        store, scheduler = tmp_path_factory.mktemp("demo"), request.getfixturevalue("scheduler")
        tailcast.run(ROOT / "app" / "data" / "demo.yaml", store, scheduler=scheduler)
    return tailcast.open_run("demo", store)


@pytest.mark.slow
def test_the_demo_is_complete_and_small(demo):
    wealth = demo.results["performance"].sel(metric="final_wealth")
    assert wealth.shape == (5, 1) and (wealth > 0).all()
    assert demo.results["p_value"].sel(test="kupiec").notnull().all()
    assert sum(path.stat().st_size for path in demo.path.parent.parent.rglob("*")) < 300e6
    assert demo.report().stat().st_size < 15e6


@pytest.mark.slow
def test_the_demo_gives_its_answers_on_the_first_screen(demo):
    with look_at(demo.report(), width=1300) as page:
        assert len(assets_drawn(page)) == 16
        assert page.locator("#answers .verdict").all_text_contents() == [
            answer.verdict for answer in demo.answers
        ]
        assert page.locator("#answers table").count() == 3
        bottom = "own => own.getBoundingClientRect().bottom + scrollY"
        assert page.locator("#highlights").evaluate(bottom) <= 900
        chosen = page.locator("figure[data-chart=exceedances] select").input_value()
        assert chosen.startswith(f"{demo.best_model[0]} on book")
        page.set_viewport_size({"width": 390, "height": 700})
        assert 0 < page.locator("#in-brief").evaluate(bottom) <= 700
