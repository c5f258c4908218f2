"""The tasks that fan out over Dask: refits, frontiers, exceedance forecasts and diagnostics."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial, wraps
from typing import TypeVar, cast

import numpy as np
from prefect import Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.states import Cancelled

from tailcast.models.arrays import Floats
from tailcast.models.diagnostics.rolling import diagnose_window
from tailcast.models.errors import TailcastError, UserCodeError
from tailcast.models.evaluation.schedule import forecast_window
from tailcast.models.events import Event
from tailcast.models.portfolio.accounting import Ledger
from tailcast.models.portfolio.strategy import Allocation, Outlook
from tailcast.models.returns import Window
from tailcast.storage.files import DamageError
from tailcast.tasks.abandoned import AbandonedError, stop_if_abandoned
from tailcast.tasks.context import Choice, RunContext, open_context
from tailcast.tasks.plan import Batch
from tailcast.tasks.retries import TRANSIENT_IO

Result = TypeVar("Result")

_BLOCK_BYTES = 24_000_000
"""Scenarios held before a write. Each write through xarray has a fixed cost of about 20 ms."""


def _batch_task(work: Callable[[Batch], Result]) -> Task[[Batch], Result]:
    """The store is the cache, so Prefect neither caches nor keeps results."""

    @wraps(work)
    def with_others(batch: Batch) -> Result:
        try:
            result = work(batch)
            for other in batch.others:
                work(other)
        except AbandonedError:  # Prefect takes a returned state for the task's own
            return cast(Result, Cancelled(message="Its run has ended."))
        return result

    name = f"{work.__name__} {{batch.label}}"
    return Task(
        with_others, task_run_name=name, cache_policy=NO_CACHE, persist_result=False, **TRANSIENT_IO
    )


@_batch_task
def refit(batch: Batch) -> None:
    """Fit each window, simulate its scenarios and write them to the cube."""
    context = open_context(batch.store, batch.run)
    spec = context.cube_spec(batch.model, batch.window)
    cube = context.folder.cube(batch.model, batch.window)
    size = max(1, _BLOCK_BYTES // spec.window_bytes)
    events: list[Event] = []
    for first in range(0, len(batch.indices), size):
        block = {}
        for index in batch.indices[first : first + size]:
            window = context.window(batch.window, index)
            with _naming(f"model {batch.model}", window):
                block[index] = spec.recipe.refit(window)
            events += block[index].summary.events
        cube.write(block)
    _log("Fitted", batch, events)


@_batch_task
def frontier(batch: Batch) -> None:
    """Solve the strategies and frontiers of one model on its stored scenarios."""
    context = open_context(batch.store, batch.run)
    study, cube = context.study, context.folder.cube(batch.model, batch.window)
    matched = {
        choice: context.targets(match, batch.window)
        for choice in batch.choices
        if not choice.frontier and (match := study.strategies[choice.strategy].match)
    }
    solved: dict[Choice, dict[str, Allocation]] = {choice: {} for choice in batch.choices}
    chains = {c: _Chain(context, c, batch.window) for c in solved if context.chained(c)}
    names = {choice: context.names(choice, batch.window) for choice in solved}
    recipe = study.recipe(batch.model)
    for index, summary in zip(batch.indices, cube.summaries(batch.indices), strict=True):
        window, scenarios = context.window(batch.window, index), _read(cube.scenarios, batch, index)
        paths = cache(partial(recipe.paths, scenarios, summary, window))
        outlook = Outlook(window, scenarios, summary.mean, paths)
        for choice, results in solved.items():
            strategy, name = study.strategies[choice.strategy], names[choice][index]
            rival = window.select(matched[choice][index]) if choice in matched else None
            previous = chains[choice].held(index, window, results) if choice in chains else None
            with _naming(f"strategy {choice.strategy}", window):
                results[name] = (
                    strategy.frontier(outlook, study.frontier.points)
                    if choice.frontier and study.frontier
                    else strategy.allocate(outlook, rival, previous)
                )
    for choice, results in solved.items():
        context.allocations(choice, batch.window).add(results)
    chosen = [allocation for results in solved.values() for allocation in results.values()]
    _log("Optimised", batch, (event for allocation in chosen for event in allocation.events))


class _Chain:
    """Follows a strategy whose every portfolio depends on the one that it holds."""

    def __init__(self, context: RunContext, choice: Choice, length: int) -> None:
        self._stored = context.allocations(choice, length).read()
        self._names, self._stops = context.names(choice, length), context.stops(length)
        self._fills, self._ordered = context.fills(length), 0
        caps = context.study.strategies[choice.strategy].caps(context.market.assets)
        self._ledger = Ledger(context.market, caps)
        self._closed = context.market.closed

    def held(self, index: int, window: Window, solved: dict[str, Allocation]) -> Floats | None:
        """The weights on the window's assets, as shares of what is not locked in the others."""
        for earlier in range(self._ordered, index):
            chosen = solved.get(name := self._names[earlier]) or self._stored[name]
            self._ledger.order(self._fills[earlier], np.array(chosen.weights[0]))
        self._ordered, stop = index, self._stops[index]
        if not index or (weights := self._ledger.held(stop)) is None:
            return None
        own = window.select(weights)
        free = 1 - (weights - window.spread(own))[self._closed[stop]].sum()
        return own / free if free > 0 else None


