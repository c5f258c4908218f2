"""What every task derives from a study and its prices: windows, cubes, portfolios, forecasts."""

import hashlib
from collections.abc import Iterable
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tailcast.models.arrays import Dates, Flags, Floats, Indices
from tailcast.models.errors import StoreError
from tailcast.models.evaluation.cases import Case
from tailcast.models.evaluation.forecast import Recorder
from tailcast.models.evaluation.schedule import Position
from tailcast.models.events import Event
from tailcast.models.portfolio.accounting import Holdings, hold
from tailcast.models.portfolio.costs import Costs
from tailcast.models.portfolio.strategy import Allocation
from tailcast.models.returns import Window
from tailcast.models.study import Study
from tailcast.storage.allocations import Allocations
from tailcast.storage.cubes import CubeSpec
from tailcast.storage.files import locate
from tailcast.storage.forecasts import Forecasts
from tailcast.storage.panel import to_market
from tailcast.storage.prices.periods import spacing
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

    def __init__(
        self, study: Study, prices: pd.DataFrame, store: Store, gaps: Iterable[Event]
    ) -> None:
        self.study, self.store = study, store
        self.market = to_market(prices, gaps, study.data)
        self.prices, self.closes = self.market.prices, self.market.closes
        self.returns = self.market.returns
        self.cases = study.cases(self.returns.assets, spacing(prices.index))
        self.fingerprints = cache(self._fingerprints)
        self.chosen = cache(self._chosen)
        self.positions = cache(self._positions)
        self.listed = cache(self._listed)

    @classmethod
    def of(cls, folder: RunFolder) -> Self:
        study = Study.parse(folder.manifest["study"], "resume")
        context = cls(study, folder.prices, folder.store, folder.gaps)
        context.folder = folder
        return context

    def stops(self, length: int) -> range:
        return self.returns.stops(length, self.study.rebalance)

    def fills(self, length: int) -> Indices:
        """For each window, the close at which its order is filled; that may lie beyond the data."""
        return np.array(self.stops(length)) + self.study.lag

    def end_dates(self, length: int) -> Dates:
        return self.returns.dates[length - 1 :: self.study.rebalance]

    def window(self, length: int, index: int) -> Window:
        return self.returns.window(length, self.stops(length)[index], self.study.expanding)

    def _listed(self, length: int) -> Flags:
        """Which assets each window has, shape (windows, assets)."""
        return np.array([self.returns.listed(length, stop) for stop in self.stops(length)])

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
        closes = np.minimum(np.array(self.stops(length)) + lag, len(self.closes) - 1)
        # Shares have no value only while their first purchase waits for a price.
        return np.nan_to_num(strategy.passive_targets(self.market, self.listed(length), closes))

    def follow(
        self, targets: Floats, length: int, costs: Costs, strategy: str | None = None
    ) -> Holdings:
        """Hold each window's row of `targets`; one of NaN leaves the portfolio as it is."""
        known, market = ~np.isnan(targets).any(axis=1), self.market
        own = self.study.strategies[strategy] if strategy else None
        # Fixed shares are never traded, so nothing can hold them up.
        closed = None if own and own.shares is not None else market.closed
        return hold(
            market.earned,
            self.fills(length)[known].tolist(),
            targets[known],
            costs.charges(market.assets, self.closes),
            self.study.lag,
            closed,
            own.caps(market.assets) if own else None,
        )

    def holdings(self, strategy: str, length: int, costs: Costs | None = None) -> Holdings:
        targets = self.targets(strategy, length, self.study.lag)
        return self.follow(targets, length, costs or self.study.costs_of(strategy), strategy)

    def position_value(self, strategy: str, position: Position) -> Floats:
        """The money behind fixed shares at each close, with any proceeds that lie idle."""
        shares = self.study.strategies[strategy].share_counts(self.market.assets)
        values = np.nan_to_num(self.market.last_prices * shares) * (position.weights != 0)
        sizes = np.abs(position.weights).sum(axis=1)
        return np.asarray(np.abs(values).sum(axis=1) / np.where(sizes > 0, sizes, np.nan))

    @cached_property
    def recorder(self) -> Recorder:
        assert self.study.exceedance is not None
        return Recorder(self.study.exceedance.levels, self.study.exceedance.simulations)

    @property
    def reach(self) -> int:
        """The longest horizon."""
        return max((case.horizon for case in self.cases), default=1)

    def _anchor(self, case: Case, length: int) -> int:
        """Where periods are counted from. Window lengths share that day, to be comparable.

        Only a holding period must start with its own window length's trades.
        """
        return (length if case.holding else max(self.study.windows)) + self.study.lag

    def _positions(self, length: int) -> list[Position]:
        market = self.market
        held = {name: self.holdings(name, length, Costs()) for name in self.study.portfolios}
        modelled = np.zeros(market.prices.shape, dtype=bool)
        windows = np.arange(len(modelled) - length) // self.study.rebalance
        modelled[length:] = self.listed(length)[windows] & ~np.isnan(
            market.prices[length:] + market.last_prices[length:]
        )
        positions = []
        for case in self.cases:
            if case.single_asset:
                column = self.returns.assets.index(case.holder)
                columns = slice(column, column + 1)
                weights = np.where(modelled[:, columns], 1.0, np.nan)
            else:
                own, columns = held[case.holder], slice(None)
                weights = np.vstack([own.weights, own.next_weights])
            anchor = self._anchor(case, length)
            positions.append(Position(case, weights, columns, market, anchor, modelled))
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
                    "phase": self._anchor(case, length) % case.horizon,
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
        market, hashes = self.market, []
        running = hashlib.sha256(bytes(market.bridging))
        known = np.hstack([market.prices, market.last_prices, market.quoted])
        for date, row in zip(self.closes, np.nan_to_num(known), strict=True):
            running.update(str(date).encode() + row.tobytes())
            hashes.append(running.hexdigest()[:20])
        return hashes


@lru_cache(maxsize=4)
def open_context(store: str, run: str) -> RunContext:
    """Cached per process, which is safe because a run's inputs never change."""
    return RunContext.of(RunFolder(Store(locate(store)), run))
