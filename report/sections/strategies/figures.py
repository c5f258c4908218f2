"""The report's charts of strategies: wealth, weights and frontiers."""

import html
import math
from itertools import cycle, product
from typing import Any

import numpy as np
import xarray as xr

from tailcast.models.evaluation.performance import drawdowns, long_share
from tailcast.models.portfolio.accounting import STARTING_WEALTH
from tailcast.report.style import (
    COLOURS,
    GREY,
    LINES,
    Views,
    evenly,
    figure_of,
    milliseconds,
    over_time,
)
from tailcast.report.wording import period, risk_title, window_name
from tailcast.storage.store.records.runs import RunFolder

_HEATMAP_CELLS = 40_000
_SLIDER_DATES = 120
_SHORT_TO_LONG: list[list[Any]] = [
    [0, "#A64500"],
    [0.25, "#F0A875"],
    [0.5, "#FFFFFF"],
    [0.75, "#6FB1DA"],
    [1, "#004C78"],
]


def wealth(run: RunFolder) -> Views:
    for window in run.study.windows if run.study.strategies else ():
        paths, traces = run.results["wealth"].sel(window=window), []
        for name, line in zip(run.study.strategies, cycle(LINES)):
            path = paths.sel(strategy=name)
            traces.append(over_time(path, name, line=line, legendgroup=html.escape(name)))
            depth = path.copy(data=0 - drawdowns(path.to_numpy()))
            fall = over_time(depth, name, line={**line, "width": 1}, yaxis="y2")
            traces.append(fall | {"legendgroup": html.escape(name), "showlegend": False})
        # A log axis cannot show a ruined strategy's zero, and crowds its labels on a narrow range.
        scale = "log" if 0 < 8 * paths.min() < paths.max() else "linear"
        title = f"Wealth from {STARTING_WEALTH:g}" + " (log scale)" * (scale == "log")
        y = {"title": title, "type": scale, "hoverformat": ",.1f"}
        y |= {"dtick": "D2", "minorloglabels": "complete"} if scale == "log" else {}
        below = {"title": "Drawdown", "tickformat": ".0%", "hoverformat": ".1%"}
        yield window_name(run, window), figure_of(traces, {"type": "date"}, y, below)


