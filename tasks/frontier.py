"""The frontier task: from scenario cubes to portfolios."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.accounting import Ledger
from tailcast.models.portfolio.strategy import Allocation, Outlook
from tailcast.tasks.batch import batch_task, log_batch, naming, read_window
from tailcast.tasks.context import RunContext, open_context
from tailcast.tasks.planning.keys import Choice
from tailcast.tasks.planning.plan import Batch


@batch_task
def frontier(batch: Batch) -> None:
    """Solve the strategies and frontiers of one model on its stored scenarios."""
    context = open_context(batch.store, batch.run)
    study = context.study
    matched = {
        choice: context.portfolios.targets(match, batch.window)
        for choice in batch.choices
        if not choice.frontier and (match := study.strategies[choice.strategy].match)
    }
    solved: dict[Choice, dict[str, Allocation]] = {choice: {} for choice in batch.choices}
    chains = {c: _Chain(context, c, batch.window) for c in solved if context.keys.chained(c)}
    names = {choice: context.keys.names(choice, batch.window) for choice in solved}
    for index, outlook in zip(batch.indices, _outlooks(context, batch), strict=True):
        window = outlook.window
        for choice, results in solved.items():
            strategy, name = study.strategies[choice.strategy], names[choice][index]
            rival = window.select(matched[choice][index]) if choice in matched else None
            previous = chains[choice].held(index, window, results) if choice in chains else None
            with naming(f"strategy {choice.strategy}", window):
                results[name] = (
                    strategy.frontier(outlook, study.frontier.points)
                    if choice.frontier and study.frontier
                    else strategy.allocate(outlook, rival, previous)
                )
    for choice, results in solved.items():
        context.keys.allocations(choice, batch.window).add(results)
    chosen = [allocation for results in solved.values() for allocation in results.values()]
    log_batch("Optimised", batch, (event for allocation in chosen for event in allocation.events))


def _outlooks(context: RunContext, batch: Batch) -> Iterator[Outlook]:
    seed = context.study.seed
    windows = (context.timeline.window(batch.window, index) for index in batch.indices)
    if not batch.model:
        for window in windows:
            yield Outlook(window, window.returns, [None] * len(window.assets), seed=seed)
        return
    cube, recipe = context.folder.cube(batch.model, batch.window), context.study.recipe(batch.model)
    summaries = cube.summaries(batch.indices)
    for index, window, summary in zip(batch.indices, windows, summaries, strict=True):
        scenarios = read_window(cube.scenarios, batch, index)
        paths = cache(partial(recipe.paths, scenarios, summary, window))
        yield Outlook(window, scenarios, summary.mean, paths, seed)


class _Chain:
    """Follows a strategy whose every portfolio depends on the one that it holds."""

    def __init__(self, context: RunContext, choice: Choice, length: int) -> None:
        self._stored = context.keys.allocations(choice, length).read()
        self._names, self._stops = (
            context.keys.names(choice, length),
            context.timeline.stops(length),
        )
        self._fills, self._ordered = context.timeline.fills(length), 0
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
