"""When each portfolio is forecast, what it holds then, and what it goes on to earn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailcast.models.evaluation.cases import Case
from tailcast.models.evaluation.forecast import Recorder
from tailcast.models.joint.refit import Fitted, NewRows
from tailcast.models.joint.rolling import Day
from tailcast.models.market.prices import Market
from tailcast.models.market.returns import Window, compound
from tailcast.models.market.suspensions import Suspensions
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.numerics.draws import window_generator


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
    covered: Flags
    """The assets that can be forecast on each day, shape (days + 1, all assets)."""
    suspensions: Suspensions
    """Those among them whose risk comes from their own past, and not from the model."""
    proxied: Floats | None = None
    """A book's weights as they are forecast, with proxies for what the models lack."""

    @cached_property
    def seen(self) -> Floats:
        return self.weights if self.proxied is None else self.proxied + 0 * self.weights

    @cached_property
    def uncovered(self) -> Flags:
        """What is held on each day although it cannot be forecast."""
        return np.asarray((np.abs(self.seen) > 0) & ~self.covered[:, self.columns])

    @cached_property
    def suspended(self) -> Flags:
        """What is held on each day, and forecast from its own past."""
        return np.asarray((np.abs(self.seen) > 0) & self.suspensions.affected[:, self.columns])

    @cached_property
    def due(self) -> Flags:
        """The days on which a forecast is made: periods that the data covers, and the next one.

        A forecast leaves no holding out, so there is none while one cannot be forecast.
        """
        days, horizon = np.arange(len(self.weights)), self.case.horizon
        begins = ((days - self.anchor) % horizon == 0) & (days + horizon <= days[-1])
        complete = (np.abs(self.seen) > 0).any(axis=1) & ~self.uncovered.any(axis=1)
        return np.asarray((begins | (days == days[-1])) & complete)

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
        """The weights that are forecast on `day`, on all of the study's assets."""
        weights = np.zeros(len(self.market.assets))
        weights[self.columns] = self.seen[day]
        return weights

    def losses(self, day: int, window: Window, scenarios: Day, weights: Floats) -> Floats:
        """The losses of `weights` in each of the `scenarios`, which are of the window's assets.

        `weights` has shape (all assets,), or (all assets, parts) for a column of losses by part.
        After k rows without a price, a period of h rows ends with the news of k + h. A modelled
        asset's return is therefore scaled by the square root of 1 + k / h.
        """
        horizon, suspended = self.case.horizon, self.suspensions.affected[day]
        modelled = self.covered[day] & ~suspended
        scale = modelled * np.sqrt(1 + self.market.waited[day] / horizon)
        profits = scenarios @ window.select(weights.T * scale).T
        held = weights.reshape(suspended.size, -1).any(axis=1)
        if (suspended & held).any():
            market = scenarios @ window.select(modelled.astype(float))
            for asset in np.flatnonzero(suspended & held).tolist():
                rows = horizon + self.suspensions.unseen_rows(day, asset)
                returns = self.suspensions.scenarios(day, asset, rows, market)
                profits = profits + np.multiply.outer(returns, weights[asset])
        return np.asarray(-self.sign * profits)


def forecast_window(
    fitted: Fitted,
    recorder: Recorder,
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
    window, seed = fitted.window, fitted.recipe.seed
    new = NewRows.of(returns, slice(days.start, days.stop - 1), window)
    for offset, (day, one_step) in enumerate(zip(days, fitted.daily(new), strict=True)):
        by_horizon = {1: one_step}
        uniforms = window_generator(seed, returns.dates[day - 1], 0).uniform(1e-9, 1 - 1e-9, 2)
        for index, position in enumerate(positions):
            if day < since or not position.due[day]:
                continue
            if (horizon := position.case.horizon) not in by_horizon:
                by_horizon[horizon] = fitted.after(new.first(offset), horizon)
            losses = position.losses(day, window, by_horizon[horizon], position.exposure(day))
            rows[offset, index] = recorder.record(losses, position.realized[day], uniforms)
    return rows
