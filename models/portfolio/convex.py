"""The general formulation in cvxpy: variance, and Rockafellar and Uryasev's CVaR programme."""

import math
import warnings
from functools import cached_property

import cvxpy as cp
import numpy as np

from tailcast.models.arrays import Floats
from tailcast.models.errors import SolverError, UnboundedError
from tailcast.models.portfolio.problem import Problem, Solver
from tailcast.models.portfolio.risk import tail_count

# Clarabel cannot always reach the first, which is a hundred times tighter than its default.
_TOLERANCES = (1e-10, 1e-8, 1e-7)


class ConvexSolver(Solver):
    """Variance enters as a standard deviation, which is better scaled and has the same optima."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        scaled = problem.scenarios / problem.unit
        self._weights = cp.Variable(scaled.shape[1])
        self._reward = self._weights @ problem.reward
        self._target = cp.Parameter()
        self._feasible: list[cp.Constraint] = [cp.sum(self._weights) == 1]
        if math.isfinite(problem.bounds.lower):
            self._feasible.append(self._weights >= problem.bounds.lower)
        if math.isfinite(problem.bounds.upper):
            self._feasible.append(self._weights <= problem.bounds.upper)
        self._risk: cp.Expression
        if problem.risk == "variance":
            root = np.asarray(np.linalg.qr(scaled - scaled.mean(axis=0), mode="r"))
            self._risk = cp.norm(root @ self._weights) / math.sqrt(len(scaled) - 1)
        else:
            var, excess = cp.Variable(), cp.Variable(len(scaled), nonneg=True)
            self._feasible.append(excess >= -scaled @ self._weights - var)
            self._risk = var + cp.sum(excess) / tail_count(len(scaled), problem.level)

    def min_risk(self) -> Floats:
        return self._solve(cp.Problem(cp.Minimize(self._risk), self._feasible))

    def min_risk_earning(self, reward: float) -> Floats:
        self._target.value = reward
        return self._solve(self._earning)

    def max_return(self, limit: float, safest: Floats) -> Floats:
        size = math.sqrt(limit) if self.problem.risk == "variance" else limit
        within = self._risk <= size / self.problem.unit
        return self._solve(cp.Problem(cp.Maximize(self._reward), [*self._feasible, within]))

    @cached_property
    def _earning(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(self._risk), [*self._feasible, self._reward >= self._target])

    def _solve(self, programme: cp.Problem) -> Floats:
        for tolerance in _TOLERANCES:
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    programme.solve(
                        solver=cp.CLARABEL,
                        warm_start=False,
                        tol_gap_abs=tolerance,
                        tol_gap_rel=tolerance,
                        tol_feas=tolerance,
                    )
            except cp.SolverError:
                continue
            if programme.status == cp.UNBOUNDED:
                raise UnboundedError(self.UNBOUNDED)
            if programme.status == cp.OPTIMAL:
                return self.problem.bounds.settle(np.asarray(self._weights.value))
        raise SolverError(f"Clarabel found no optimum (status: {programme.status})")
