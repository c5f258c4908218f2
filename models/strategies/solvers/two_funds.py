"""The variance frontier with free short sales, in closed form (Merton, 1972)."""

import math
from typing import Self

import numpy as np

from tailcast.models.numerics.arrays import Floats
from tailcast.models.strategies.solvers.constraints import Constraints
from tailcast.models.strategies.solvers.problem import Problem, Solver


class TwoFundSolver(Solver):
    """The closed-form mean-variance solver.

    Every efficient portfolio is the safest one plus a multiple of one long-short position.
    """

    def __init__(self, problem: Problem, covariance: Floats) -> None:
        super().__init__(problem)
        ones, rewards = np.linalg.solve(
            covariance, np.column_stack([np.ones(len(covariance)), problem.reward])
        ).T
        self._safest = ones / ones.sum()
        self._tilt = rewards - rewards.sum() * self._safest

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """Return the solver for a variance `problem`, if the closed form applies.

        It is None if there is any constraint but the budget, a cost, or a singular covariance.
        """
        region = problem.region
        if problem.risk != "variance" or not isinstance(region, Constraints):
            return None
        if region.polytope.floors.size or problem.trading:
            return None
        covariance = np.atleast_2d(np.cov(problem.scenarios.T))
        least, most = np.linalg.eigvalsh(covariance)[[0, -1]]
        return cls(problem, covariance) if least > 1e-7 * most else None

    def min_risk(self) -> Floats:
        return self.problem.region.settle(self._safest)

    def min_risk_earning(self, reward: float) -> Floats:
        short = max(reward - self.problem.reward @ self._safest, 0)
        return self._tilted(short and short / (self.problem.reward @ self._tilt))

    def max_return(self, limit: float, safest: Floats) -> Floats:
        spare = limit - self.problem.measure(safest)
        return self._tilted(math.sqrt(spare / self.problem.measure(self._tilt)))

    def _tilted(self, size: float) -> Floats:
        return self.problem.region.settle(self._safest + size * self._tilt)
