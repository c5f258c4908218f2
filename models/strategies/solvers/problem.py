"""A portfolio problem, and the three programmes that any solver of it offers."""

import contextlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailcast.models.errors import SolverError
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.risk import Risk, measure
from tailcast.models.strategies.solvers.constraints import Polytope, Region, Trading

LARGEST_REWARD = 1e6
"""A return of this many times the spread of the assets' means counts as unbounded."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A portfolio problem on equally likely simple returns, with expected returns `mean`.

    `scenarios` has the shape (scenarios, assets).

    For the drawdown measures the shape is (paths, steps, assets). The cost of `trading` is taken
    from the return and added to the risk; to the volatility, for variance.
    """

    scenarios: Floats
    mean: Floats
    risk: Risk
    level: float
    region: Region
    trading: Trading | None = None
    least_gain: float | None = None
    """A floor under `gain`, for a problem with costs."""

    def cost(self, weights: Floats) -> float:
        return self.trading.cost(weights) if self.trading else 0.0

    def size(self, weights: Floats) -> float:
        """The risk in the units of a return."""
        risk = measure(self.scenarios, weights, self.risk, self.level)
        return (math.sqrt(risk) if self.risk == "variance" else risk) + self.cost(weights)

    def measure(self, weights: Floats) -> float:
        if self.trading:
            return self.size(weights) ** (2 if self.risk == "variance" else 1)
        return measure(self.scenarios, weights, self.risk, self.level)

    def settle(self, weights: Floats, within: Region | None = None) -> Floats:
        """Remove a solver's rounding, which would otherwise lead to tiny orders.

        `within` is a part of the region that the weights must not leave.
        """
        region = within or self.region
        if not self.trading:
            return region.settle(weights)
        held = self.trading.held
        kept = np.abs(weights - held) < 2e-8
        with contextlib.suppress(SolverError):
            return region.settle(np.where(kept, held, weights), kept)
        return region.settle(weights)

    def earned(self, weights: Floats) -> float:
        return float(self.mean @ weights) - self.cost(weights)

    def gain(self, weights: Floats) -> float:
        """Return `earned` on the scale of `reward`."""
        return float(self.reward @ weights) - self.cost(weights) / (self.spread or 1)

    @property
    def polytope(self) -> Polytope:
        if self.trading is None or self.least_gain is None:
            return self.region.polytope
        trading = self.trading.times(1 / self.spread)
        wider, row = trading.net(self.region.polytope, self.reward)
        floors = np.append(wider.floors, self.least_gain + trading.rates @ trading.held)
        return wider._replace(rows=np.vstack([wider.rows, row]), floors=floors)

    @cached_property
    def unit(self) -> float:
        """A typical return. Solvers divide by it, since their tolerances are absolute."""
        return float(np.abs(self.scenarios).mean()) or 1.0

    @cached_property
    def in_units(self) -> Floats:
        """The scenarios over `unit`, kept asset by asset, which suits a product with weights."""
        return np.asarray(np.divide(self.scenarios, self.unit, order="F"))

    @cached_property
    def spread(self) -> float:
        """Roughly how far portfolios' returns differ; 0 if all earn the same."""
        spread = float(np.ptp(self.mean))
        spread *= bool(spread > 1e-12 * np.abs(self.mean).max())
        return max(spread, float(self.trading.rates.max())) if self.trading else spread

    @cached_property
    def reward(self) -> Floats:
        """The expected returns `mean`, moved into [-1, 0].

        This keeps the ranking of fully invested portfolios.
        """
        if not self.spread:
            return np.zeros_like(self.mean)
        return np.asarray((self.mean - self.mean.max()) / self.spread)

    @cached_property
    def richest(self) -> Floats | None:
        """A portfolio of the highest return; None if there is no limit."""
        return self.region.richest(
            self.reward, self.trading and self.trading.times(1 / self.spread)
        )

    @property
    def rounding(self) -> float:
        """A difference in risk that is too small to count."""
        return 1e-9 * self.unit ** (2 if self.risk == "variance" else 1)


class Solver(ABC):
    """A solver of a `Problem`.

    Each method returns weights, or raises `UnboundedError` or `SolverError`.
    """

    UNBOUNDED = "the scenarios contain a long-short position that gains at no risk"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def highest_return(self) -> Floats | None:
        """Any portfolio of the highest return; None if there is no limit."""
        return self.problem.richest

    def measure(self, weights: Floats) -> float:
        """Return `problem.measure`, which a solver may already know for its own weights."""
        return self.problem.measure(weights)

    def gap(self, weights: Floats) -> float:
        """Return the share by which the optimum may beat these, its own weights; NaN if unknown."""
        return 0.0

    def ratio_gap(self, weights: Floats) -> float:
        """Return `gap` for the weights at which `tradeoff` stopped improving their ratio."""
        return self.gap(weights)

    def richest(self) -> Floats | None:
        """The portfolio of highest return; the safest of them where assets tie."""
        reward, weights = self.problem.reward, self.problem.richest
        if weights is None or np.unique(reward).size == reward.size:
            return weights
        return self.min_risk_earning(self.problem.gain(weights))

    def within(self, limit: float, safest: Floats) -> Floats:
        """Return the best-earning weights with risk at most `limit`, which `safest` must meet."""
        problem = self.problem
        if not problem.spread:
            return safest
        richest = self.richest()
        if richest is not None and problem.measure(richest) <= limit + problem.rounding:
            return richest
        if self.measure(safest) >= limit - problem.rounding:
            return safest
        return self.max_return(limit, safest)

    def tradeoff(self, slope: float) -> Floats:
        """Minimise `problem.size` less `slope` times `problem.earned`. Needed with costs only."""
        raise NotImplementedError

    @abstractmethod
    def min_risk(self) -> Floats: ...

    @abstractmethod
    def min_risk_earning(self, reward: float) -> Floats:
        """Minimise the risk with `problem.gain(weights) >= reward`, which must be attainable."""

    @abstractmethod
    def max_return(self, limit: float, safest: Floats) -> Floats:
        """Maximise the return with risk at most `limit`.

        `safest`, the result of `min_risk`, must be within the limit, and the portfolio with the
        highest return of all must not be.
        """
