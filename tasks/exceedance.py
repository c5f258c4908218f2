"""The exceedance task: from scenario cubes to forecasts of VaR and ES."""

from tailcast.models.evaluation.schedule import forecast_window
from tailcast.tasks.batch import batch_task, log_batch, naming, read_window
from tailcast.tasks.context import open_context
from tailcast.tasks.planning.plan import Batch


@batch_task
def exceedance(batch: Batch) -> None:
    """Forecast VaR and ES on each day, from the latest refit before it."""
    context = open_context(batch.store, batch.run)
    study, cube = context.study, context.folder.cube(batch.model, batch.window)
    recipe, positions = study.recipe(batch.model), context.positions(batch.window)
    names, forecasts = context.keys.forecast_names(batch.window), {}
    for index, summary in zip(batch.indices, cube.summaries(batch.indices), strict=True):
        first, window = (
            context.timeline.stops(batch.window)[index],
            context.timeline.window(batch.window, index),
        )
        days, refitted = (
            range(first, first + study.rebalance),
            (read_window(cube.scenarios, batch, index), summary),
        )
        with naming(f"the forecast of {batch.model}", window):
            rows = forecast_window(
                recipe, context.timeline.recorder, refitted, window, days, positions
            )
        forecasts[names[index]] = rows
    context.keys.forecasts(batch.model, batch.window).add(forecasts)
    log_batch("Forecast from", batch, ())
