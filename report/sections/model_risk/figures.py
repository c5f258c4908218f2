"""An analysis's charts of frontiers, and of allocation by horizon."""

import html
from itertools import cycle, product
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from tailcast.report.sections.model_risk.tables import SAMPLE_NAME, allocation_table, measure_title
from tailcast.report.style import GREY, LINES, new_figure

_VIEWS = {"sample_risk": "as found in the sample", "risk": "as each model promises"}


def frontiers(table: pd.DataFrame) -> dict[str, go.Figure]:
    figures = {}
    for (measure, rows), (column, view) in product(
        table.groupby("measure", sort=False), _VIEWS.items()
    ):
        name = measure_title(measure)
        title = "Drawdown of summed returns" if measure == "max_drawdown" else f"{name} per period"
        figure = new_figure(
            {"title": title, "tickformat": ".1%", "hoverformat": ".2%"},
            {"title": "Mean return per period", "tickformat": ".2%", "hoverformat": ".3%"},
        ).update_layout(hovermode="closest")
        for (model, frontier), style in zip(rows.groupby("model", sort=False), cycle(LINES)):
            figure.add_scatter(
                x=frontier[column].to_numpy(),
                y=frontier["mean"].to_numpy(),
                name=html.escape(model or SAMPLE_NAME),
                mode="lines+markers",
                line=style if model else {"color": GREY, "width": 5},
            )
        figures[f"{name}, {view}"] = figure
    return figures


def allocations(records: list[dict[str, Any]]) -> dict[str, go.Figure]:
    figures = {}
    for record in (record for record in records if record["rows"]):
        horizons = [row[0] for row in record["rows"]]
        figure = new_figure(
            {
                "title": "Horizon in periods",
                "type": "log",
                "tickvals": horizons,
                "hoverformat": ",",
            },
            {"title": "Weight", "tickformat": ".0%", "hoverformat": ".1%"},
        )
        for (column, asset), style in zip(enumerate(record["assets"]), cycle(LINES)):
            weights = [row[-1][column] for row in record["rows"]]
            figure.add_scatter(x=horizons, y=weights, name=html.escape(asset), line=style)
        figures[allocation_table(record).title] = figure
    return figures
