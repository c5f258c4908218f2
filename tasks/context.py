"""What every task derives from a run's folder: its windows, cubes and portfolios."""

from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tailcast.models.arrays import Dates, Floats
from tailcast.models.errors import StoreError
from tailcast.models.portfolio.accounting import Holdings, hold
from tailcast.models.portfolio.strategy import Allocation, equal_weights
from tailcast.models.returns import Window
from tailcast.storage.allocations import Allocations
from tailcast.storage.cubes import CubeSpec
from tailcast.storage.panel import to_returns
from tailcast.storage.runs import RunFolder
from tailcast.storage.store import Store, fingerprint


class Choice(NamedTuple):
    """A portfolio problem solved on every window: a strategy's own, or the frontier under it."""

    strategy: str
    frontier: bool = False


class RunContext:
    """Windows are named by their length and their index among the windows of that length."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder
        self.study = folder.study
        self.returns = to_returns(folder.prices)
        self.fingerprints = cache(self._fingerprints)

    def stops(self, length: int) -> range:
        return self.returns.stops(length, self.study.rebalance)

    def end_dates(self, length: int) -> Dates:
        return self.returns.dates[length - 1 :: self.study.rebalance]

    def window(self, length: int, index: int) -> Window:
        return self.returns.window(length, self.stops(length)[index])

    def _fingerprints(self, length: int) -> list[str]:
        return [fingerprint(self.returns.window(length, stop)) for stop in self.stops(length)]

    def cube_spec(self, model: str, length: int) -> CubeSpec:
        return CubeSpec(self.study.recipe(model), length, self.returns.assets)

    def allocations(self, choice: Choice, length: int) -> Allocations:
        strategy = self.study.strategies[choice.strategy]
        points = self.study.frontier.points if choice.frontier and self.study.frontier else None
        description = strategy.describe(points)
        if strategy.optimising and strategy.model:
            description["cube"] = self.cube_spec(strategy.model, length).key
        if strategy.match and not choice.frontier:
            description["match"] = self.allocations(Choice(strategy.match), length).key
        return Allocations(self.folder.store, description)

    def chosen(self, choice: Choice, length: int) -> list[Allocation]:
        """The stored result of every window, in order."""
        stored = self.allocations(choice, length).read()
        try:
            return [stored[name] for name in self.fingerprints(length)]
        except KeyError as error:
            raise StoreError(f"{choice.strategy} has no portfolio for window {error}") from None

    def targets(self, strategy: str, length: int) -> Floats:
        """A strategy's target weights, shape (windows, assets)."""
        if not self.study.strategies[strategy].optimising:
            return np.tile(equal_weights(len(self.returns.assets)), (len(self.stops(length)), 1))
        return np.array([chosen.weights[0] for chosen in self.chosen(Choice(strategy), length)])

    def holdings(self, strategy: str, length: int) -> Holdings:
        first_days = [stop + self.study.lag for stop in self.stops(length)]
        return hold(self.returns.values, first_days, self.targets(strategy, length))


@lru_cache(maxsize=4)
def open_context(store: str, run: str) -> RunContext:
    """Cached per process, which is safe because a run's inputs never change."""
    return RunContext(RunFolder(Store(Path(store)), run))
