"""When a study refits, trades and forecasts."""

from functools import cache, cached_property

import numpy as np

from tailcast.models.evaluation.cases import Case
from tailcast.models.evaluation.forecast import Recorder
from tailcast.models.market.prices import Market
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Dates, Flags, Indices
from tailcast.models.study import Study


class Timeline:
    """Windows are named by their (first) length and their index among those of that length."""

    def __init__(self, study: Study, market: Market, spacing: str) -> None:
        self.study, self.market, self.returns = study, market, market.returns
        self.cases = study.cases(market.assets, spacing)
        self.listed = cache(self._listed)

    def stops(self, length: int) -> range:
        return self.returns.stops(length, self.study.rebalance)

    def fills(self, length: int) -> Indices:
        """For each window, the close at which its order is filled; that may lie beyond the data."""
        return np.array(self.stops(length), dtype=np.intp) + self.study.lag

    def origins(self, length: int) -> Indices:
        """For each window, the first one whose order bears on what is held after it.

        An order that finds a price for every asset forgets what was held before.
        """
        fills = self.fills(length)
        filled = fills[fills < len(self.market.closed)]
        free = np.flatnonzero(~self.market.closed[filled].any(axis=1))
        return np.append(0, free)[np.searchsorted(fills[free], self.stops(length), "right")]

    def end_dates(self, length: int) -> Dates:
        return self.returns.dates[length - 1 :: self.study.rebalance]

    def window(self, length: int, index: int) -> Window:
        return self.returns.window(length, self.stops(length)[index], self.study.expanding)

    def _listed(self, length: int) -> Flags:
        """Which assets each window has, shape (windows, assets)."""
        return np.array([self.returns.listed(length, stop) for stop in self.stops(length)])

    @cached_property
    def recorder(self) -> Recorder:
        assert self.study.exceedance is not None
        return Recorder(self.study.exceedance.levels, self.study.exceedance.simulations)

    @property
    def reach(self) -> int:
        """The longest horizon."""
        return max((case.horizon for case in self.cases), default=1)

    def anchor(self, case: Case, length: int) -> int:
        """Where periods are counted from. Window lengths share that day, to be comparable.

        Only a holding period must start with its own window length's trades.
        """
        return (length if case.holding else max(self.study.windows)) + self.study.lag
