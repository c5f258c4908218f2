"""The frontier stage: from scenario cubes to portfolios."""

from collections.abc import Callable, Iterator
from functools import cache, partial

from tailcast.models.events import Event
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.accounting import Ledger
from tailcast.models.portfolio.strategy import Outlook
from tailcast.tasks.planning.plan import Step
from tailcast.tasks.workspace import Workspace, naming


def frontier(space: Workspace, step: Step) -> list[Event]:
    """Solve the strategies and frontiers of one model on its scenarios."""
    study, keys = space.context.study, space.context.keys
    matched = {
        choice: _targets(space, match)
        for choice in step.choices
        if not choice.frontier and (match := study.strategies[choice.strategy].match)
    }
    chains = {own: _Chain(space, own.strategy) for own in step.choices if keys.chained(own)}
    events: list[Event] = []
    for index, outlook in zip(step.indices, _outlooks(space, step), strict=True):
        window = outlook.window
        for choice in step.choices:
            strategy = study.strategies[choice.strategy]
            rival = window.select(matched[choice](index)) if choice in matched else None
            previous = chains[choice].held(index, window) if choice in chains else None
            with naming(f"strategy {choice.strategy}", window):
                allocation = (
                    strategy.frontier(outlook, study.frontier.points)
                    if choice.frontier and study.frontier
                    else strategy.allocate(outlook, rival, previous)
                )
            space.choose(choice, index, allocation)
            events += allocation.events
    return events


def _targets(space: Workspace, strategy: str) -> Callable[[int], Floats]:
    if space.context.study.strategies[strategy].optimising:
        return partial(space.weights, strategy)
    every = space.context.portfolios.targets(strategy, space.length)
    return lambda index: every[index]


def _outlooks(space: Workspace, step: Step) -> Iterator[Outlook]:
    seed = space.context.study.seed
    if not step.model:
        for window in map(space.window, step.indices):
            yield Outlook(window, window.returns, [None] * len(window.assets), seed=seed)
        return
    recipe = space.context.study.recipe(step.model)
    for _, window, scenarios, summary in space.fitted(step.model, step.indices):
        paths = cache(partial(recipe.paths, scenarios, summary, window))
        yield Outlook(window, scenarios, summary.mean, paths, seed)


class _Chain:
    """Follows a strategy whose every portfolio depends on the one that it holds."""

    def __init__(self, space: Workspace, strategy: str) -> None:
        context, self._chosen = space.context, partial(space.weights, strategy)
        self._stops = context.timeline.stops(space.length)
        self._fills, self._ordered = context.timeline.fills(space.length), 0
        caps = context.study.strategies[strategy].caps(context.market.assets)
        self._ledger = Ledger(context.market, caps)
        self._closed = context.market.closed

    def held(self, index: int, window: Window) -> Floats | None:
        """The weights on the window's assets, as shares of what is not locked in the others."""
        for earlier in range(self._ordered, index):
            self._ledger.order(self._fills[earlier], self._chosen(earlier))
        self._ordered, stop = index, self._stops[index]
        if not index or (weights := self._ledger.held(stop)) is None:
            return None
        own = window.select(weights)
        free = 1 - (weights - window.spread(own))[self._closed[stop]].sum()
        return own / free if free > 0 else None
