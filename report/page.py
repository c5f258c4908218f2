"""The HTML reports: each one file that needs no network."""

import json
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from tailcast.models.study import Study
from tailcast.models.study.today import Today
from tailcast.report.cells import badge, key_columns, meter, phrases, width
from tailcast.report.packing import Packer
from tailcast.report.sections import bulletin as bulletin_text
from tailcast.report.sections import summary
from tailcast.report.sections.answers import answers
from tailcast.report.sections.answers.tomorrow import main_portfolio
from tailcast.report.sections.dependence import figures as dependence_figures
from tailcast.report.sections.dependence.tables import correlation_table
from tailcast.report.sections.findings import findings
from tailcast.report.sections.forecasts import figures as forecast_figures
from tailcast.report.sections.forecasts import tables as forecast_tables
from tailcast.report.sections.highlights import highlights
from tailcast.report.sections.marginals import figures as analysis_figures
from tailcast.report.sections.marginals import tables as analysis_tables
from tailcast.report.sections.model_risk import figures as risk_figures
from tailcast.report.sections.model_risk.tables import risk_table
from tailcast.report.sections.strategies import figures as strategy_figures
from tailcast.report.sections.strategies import tables as strategy_tables
from tailcast.report.sections.strategies.compliance import compliance_table, gap_table
from tailcast.report.sections.today import figures as today_figures
from tailcast.report.sections.today.explanations import change_sentence
from tailcast.report.sections.today.layout import Layout, page_tables
from tailcast.report.sections.today.sensitivities import sensitivity_charts
from tailcast.report.sections.today.trade import around_trade
from tailcast.report.sections.today.words import besides, today_status
from tailcast.report.style import Menus, Views
from tailcast.report.table import Status, Table
from tailcast.report.wording import schedule_words, spacing_of
from tailcast.storage.exports.runs import today_of
from tailcast.storage.store.records.analyses import AnalysisFolder
from tailcast.storage.store.records.bulletins import Bulletin
from tailcast.storage.store.records.runs import RunFolder

_MOST_POSITIONS = 30


def _sources(run: RunFolder) -> Views:
    return today_figures.sources(run.today, run.best_model, main_portfolio(run))


CHARTS = {
    "sources": _sources,
    "wealth": strategy_figures.wealth,
    "weights": strategy_figures.weights,
    "frontiers": strategy_figures.frontiers,
    "exceedances": forecast_figures.exceedances,
    "calibration": forecast_figures.calibration,
    "parameters": forecast_figures.parameters,
}


def run_charts(run: RunFolder) -> Menus:
    return {name: draw(run) for name, draw in CHARTS.items()} | sensitivity_charts(run.today)


def risk_charts(today: Today, lead: tuple[str, int]) -> Menus:
    return {"sources": today_figures.sources(today, lead), **sensitivity_charts(today)}


def analysis_charts(analysis: AnalysisFolder) -> Menus:
    return {
        "qq": analysis_figures.qq(analysis.assets),
        "tails": analysis_figures.log_tails(analysis.assets),
        "contours": dependence_figures.contours(analysis.groups),
        "curves": dependence_figures.tail_curves(analysis.groups),
        "frontiers": risk_figures.frontiers(analysis.tables()["frontiers"]),
        "allocations": risk_figures.allocations(analysis.horizons),
    }


def render_report(run: RunFolder) -> str:
    tests, more_tests = forecast_tables.test_tables(run)
    period, frequency = spacing_of(run)
    return render(
        "report.html",
        run_charts(run),
        run=run,
        study=run.study,
        period=period,
        schedule=schedule_words(run.study.rebalance, period),
        frequency=frequency,
        study_text=json.dumps(run.manifest["study"], indent=2, ensure_ascii=False),
        status=today_status(run.today),
        answers=answers(run),
        highlights=highlights(run),
        findings=findings(run),
        today=Layout.of(page_tables(today_of(run), run.best_model, _MOST_POSITIONS)),
        benchmark=strategy_tables.benchmark_table(run),
        compliance=compliance_table(run),
        gaps=gap_table(run),
        strategies=strategy_tables.strategy_table(run),
        further=strategy_tables.further_table(run),
        differences=strategy_tables.difference_table(run),
        exceedances=forecast_tables.exceedance_table(run),
        verdicts=forecast_tables.verdict_table(run),
        tests=tests,
        more_tests=more_tests,
        comparison=forecast_tables.comparison_table(run),
        fits=summary.fit_table(run),
        diagnostics=summary.diagnostic_table(run),
        diagnostics_by_asset=summary.diagnostic_table(run, by_asset=True),
        events=summary.event_table(run),
    )


def render_risk(
    study: Study,
    today: Today,
    as_of: pd.Timestamp,
    notes: list[str],
    more: Iterable[Table],
    lead: tuple[str, int],
    after_trade: Status | None = None,
) -> str:
    status = today_status(today)
    return render(
        "risk.html",
        risk_charts(today, lead),
        study=study,
        as_of=as_of,
        statuses=around_trade(status, after_trade),
        notes=besides(notes, status),
        reason=change_sentence(today, lead),
        more=more,
        today=Layout.of(page_tables(today, lead, _MOST_POSITIONS)),
    )


def render_bulletin(bulletin: Bulletin) -> str:
    """Render a bulletin's page. It has no chart, so that each evening's page is small."""
    return render(
        "bulletin.html",
        {},
        study={"name": bulletin.study, "description": bulletin.description},
        bulletin=bulletin,
        status=bulletin_text.status(bulletin),
        reason=change_sentence(bulletin.today, bulletin.best),
        headline=bulletin_text.headline(bulletin, fresh=True),
        today=bulletin_text.layout(bulletin),
    )


def render_notebook(title: str, paragraphs: Iterable[str], tables: Iterable[Table]) -> str:
    """Render an HTML fragment with no script, since notebooks strip those."""
    template = _templates().get_template("notebook.html")
    return template.render(title=title, paragraphs=paragraphs, tables=tables)


def render_analysis(analysis: AnalysisFolder) -> str:
    assets, tidy = analysis.assets, analysis.tables()
    return render(
        "analysis.html",
        analysis_charts(analysis),
        analysis=analysis,
        study=analysis.study,
        tables=analysis_tables.summary_tables(analysis),
        correlations=correlation_table(analysis.content["correlations"]),
        risks=[risk_table(tidy["risks"], asset["asset"]) for asset in assets],
        rankings=[analysis_tables.asset_table(analysis, asset) for asset in assets],
    )


def render(
    template: str,
    views: Menus,
    **content: Any,
) -> str:
    packer = Packer()
    for name, menu in views.items():
        packer.add(name, menu.items() if isinstance(menu, Mapping) else menu)
    page = _templates().get_template(template)
    plotly = get_plotlyjs() if any(packer.charts.values()) else ""
    return page.render(charts=packer.charts, arrays=packer.arrays, plotly=plotly, **content)


def prepare_report() -> None:
    """Compile a run's page ahead of its results, for a caller that has time to spare now."""
    for template in ("layout.html", "parts.html", "report.html"):
        _templates().get_template(template)


@cache
def _templates() -> Environment:
    loader = PackageLoader("tailcast.report")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    pages.globals.update(
        badge=badge, key_columns=key_columns, meter=meter, phrases=phrases, width=width
    )
    return pages
