"""The frontier stage: from scenario cubes to portfolios."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from tailcast.models.events import Event
from tailcast.models.joint.refit import NO_ROWS, Fitted
from tailcast.models.market.benchmark import of_single_rows
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.accounting import Ledger
from tailcast.models.portfolio.book_spec import BookSpec
from tailcast.models.strategies.compliance import Weights, by_name
from tailcast.models.strategies.optimised import OptimisedStrategy
from tailcast.models.strategies.programmes import Programme
from tailcast.models.strategies.prospects import OptimiserInputs
from tailcast.tasks.planning.plan import Step
from tailcast.tasks.workspace import Workspace, naming


def frontier(space: Workspace, step: Step) -> list[Event]:
    """Solve the strategies and frontiers of one model on its scenarios."""
    study, keys = space.context.study, space.context.keys
    trail = cache(partial(Trail, space))
    events: list[Event] = []
    for index, common in zip(step.indices, _outlooks(space, step), strict=True):
        window, outlooks = common.window, dict[str, OptimiserInputs]()
        for choice in step.choices:
            name, strategy = choice.strategy, space.context.timeline.strategies[choice.strategy]
            leaders = {} if choice.frontier else study.leaders(name)
            led = {
                key: window.select(trail(leader_name).wanted(index))
                for key, leader_name in leaders.items()
                if key != "relative"
            }
            if name not in outlooks:  # a strategy and its frontier share some of their work
                benchmark = benchmark_weights(space, name, index, trail)
                outlooks[name] = for_strategy(space, name, index, common, benchmark)
            outlook = outlooks[name]
            previous = trail(name).held(index, window) if keys.chained(choice) else None
            with naming(f"strategy {name}", window):
                if choice.frontier and study.frontier:
                    assert isinstance(strategy, Programme)
                    allocation = strategy.frontier(outlook, study.frontier.points)
                else:
                    assert isinstance(strategy, OptimisedStrategy)
                    leader = led.get("match", led.get("of"))
                    allocation = strategy.allocate(outlook, leader, previous)
            space.choose(choice, index, allocation)
            events += allocation.events
    return events


def _outlooks(space: Workspace, step: Step) -> Iterator[OptimiserInputs]:
    seed = space.context.study.seed
    if not step.model:
        for window in map(space.window, step.indices):
            yield fitted_inputs(window, None, seed)
        return
    for _, fitted in space.fitted(step.model, step.indices):
        yield fitted_inputs(fitted.window, fitted, seed)


def fitted_inputs(window: Window, fitted: Fitted | None, seed: int) -> OptimiserInputs:
    """Return what all strategies on one model know. With no model, the rows are the scenarios."""
    if fitted is None:
        return OptimiserInputs(window, window.returns, [None] * len(window.assets), seed=seed)
    paths, covariance = cache(fitted.paths), cache(fitted.covariance)
    compounded, mean = cache(partial(fitted.after, NO_ROWS)), fitted.summary.mean
    return OptimiserInputs(window, fitted.scenarios, mean, paths, seed, compounded, covariance)


def benchmark_weights(
    space: Workspace, name: str, index: int, trail: Callable[[str], "Trail"]
) -> Weights | None:
    """Return the benchmark's weights at a window's close, if it has any and `name` needs them."""
    context = space.context
    assets, timeline = context.market.assets, context.timeline
    if leader := context.study.leaders(name).get("relative"):
        return by_name(assets, trail(leader).wanted(index))
    if timeline.strategies[name].needs_benchmark and (table := timeline.dated.benchmark_weights):
        return by_name(assets, np.nan_to_num(table.at(timeline.stops(space.length)[index], assets)))
    return None


def for_strategy(
    space: Workspace, name: str, index: int, outlook: OptimiserInputs, benchmark: Weights | None
) -> OptimiserInputs:
    """Add the strategy's interest rates, views, members and benchmark as of the window's close."""
    context, window = space.context, outlook.window
    strategy = context.timeline.strategies[name]
    stop = context.timeline.stops(space.length)[index]
    rows = slice(stop - len(window.returns), stop)
    if interest := context.market.interest:
        days = (interest.closes[stop] - interest.closes[rows.start]) / np.timedelta64(1, "D")
        years = float(days) / 365 / len(window.returns)
        outlook = replace(
            outlook, interest=(interest.lend[stop] * years, interest.borrow[stop] * years)
        )
    if views := context.timeline.dated.views.get(name):
        outlook = replace(outlook, views=views.at(stop, window.assets))
    if strategy.universe:
        outlook = replace(outlook, members=window.select(context.timeline.members(name)[stop]))
    if not strategy.needs_benchmark or benchmark is not None:
        return replace(outlook, composition=benchmark)
    if isinstance(named := context.study.benchmark, str) and named in window.assets:
        return replace(outlook, composition={named: 1.0})
    returns = context.portfolios.benchmark(space.length)
    assert returns is not None
    return replace(outlook, index=of_single_rows(returns)[rows])


class Trail:
    """Follows what a strategy holds, for its own next choice or for one that it leads."""

    def __init__(self, space: Workspace, strategy: str) -> None:
        context, length = space.context, space.length
        timeline, spec = context.timeline, context.timeline.strategies[strategy]
        self._chosen = partial(space.weights, strategy)
        if book := context.portfolios.books.get(strategy):  # with proxies for what a window lacks
            seen = book.weights(timeline.modelled(length))[timeline.stops(length)]
            self._chosen = partial(seen.take, axis=0)
        elif not spec.optimising:
            self._chosen = partial(context.portfolios.targets(strategy, length).take, axis=0)
        self._stops, self._fills = timeline.stops(length), timeline.fills(length)
        all_windows = range(len(self._stops))
        self._trades = list(
            all_windows if isinstance(spec, BookSpec) else timeline.trades(strategy, length)
        )
        self._ledger, self._ordered = Ledger(context.market, spec.caps(context.market.assets)), 0
        self._closed = context.market.closed

    def wanted(self, index: int) -> Floats:
        """Return the strategy's target if it trades on this window, or else what it holds.

        After ruin, all weights are zero.
        """
        weights = self._chosen(index) if index in self._trades else self.arriving(index)
        return np.zeros(self._closed.shape[1]) if weights is None else weights

    def held(self, index: int, window: Window) -> Floats | None:
        """Return the weights held in the window's assets.

        They are shares of the wealth that is not locked in other assets.
        """
        if (weights := self.arriving(index)) is None:
            return None
        in_window = window.select(weights)
        free = 1 - (weights - window.spread(in_window))[self._closed[self._stops[index]]].sum()
        return in_window / free if free > 0 else None

    def arriving(self, index: int) -> Floats | None:
        """Return the weights of all assets before a window's trade; None before the first."""
        earlier = int(np.searchsorted(self._trades, index))
        for trade in self._trades[self._ordered : earlier]:
            self._ledger.order(self._fills[trade], self._chosen(trade))
        self._ordered = earlier
        return self._ledger.held(self._stops[index]) if earlier else None
