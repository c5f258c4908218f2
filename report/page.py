"""The HTML reports: each one file that needs no network."""

import json
from typing import Any

import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from tailcast.report import (
    analysis_figures,
    analysis_tables,
    dependence_figures,
    figures,
    risk_figures,
    summary,
)
from tailcast.report.dependence_tables import correlation_table
from tailcast.report.risk_tables import risk_table
from tailcast.storage.analyses import AnalysisFolder
from tailcast.storage.runs import RunFolder

_CHARTS = {
    "wealth": figures.wealth,
    "frontiers": figures.frontiers,
    "dependence": figures.dependence,
    "exceedances": figures.exceedances,
}


def render_report(run: RunFolder) -> str:
    return _render(
        "report.html",
        {name: draw(run) for name, draw in _CHARTS.items()},
        run=run,
        study=run.study,
        study_text=json.dumps(run.manifest["study"], indent=2, ensure_ascii=False),
        strategies=summary.strategy_table(run),
        exceedances=summary.exceedance_table(run),
        tests=summary.coverage_table(run),
        diagnostics=summary.diagnostic_table(run),
        diagnostics_by_asset=summary.diagnostic_table(run, by_asset=True),
        events=summary.event_table(run),
    )


def render_analysis(analysis: AnalysisFolder) -> str:
    assets, tidy = analysis.assets, analysis.tables()
    return _render(
        "analysis.html",
        {
            "qq": analysis_figures.qq(assets),
            "tails": analysis_figures.log_tails(assets),
            "contours": dependence_figures.contours(analysis.groups),
            "curves": dependence_figures.tail_curves(analysis.groups),
            "frontiers": risk_figures.frontiers(tidy["frontiers"]),
            "allocations": risk_figures.allocations(analysis.horizons),
        },
        analysis=analysis,
        study=analysis.study,
        tables=analysis_tables.summary_tables(analysis),
        correlations=correlation_table(analysis.content["correlations"]),
        risks=[risk_table(tidy["risks"], asset["asset"]) for asset in assets],
        rankings=[analysis_tables.asset_table(analysis, asset) for asset in assets],
    )


def _render(template: str, views: dict[str, dict[str, go.Figure]], **content: Any) -> str:
    templates = Environment(
        loader=PackageLoader("tailcast.report", ""), autoescape=True, undefined=StrictUndefined
    )
    charts = {
        name: [{"label": label, **json.loads(figure.to_json())} for label, figure in menu.items()]
        for name, menu in views.items()
    }
    return templates.get_template(template).render(charts=charts, plotly=get_plotlyjs(), **content)
