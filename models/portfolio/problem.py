"""A portfolio problem, and the three programmes that any solver of it offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from tailcast.models.arrays import Floats
from tailcast.models.portfolio.bounds import Bounds
from tailcast.models.portfolio.risk import var_and_es

Risk: TypeAlias = Literal["cvar", "variance"]

LARGEST_REWARD = 1e6
"""A return of this many times the spread of the assets' means counts as unbounded."""


def measure(scenarios: Floats, weights: Floats, risk: Risk, level: float) -> float:
    """A portfolio's CVaR at `level`, or its sample variance."""
    returns = scenarios @ weights
    return float(returns.var(ddof=1)) if risk == "variance" else var_and_es(-returns, level)[1]


@dataclass(frozen=True)
class Problem:
    """Equally likely simple returns, shape (scenarios, assets), with expected returns `mean`."""

    scenarios: Floats
    mean: Floats
    risk: Risk
    level: float
    bounds: Bounds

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


class Solver(ABC):
    """Each method returns weights, or raises `UnboundedError` or `SolverError`."""

    UNBOUNDED = "the scenarios contain a long-short position that gains at no risk"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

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
