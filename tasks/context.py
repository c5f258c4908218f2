"""What every task derives from a study and its prices: windows, cubes, portfolios, forecasts."""

import hashlib
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tailcast.models.arrays import Dates, Floats
from tailcast.models.errors import StoreError
from tailcast.models.evaluation.forecast import Recorder
from tailcast.models.evaluation.schedule import Position
from tailcast.models.portfolio.accounting import Holdings, drift, hold
from tailcast.models.portfolio.costs import Costs
from tailcast.models.portfolio.strategy import Allocation
from tailcast.models.returns import Window
from tailcast.models.study import Study
from tailcast.storage.allocations import Allocations
from tailcast.storage.cubes import CubeSpec
from tailcast.storage.files import locate
from tailcast.storage.forecasts import Forecasts
from tailcast.storage.panel import to_returns
from tailcast.storage.runs import RunFolder
from tailcast.storage.store import Store, digest, fingerprint


class Choice(NamedTuple):
    """A portfolio problem solved on every window: a strategy's own, or the frontier under it."""

    strategy: str
    frontier: bool = False


class RunContext:
    """Windows are named by their (first) length and their index among those of that length."""

    folder: RunFolder
    """Only a context made by `of` has one."""

    def __init__(self, study: Study, prices: pd.DataFrame, store: Store) -> None:
        self.study, self.store = study, store
        self.prices: Floats = np.ascontiguousarray(prices.to_numpy(), dtype="<f8")
        self.closes: Dates = prices.index.to_numpy().astype("datetime64[D]")
        self.returns = to_returns(prices)
        self.cases = study.cases(self.returns.assets)
        self.fingerprints = cache(self._fingerprints)
        self.chosen = cache(self._chosen)
        self.positions = cache(self._positions)

    @classmethod
    def of(cls, folder: RunFolder) -> Self:
        context = cls(folder.study, folder.prices, folder.store)
        context.folder = folder
        return context

    def stops(self, length: int) -> range:
        return self.returns.stops(length, self.study.rebalance)

    def end_dates(self, length: int) -> Dates:
        return self.returns.dates[length - 1 :: self.study.rebalance]

    def window(self, length: int, index: int) -> Window:
        stop = self.stops(length)[index]
        return self.returns.window(stop if self.study.expanding else length, stop)

    def listed(self, length: int) -> np.ndarray:
        """Which assets each window has, shape (windows, assets)."""
        stops, expanding = self.stops(length), self.study.expanding
        return np.array(
            [self.returns.listed(stop if expanding else length, stop) for stop in stops]
        )

    def _fingerprints(self, length: int) -> list[str]:
        windows = (self.window(length, index) for index in range(len(self.stops(length))))
        return [fingerprint(w) + ("" if w.complete else f"-{digest(w.assets)}") for w in windows]

    def cube_spec(self, model: str, length: int) -> CubeSpec:
        longest = self.stops(length)[-1] if self.study.expanding else None
        return CubeSpec(self.study.recipe(model), length, self.returns.assets, longest)

    def chained(self, choice: Choice) -> bool:
        """Whether each window's portfolio needs the one before, to limit its turnover."""
        return not choice.frontier and self.study.strategies[choice.strategy].turnover is not None

    def names(self, choice: Choice, length: int) -> list[str]:
        """What each window's portfolio is stored under."""
        if self._needs_history(choice):
            return self._histories(length, reach=0)
        return self.fingerprints(length)

    def allocations(self, choice: Choice, length: int) -> Allocations:
        strategy = self.study.strategies[choice.strategy]
        points = self.study.frontier.points if choice.frontier and self.study.frontier else None
        description = strategy.describe(points)
        if strategy.optimising and strategy.model:
            description["cube"] = self.cube_spec(strategy.model, length).key
        if strategy.match and not choice.frontier:
            description["match"] = self.allocations(Choice(strategy.match), length).key
        if self._needs_history(choice):
            description |= {"rebalance": self.study.rebalance, "lag": self.study.lag}
        return Allocations(self.store, description)

    def _chosen(self, choice: Choice, length: int) -> list[Allocation]:
        """The stored result of every window, in order."""
        stored = self.allocations(choice, length).read()
        try:
            return [stored[name] for name in self.names(choice, length)]
        except KeyError as error:
            raise StoreError(f"{choice.strategy} has no portfolio for window {error}") from None

    def targets(self, name: str, length: int, lag: int = 0) -> Floats:
        """A strategy's target weights, shape (windows, assets).

        Those of fixed shares are at the prices `lag` rows after each window.
        """
        strategy = self.study.strategies[name]
        if strategy.optimising:
            return np.array([chosen.weights[0] for chosen in self.chosen(Choice(name), length)])
        listed, assets = self.listed(length), np.array(self.returns.assets, dtype=object)
        targets = np.zeros(listed.shape)
        for target, own, stop in zip(targets, listed, self.stops(length), strict=True):
            prices = np.nan_to_num(self.prices[min(stop + lag, len(self.prices) - 1), own])
            target[own] = strategy.passive_weights(assets[own].tolist(), prices)
        return targets

    def drifted(self, last: Allocation, length: int, index: int) -> Floats | None:
        """What the previous window's portfolio has become by this one's end, on its assets."""
        stop = self.stops(length)[index]
        since = self.returns.values[stop - self.study.rebalance + self.study.lag : stop]
        weights = drift(np.array(last.weights[0]), since)
        return None if weights is None else self.window(length, index).select(weights)

    def follow(self, targets: Floats, length: int, costs: Costs) -> Holdings:
        """Hold each window's row of `targets`; one of NaN leaves the portfolio as it is."""
        lag, known = self.study.lag, ~np.isnan(targets[:, 0])
        first_days = (np.array(self.stops(length)) + lag)[known].tolist()
        charges = costs.charges(self.returns.assets, self.closes)
        return hold(self.returns.values, first_days, targets[known], charges, lag)

    def holdings(self, strategy: str, length: int, costs: Costs | None = None) -> Holdings:
        targets = self.targets(strategy, length, self.study.lag)
        return self.follow(targets, length, costs or self.study.costs_of(strategy))

    @cached_property
    def recorder(self) -> Recorder:
        assert self.study.exceedance is not None
        return Recorder(self.study.exceedance.levels, self.study.exceedance.simulations)

    @property
    def reach(self) -> int:
        """The longest horizon."""
        return max((case.horizon for case in self.cases), default=1)

    @property
    def _anchor(self) -> int:
        """Periods are counted from here for every window length, so that they can be compared."""
        return max(self.study.windows) + self.study.lag

    def _positions(self, length: int) -> list[Position]:
        held = {name: self.holdings(name, length, Costs()) for name in self.study.portfolios}
        listed = np.zeros((len(self.prices), len(self.returns.assets)), dtype=bool)
        windows = np.arange(len(listed) - length) // self.study.rebalance
        listed[length:] = self.listed(length)[windows] & ~np.isnan(
            self.returns.values[length - 1 :]
        )
        positions = []
        for case in self.cases:
            if case.single_asset:
                column = self.returns.assets.index(case.holder)
                columns = slice(column, column + 1)
                weights = np.where(listed[:, columns], 1.0, np.nan)
            else:
                own, columns = held[case.holder], slice(None)
                weights = np.vstack([own.weights, own.next_weights])
            positions.append(Position(case, weights, columns, self.returns, self._anchor))
        return positions

    def forecasts(self, model: str, length: int) -> Forecasts:
        study = self.study
        description: dict[str, Any] = {
            "cube": self.cube_spec(model, length).key,
            "levels": list(self.recorder.levels),
            "simulations": self.recorder.simulations,
            **{name: getattr(study, name) for name in ("seed", "rebalance", "lag")},
            "portfolios": [
                {
                    "holds": case.holder
                    if case.single_asset
                    else self.allocations(Choice(case.holder), length).key,
                    "horizon": case.horizon,
                    "phase": self._anchor % case.horizon,
                    "tail": case.tail,
                }
                for case in self.cases
            ],
        }
        return Forecasts(self.store, description)

    def forecast_names(self, length: int) -> list[str]:
        return self._histories(length, reach=self.study.rebalance - 1 + self.reach)

    def _needs_history(self, choice: Choice) -> bool:
        """Whether the portfolio depends on more than its window's returns."""
        chain = (self.study.strategies[name] for name in self.study.match_chain(choice.strategy))
        return not choice.frontier and any(s.turnover or s.shares is not None for s in chain)

    def _histories(self, length: int, reach: int) -> list[str]:
        """Names for what depends on every price up to `reach` rows after a window."""
        hashes, ends = self._running_hashes, self.end_dates(length)
        lasts = (min(stop + reach, len(hashes) - 1) for stop in self.stops(length))
        return [f"{end}-{hashes[last]}" for end, last in zip(ends, lasts, strict=True)]

    @cached_property
    def _running_hashes(self) -> list[str]:
        running, hashes = hashlib.sha256(), []
        for date, row in zip(self.closes, np.nan_to_num(self.prices), strict=True):
            running.update(str(date).encode() + row.tobytes())
            hashes.append(running.hexdigest()[:20])
        return hashes


@lru_cache(maxsize=4)
def open_context(store: str, run: str) -> RunContext:
    """Cached per process, which is safe because a run's inputs never change."""
    return RunContext.of(RunFolder(Store(locate(store)), run))
