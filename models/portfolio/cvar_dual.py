"""The tuned CVaR solver: the dual linear programme, on the scenarios near the tail only.

With k = (1 - level) N scenarios in the tail, k times the least CVaR is the maximum of

    budget + target * slope + lower * sum(a) - upper * sum(b)
    subject to   sum_q y_q r_q + budget + slope * reward + a - b = 0      (one row per asset)
                 sum_q y_q = k,   0 <= y_q <= 1,   slope, a, b >= 0.

That is one row per asset plus one, against one per scenario in the textbook programme. The row
prices are the weights and the VaR. A scenario outside the tail has y_q = 0, so HiGHS is given a
working set, and any scenario that turns out to enter the tail is added until none does.
"""

import math

import highspy
import numpy as np

from tailcast.models.arrays import Floats, Indices
from tailcast.models.errors import SolverError, UnboundedError
from tailcast.models.portfolio.problem import LARGEST_REWARD, Problem, Solver
from tailcast.models.portfolio.risk import tail_count, var_and_es

_BUDGET, _SLOPE = 0, 1
_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": 1,
    "simplex_scale_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "simplex_iteration_limit": 200_000,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
_Status = highspy.HighsModelStatus


class DualCvarSolver(Solver):
    """Keeps its basis between calls, so each further frontier point takes few pivots."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._returns = problem.scenarios / problem.unit
        scenarios, self._assets = self._returns.shape
        self._tail = tail_count(scenarios, problem.level)
        self._margin = math.ceil(0.3 * self._tail) + 4 * self._assets
        self._members: Indices = np.empty(0, dtype=np.intp)
        self._path: list[tuple[float, Floats]] = []
        self._slope = 0.0
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._fixed_columns = self._build()

    def min_risk(self) -> Floats:
        self._highs.changeColBounds(_SLOPE, 0, 0)
        weights = self._solve(self._first_guess(), reward=None)
        self._path = [(float(self.problem.reward @ weights), weights)]
        return weights

    def min_risk_earning(self, reward: float) -> Floats:
        self._highs.changeColBounds(_SLOPE, 0, math.inf)
        self._highs.changeColCost(_SLOPE, -reward)
        weights = self._solve(self._next_guess(reward), reward)
        self._path = [*self._path[-1:], (reward, weights)]
        return weights

    def max_return(self, limit: float, safest: Floats) -> Floats:
        """Newton's method on the frontier, which is convex and piecewise linear in the reward."""
        problem = self.problem
        richest = problem.bounds.richest(problem.reward)
        start = float(problem.reward @ safest)
        top = math.inf if richest is None else float(problem.reward @ richest)
        reward = start + min((top - start) / 2, 0.5)
        for _ in range(100):
            weights = self.min_risk_earning(reward)
            excess = (problem.measure(weights) - limit) / problem.unit
            if abs(excess) <= 1e-11 * max(1, abs(limit) / problem.unit) and self._slope > 0:
                return weights
            farthest = min(top, start + 4 * (reward - start))
            reward = min(reward - excess / self._slope if self._slope > 0 else math.inf, farthest)
            if reward > LARGEST_REWARD:
                raise UnboundedError(self.UNBOUNDED)
        raise SolverError("the search along the frontier did not reach the limit")

    def _build(self) -> int:
        """Add the rows, and the columns other than scenarios; return how many of those."""
        totals = np.append(np.zeros(self._assets), self._tail)
        nothing = np.empty(0, dtype=np.int32)
        self._highs.addRows(totals.size, totals, totals, 0, nothing, nothing, np.empty(0))
        self._add_columns(np.ones((1, self._assets)), 0, cost=-1, low=-math.inf)
        self._add_columns(self.problem.reward[None, :], 0, cost=0)
        for sign, bound in ((1, self.problem.bounds.lower), (-1, self.problem.bounds.upper)):
            if math.isfinite(bound):
                self._add_columns(sign * np.eye(self._assets), 0, cost=-sign * bound)
        return int(self._highs.getNumCol())

    def _add_columns(
        self, by_asset: Floats, in_tail: float, cost: float, low: float = 0, high: float = math.inf
    ) -> None:
        count, rows = len(by_asset), self._assets + 1
        values = np.column_stack([by_asset, np.full(count, in_tail)]).ravel()
        status = self._highs.addCols(
            count,
            np.full(count, float(cost)),
            np.full(count, float(low)),
            np.full(count, float(high)),
            values.size,
            np.arange(0, values.size, rows, dtype=np.int32),
            np.tile(np.arange(rows, dtype=np.int32), count),
            values,
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the scenarios")

    def _first_guess(self) -> Floats:
        """Roughly the minimum-variance portfolio, with outliers damped."""
        damped = np.clip(self._returns[:4096], -6, 6)
        moments = damped.T @ damped / len(damped)
        moments += 0.02 * np.eye(self._assets)
        weights = np.linalg.solve(moments, np.ones(self._assets))
        bounds = self.problem.bounds
        return np.asarray(np.clip(weights / weights.sum(), bounds.lower, bounds.upper))

    def _next_guess(self, reward: float) -> Floats:
        """Extend the line through the last two solutions."""
        if not self._path:
            return self._first_guess()
        (first, before), (last, latest) = self._path[0], self._path[-1]
        if abs(last - first) < 1e-9:
            return latest
        return latest + (latest - before) * (reward - last) / (last - first)

    def _solve(self, guess: Floats, reward: float | None) -> Floats:
        outcomes = self._returns @ guess
        self._focus(outcomes)
        while True:
            self._highs.run()
            status = self._highs.getModelStatus()
            outside = np.ones(len(outcomes), dtype=bool)
            outside[self._members] = False
            if status == _Status.kOptimal:
                solution = self._highs.getSolution()
                prices = np.array(solution.row_dual)
                outcomes = self._returns @ -prices[:-1]
                entering = np.flatnonzero(outside & (outcomes < prices[-1] - 1e-11))
                if not entering.size:
                    self._slope = solution.col_value[_SLOPE] / self._tail
                    return self._verified(-prices[:-1], reward)
                count = min(2 * entering.size + self._assets, math.ceil(self._tail) + self._margin)
            elif status in (_Status.kInfeasible, _Status.kUnknown) and outside.any():
                # Too few scenarios leave room for a riskless gain that the others would rule out.
                # HiGHS calls the status unknown when it cannot prove that within its tolerances.
                count = self._members.size
            elif status == _Status.kInfeasible:
                raise UnboundedError(self.UNBOUNDED)
            else:
                raise SolverError(f"HiGHS stopped with {self._highs.modelStatusToString(status)}")
            candidates = np.flatnonzero(outside)
            self._admit(candidates[_worst(outcomes[candidates], count)])

    def _focus(self, outcomes: Floats) -> None:
        """Make the working set the worst of `outcomes`, keeping those in the current solution."""
        wanted = np.zeros(len(outcomes), dtype=bool)
        wanted[_worst(outcomes, math.ceil(self._tail) + self._margin)] = True
        if self._members.size:
            shares = np.array(self._highs.getSolution().col_value)[self._fixed_columns :]
            idle = ~wanted[self._members] & (shares == 0)
            columns = (np.flatnonzero(idle) + self._fixed_columns).astype(np.int32)
            self._highs.deleteCols(columns.size, columns)
            self._members = self._members[~idle]
            wanted[self._members] = False
        self._admit(np.flatnonzero(wanted))

    def _admit(self, scenarios: Indices) -> None:
        self._add_columns(self._returns[scenarios], 1, cost=0, high=1)
        self._members = np.concatenate([self._members, scenarios])

    def _verified(self, weights: Floats, reward: float | None) -> Floats:
        """Feasible weights whose CVaR over all scenarios equals the dual's value are optimal."""
        settled = self.problem.bounds.settle(weights)
        floor = -self._highs.getObjectiveValue() / self._tail
        cvar = var_and_es(-(self._returns @ settled), self.problem.level)[1]
        slack = 1e-9 * np.abs(settled).sum()
        if (
            abs(cvar - floor) > 10 * slack
            or np.abs(settled - weights).max() > 10 * slack
            or (reward is not None and self.problem.reward @ settled < reward - slack)
        ):
            raise SolverError("HiGHS's optimum failed the check against all scenarios")
        return settled


def _worst(outcomes: Floats, count: int) -> Indices:
    if count >= outcomes.size:
        return np.arange(outcomes.size)
    return np.sort(np.argpartition(outcomes, count)[:count])