def weights(run: RunFolder) -> Views:
    """Strategies that optimise come first, and within each the largest holdings."""
    strategies = run.study.strategies
    names = sorted(strategies, key=lambda name: not strategies[name].optimising)
    for name, window in product(names, run.study.windows):
        held = run.results["weights"].sel(strategy=name, window=window).dropna("refit")
        order = np.argsort(np.abs(held.to_numpy()).mean(axis=0), kind="stable")
        shown = held[evenly(len(held), max(_HEATMAP_CELLS // order.size, 50)), order]
        reach = float(np.quantile(abs(shown).max("asset"), 0.9)) or 1.0
        lowest = -reach if shown.min() < -1e-6 else 0
        heatmap: dict[str, Any] = {
            "type": "heatmap",
            "x": milliseconds(shown["refit"].to_numpy()),
            "y": [html.escape(asset) for asset in shown["asset"].to_numpy()],
            "z": np.ascontiguousarray(shown.to_numpy().T, dtype=np.float32),
            "zmin": lowest,
            "zmax": reach,
            "colorscale": _SHORT_TO_LONG
            if lowest
            else [[2 * x - 1, c] for x, c in _SHORT_TO_LONG[2:]],
            "hovertemplate": "%{y} on %{x}: %{z:.1%}<extra></extra>",
        }
        rows = max(240, min(13 * order.size, 1400))
        every = math.ceil(11 * order.size / rows)  # Plotly would drop labels that still have room
        edge = 150 / (rows + 150)
        bar = {"title": {"text": "Weight"}, "tickformat": ".0%", "thickness": 10, "outlinewidth": 0}
        heatmap["colorbar"] = bar | {"len": 240, "lenmode": "pixels", "y": 1, "yanchor": "top"}
        share = held[:, 0].copy(data=long_share(held.to_numpy()))
        figure = figure_of(
            [heatmap, over_time(share, "Long share", line=LINES[0], yaxis="y2")],
            {"type": "date"},
            {"type": "category", "dtick": every, "tickfont": {"size": 11}, "showgrid": False},
            {"title": "Long share", "tickformat": ".0%", "range": [0.45, 1.03]},
            height=rows + 230,
            hovermode="closest",
            showlegend=False,
        )
        figure.layout["yaxis"]["domain"] = [edge, 1]
        figure.layout["yaxis2"]["domain"] = [0, 0.8 * edge]
        yield f"{name}, {window_name(run, window)}", figure


def frontiers(run: RunFolder) -> Views:
    """`layout.meta.steps` holds the first two traces on each date of the slider."""
    for (model, name), window in product(run.study.frontier_strategies.items(), run.study.windows):
        strategy, unit = run.study.strategies[name], period(run)
        power = 0.5 if strategy.risk == "variance" else 1
        names = [n for n in run.results if "frontier" in str(n) or "promised" in str(n)]
        results = run.results[names].sel(window=window, model=model, strategy=name)
        results = results.dropna("refit", subset=["frontier_risk"])
        if not results.sizes["refit"]:
            continue
        risk, mean = results["frontier_risk"].to_numpy(), results["frontier_mean"].to_numpy()
        chosen = results["promised_risk"].to_numpy() ** power, results["promised_mean"].to_numpy()
        shown = evenly(len(risk), _SLIDER_DATES)
        steps = [
            {
                "label": f"{results.indexes['refit'][i]:%Y-%m-%d}",
                "x": [_short(risk[i] ** power), _short(chosen[0][[i]])],
                "y": [_short(mean[i]), _short(chosen[1][[i]])],
            }
            for i in shown
        ]
        last = [{"x": x, "y": y} for x, y in zip(steps[-1]["x"], steps[-1]["y"], strict=True)]
        diamond = {"color": COLOURS[0], "symbol": "diamond-open", "size": 13, "line": {"width": 2}}
        traces = [
            last[0] | _curve("Promised on this date", COLOURS[0]),
            last[1]
            | {"name": f"Chosen by {html.escape(name)}", "mode": "markers", "marker": diamond},
            {"x": _short(risk.mean(axis=0) ** power), "y": _short(mean.mean(axis=0))}
            | _curve("Promised on average", GREY),
            *_realized(results, power),
        ]
        xs = np.concatenate([np.ravel(risk[shown] ** power), *(t["x"] for t in traces[2:])])
        ys = np.concatenate([np.ravel(mean[shown]), *(t["y"] for t in traces[2:])])
        across = {"title": risk_title(strategy, unit), "tickformat": ".1~%", "hoverformat": ".2%"}
        up = {"title": f"Mean return per {unit}", "tickformat": ".2~%", "hoverformat": ".3%"}
        figure = figure_of(
            traces,
            across | {"range": _span(xs)},
            up | {"range": _span(ys)},
            hovermode="closest",
            meta={"steps": steps},
        )
        yield f"{model} (strategy {name}), {window_name(run, window)}", figure


def _realized(results: xr.Dataset, power: float) -> list[dict[str, Any]]:
    if "realized_frontier_mean" not in results:
        return []
    held = results[["realized_frontier_risk", "realized_frontier_mean"]].dropna("point")
    risk, mean = (values.to_numpy() for values in held.values())
    return [{"x": _short(risk**power), "y": _short(mean)} | _curve("Realised", COLOURS[1])]


def _curve(name: str, colour: str) -> dict[str, Any]:
    return {"name": name, "mode": "lines+markers", "line": {"color": colour, "width": 2}}


def _short(values: np.ndarray) -> list[float]:
    return [float(f"{value:.5g}") for value in values]


def _span(values: np.ndarray) -> list[float]:
    margin = 0.05 * float(np.ptp(values)) or 1e-4
    return [float(values.min()) - margin, float(values.max()) + margin]