@_batch_task
def exceedance(batch: Batch) -> None:
    """Forecast VaR and ES on each day, from the latest refit before it."""
    context = open_context(batch.store, batch.run)
    study, cube = context.study, context.folder.cube(batch.model, batch.window)
    recipe, positions = study.recipe(batch.model), context.positions(batch.window)
    names, forecasts = context.forecast_names(batch.window), {}
    for index, summary in zip(batch.indices, cube.summaries(batch.indices), strict=True):
        first, window = context.stops(batch.window)[index], context.window(batch.window, index)
        days, refitted = (
            range(first, first + study.rebalance),
            (_read(cube.scenarios, batch, index), summary),
        )
        with _naming(f"the forecast of {batch.model}", window):
            rows = forecast_window(recipe, context.recorder, refitted, window, days, positions)
        forecasts[names[index]] = rows
    context.forecasts(batch.model, batch.window).add(forecasts)
    _log("Forecast from", batch, ())


@_batch_task
def diagnose(batch: Batch) -> dict[int, Floats]:
    """The p-values of each window's stored fit, shape (assets, tests)."""
    context = open_context(batch.store, batch.run)
    study, cube = context.study, context.folder.cube(batch.model, batch.window)
    recipe, tests = study.recipe(batch.model), study.diagnostics.tests if study.diagnostics else ()
    p_values = {}
    for index in batch.indices:
        window = context.window(batch.window, index)
        fit = _read(cube.fit, batch, index)
        with _naming(f"the diagnosis of {batch.model}", window):
            found = diagnose_window(recipe, window, fit, tests)
        p_values[index] = window.spread(found.T, np.nan).T
    _log("Tested", batch, ())
    return p_values


def _read(read: Callable[[int], Result], batch: Batch, index: int) -> Result:
    """Read from a window of the cube. If it is corrupt, a refit gives the same numbers again."""
    try:
        return read(index)
    except DamageError:
        context = open_context(batch.store, batch.run)
        window = context.window(batch.window, index)
    get_run_logger().warning("Rebuilding the corrupt window ending %s.", window.end)
    refitted = context.study.recipe(batch.model).refit(window)
    context.folder.cube(batch.model, batch.window).write({index: refitted})
    context.folder.note_repair(
        f"the window ending {window.end} of {batch.model}, window {batch.window}, was corrupt"
    )
    return read(index)


@contextmanager
def _naming(subject: str, window: Window) -> Iterator[None]:
    """Say where a failure happened. It is no longer bad input once the run is under way."""
    stop_if_abandoned()
    try:
        yield
    except UserCodeError as error:
        raise TailcastError(f"{subject}: {error}") from error
    except Exception as error:
        where = f"{subject} failed on the {len(window.returns)}-row window ending {window.end}"
        raise TailcastError(f"{where}: {type(error).__name__}: {error}") from error


def _log(action: str, batch: Batch, events: Iterable[Event]) -> None:
    counts = Counter(event.kind for event in events)
    noted = ", ".join(f"{count} {kind}" for kind, count in counts.items()) or "none"
    get_run_logger().info(
        "%s %d windows: %s. Events: %s.", action, len(batch.indices), batch.label, noted
    )
