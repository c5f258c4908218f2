"""A portfolio problem, and the three programmes that any solver of it offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.constraints import Region
from tailcast.models.portfolio.risk import Risk, measure

LARGEST_REWARD = 1e6
"""A return of this many times the spread of the assets' means counts as unbounded."""


@dataclass(frozen=True)
class Problem:
    """Equally likely simple returns, shape (scenarios, assets), with expected returns `mean`.

    For the drawdown measures the shape is (paths, steps, assets).
    """

    scenarios: Floats
    mean: Floats
    risk: Risk
    level: float
    region: Region

    def measure(self, weights: Floats) -> float:
        return measure(self.scenarios, weights, self.risk, self.level)

    @cached_property
    def unit(self) -> float:
        """A typical return. Solvers divide by it, since their tolerances are absolute."""
        return float(np.abs(self.scenarios).mean()) or 1.0

    @cached_property
    def reward(self) -> Floats:
        """`mean`, moved to span [-1, 0]. This keeps the ranking of fully invested portfolios."""
        spread = np.ptp(self.mean)
        if spread <= 1e-12 * np.abs(self.mean).max():
            return np.zeros_like(self.mean)
        return np.asarray((self.mean - self.mean.max()) / spread)

    @cached_property
    def richest(self) -> Floats | None:
        """A portfolio of the highest return; None if there is no limit."""
        return self.region.richest(self.reward)

    @property
    def rounding(self) -> float:
        """A difference in risk that is too small to count."""
        return 1e-9 * self.unit ** (2 if self.risk == "variance" else 1)


class Solver(ABC):
    """Each method returns weights, or raises `UnboundedError` or `SolverError`."""

    UNBOUNDED = "the scenarios contain a long-short position that gains at no risk"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def richest(self) -> Floats | None:
        """The portfolio of highest return; the safest of them where assets tie."""
        reward, weights = self.problem.reward, self.problem.richest
        if weights is None or np.unique(reward).size == reward.size:
            return weights
        return self.min_risk_earning(float(reward @ weights))

    def within(self, limit: float, safest: Floats) -> Floats:
        """The highest return with risk at most `limit`, which `safest` must meet."""
        problem = self.problem
        if not problem.reward.any():
            return safest
        richest = self.richest()
        if richest is not None and problem.measure(richest) <= limit + problem.rounding:
            return richest
        if problem.measure(safest) >= limit - problem.rounding:
            return safest
        return self.max_return(limit, safest)

    @abstractmethod
    def min_risk(self) -> Floats: ...

    @abstractmethod
    def min_risk_earning(self, reward: float) -> Floats:
        """The least risk with `problem.reward @ weights >= reward`, which must be attainable."""

    @abstractmethod
    def max_return(self, limit: float, safest: Floats) -> Floats:
        """The highest return with risk at most `limit`.

        `safest`, the result of `min_risk`, must be within the limit, and the portfolio with the
        highest return of all must not be.
        """
