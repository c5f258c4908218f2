"""When each portfolio is forecast, what it holds then, and what it goes on to earn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import compress

import numpy as np

from tailcast.models.books.revaluation import MappedPortfolio, revalue
from tailcast.models.evaluation.cases import Case
from tailcast.models.evaluation.day_moves import DayMoves, DayScenarios
from tailcast.models.evaluation.forecast import Recorder
from tailcast.models.joint.refit import Fitted, NewRows
from tailcast.models.market.moves import PastMoves
from tailcast.models.market.prices import Market
from tailcast.models.market.suspensions import Suspensions
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.numerics.draws import window_generator


@dataclass(frozen=True)
class PortfolioHistory:
    """A portfolio through time: what it holds each day, when it is forecast, and what it earns.

    `weights` (days + 1, columns) are at each day's start, on the assets `columns`; NaN if not held.
    The last row is for the day after the data. A period begins on every day that is a multiple of
    the horizon away from `anchor`, and the portfolio is left untouched for its length.
    """

    case: Case
    weights: Floats
    columns: slice
    market: Market
    anchor: int
    covered: Flags
    """The assets that can be forecast on each day, shape (days + 1, all assets)."""
    suspensions: Suspensions
    """Those among them whose risk comes from their own past, and not from the model."""
    as_forecast: MappedPortfolio | None = None
    """A book on each day, with proxies for what the models lack. Others are their `weights`."""
    as_it_earns: MappedPortfolio | None = None
    """A book on each day, with proxies only for what has no price."""

    @cached_property
    def held(self) -> Flags:
        """The assets among `columns` that each day's forecast depends on.

        A proxy counts even where it is hedged to nothing.
        """
        portfolio = self.as_forecast or MappedPortfolio(self.weights)
        factors = portfolio.depends_on(self.market)
        if self.as_forecast:
            factors |= portfolio.proxied.followed(self.market)
        return np.asarray(factors & ~np.isnan(self.weights))

    @cached_property
    def uncovered(self) -> Flags:
        """What is held on each day although it cannot be forecast."""
        return np.asarray(self.held & ~self.covered[:, self.columns])

    @cached_property
    def suspended(self) -> Flags:
        """What is held on each day, and forecast from its own past."""
        return np.asarray(self.held & self.suspensions.affected[:, self.columns])

    @cached_property
    def short(self) -> Flags:
        """What is held on each day, and forecast by a regression on its short history."""
        return np.asarray(self.held & self.suspensions.short[:, self.columns])

    @cached_property
    def unpriced(self) -> list[str]:
        """The positions whose specific risk is in some past forecast, but not in what was earned.

        They had no price then, and so earned their proxies' returns.
        """
        if not (self.as_it_earns and (proxied := self.as_it_earns.proxied).stand_ins):
            return []
        held = np.asarray(proxied.weights[:-1][self.due[:-1]].any(axis=0))
        return [given.name for given in compress(proxied.stand_ins, held) if not given.same]

    @cached_property
    def due(self) -> Flags:
        """The days on which a forecast is made: periods that the data covers, and the next one.

        A forecast leaves no holding out, so there is none while one cannot be forecast.
        """
        days, horizon = np.arange(len(self.weights)), self.case.horizon
        begins = ((days - self.anchor) % horizon == 0) & (days + horizon <= days[-1])
        complete = self.held.any(axis=1) & ~self.uncovered.any(axis=1)
        return np.asarray((begins | (days == days[-1])) & complete)

    @cached_property
    def realized(self) -> Floats:
        """The return of the period that begins on each day, reversed for the upper tail.

        A period in which nothing held gets a new price is no test of a forecast, and stays NaN.
        """
        starts, horizon = np.flatnonzero(self.due[:-1]), self.case.horizon
        portfolio = self.as_it_earns or MappedPortfolio(self.weights)
        fresh = self.market.fresh[:, self.columns]
        priced = np.any([fresh[starts + row] for row in range(horizon)], axis=0)
        starts = starts[(priced & portfolio.depends_on(self.market)[starts]).any(axis=1)]
        moves = PastMoves(self.market, starts, horizon, self.columns)
        realized = np.full(len(self.weights), math.nan)
        realized[starts] = self.sign * revalue(portfolio.at(starts), moves)
        return realized

    @property
    def sign(self) -> int:
        return 1 if self.case.tail == "lower" else -1

    def by_last_day(self, values: Floats) -> Floats:
        """Move `values` from the first day of each period that has a return to its last day."""
        starts = np.flatnonzero(~np.isnan(self.realized))
        moved = np.full(values.shape, math.nan)
        moved[starts + self.case.horizon - 1] = values[starts]
        return moved

    def exposure(self, day: int) -> MappedPortfolio:
        """Return the portfolio that is forecast on `day`, mapped onto all of the study's assets."""
        if self.as_forecast:
            return self.as_forecast.at(day)
        weights = np.zeros(len(self.market.assets))
        weights[self.columns] = self.weights[day]
        return MappedPortfolio(weights)

    def losses(self, day: int, scenarios: DayScenarios, portfolio: MappedPortfolio) -> Floats:
        """Return the portfolio's loss over its horizon in each of the `scenarios`.

        A portfolio that is mapped in parts has a column of losses for each.
        """
        moves = self.moves(day, scenarios, portfolio, self.case.horizon)
        profits = revalue(portfolio, moves.of_factors) + moves.specific_profit()
        return np.asarray(-self.sign * profits)

    def moves(
        self, day: int, scenarios: DayScenarios, portfolio: MappedPortfolio, horizon: int
    ) -> DayMoves:
        """Extend the model's `scenarios` to all that the portfolio holds."""
        return DayMoves(
            self.market,
            self.suspensions,
            day,
            horizon,
            scenarios.window,
            scenarios.for_products(horizon),
            partial(scenarios.on_the_way, horizon),
            self.covered[day],
            portfolio.proxied,
            scenarios.specific_seed,
        )


def forecast_window(
    fitted: Fitted,
    recorder: Recorder,
    days: range,
    positions: Sequence[PortfolioHistory],
) -> Floats:
    """Return one refit's forecasts on `days`, shape (days, positions, `recorder.width`)."""
    rows = np.full((len(days), len(positions), recorder.width), math.nan)
    returns = positions[0].market.returns
    days = range(days.start, min(days.stop, len(returns.dates) + 1))
    window, seed = fitted.window, fitted.recipe.seed
    new = NewRows.of(returns, slice(days.start, days.stop - 1), window)
    for offset, (day, one_step) in enumerate(zip(days, fitted.daily(new), strict=True)):
        scenarios = DayScenarios(fitted, new.first(offset), one_step)
        uniforms = _uniforms_of(seed, returns.dates[day - 1])
        for index, position in enumerate(positions):
            if not position.due[day]:
                continue
            losses = position.losses(day, scenarios, position.exposure(day))
            rows[offset, index] = recorder.record(losses, position.realized[day], uniforms)
    return rows


@lru_cache(maxsize=1024)  # each model asks for the same ones
def _uniforms_of(seed: int, close: np.datetime64) -> Floats:
    """Return the two random numbers with which the forecasts of a close are recorded."""
    uniforms = window_generator(seed, close, 0).uniform(1e-9, 1 - 1e-9, 2)
    uniforms.flags.writeable = False
    return uniforms
