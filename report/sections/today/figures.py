"""The chart of where today's risk comes from."""

import html

from tailcast.models.study.today import Today
from tailcast.report.sections.today.tables import without_dust
from tailcast.report.style import COLOURS, Views, figure_of
from tailcast.report.table import percent

_MOST_BARS = 20


def sources(today: Today, lead: tuple[str, int] | None = None, main: str | None = None) -> Views:
    """Draw the largest contributions to ES as bars, by portfolio, model, window and level.

    The views are ordered by the model and window `lead`, then by the level nearest to Basel's, and
    then by the portfolio `main`.
    """
    table = without_dust(today.contributions)
    keys = ["portfolio", "model", "window", "level"]
    views = list(table.groupby(keys, sort=False))
    views.sort(key=lambda view: (view[0][1:3] != lead, abs(view[0][3] - 0.975), view[0][0] != main))
    for (portfolio, model, window, level), contributions in views:
        in_money = contributions["es_money"].notna().all()
        shown = contributions.iloc[
            contributions["es"].abs().argsort(kind="stable")[-_MOST_BARS:]
        ].sort_values("es")
        values = shown["es_money" if in_money else "es"].to_numpy(float)
        bars = {
            "type": "bar",
            "orientation": "h",
            "x": values,
            "y": [html.escape(asset) for asset in shown["asset"]],
            "marker": {"color": [COLOURS[0 if value > 0 else 2] for value in values]},
            "name": "",
        }
        title = f"Part of the ES at {percent(level)}"
        title += f"; the largest {_MOST_BARS} of {len(contributions)}" * (
            len(contributions) > _MOST_BARS
        )
        x = {
            "title": title,
            "tickformat": ",.0f" if in_money else ".2~%",
            "hoverformat": ",.0f" if in_money else ".3%",
        }
        y = {"type": "category", "dtick": 1, "showgrid": False}
        figure = figure_of(
            [bars], x, y, height=110 + 20 * len(shown), showlegend=False, hovermode="closest"
        )
        yield f"{portfolio} by {model}, window {window}, {percent(level)}", figure
