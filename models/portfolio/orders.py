"""The orders that keep someone's portfolio equal to a backtest's, evening by evening."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from tailcast.models.market.interest import Interest
from tailcast.models.market.prices import Market
from tailcast.models.numerics.arrays import Dates, Floats
from tailcast.models.portfolio.accounting import fill

Due: TypeAlias = Literal["now", "next close"]

ROUNDING = 1e-9
"""A smaller change of weight is no trade."""


@dataclass(frozen=True)
class Order:
    """An order to trade from the weights `held` to `weights`.

    It is given on the evening of `date`, and filled when `due`.
    """

    date: np.datetime64
    held: Floats
    weights: Floats
    trades: Floats
    due: Due = "now"


@dataclass(frozen=True)
class Desk:
    """The maker of one strategy's orders.

    `market` has every close up to tonight's; `rows` are the study's.
    """

    market: Market
    rows: Dates
    caps: Floats | None
    interest: Interest | None = None

    def order(
        self, weights: Floats, trades: Floats, due: Floats | None, last: Order | None
    ) -> Order:
        """Return tonight's order, for an investor who followed the `last` one.

        The backtest holds `weights` after the study's last row, having just made `trades`, and
        trades to `due` at its next. A missed evening or a revised price is made up for at once.
        """
        tonight = self.market.closes[-1]
        wanted = self._drifted(weights, self.rows[-1], tonight)
        if last is not None:
            held, waiting = self._outcome(last)
        else:
            held, waiting = wanted - trades * (self.rows[-1] == tonight), None
        if due is not None and np.abs(due - wanted).max() > ROUNDING:
            target = self._filled(due, held, tonight)
            changes = _rounded(target - (held if waiting is None else waiting))
            return Order(tonight, held, target, changes, "next close")
        target = self._filled(wanted, held, tonight)
        return Order(tonight, held, target, _rounded(target - held))

    def _outcome(self, order: Order) -> tuple[Floats, Floats | None]:
        """Return the weights that `order` has led to by tonight, and its target if unfilled."""
        tonight = self.market.closes[-1]
        if order.due == "now":
            return self._drifted(order.weights, order.date, tonight), None
        for close in self.rows[self.rows > order.date][:1]:
            before = self._drifted(order.held, order.date, close)
            return self._drifted(self._filled(order.weights, before, close), close, tonight), None
        return self._drifted(order.held, order.date, tonight), order.weights

    def _filled(self, target: Floats, held: Floats, date: np.datetime64) -> Floats:
        return fill(target, held, self.market.closed[self._row(date)], self.caps)

    def _drifted(self, weights: Floats, start: np.datetime64, end: np.datetime64) -> Floats:
        prices = self.market.last_prices
        earned = np.nan_to_num(prices[self._row(end)] / prices[self._row(start)] - 1)
        total, cash = weights @ earned, 1 - weights.sum()
        if self.interest:
            total += cash * (
                self.interest.growth(cash, end) / self.interest.growth(cash, start) - 1
            )
        return np.asarray(weights * (1 + earned) / (1 + total))

    def _row(self, date: np.datetime64) -> int:
        return max(int(np.searchsorted(self.market.closes, date, side="right")) - 1, 0)


def _rounded(trades: Floats) -> Floats:
    return np.where(np.abs(trades) > ROUNDING, trades, 0.0)
