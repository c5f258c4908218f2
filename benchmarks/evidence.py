"""The evidence behind the `recommended` model: `python -m benchmarks.evidence DATA_FOLDER`.

Each candidate forecasts an equally weighted portfolio from 250-day windows on five files. The
three indices of the paper's test are not among them, so that test says something about the choice.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from tailcast.models.evaluation.comparison import fz0_loss
from tailcast.models.evaluation.coverage import error_sums
from tailcast.models.market.returns import Returns
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.risk import sorted_tail_risks
from tailcast.models.study import Study
from tailcast.storage.inputs.prices.panel import read_panel, to_market

_WINDOW, _REFIT, _SCENARIOS, _ASSETS = 250, 25, 8192, 4
_LEVELS = np.array([0.9, 0.95, 0.99, 0.995, 0.999])
_FILES = ("sample_us16", "eurostoxx16", "multiasset5_daily", "multiasset6_etf", "five_assets")
_START = "1982-06-01"
"""By then every asset of the longest file has a price."""
_CAPPED = {"family": "hansen", "nu_bounds": [2.5, 8]}
_EWMA = {"family": "ewma", "estimation": "two-step"}
CANDIDATES: dict[str, Any] = {
    "historical": {"joint": "historical"},
    "riskmetrics": {"joint": "riskmetrics"},
    **{
        name: {"volatility": volatility, "marginal": marginal, "copula": "t"}
        for name, (volatility, marginal) in {
            "gjr, t": ("gjr", "t"),
            "gjr, hansen": ("gjr", "hansen"),
            "gjr, gpd-tails": ("gjr", "gpd-tails"),
            "gjr, hansen to nu 8": ("gjr", _CAPPED),
            "gjr with no mean, hansen to nu 8": ({"family": "gjr", "mean": "zero"}, _CAPPED),
            "garch, hansen to nu 8": ("garch", _CAPPED),
            "ewma, hansen": (_EWMA, "hansen"),
            "ewma, hansen to nu 8": (_EWMA, _CAPPED),
        }.items()
    },
}


def score(model: Any, returns: Returns) -> tuple[float, float]:
    """The squared-error sum, and the mean FZ0 loss at 99%."""
    recipe = Study.parse({"models": {"m": model}, "scenarios": _SCENARIOS}).recipe("m")
    risks: list[list[tuple[float, float]]] = []
    for stop in range(_WINDOW, len(returns.dates), _REFIT):
        window, later = returns.window(_WINDOW, stop), returns.values[stop : stop + _REFIT][:-1]
        refit = recipe.refit(window)
        for day in recipe.roll(refit.scenarios.astype(float), refit.summary, window, later):
            ordered = np.sort(day @ np.full(day.shape[1], -1 / day.shape[1]))
            risks.append(sorted_tail_risks(ordered, ordered.size, _LEVELS.tolist()))
    var, es = np.transpose(risks, (2, 1, 0))
    losses: Floats = -returns.values[_WINDOW:].mean(axis=1)
    squared, _ = error_sums((losses > var).mean(axis=1), _LEVELS)
    return squared, float(fz0_loss(losses, var[2], es[2], 0.99).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=CANDIDATES, action="append")
    options = parser.parse_args()
    panels = []
    for name in _FILES:
        data = Study.parse(
            {"data": {"prices": options.folder / f"{name}.csv", "start": _START}}
        ).data
        prices = read_panel(data).prices
        spaced = np.linspace(0, prices.shape[1] - 1, _ASSETS).round().astype(int)
        panels.append(to_market(prices.iloc[:, spaced], (), data).returns)
    print("| Candidate |", " | ".join(_FILES), "| Mean | FZ0 |")
    for name in options.only or CANDIDATES:
        squared, losses = np.transpose([score(CANDIDATES[name], panel) for panel in panels])
        cells = [f"{x:.2f}" for x in (*squared, squared.mean())] + [f"{losses.mean():.3f}"]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
