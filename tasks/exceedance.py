"""The exceedance stage: from scenario cubes to forecasts of VaR and ES."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailcast.models.evaluation.schedule import PortfolioHistory, forecast_window
from tailcast.models.evaluation.simulation_error import simulation_error
from tailcast.models.events import Event
from tailcast.models.joint.refit import RefitSummary
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Floats
from tailcast.tasks.context import RunContext
from tailcast.tasks.planning.plan import Step
from tailcast.tasks.workspace import Workspace, naming


def exceedance(space: Workspace, step: Step) -> list[Event]:
    """Forecast VaR and ES on each day, from the latest refit before it."""
    study, timeline = space.context.study, space.context.timeline
    recipe, stops = study.recipe(step.model), timeline.stops(step.window)
    runs = _runs(step.indices)
    for index, window, scenarios, summary in space.fitted(step.model, step.indices):
        positions = space.positions(*runs[index])
        days = timeline.days(step.window, index)
        with naming(f"the forecast of {step.model}", window):
            rows = forecast_window(
                recipe, timeline.recorder, (scenarios, summary), window, days, positions
            )
        unused = ((0, timeline.span - len(days)), (0, 0), (0, 0))
        space.forecasts[step.model][index] = np.pad(rows, unused, constant_values=np.nan)
        if index == len(stops) - 1:
            _store_error(space, step.model, index, (scenarios, summary), positions)
    return []


def _store_error(
    space: Workspace,
    model: str,
    index: int,
    refit: tuple[Floats, RefitSummary],
    positions: Sequence[PortfolioHistory],
) -> None:
    """Of the forecasts for the period after the data, which the window `index` makes."""
    if place := space.context.keys.noise(model, space.length):
        window, fit = space.window(index), space.fit(model, index)
        place[0].add({place[1]: next_errors(space.context, model, window, refit, fit, positions)})


def next_errors(
    context: RunContext,
    model: str,
    window: Window,
    refit: tuple[Floats, RefitSummary],
    fit: dict[str, Any],
    positions: Sequence[PortfolioHistory],
) -> Floats:
    """Shape (positions, 2, levels); NaN if the study asks for no `replicates`."""
    study, timeline, closes = context.study, context.timeline, context.market.closes
    if not (study.exceedance and (count := study.exceedance.replicates)):
        return np.full((len(positions), 2, len(timeline.recorder.levels)), np.nan)
    days, recipe = range(int(np.searchsorted(closes, window.end)), len(closes)), study.recipe(model)
    with naming(f"the simulation error of {model}", window):
        return simulation_error(
            recipe, timeline.recorder, refit, fit, window, days, positions, count
        )


def _runs(indices: Sequence[int]) -> dict[int, tuple[int, int]]:
    """For each index, the first and last of the consecutive ones around it."""
    parts = np.split(np.array(indices), np.flatnonzero(np.diff(indices) > 1) + 1)
    return {index: (run[0], run[-1]) for run in map(np.ndarray.tolist, parts) for index in run}
