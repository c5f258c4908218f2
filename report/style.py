"""The look that all charts share."""

from itertools import product
from typing import Any

import plotly.graph_objects as go

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINES = [
    {"color": colour, "dash": dash, "width": 1.5}
    for dash, colour in product(("solid", "dash", "dot"), COLOURS)
]


def new_figure(x: dict[str, Any], y: dict[str, Any]) -> go.Figure:
    axis = {"gridcolor": "#E8EBEE", "zerolinecolor": "#C5CBD1", "automargin": True}
    return go.Figure(
        layout={
            "template": "none",
            "height": 420,
            "margin": {"l": 70, "r": 35, "t": 30, "b": 50},
            "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#1C2530"},
            "modebar": {"orientation": "v", "remove": ["select", "lasso", "zoomin", "zoomout"]},
            "showlegend": True,
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
            "hovermode": "x unified",
            "xaxis": {**axis, "hoverformat": "%Y-%m-%d", **x},
            "yaxis": {**axis, **y},
        }
    )
