"""The coverage error sum on three stock indices, as docs/replication.md defines it."""

from pathlib import Path
from typing import Any

import numpy as np

from tailcast.models.evaluation.coverage import error_sums
from tailcast.models.evaluation.forecast import Recorder
from tailcast.models.evaluation.schedule import PortfolioHistory, forecast_window
from tailcast.models.market.suspensions import Suspensions
from tailcast.models.numerics.arrays import Floats
from tailcast.storage.inputs.prices.panel import read_panel, to_market
from tailcast.storage.inputs.study_file import load_study

_STUDY = Path(__file__).parents[2] / "studies" / "index-var.yaml"


def three_indices(model: Any, folder: Path) -> tuple[float, Floats]:
    """Return the coverage error sum and its exceedance rates, for one unit of each index."""
    changes = {
        "data.prices": folder / "indices4.csv",
        "data.assets": ["SP500", "EUROSTOXX50", "FTSE100"],
        "data.start": "1986-12-31",
        "data.end": "2006-03-10",
        "models": {"m": model},
    }
    study = load_study(_STUDY, changes)
    assert study.exceedance is not None and isinstance(study.rebalance, int)
    panel, recipe, levels = read_panel(study.data), study.recipe("m"), study.exceedance.levels
    market, length = to_market(panel.prices, panel.gaps, study.data), study.windows[0]
    weights = market.last_prices / market.last_prices.sum(axis=1, keepdims=True)
    (case,) = study.cases(market.assets)
    modelled = np.ones(weights.shape, dtype=bool)
    suspensions = Suspensions(market, length, modelled)
    held = PortfolioHistory(case, weights, slice(None), market, length, modelled, suspensions)
    recorder, rows = Recorder(levels, simulations=10), []
    for stop in market.returns.stops(length, study.rebalance):
        window, days = market.returns.window(length, stop), range(stop, stop + study.rebalance)
        rows.append(forecast_window(recipe.fit(window), recorder, days, [held])[:, 0])
    realized = held.realized[length:]
    var = recorder.unpack(np.concatenate(rows)).var[: len(realized)]
    rates = (-realized[:, None] > var)[~np.isnan(realized)].mean(axis=0)
    return error_sums(rates, levels)[0], rates
