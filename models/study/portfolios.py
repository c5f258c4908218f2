"""A study's strategies, held through time."""

from collections.abc import Callable

import numpy as np

from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.accounting import Holdings, hold
from tailcast.models.portfolio.costs import Costs
from tailcast.models.study.timeline import Timeline


class Portfolios:
    """`solved(strategy, length)` gives the weights that were chosen on each window."""

    def __init__(self, timeline: Timeline, solved: Callable[[str, int], Floats]) -> None:
        self.timeline, self.study, self.market = timeline, timeline.study, timeline.market
        self._solved = solved

    def targets(self, name: str, length: int, lag: int = 0) -> Floats:
        """A strategy's target weights, shape (windows, assets).

        Those of fixed shares are at the prices `lag` rows after each window.
        """
        strategy = self.study.strategies[name]
        if strategy.optimising:
            return self._solved(name, length)
        closes = np.minimum(
            np.array(self.timeline.stops(length)) + lag, len(self.market.closes) - 1
        )
        # Shares have no value only while their first purchase waits for a price.
        return np.nan_to_num(
            strategy.passive_targets(self.market, self.timeline.listed(length), closes)
        )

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
            self.timeline.fills(length)[known].tolist(),
            targets[known],
            costs.charges(market.assets, self.market.closes),
            self.study.lag,
            closed,
            own.caps(market.assets) if own else None,
        )

    def holdings(self, strategy: str, length: int, costs: Costs | None = None) -> Holdings:
        targets = self.targets(strategy, length, self.study.lag)
        return self.follow(targets, length, costs or self.study.costs_of(strategy), strategy)
