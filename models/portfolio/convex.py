"""The general formulation in cvxpy: variance, and Rockafellar and Uryasev's CVaR programme."""

import math
import warnings
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from tailcast.models.arrays import Floats
from tailcast.models.errors import SolverError, UnboundedError
from tailcast.models.portfolio.problem import LARGEST_REWARD, Problem, Solver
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
        self._free_lunch = False
        if problem.risk == "variance":
            root = np.asarray(np.linalg.qr(scaled - scaled.mean(axis=0), mode="r"))
            self._free_lunch = _free_lunch(root, problem)
            self._risk = cp.norm(root @ self._weights) / math.sqrt(len(scaled) - 1)
        else:
            var, excess = cp.Variable(), cp.Variable(len(scaled), nonneg=True)
            self._feasible.append(excess >= -scaled @ self._weights - var)
            self._risk = var + cp.sum(excess) / tail_count(len(scaled), problem.level)

    def min_risk(self) -> Floats:
        return self._solve(cp.Problem(cp.Minimize(self._risk), self._feasible))

    def min_risk_earning(self, reward: float) -> Floats:
        if self._free_lunch:
            raise UnboundedError(self.UNBOUNDED)
        self._target.value = reward
        return self._solve(self._earning)

    def max_return(self, limit: float, safest: Floats) -> Floats:
        if self._free_lunch:
            raise UnboundedError(self.UNBOUNDED)
        problem = self.problem
        size = math.sqrt(limit) if problem.risk == "variance" else limit
        within = self._risk <= size / problem.unit
        try:
            weights = self._solve(cp.Problem(cp.Maximize(self._reward), [*self._feasible, within]))
        except SolverError:
            weights = self._search(limit, safest)
        # Risk is convex, so this step towards the safest portfolio removes any excess.
        least, risk = problem.measure(safest), problem.measure(weights)
        share = (limit - least) / (risk - least) if risk > limit else 1.0
        return problem.bounds.settle(safest + share * (weights - safest))

    def _search(self, limit: float, safest: Floats) -> Floats:
        """Find the limit along the frontier.

        A limit just above the least risk leaves an interior-point method no interior.
        """
        problem = self.problem
        start = float(problem.reward @ safest)
        richest = problem.bounds.richest(problem.reward)
        top = start + LARGEST_REWARD if richest is None else float(problem.reward @ richest)

        def excess(reward: float) -> float:
            return (
                problem.measure(self.min_risk_earning(reward) if reward > start else safest) - limit
            )

        reach = 1e-3
        while excess(end := min(start + reach, top)) < 0:
            if end == top:
                raise UnboundedError(self.UNBOUNDED)
            reach *= 8
        return self.min_risk_earning(brentq(excess, start, end, xtol=1e-10))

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
                weights = np.asarray(self._weights.value)
                settled = self.problem.bounds.settle(weights)
                if abs(settled.sum() - 1) < 1e-9 and np.abs(settled - weights).max() < 1e-6:
                    return settled
        raise SolverError(f"Clarabel found no usable optimum (status: {programme.status})")


def _free_lunch(root: Floats, problem: Problem) -> bool:
    """Whether free short sales can earn something at no cost and no variance.

    Clarabel does not always notice, and may call an enormous position optimal.
    """
    if problem.bounds.richest(problem.reward) is not None:
        return False
    # The threshold allows for scenarios that were stored in single precision.
    riskless = null_space(
        np.vstack([root / (np.abs(root).max() or 1), np.ones(root.shape[1])]), rcond=1e-7
    )
    return bool(np.linalg.norm(problem.reward @ riskless) > 1e-6)
