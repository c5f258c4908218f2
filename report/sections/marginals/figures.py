"""An analysis's QQ and tail charts, with one view per asset and plotted model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go

from tailcast.report.style import COLOURS, LINES, new_figure


def qq(assets: list[dict[str, Any]]) -> dict[str, go.Figure]:
    figures = {}
    for label, unit, style, plots in _views(assets):
        fitted, observed = np.array(plots["qq"], dtype=np.float32)
        figure = new_figure(
            {"title": f"Fitted quantile of the {unit}", **style},
            {"title": f"Observed {unit}", **style},
        )
        ends = fitted[[0, -1]]
        figure.add_scatter(x=ends, y=ends, name="A perfect fit", mode="lines", line=LINES[1])
        figure.add_scatter(
            x=fitted, y=observed, name="Observed", mode="markers", marker_color=COLOURS[0]
        )
        figures[label] = figure.update_layout(hovermode="closest")
    return figures


def log_tails(assets: list[dict[str, Any]]) -> dict[str, go.Figure]:
    figures = {}
    for label, unit, style, plots in _views(assets):
        # A normal law's probabilities would stretch the axis over dozens of decades.
        floor = np.log10(plots["lower"][1][0]) - 2
        figure = new_figure(
            {"title": f"Size of the {unit}", **style},
            {
                "title": "Probability of a larger move",
                "type": "log",
                "range": [floor, -0.8],
                "dtick": 1,
                "exponentformat": "power",
            },
        )
        for side, sign, line in (("lower", -1, LINES[1]), ("upper", 1, LINES[0])):
            extremes, observed, fitted = np.array(plots[side], dtype=np.float32)
            name, x = f"{side.capitalize()} tail", sign * extremes
            figure.add_scatter(
                x=x, y=observed, name=name, mode="markers", marker_color=line["color"]
            )
            figure.add_scatter(x=x, y=fitted, name=f"{name}, fitted", mode="lines", line=line)
        figures[label] = figure.update_layout(hovermode="closest")
    return figures


def _views(assets: list[dict[str, Any]]) -> Iterator[tuple[str, str, dict[str, str], Any]]:
    for record in assets:
        for fit in record["fits"]:
            if "plots" in fit:
                label = f"{record['asset']}: {fit['volatility']} with {fit['marginal']}"
                unit, ticks = (
                    ("standardised residual", ".1f") if fit["filtered"] else ("return", ".1%")
                )
                yield label, unit, {"tickformat": ticks, "hoverformat": ".3g"}, fit["plots"]
