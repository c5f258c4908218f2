"""Small SVG pictures for the Prefect UI, which shows images but cannot run Plotly."""

import base64
import html
from itertools import cycle

import numpy as np
import pandas as pd

from tailcast.report.sections.sweep.tables import Heatmap
from tailcast.report.style import LINES
from tailcast.storage.store.records.runs import RunFolder

_WIDTH, _HEIGHT = 760, 380
_MOST_POINTS, _MOST_LINES = 400, 14
_DASHES = {"solid": "none", "dash": "7 4", "dot": "2 3"}


def wealth_image(run: RunFolder, window: int) -> str:
    """Draw each strategy's wealth, and return the picture as a data URI."""
    table: pd.DataFrame = run.results["wealth"].sel(window=window).to_pandas()
    paths = table.T.dropna(how="all").iloc[:, :_MOST_LINES]
    paths = paths.iloc[np.unique(np.linspace(0, len(paths) - 1, _MOST_POINTS).astype(int))]
    left, right, top, bottom = 64, _WIDTH - 170, 44, _HEIGHT - 36
    ticks = _round_ticks(paths.min(axis=None), paths.max(axis=None))
    across = np.linspace(left, right, len(paths))

    def height(wealth: object) -> np.ndarray:
        return np.asarray(np.interp(np.asarray(wealth), ticks[[0, -1]], [bottom, top]))

    parts = [_text(left, 24, f"Wealth from 100, window {window}", bold=True)]
    for tick, y in zip(ticks, height(ticks), strict=True):
        parts.append(f'<path d="M{left} {y:.1f}H{right}" stroke="#E8EBEE"/>')
        parts.append(_text(left - 8, y + 4, f"{tick:,.6g}", "end"))
    for at in np.unique(np.linspace(0, len(paths) - 1, 5).astype(int)):
        parts.append(_text(float(across[at]), bottom + 20, f"{paths.index[at]:%Y-%m-%d}", "middle"))
    for row, ((name, wealth), line) in enumerate(zip(paths.items(), cycle(LINES))):
        points = zip(across, height(wealth), strict=True)
        drawn = " ".join(f"{x:.1f},{y:.1f}" for x, y in points if not np.isnan(y))
        stroke = (
            f'fill="none" stroke="{line["color"]}" stroke-width="1.6" '
            f'stroke-dasharray="{_DASHES.get(str(line["dash"]), "none")}"'
        )
        y = top + 8 + 20 * row
        parts.append(f'<polyline points="{drawn}" {stroke}/>')
        parts.append(f'<path d="M{right + 14} {y}h20" {stroke}/>')
        parts.append(_text(right + 40, y + 4, _short(str(name), 17)))
    return _data_uri(parts, _WIDTH, _HEIGHT)


def heatmap_image(heatmap: Heatmap) -> str:
    """Draw Sharpe ratios, blue above zero and orange below, and return a data URI."""
    cells = heatmap.cells
    left, top, row_height = 150, 84, 40
    width = max(56, (_WIDTH - left - 20) // cells.shape[1])
    largest = cells.abs().max(axis=None) or 1.0
    parts = [
        _text(16, 24, _short(f"Sharpe ratio, {heatmap.title}", 90), bold=True),
        _text(left + width * cells.shape[1] / 2, 52, _short(cells.columns.name, 70), "middle"),
        _text(left - 10, top - 10, _short(cells.index.name, 19), "end"),
    ]
    for column, label in enumerate(cells.columns):
        parts.append(
            _text(left + width * (column + 0.5), top - 10, _short(label, width // 7), "middle")
        )
    for row, (label, values) in enumerate(cells.iterrows()):
        y = top + row_height * row
        parts.append(_text(left - 10, y + 24, _short(label, 19), "end"))
        for column, value in enumerate(values):
            if pd.notna(value):
                x, colour = left + width * column, "#0072B2" if value > 0 else "#D55E00"
                parts.append(
                    f'<rect x="{x}" y="{y}" width="{width - 2}" height="{row_height - 2}" '
                    f'fill="{colour}" opacity="{0.05 + 0.55 * abs(value) / largest:.2f}"/>'
                )
                parts.append(_text(x + width / 2, y + 24, f"{value:.2f}", "middle"))
    return _data_uri(parts, left + width * cells.shape[1] + 20, top + row_height * len(cells) + 16)


def _round_ticks(low: float, high: float) -> np.ndarray:
    rough = max(high - low, 1.0) / 5
    power = 10 ** np.floor(np.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough)
    return np.asarray(step * np.arange(np.floor(low / step), np.floor(high / step) + 2))


def _short(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _text(x: float, y: float, text: str, anchor: str = "start", bold: bool = False) -> str:
    legible = "".join(letter if letter.isprintable() else " " for letter in text)
    weight = ' font-weight="600"' * bold
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f"<text {place}{weight}>{html.escape(legible)}</text>"


def _data_uri(parts: list[str], width: int, height: int) -> str:
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="system-ui, sans-serif" font-size="13" '
        f'fill="#1C2530"><rect width="100%" height="100%" fill="#fff"/>{"".join(parts)}</svg>'
    )
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
