"""How far the next period's VaR and ES move between seeds.

The latest window is simulated again under other seeds. A formula from one set of scenarios would
hold for independent draws only, and how much Sobol points gain on those depends on the portfolio.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from tailcast.models.errors import TailcastError
from tailcast.models.evaluation.forecast import Recorder
from tailcast.models.evaluation.schedule import PortfolioHistory, forecast_window
from tailcast.models.joint.refit import Recipe, RefitSummary
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Floats


def simulation_error(
    recipe: Recipe,
    recorder: Recorder,
    refit: tuple[Floats, RefitSummary],
    fit: dict[str, Any],
    window: Window,
    days: range,
    positions: Sequence[PortfolioHistory],
    replicates: int,
) -> Floats:
    """Standard deviations of VaR and of ES on the last of `days`, shape (positions, 2, levels).

    The positions stay as they are. A model that draws nothing has no error.
    """
    others = _reseeded(recipe, refit, fit, window, replicates)
    risks = []
    for own, drawn in others if recipe.model.simulated else [(recipe, refit)] * 2:
        rows = forecast_window(own, recorder, drawn, window, days, positions, since=days[-1])
        found = recorder.unpack(rows[-1])
        risks.append(np.stack([found.var, found.es], axis=1))
    return np.asarray(np.std(risks, axis=0, ddof=1))


def _reseeded(
    recipe: Recipe,
    refit: tuple[Floats, RefitSummary],
    fit: dict[str, Any],
    window: Window,
    count: int,
) -> Iterator[tuple[Recipe, tuple[Floats, RefitSummary]]]:
    """From the stored fit if that gives the run's own scenarios back, or else by refitting."""
    (scenarios, summary), faithful = refit, False
    with suppress(TailcastError):
        if (again := recipe.redraw(window, fit, summary)) is not None:
            faithful = np.allclose(window.select(again.astype(np.float64)), scenarios, 1e-6, 1e-9)
    for seed in np.random.SeedSequence(recipe.seed).generate_state(count).tolist():
        other = replace(recipe, seed=seed)
        drawn = other.redraw(window, fit, summary) if faithful else None
        if drawn is None:
            fresh = other.refit(window)
            drawn, summary = fresh.scenarios, fresh.summary
        yield other, (window.select(drawn.astype(np.float64)), summary)
