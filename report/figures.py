"""The report's charts, as Plotly figures keyed by the label of their entry in a menu."""

import html
from itertools import cycle, product
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr
from plotly.colors import sample_colorscale

from tailcast.models.portfolio.accounting import STARTING_WEALTH
from tailcast.report.style import COLOURS, LINES, new_figure
from tailcast.report.table import percent
from tailcast.storage.runs import RunFolder

_FRONTIERS_SHOWN = 6
_MEASURES = {
    "copula.tau": "Kendall's tau",
    "copula.tail_lower": "Lower tail dependence",
    "copula.tail_upper": "Upper tail dependence",
}


def wealth(run: RunFolder) -> dict[str, go.Figure]:
    figures = {}
    for window in run.study.windows if run.study.strategies else ():
        paths = run.results["wealth"].sel(window=window)
        # A log axis cannot show a ruined strategy's zero.
        scale = "log" if paths.min() > 0 else "linear"
        title = f"Wealth from {STARTING_WEALTH:g}" + " (log scale)" * (scale == "log")
        figure = new_figure(
            {"type": "date"}, {"title": title, "type": scale, "hoverformat": ",.1f"}
        )
        for name, style in zip(run.study.strategies, cycle(LINES)):
            figure.add_scatter(**_series(paths.sel(strategy=name), name), line=style)
        figures[f"Window {window}"] = figure
    return figures


def frontiers(run: RunFolder) -> dict[str, go.Figure]:
    figures = {}
    for window, (model, name) in product(run.study.windows, run.study.frontier_strategies.items()):
        strategy = run.study.strategies[name]
        results = run.results.sel(window=window, model=model, strategy=name)
        power, measure = (
            (1, f"CVaR at {percent(strategy.level)}")
            if strategy.risk == "cvar"
            else (0.5, "Volatility")
        )
        figure = new_figure(
            {"title": f"{measure} per period", "tickformat": ".1%", "hoverformat": ".2%"},
            {"title": "Expected return per period", "tickformat": ".2%", "hoverformat": ".3%"},
        ).update_layout(hovermode="closest")
        dates = results["frontier_risk"].dropna("refit").indexes["refit"]
        shown = np.unique(np.linspace(0, len(dates) - 1, _FRONTIERS_SHOWN).round().astype(int))
        colours = sample_colorscale("Viridis", np.linspace(0, 0.85, _FRONTIERS_SHOWN))
        for date, colour in zip(dates[shown] if len(dates) else (), colours, strict=False):
            day, label = results.sel(refit=date), f"{date:%Y-%m-%d}"
            figure.add_scatter(
                x=day["frontier_risk"].to_numpy() ** power,
                y=day["frontier_mean"].to_numpy(),
                name=label,
                legendgroup=label,
                mode="lines+markers",
                line={"color": colour, "width": 1.5},
                marker={"size": 5},
            )
            figure.add_scatter(
                x=[float(day["promised_risk"]) ** power],
                y=[float(day["promised_mean"])],
                name=html.escape(name),
                legendgroup=label,
                showlegend=False,
                mode="markers",
                marker={"color": colour, "symbol": "diamond-open", "size": 12, "line_width": 2},
            )
        figures[f"{model} (strategy {name}), window {window}"] = figure
    return figures


def dependence(run: RunFolder) -> dict[str, go.Figure]:
    if "shared_parameters" not in run.results:
        return {}
    values = run.results["shared_parameters"]
    titles = {
        name: _MEASURES.get(name) or name.replace(".", " parameter ", 1).capitalize()
        for name in sorted(
            values["shared_parameter"].to_numpy(), key=lambda name: name in _MEASURES
        )
        if ".family." not in name and not name.endswith(".loglik")
    }
    figures = {}
    for (name, title), window in product(titles.items(), run.study.windows):
        figure = new_figure({"type": "date"}, {"title": title, "hoverformat": ".3f"})
        for model, style in zip(run.study.models, cycle(LINES)):
            series = values.sel(model=model, window=window, shared_parameter=name)
            if series.notnull().any():
                figure.add_scatter(**_series(series, model), line=style)
        figures[f"{title}, window {window}"] = figure
    return figures


def exceedances(run: RunFolder) -> dict[str, go.Figure]:
    figures = {}
    study = run.study
    for window, portfolio, model in product(
        study.windows, run.results.indexes.get("portfolio", ()), study.models
    ):
        results = run.results.sel(window=window, portfolio=portfolio, model=model)
        levels = results["level"].to_numpy()
        marked = levels[np.abs(levels - 0.99).argmin()]
        realized = results["realized"]
        figure = new_figure(
            {"type": "date"}, {"title": "Return", "tickformat": ".0%", "hoverformat": ".2%"}
        )
        figure.add_scatter(**_series(realized, "Return"), line={"color": "#9AA3AD", "width": 0.7})
        others = cycle([style for style in LINES if style["color"] not in COLOURS[:2]])
        for level in levels:
            figure.add_scatter(
                **_series(-results["value_at_risk"].sel(level=level), f"VaR {percent(level)}"),
                line=LINES[0] if level == marked else next(others),
                visible=True if level == marked else "legendonly",
            )
        shortfall = -results["expected_shortfall"].sel(level=marked)
        figure.add_scatter(
            **_series(shortfall, f"ES {percent(marked)}"), line={**LINES[0], "dash": "dot"}
        )
        hits = realized.where(-realized > results["value_at_risk"].sel(level=marked))
        figure.add_scatter(
            **{
                **_series(hits, f"{int(hits.count())} beyond VaR {percent(marked)}"),
                "mode": "markers",
            },
            marker={"color": COLOURS[1], "size": 6},
        )
        figures[f"{model} on {portfolio}, window {window}"] = figure.update_layout(
            hovermode="closest"
        )
    return figures


def _series(values: xr.DataArray, name: str) -> dict[str, Any]:
    """A line over time. Plotly reads markup in names, and packs numbers tighter than dates."""
    known = values.dropna(values.dims[0])
    milliseconds = known[known.dims[0]].to_numpy().astype("datetime64[ms]").astype(np.float64)
    y = known.to_numpy().astype(np.float32)
    return {"x": milliseconds, "y": y, "name": html.escape(name), "mode": "lines"}
