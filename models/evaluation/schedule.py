"""When each portfolio is forecast, what it holds then, and what it goes on to earn."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailcast.models.arrays import Flags, Floats
from tailcast.models.draws import window_generator
from tailcast.models.evaluation.cases import Case
from tailcast.models.evaluation.forecast import Recorder
from tailcast.models.refit import Recipe, RefitSummary
from tailcast.models.returns import Returns, Window


@dataclass(frozen=True)
class Position:
    """`weights` (days + 1, columns) at each day's start, on the assets `columns`; NaN if not held.

    The last row is for the day after the data. A period begins on every day that is a multiple of
    the horizon away from `anchor`, and the position is left untouched for its length.
    """

    case: Case
    weights: Floats
    columns: slice
    returns: Returns
    anchor: int

    @cached_property
    def due(self) -> Flags:
        """The days on which a forecast is made: periods that the data covers, and the next one.

        A portfolio whose assets have all left, or not yet joined, has no risk to forecast.
        """
        days, horizon = np.arange(len(self.weights)), self.case.horizon
        begins = ((days - self.anchor) % horizon == 0) & (days + horizon <= days[-1])
        return np.asarray((begins | (days == days[-1])) & (np.abs(self.weights).sum(axis=1) > 0))

    @cached_property
    def realized(self) -> Floats:
        """The return of the period that begins on each day, reversed for the upper tail."""
        starts, values = np.flatnonzero(self.due[:-1]), self.returns.values[:, self.columns]
        earned = compound(np.nan_to_num(values[starts + step]) for step in range(self.case.horizon))
        realized = np.full(len(self.weights), math.nan)
        realized[starts] = self.sign * (self.weights[starts] * earned).sum(axis=1)
        # A single asset that has left has nothing to test; a portfolio goes on without it.
        if self.case.single_asset:
            realized[:-1][np.isnan(values[:, 0])] = math.nan
        return realized

    @property
    def sign(self) -> int:
        return 1 if self.case.tail == "lower" else -1

    def held(self, day: int) -> Floats:
        """The weights on all assets."""
        weights = np.zeros(len(self.returns.assets))
        weights[self.columns] = self.sign * self.weights[day]
        return weights


def compound(steps: Iterator[Floats]) -> Floats:
    """The simple return over several steps."""
    total = next(steps)
    for step in steps:
        total = total + step + total * step
    return total


def forecast_window(
    recipe: Recipe,
    recorder: Recorder,
    refit: tuple[Floats, RefitSummary],
    window: Window,
    days: range,
    positions: Sequence[Position],
) -> Floats:
    """The forecasts that one refit makes on `days`, shape (days, positions, `recorder.width`)."""
    rows = np.full((len(days), len(positions), recorder.width), math.nan)
    returns = positions[0].returns
    days = range(days.start, min(days.stop, len(returns.dates) + 1))
    later = np.nan_to_num(window.select(returns.values[days.start : days.stop - 1]))
    rolled = recipe.roll(*refit, window, later)
    for offset, (day, one_step) in enumerate(zip(days, rolled, strict=True)):
        by_horizon = {1: one_step}
        luck = window_generator(recipe.seed, returns.dates[day - 1], 0).uniform(1e-9, 1 - 1e-9, 2)
        for index, position in enumerate(positions):
            if not position.due[day]:
                continue
            if (horizon := position.case.horizon) not in by_horizon:
                count = recipe.count(len(window.returns))
                walk = recipe.walk(*refit, window, later[:offset], horizon, count)
                by_horizon[horizon] = compound(walk)
            losses = -(by_horizon[horizon] @ window.select(position.held(day)))
            rows[offset, index] = recorder.record(losses, position.realized[day], luck)
    return rows
