"""Which doubts bear on which of today's figures, and on which orders."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from tailcast.models.doubts import Doubt
from tailcast.models.market.returns import Returns, Window
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.strategies.constrained import ConstrainedStrategy
from tailcast.models.strategies.risk_based import RiskTarget
from tailcast.models.study.portfolios import Portfolios
from tailcast.models.study.timeline import Timeline

_ROWS_OF_A_SPIKE = 4
SLIVER = 0.01
"""The share of a portfolio's gross value whose risk may be understated without a doubt."""
_MANY_ASSETS, _MUCH_SHORT = 50, 0.1
"""An optimum's risk is doubted among so many assets, if over this share of its gross is short."""


class DoubtScope:
    """A study's `doubts`, as they bear on what is computed from `window` and the rows since."""

    def __init__(self, doubts: Iterable[Doubt], timeline: Timeline, window: Window) -> None:
        self._doubts, self._timeline = list(doubts), timeline
        closes = timeline.market.closes
        self._first = int(np.searchsorted(closes, window.end)) - len(window.returns)
        self._span = str(closes[self._first]), str(closes[-1])

    def on_figures(self, holder: str, held: Collection[str]) -> list[Doubt]:
        """List the doubts about the VaR, ES and stresses of a portfolio of the assets `held`.

        A doubtful return from before the window bears only on the stresses that replay it.
        """
        bearing = []
        for doubt in (doubt for doubt in self._doubts if doubt.concerns(holder, held)):
            if doubt.falls_within(*self._span):
                bearing.append(doubt)
                continue
            for name, stress in self._timeline.study.stress.items():
                if stress.start and doubt.falls_within(str(stress.start), str(stress.end)):
                    bearing.append(replace(doubt, stress=name))
        return bearing

    def on_stretch(self, holder: str, held: Collection[str], after: str, until: str) -> list[Doubt]:
        """List the doubts about the returns of the assets `held`, between two closes."""
        dated = (doubt for doubt in self._doubts if doubt.date and doubt.concerns(holder, held))
        return [doubt for doubt in dated if doubt.falls_within(after, until)]

    def on_orders(self, name: str, traded: Collection[str]) -> list[Doubt]:
        """List the doubts on which a strategy's orders rest. It holds or trades `traded`.

        An optimiser has also weighed the returns of every asset that it may hold, and a strategy
        that matches another's return has followed that one.
        """
        assets, strategy = self._timeline.market.assets, self._timeline.strategies[name]
        members = self._timeline.members(name)[self._first :].any(axis=0)
        eligible = strategy.allows(assets) & members
        weighed = {*traded, *compress(assets, eligible & strategy.optimising)}
        return [
            doubt
            for doubt in self._doubts
            if not doubt.stress
            and doubt.falls_within(*self._span)
            and any(
                doubt.concerns(followed, weighed if doubt.date else traded)
                for followed in self._timeline.study.match_chain(name)
            )
        ]

    def on_returns_besides(self, held: Collection[str]) -> list[Doubt]:
        """List the doubts about returns that the model has seen, of assets not `held`."""
        return [
            doubt
            for doubt in self._doubts
            if doubt.date
            and doubt.falls_within(*self._span)
            and not any(asset in held for asset in doubt.assets)
        ]

    def cleaned_returns(self) -> Returns:
        """Return the study's returns, with zero for each doubtful one and any that undoes it.

        A return can undo a doubtful one only if it follows soon after.
        """
        returns = self._timeline.returns
        values = returns.values.copy()
        for doubt in self.on_returns_besides(()):
            first = int(np.searchsorted(returns.dates, np.datetime64(doubt.date)))
            for asset in doubt.assets:
                nearby = values[first : first + _ROWS_OF_A_SPIKE, returns.assets.index(asset)]
                sizes = np.abs(np.log1p(nearby))
                nearby[sizes >= sizes[0] / 3] = 0
        return replace(returns, values=values)


def through_the_fit(doubt: Doubt) -> Doubt:
    """Reword a doubt for a portfolio that does not hold its assets, but shares their model."""
    return replace(doubt, cause=f"{doubt.cause} Through the model's fit, that sways other assets.")


def left_out_positions(portfolios: Portfolios, length: int) -> Iterator[Doubt]:
    """Yield a doubt for each book whose figures omit more than a sliver of it."""
    covered = portfolios.timeline.covered(length)[-1]
    for name, book in portfolios.books.items():
        omitted = np.abs(book.values[-1]) * ~book.factor_map.followers(covered)
        omitted[book.factor_map.is_known(portfolios.market.lapsed[-1])] = 0  # a doubt of its own
        if omitted.sum() > SLIVER * book.gross[-1]:
            yield Doubt(
                "left-out",
                f"{omitted.sum() / book.gross[-1]:.1%} of {name} is left out of its figures, most "
                f"of all {book.names[omitted.argmax()]}.",
                f"Add its prices, or name a proxy in {portfolios.study.key_of(name)}.proxies in "
                "place of null.",
                portfolio=name,
            )


def fitted_hedges(
    timeline: Timeline, holder: str, weights: Floats, modelled: Flags
) -> Iterator[Doubt]:
    """Yield a doubt if `weights` were optimised on so many assets that some hedge by chance.

    A user's function is taken to optimise if it asks for a model's scenarios.
    """
    name, strategy = holder, timeline.strategies.get(holder)
    while isinstance(strategy, RiskTarget):
        name, strategy = strategy.of, timeline.strategies.get(strategy.of)
    if not (isinstance(strategy, ConstrainedStrategy) and strategy.model):
        return
    eligible = strategy.allows(timeline.market.assets) & timeline.members(name)[-1] & modelled
    sizes = np.abs(weights)
    short = sizes[weights < 0].sum() / (sizes.sum() or 1)
    if eligible.sum() >= _MANY_ASSETS and short > _MUCH_SHORT:
        subject = name if name == holder else f"{holder} scales {name}, which"
        yield Doubt(
            "fitted-hedges",
            f"{subject} was optimised on {eligible.sum()} assets, and {short:.0%} of its gross is "
            "short. Some of its hedges are chance, so its risk may be well above the forecast.",
            f"Give {name} fewer than {_MANY_ASSETS} assets, or keep its short sales within "
            f"{_MUCH_SHORT:.0%} of its gross, as `leverage: 1.2` does if it is fully invested.",
            portfolio=holder,
        )


def no_forecast(asset: str, holder: str) -> Doubt:
    """Return the doubt about a portfolio that holds an asset which cannot be forecast."""
    return Doubt(
        "no-forecast",
        f"{holder} has no forecast, since it holds {asset}, which has too few returns.",
        "Supply more of its prices, or shorten `windows`.",
    )
