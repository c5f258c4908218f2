"""What the tuned solvers share: the proof of an optimum, and the walk along the frontier."""

import math
from abc import abstractmethod

import numpy as np

from tailcast.models.errors import SolverError, UnboundedError
from tailcast.models.numerics.arrays import Floats
from tailcast.models.strategies.solvers.dual_programme import DualProgramme, Vertex
from tailcast.models.strategies.solvers.problem import LARGEST_REWARD, Problem, Solver


class DualSolver(Solver):
    """A solver that feeds `DualProgramme` the scenarios that matter, in units of `problem.unit`."""

    def __init__(self, problem: Problem, programme: DualProgramme) -> None:
        super().__init__(problem)
        self._programme = programme
        self._slope = 0.0

    @abstractmethod
    def _optimum(self, reward: float | None) -> tuple[Vertex, float]:
        """The vertex that no further scenario changes, and its risk over all scenarios."""

    def min_risk(self) -> Floats:
        return self._verified(None)

    def min_risk_earning(self, reward: float) -> Floats:
        return self._verified(reward)

    def max_return(self, limit: float, safest: Floats) -> Floats:
        """Find the highest return within the risk `limit`, by Newton's method on the frontier.

        The frontier is convex and piecewise linear in the reward.
        """
        problem = self.problem
        richest = problem.richest
        start = float(problem.reward @ safest)
        top = math.inf if richest is None else float(problem.reward @ richest)
        reward = start + min((top - start) / 2, 0.5)
        for _ in range(100):
            weights = self.min_risk_earning(reward)
            excess = (self.measure(weights) - limit) / problem.unit
            if abs(excess) <= 1e-11 * max(1, abs(limit) / problem.unit) and self._slope > 0:
                return weights
            farthest = min(top, start + 4 * (reward - start))
            reward = min(reward - excess / self._slope if self._slope > 0 else math.inf, farthest)
            if reward > LARGEST_REWARD:
                raise UnboundedError(self.UNBOUNDED)
        raise SolverError("the search along the frontier did not reach the limit")

    def _verified(self, reward: float | None) -> Floats:
        """Solve, and check the weights against all scenarios.

        Feasible weights whose risk equals the dual's value are optimal.
        """
        self._programme.require(reward)
        vertex, risk = self._optimum(reward)
        self._slope = vertex.slope
        settled = self.problem.region.settle(vertex.weights)
        slack = 1e-9 * np.abs(settled).sum()
        if not (
            abs(risk - vertex.risk) <= 10 * slack
            and np.abs(settled - vertex.weights).max() <= 10 * slack
            and (reward is None or self.problem.reward @ settled >= reward - slack)
        ):
            raise SolverError("the tuned solver's optimum failed the check against all scenarios")
        return settled
