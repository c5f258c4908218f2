"""VaR and ES at the close before the last, as a bulletin of that evening would now give them."""

import math

import pandas as pd

from tailcast.models.evaluation.schedule import forecast_window
from tailcast.models.study.histories import portfolio_value
from tailcast.models.study.today import FIGURES
from tailcast.storage.exports.runs import tidy_table
from tailcast.storage.store.records.bulletins import FORECAST, Rows, to_rows
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.context import RunContext


def risk_at_close_before(run: RunFolder) -> Rows:
    """Return the one-row forecasts for the last day: the backtest's, if it had seen that close."""
    # A longer horizon's forecast is stored under its last day, and was made at its first.
    daily = [case.label for case in run.timeline.cases if case.horizon == 1]
    table = tidy_table(run, "forecasts")
    table = table[(table["date"] == run.prices.index[-1]) & table["portfolio"].isin(daily)]
    behind, rows = behind_the_close(run), to_rows(table.reindex(columns=[*FORECAST, *FIGURES]))
    rows = [row for row in rows if (row["model"], row["window"]) not in behind]
    if behind:
        context = RunContext.of(run)
        for model, length in behind:
            rows += _fitted_again(context, model, length)
    return rows


def behind_the_close(run: RunFolder) -> list[tuple[str, int]]:
    """Name the models and windows whose backtest had not seen the close before the last.

    They stand still between refits, whereas a bulletin has a fit on its own close.
    """
    close, timeline, behind = len(run.prices) - 2, run.timeline, []
    for model, length in run.slots if timeline.cases else ():
        index = int(timeline.latest(length)[close])
        if index >= 0 and timeline.stops(length)[index] < close:
            (summary,) = run.cube(model, length).summaries([index])
            if not timeline.study.recipe(model).dynamics(summary).follows_every_row:
                behind.append((model, length))
    return behind


def _fitted_again(context: RunContext, model: str, length: int) -> Rows:
    timeline, study, close = context.timeline, context.study, len(context.market.closes) - 2
    window = timeline.window(length, int(timeline.latest(length)[close]))
    fitted = study.recipe(model).fit(timeline.returns.advanced(window, close, study.expanding))
    histories, recorder = context.positions(length), timeline.recorder
    forecasts = recorder.unpack(
        forecast_window(fitted, recorder, range(close, close + 1), histories)[0]
    )
    rows = []
    for history, var, es in zip(histories, forecasts.var, forecasts.es, strict=True):
        if history.case.horizon == 1 and history.due[close]:
            values = portfolio_value(context.portfolios, history)
            value = math.nan if values is None else values[close]
            labels = {"model": model, "window": length, "portfolio": history.case.label}
            figures = {"var": var, "es": es, "var_money": var * value, "es_money": es * value}
            rows += to_rows(pd.DataFrame({**labels, "level": recorder.levels, **figures}))
    return rows
