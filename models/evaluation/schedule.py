"""When each portfolio is forecast, what it holds then, and what it goes on to earn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailcast.models.evaluation.cases import Case
from tailcast.models.evaluation.forecast import Recorder
from tailcast.models.joint.refit import Recipe, RefitSummary
from tailcast.models.market.prices import Market
from tailcast.models.market.returns import Window, compound
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.numerics.draws import window_generator

_LONGEST_WAIT = 10
"""Rows of unseen moves that a forecast allows for, however long a price has been missing."""


@dataclass(frozen=True)
class Position:
    """`weights` (days + 1, columns) at each day's start, on the assets `columns`; NaN if not held.

    The last row is for the day after the data. A period begins on every day that is a multiple of
    the horizon away from `anchor`, and the position is left untouched for its length.
    """

    case: Case
    weights: Floats
    columns: slice
    market: Market
    anchor: int
    modelled: Flags
    """The assets that the latest refit before each day has, shape (days + 1, all assets)."""
    proxied: Floats | None = None
    """A book's weights as they are forecast, with proxies for what the models lack."""

    @cached_property
    def seen(self) -> Floats:
        return self.weights if self.proxied is None else self.proxied + 0 * self.weights

    @cached_property
    def unmodelled(self) -> Flags:
        """What is held on each day although the model lacks it."""
        return np.asarray((np.abs(self.seen) > 0) & ~self.modelled[:, self.columns])

    @cached_property
    def due(self) -> Flags:
        """The days on which a forecast is made: periods that the data covers, and the next one.

        That takes a holding which the model has, and none outside it whose price still moves.
        """
        days, horizon = np.arange(len(self.weights)), self.case.horizon
        begins = ((days - self.anchor) % horizon == 0) & (days + horizon <= days[-1])
        known = ((np.abs(self.seen) > 0) & ~self.unmodelled).any(axis=1)
        unknown = (self.unmodelled & ~self.market.closed[:, self.columns]).any(axis=1)
        return np.asarray((begins | (days == days[-1])) & known & ~unknown)

    @cached_property
    def realized(self) -> Floats:
        """The return of the period that begins on each day, reversed for the upper tail.

        A period in which nothing held gets a new price is no test of a forecast, and stays NaN.
        """
        starts, steps = np.flatnonzero(self.due[:-1]), range(self.case.horizon)
        values, fresh = (x[:, self.columns] for x in (self.market.earned, self.market.fresh))
        priced = np.any([fresh[starts + step] for step in steps], axis=0)
        starts = starts[(priced & (self.weights[starts] != 0)).any(axis=1)]
        earned = compound(np.nan_to_num(values[starts + step]) for step in steps)
        realized = np.full(len(self.weights), math.nan)
        realized[starts] = self.sign * (self.weights[starts] * earned).sum(axis=1)
        return realized

    @property
    def sign(self) -> int:
        return 1 if self.case.tail == "lower" else -1

    def by_last_day(self, values: Floats) -> Floats:
        """Rows moved from the first day of each period that has a return to its last."""
        starts = np.flatnonzero(~np.isnan(self.realized))
        moved = np.full(values.shape, math.nan)
        moved[starts + self.case.horizon - 1] = values[starts]
        return moved

    def exposure(self, day: int) -> Floats:
        weights = np.zeros(len(self.market.assets))
        weights[self.columns] = self.seen[day]
        weights[~self.modelled[day]] = 0
        return weights * self.stretch(day)

    def stretch(self, day: int) -> Floats:
        """The tail's sign, scaled up for the moves that each asset's next price will bring.

        After k rows without a price, a period of h rows ends with the news of k + h.
        """
        waited = np.minimum(self.market.waited[day], _LONGEST_WAIT)
        return np.asarray(self.sign * np.sqrt(1 + waited / self.case.horizon))


def forecast_window(
    recipe: Recipe,
    recorder: Recorder,
    refit: tuple[Floats, RefitSummary],
    window: Window,
    days: range,
    positions: Sequence[Position],
    since: int = 0,
) -> Floats:
    """The forecasts that one refit makes on `days`, shape (days, positions, `recorder.width`).

    Those of days before `since` are left out, as NaN.
    """
    rows = np.full((len(days), len(positions), recorder.width), math.nan)
    returns = positions[0].market.returns
    days = range(days.start, min(days.stop, len(returns.dates) + 1))
    later = np.nan_to_num(window.select(returns.values[days.start : days.stop - 1]))
    side = returns.side.take(slice(days.start, days.stop - 1), window.listed)
    rolled = recipe.days(*refit, window, later, side)
    for offset, (day, one_step) in enumerate(zip(days, rolled, strict=True)):
        by_horizon = {1: one_step}
        luck = window_generator(recipe.seed, returns.dates[day - 1], 0).uniform(1e-9, 1 - 1e-9, 2)
        for index, position in enumerate(positions):
            if day < since or not position.due[day]:
                continue
            if (horizon := position.case.horizon) not in by_horizon:
                so_far = later[:offset], side.take(slice(offset))
                by_horizon[horizon] = recipe.compounded(*refit, window, horizon, *so_far)
            losses = -(by_horizon[horizon] @ window.select(position.exposure(day)))
            rows[offset, index] = recorder.record(losses, position.realized[day], luck)
    return rows
