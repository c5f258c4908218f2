"""What a strategy knows on a window's last day, and the scenarios that it makes of that."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tailcast.models.events import Event
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.numerics.draws import window_generator
from tailcast.models.portfolio.risk import measure
from tailcast.models.strategies.estimates import shrunk_mean
from tailcast.models.strategies.shrinkage import standing_for, with_covariance
from tailcast.models.strategies.tracking import replicate, unexplained

if TYPE_CHECKING:
    from tailcast.models.strategies.strategy import Strategy

_TRACKING_STREAM = (0, 0, 1)


@dataclass(frozen=True)
class Outlook:
    """A window's rows, and its model's scenarios and means. All is on the window's assets.

    For a strategy that has no model, the rows are the scenarios. `seed` is the study's.

    Attributes:
        paths: Given (steps, count), returns of shape (paths, steps, assets).
        compounded: Given a number of rows, scenarios of the return over them.
        covariance: The model's own, or None if only its scenarios tell.
        interest: What a row earns on cash, and costs on a loan.
        views: The user's expected returns; NaN where there is none.
        benchmark: Its weights.
        index: In place of those, its returns on the window's rows.
    """

    window: Window
    scenarios: Floats
    model_mean: list[float | None]
    paths: Callable[[int, int], Floats] | None = None
    seed: int = 0
    compounded: Callable[[int], Floats] | None = None
    covariance: Callable[[], Floats | None] = lambda: None
    interest: tuple[float, float] = (0.0, 0.0)
    views: Floats | None = None
    benchmark: Floats | None = None
    index: Floats | None = None


class Prospects:
    """One strategy's scenarios and expected returns, over its horizon and against its benchmark.

    After the window's assets come two more columns: cash, and a loan.
    """

    def __init__(self, strategy: "Strategy", outlook: Outlook) -> None:
        self._strategy, self._outlook, rows = strategy, outlook, strategy.rows
        expected, self.events = self._expected()
        self._own, self._interest = self._scenarios(), np.array(outlook.interest) * rows
        self.means = np.append(expected * rows, self._interest)
        self._against: Floats | None = None
        if strategy.relative:
            self._against, mean = self._benchmark()
            self.means = self.means - mean

    def returns(self, columns: Indices) -> Floats:
        own = self._own
        if not np.array_equal(columns, np.arange(own.shape[-1])):
            cash = np.broadcast_to(self._interest, (*own.shape[:-1], 2))
            own = np.concatenate([own, cash], axis=-1).take(columns, axis=-1)
        return own if self._against is None else own - self._against[..., None]

    def with_cash(self, weights: Floats) -> Floats:
        """With what they leave of 1 in the last two columns."""
        left = 1 - weights.sum()
        return np.append(weights, [max(left, 0), min(left, 0)])

    def risk(self, weights: Floats) -> float:
        """In the units that the optimiser takes: a volatility is squared."""
        earned = self._earned(weights) - (0 if self._against is None else self._against)
        return measure(earned[..., None], np.ones(1), self._strategy.measure, self._strategy.level)

    def mean(self, weights: Floats) -> float:
        return float(self.means[:-2] @ weights + self.means[-2:] @ self.with_cash(weights)[-2:])

    def _earned(self, weights: Floats) -> Floats:
        return np.asarray(self._own @ weights + self._interest @ self.with_cash(weights)[-2:])

    def _scenarios(self) -> Floats:
        strategy, outlook, scenarios = self._strategy, self._outlook, self._outlook.scenarios
        if strategy.path_length:
            assert outlook.paths is not None
            return outlook.paths(strategy.path_length, strategy.paths)
        if strategy.rows > 1:
            assert outlook.compounded is not None
            scenarios = outlook.compounded(strategy.rows)
        if strategy.shrinkage is None:
            return scenarios
        own = outlook.covariance() if strategy.rows == 1 else None
        own = np.atleast_2d(np.cov(scenarios.T)) if own is None else own
        covariance = strategy.shrinkage.blend(own, outlook.window.returns)
        if strategy.measure == "variance":
            return standing_for(covariance)
        return with_covariance(scenarios, covariance)

    def _benchmark(self) -> tuple[Floats, float]:
        outlook, window, own = self._outlook, self._outlook.window, self._own
        if outlook.benchmark is not None:
            return self._earned(outlook.benchmark), self.mean(outlook.benchmark)
        assert outlook.index is not None
        known = ~np.isnan(outlook.index)
        weights, residuals = replicate(window.returns[known], outlook.index[known])
        mean = self.mean(weights)
        if known.all() and own.shape == window.returns.shape and np.allclose(own, window.returns):
            return outlook.index, mean
        rng = window_generator(outlook.seed, window.end, *_TRACKING_STREAM)
        noise = unexplained(residuals * math.sqrt(self._strategy.rows), own, rng)
        return self._earned(weights) + noise, mean

    def _expected(self) -> tuple[Floats, tuple[Event, ...]]:
        """Never the scenarios' average: its simulation noise would drive the weights."""
        outlook, source = self._outlook, self._strategy.expected_returns
        assets, average = outlook.window.assets, outlook.window.returns.mean(axis=0)
        if source == "window":
            return average, ()
        if source == "shrinkage":
            return shrunk_mean(outlook.window.returns), ()
        if isinstance(source, dict):
            mean = np.array([source.get(asset, math.nan) for asset in assets])
        elif source == "model":
            mean = np.array(outlook.model_mean, dtype=float)
        else:
            assert outlook.views is not None
            mean = outlook.views
        cause = "the model gives no finite mean" if source == "model" else "the file has no value"
        lacking = np.flatnonzero(np.isnan(mean) & self._strategy.allows(assets))
        detail = f"{cause}; used the window's average"
        events = tuple(Event("no-mean", detail, assets[i]) for i in lacking)
        return np.where(np.isnan(mean), average, mean), events
