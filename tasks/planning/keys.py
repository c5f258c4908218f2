"""The names under which the store keeps a study's cubes, and all that comes of them."""

import hashlib
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tailcast.models.market.side import Needs
from tailcast.models.strategies.passive import FixedShares
from tailcast.models.strategies.programmes import Programme
from tailcast.models.strategies.user_strategy import UserStrategy
from tailcast.models.study.dated import DatedInputs
from tailcast.models.study.timeline import Timeline
from tailcast.storage.store import NUMERICS_VERSION, Store, digest
from tailcast.storage.store.cache.allocations import Allocations
from tailcast.storage.store.cache.cubes import CubeSpec
from tailcast.storage.store.cache.fingerprints import Fingerprints
from tailcast.storage.store.cache.tables import DiagnosticCache, ForecastCache, SimulationErrorCache


class Choice(NamedTuple):
    """A portfolio problem solved on every window: a strategy's own, or the frontier under it."""

    strategy: str
    frontier: bool = False


class Keys:
    def __init__(self, timeline: Timeline, store: Store) -> None:
        self.timeline, self.study, self.store = timeline, timeline.study, store
        self._fingerprints = Fingerprints(timeline.returns, self.study.expanding)
        self._fingerprint = cache(self._hash_window)
        self._running_hashes = cache(self._hash_rows)

    @property
    def choices(self) -> list[Choice]:
        """The portfolio problems to solve: each optimising strategy, then each frontier."""
        strategies = self.study.strategies.items()
        solved = [Choice(name) for name, strategy in strategies if strategy.optimising]
        return solved + [Choice(name, True) for name in self.study.frontier_strategies.values()]

    def fingerprints(
        self, length: int, model: str, indices: Sequence[int] | None = None
    ) -> list[str]:
        """Return the hash of each window's data, as far as `model` reads them.

        Here and in the methods below, all windows are covered unless `indices` picks some.
        """
        return self._windows(length, self.study.needs(model), indices)

    def _windows(self, length: int, needs: Needs, indices: Sequence[int] | None) -> list[str]:
        return [self._fingerprint(length, index, needs) for index in self._picked(length, indices)]

    def _hash_window(self, length: int, index: int, needs: Needs) -> str:
        return self._fingerprints.of(length, self.timeline.stops(length)[index], needs)

    def _picked(self, length: int, indices: Sequence[int] | None) -> Sequence[int]:
        return range(len(self.timeline.stops(length))) if indices is None else indices

    def cube_spec(self, model: str, length: int) -> CubeSpec:
        longest = self.timeline.stops(length)[-1] if self.study.expanding else None
        return CubeSpec(self.study.recipe(model), length, self.timeline.returns.assets, longest)

    def chained(self, choice: Choice) -> bool:
        """Return whether each window's portfolio depends on the one before."""
        return not choice.frontier and self.study.strategies[choice.strategy].chained

    def follows_chain(self, choice: Choice) -> bool:
        """Return whether the choice must be solved window by window, in order.

        It must if it or a leader is chained, or if it needs what a leader holds between that
        leader's trades.
        """
        chain = self._chain(choice)
        in_step = len(set(map(self.study.rebalance_of, chain))) == 1
        chained = any(self.study.strategies[name].chained for name in chain)
        return not choice.frontier and (chained or not in_step)

    def _chain(self, choice: Choice) -> list[str]:
        return self.study.match_chain(choice.strategy)[: 1 if choice.frontier else None]

    def names(self, choice: Choice, length: int, indices: Sequence[int] | None = None) -> list[str]:
        """Return the name under which each window's portfolio is stored.

        By default that covers all the windows on which the strategy trades.
        """
        needs = self.study.needs(*self._models(choice))
        indices = self.timeline.trades(choice.strategy, length) if indices is None else indices
        if self._needs_history(choice):
            return self._histories(length, 0, needs, tuple(self._chain(choice)), indices)
        return self._windows(length, needs, indices)

    def _models(self, choice: Choice) -> list[str | None]:
        """List the models that a portfolio depends on, its leaders' included."""
        return [self.study.strategies[name].model for name in self._chain(choice)]

    def _inputs(self, strategies: Sequence[str]) -> DatedInputs:
        """Return the dated inputs that these strategies' weights can depend on."""
        relative = any(self.study.strategies[name].needs_benchmark for name in strategies)
        return self.timeline.dated.behind(strategies, with_benchmark=relative)

    def allocations(self, choice: Choice, length: int) -> Allocations:
        study, strategy = self.study, self.timeline.strategies[choice.strategy]
        if choice.frontier and study.frontier:
            assert isinstance(strategy, Programme)
            description = strategy.describe_frontier(study.frontier.points)
        else:
            description = strategy.describe()
        if strategy.optimising and strategy.model:
            description["cube"] = self.cube_spec(strategy.model, length).key
        if isinstance(strategy, UserStrategy):
            # It may have no cube, whose key would cover these.
            assets = self.timeline.market.assets
            description |= {"window": length, "seed": study.seed}
            description["assets" if strategy.allowed_assets is None else "of_assets"] = list(assets)
            description |= {"expanding": study.expanding, "numerics": NUMERICS_VERSION}
        if strategy.file or strategy.universe:
            description["file_of"] = choice.strategy  # what the file holds is in each window's name
        if strategy.needs_benchmark:
            named = study.benchmark if isinstance(study.benchmark, str) else None
            description |= {"benchmark": named, "seed": study.seed}
        for key, leader in study.leaders(choice.strategy).items() if not choice.frontier else ():
            description[key] = self.allocations(Choice(leader), length).key
        rebalance = study.rebalance_of(choice.strategy)
        if self._needs_history(choice) or rebalance != study.rebalance:
            description |= {"rebalance": rebalance, "lag": study.lag}
        # A leader that trades on every refit has no calendar in its key, yet it drifts by one.
        calendars = [study.rebalance_of(name) for name in self._chain(choice)]
        if len(set(calendars)) > 1:
            description["calendars"] = calendars
        return Allocations(self.store, description)

    def forecasts(self, model: str, length: int) -> ForecastCache:
        study = self.study
        description: dict[str, Any] = {
            "cube": self.cube_spec(model, length).key,
            "levels": list(self.timeline.recorder.levels),
            "simulations": self.timeline.recorder.simulations,
            **{name: getattr(study, name) for name in ("seed", "rebalance", "lag")},
            "portfolios": [
                {
                    "holds": case.holder
                    if case.single_asset
                    else self.allocations(Choice(case.holder), length).key,
                    "horizon": case.horizon,
                    "phase": self.timeline.anchor(case, length) % case.horizon,
                    "tail": case.tail,
                }
                for case in self.timeline.cases
            ],
        }
        if len(study.calendars) > 1:
            description["refits"] = study.calendars
        return ForecastCache(self.store, description)

    def forecast_names(
        self, length: int, model: str, indices: Sequence[int] | None = None
    ) -> list[str]:
        holders = [name for held in self.study.portfolios for name in self.study.match_chain(held)]
        needs = self.study.needs(model, *(self.study.strategies[name].model for name in holders))
        reach = self.timeline.span - 1 + self.timeline.reach
        return self._histories(length, reach, needs, tuple(holders), indices)

    def simulation_errors(self, model: str, length: int) -> tuple[SimulationErrorCache, str] | None:
        """Return where the simulation error is kept and its name; None if none is asked for."""
        if not (self.study.exceedance and (replicates := self.study.exceedance.replicates)):
            return None
        description = {**self.forecasts(model, length).description, "replicates": replicates}
        (name,) = self.forecast_names(length, model, [len(self.timeline.stops(length)) - 1])
        return SimulationErrorCache(self.store, description), name

    def p_values(self, model: str, length: int) -> DiagnosticCache:
        """Return the cache of a model's diagnostic p-values, which are named by fingerprint.

        Tests draw random numbers of their own, so the seed is in the key for every model.
        """
        tests = list(self.study.diagnostics.tests if self.study.diagnostics else ())
        cube = self.cube_spec(model, length).key
        return DiagnosticCache(self.store, {"cube": cube, "tests": tests, "seed": self.study.seed})

    def _needs_history(self, choice: Choice) -> bool:
        """Return whether the portfolio depends on more than its window's returns."""
        chain = self._chain(choice)
        if not self._inputs(chain).has_only_calendars:
            return True
        shares = any(isinstance(self.study.strategies[name], FixedShares) for name in chain)
        return shares or self.follows_chain(choice)

    def _histories(
        self,
        length: int,
        reach: int,
        needs: Needs,
        strategies: tuple[str, ...],
        indices: Sequence[int] | None,
    ) -> list[str]:
        """Return names for what depends on every price up to `reach` rows after a window."""
        # Strategies without a file of their own share their inputs, and so their hashes.
        specs = self.study.strategies
        strategies = tuple(
            name
            for name in strategies
            if specs[name].file or specs[name].universe or specs[name].needs_benchmark
        )
        hashes, ends = self._running_hashes(needs, strategies), self.timeline.end_dates(length)
        stops, last = self.timeline.stops(length), len(hashes) - 1
        return [
            f"{ends[index]}-{hashes[min(stops[index] + reach, last)]}"
            for index in self._picked(length, indices)
        ]

    def _hash_rows(self, needs: Needs, strategies: tuple[str, ...]) -> list[str]:
        market, hashes = self.timeline.market, []
        running = hashlib.sha256(bytes(market.bridging))
        quoted = np.packbits(market.quoted, axis=1).astype(np.float64)
        tables = [market.prices, market.last_prices, quoted]
        if needs:
            tables.append(np.pad(market.side.only(needs).table(), ((1, 0), (0, 0))))
        known = np.hstack(tables)
        known[np.isnan(known)] = 0
        undated, series = self._inputs(strategies).fingerprint()
        if any(undated):
            running.update(digest(undated).encode())
        if series:
            known = np.hstack([known, np.nan_to_num(np.column_stack(series), nan=-np.inf)])
        for date, row in zip(market.closes.astype(bytes), known, strict=True):
            running.update(date + row.tobytes())
            hashes.append(running.hexdigest()[:20])
        return hashes
