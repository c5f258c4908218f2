"""Diagnostics of one window's stored fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailcast.models.diagnostics.battery import Evidence, run_diagnostics
from tailcast.models.joint.refit import Recipe
from tailcast.models.marginals import marginal_from_dict
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.draws import window_generator
from tailcast.models.volatility import filter_from_dict


def diagnose_window(
    recipe: Recipe, window: Window, fit: dict[str, Any], names: Sequence[str]
) -> Floats:
    """Return a window's diagnostic p-values, shape (assets, names).

    They are NaN where a test does not apply.
    """
    generators = window_generator(recipe.seed, window.end).spawn(len(window.assets))
    table = np.full((len(window.assets), len(names)), np.nan)
    returns, laws = recipe.modelled(window.returns), fit.get("marginals", {})
    for column, (row, asset, rng) in enumerate(zip(table, window.assets, generators, strict=True)):
        x = returns[:, column]
        residuals, arma = x, 0
        if asset in fit.get("filters", {}):
            fitted = filter_from_dict(fit["filters"][asset], window.side.bars_of(column))
            residuals, arma = fitted.standardised(x), fitted.arma
        law = marginal_from_dict(laws[asset]).distribution if asset in laws else None
        for name, verdict in run_diagnostics(Evidence(x, residuals, law, arma, rng), names).items():
            row[names.index(name)] = verdict.p_value
    return table
