"""The dependence charts of a whole-sample analysis: each group beside its best copula."""

import html
from typing import Any

import numpy as np
import plotly.graph_objects as go

from tailcast.report.sections.dependence.tables import group_name
from tailcast.report.style import COLOURS, LINES, new_figure


def contours(groups: list[dict[str, Any]]) -> dict[str, go.Figure]:
    figures = {}
    for group in groups:
        if "scatter" in group:
            x, y = (
                {
                    "title": f"{html.escape(asset)}, normal score",
                    "range": [-3.6, 3.6],
                    "constrain": "domain",
                }
                for asset in group["assets"]
            )
            figure = new_figure(x, {**y, "scaleanchor": "x"})
            first, second = np.array(group["scatter"], dtype=np.float32)
            marker = {"color": COLOURS[0], "size": 3, "opacity": 0.45}
            figure.add_scatter(x=first, y=second, name="Observed", mode="markers", marker=marker)
            figure.add_contour(
                x=group["grid"],
                y=group["grid"],
                z=np.array(group["log10_density"], dtype=np.float32),
                name="Fitted density, every half power of ten",
                contours={"coloring": "none", "start": -3.5, "end": 0, "size": 0.5},
                line={"color": COLOURS[1], "width": 1.5},
                hoverinfo="skip",
            )
            figures[_label(group)] = figure.update_layout(hovermode="closest", height=520)
    return figures


def tail_curves(groups: list[dict[str, Any]]) -> dict[str, go.Figure]:
    titles = {
        "tail": "Chance that another asset is there too",
        "exceedance": "Exceedance correlation",
    }
    names = {"tail": "tail dependence", "exceedance": "exceedance correlation"}
    figures = {}
    for group in (group for group in groups if "curves" in group):
        curves = group["curves"]
        for kind, title in titles.items():
            figure = new_figure(
                {
                    "title": "Quantile: losses on the left, gains on the right",
                    "tickformat": ".0%",
                    "hoverformat": ".1%",
                },
                {"title": title, "hoverformat": ".2f"},
            )
            for side, mode, line in (
                ("observed", "markers", LINES[0]),
                ("model", "lines", LINES[1]),
            ):
                y = curves[f"{kind}_{side}"]
                figure.add_scatter(
                    x=curves["level"], y=y, name=side.capitalize(), mode=mode, line=line
                )
            figures[f"{_label(group)}: {names[kind]}"] = figure
    return figures


def _label(group: dict[str, Any]) -> str:
    return f"{group_name(group)} under {group['fits'][0]['copula']}"
