"""The sequential pass at the end: accounting, tests, and one dataset of results."""

import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from tailcast.models.errors import TailcastWarning
from tailcast.models.events import Event
from tailcast.report.page import render_report
from tailcast.storage.files import write_text
from tailcast.storage.store.cache.libraries import Versions, differences
from tailcast.tasks.context import RunContext, open_context
from tailcast.tasks.results.arrays import Grid
from tailcast.tasks.results.forecasts import add_exceedances, add_next_risk
from tailcast.tasks.results.parameters import add_parameters
from tailcast.tasks.results.strategies import add_frontiers, add_strategies
from tailcast.tasks.today import today_of_run


@task(
    name="results",
    task_run_name="accounting and tests",
    cache_policy=NO_CACHE,
    persist_result=False,
)
def collect_results(store: str, run: str) -> None:
    """Follow each strategy through time, test the forecasts and store the results."""
    grid = Grid(open_context(store, run))
    add_strategies(grid)
    add_frontiers(grid)
    add_exceedances(grid)
    add_parameters(grid)
    _add_diagnostics(grid)
    _note_listings(grid)
    _note_libraries(grid)
    if not grid.context.folder.sweep and (today := today_of_run(grid.context)):
        grid.context.folder.save_today(today)
        add_next_risk(grid, today.risk)
    events = sorted(grid.events, key=lambda e: (e.source, e.window or 0, e.date))
    grid.context.folder.save_results(grid.dataset(), events)


@task(name="report", task_run_name="write the report", cache_policy=NO_CACHE, persist_result=False)
def write_report(store: str, run: str) -> None:
    folder = open_context(store, run).folder
    write_text(folder.report_path, render_report(folder))


def _add_diagnostics(grid: Grid) -> None:
    study, keys = grid.study, grid.context.keys
    if not study.diagnostics:
        return
    grid.axes["diagnostic"] = list(study.diagnostics.tests)
    for model, length in product(study.models, study.windows):
        table = keys.p_values(model, length).read(keys.fingerprints(length, model))
        at = {"model": model, "window": length}
        grid.put("diagnostic_p_value", at, "refit asset diagnostic", table)


def _note_libraries(grid: Grid) -> None:
    if others := differences(_versions_used(grid.context)):
        detail = (
            f"it uses results that were computed with {', '.join(others)}, so a run from scratch "
            "may differ; use a new store, and the same versions on all workers, to rule that out"
        )
        grid.note_once("store", min(grid.study.windows), "mixed-libraries", detail)
        warnings.warn(f"run {grid.context.folder.id}: {detail}", TailcastWarning, stacklevel=2)


def _versions_used(context: RunContext) -> Iterator[Versions]:
    study = context.study
    for length in study.windows:
        for choice in context.keys.choices:
            yield from context.keys.allocations(choice, length).versions(
                context.keys.names(choice, length)
            )
        for model in study.models:
            yield from context.folder.cube(model, length).versions()
            if study.diagnostics:
                names = context.keys.fingerprints(length, model)
                yield from context.keys.p_values(model, length).versions(names)
            if context.timeline.cases:
                yield from context.keys.forecasts(model, length).versions(
                    context.keys.forecast_names(length, model)
                )


def _note_listings(grid: Grid) -> None:
    assets = grid.context.market.assets
    for length in grid.study.windows:
        listed, dates = (
            grid.context.timeline.listed(length),
            grid.context.timeline.end_dates(length),
        )
        for index, column in np.argwhere(listed[1:] & ~listed[:-1]):
            joined = Event("asset-joined", "it now has a full window of returns", assets[column])
            grid.events.append(joined.located("data", length, dates[index + 1]))
        for column in np.flatnonzero(~listed.any(axis=0)):
            detail = "it never has a full window of returns, so it is never modelled or held"
            grid.note_once("data", length, "asset-unused", detail, assets[column])
