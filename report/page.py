"""The HTML report: one file that needs no network."""

import json

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from tailcast.report import figures, summary
from tailcast.storage.runs import RunFolder

_CHARTS = {
    "wealth": figures.wealth,
    "frontiers": figures.frontiers,
    "dependence": figures.dependence,
    "exceedances": figures.exceedances,
}


def render_report(run: RunFolder) -> str:
    templates = Environment(
        loader=PackageLoader("tailcast.report", ""), autoescape=True, undefined=StrictUndefined
    )
    charts = {
        name: [
            {"label": label, **json.loads(figure.to_json())} for label, figure in draw(run).items()
        ]
        for name, draw in _CHARTS.items()
    }
    return templates.get_template("report.html").render(
        run=run,
        study=run.study,
        study_text=json.dumps(run.manifest["study"], indent=2, ensure_ascii=False),
        strategies=summary.strategy_table(run),
        exceedances=summary.exceedance_table(run),
        tests=summary.coverage_table(run),
        events=summary.event_table(run),
        charts=charts,
        plotly=get_plotlyjs(),
    )
