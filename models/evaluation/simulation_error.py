"""How far the next period's VaR and ES move between seeds.

The latest window is simulated again under other seeds. A formula from one set of scenarios would
hold for independent draws only, and how much Sobol points gain on those depends on the portfolio.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tailcast.models.errors import TailcastError
from tailcast.models.evaluation.forecast import Recorder
from tailcast.models.evaluation.schedule import PortfolioHistory, forecast_window
from tailcast.models.joint.refit import Fitted, Refit
from tailcast.models.numerics.arrays import Floats


def simulation_error(
    fitted: Fitted,
    recorder: Recorder,
    days: range,
    positions: Sequence[PortfolioHistory],
    replicates: int,
) -> Floats:
    """Return the deviations of VaR and of ES on the last of `days`, shape (positions, 2, levels).

    The positions stay as they are. A model that draws nothing has no error.
    """
    simulated = fitted.recipe.model.simulated
    risks = []
    for replicate in _reseeded(fitted, replicates) if simulated else [fitted, fitted]:
        rows = forecast_window(replicate, recorder, days, positions, since=days[-1])
        found = recorder.unpack(rows[-1])
        risks.append(np.stack([found.var, found.es], axis=1))
    return np.asarray(np.std(risks, axis=0, ddof=1))


def _reseeded(fitted: Fitted, count: int) -> Iterator[Fitted]:
    """Yield the fit under `count` other seeds.

    They are drawn from its parameters if those give its scenarios back, or else fitted again.
    """
    window, summary, parameters = fitted.window, fitted.summary, fitted.parameters()
    faithful = False
    with suppress(TailcastError):
        if (again := fitted.recipe.redraw(window, parameters, summary)) is not None:
            scenarios = window.select(again.astype(np.float64))
            faithful = np.allclose(scenarios, fitted.scenarios, rtol=1e-6, atol=1e-9)
    for seed in np.random.SeedSequence(fitted.recipe.seed).generate_state(count).tolist():
        recipe = replace(fitted.recipe, seed=seed)
        drawn = recipe.redraw(window, parameters, summary) if faithful else None
        if drawn is None:
            yield recipe.fit(window)
        else:
            yield Fitted.of(recipe, window, Refit(drawn, summary, parameters))
