"""The dual linear programme behind the tuned solvers, and the walk along its frontier.

With k of the equally likely scenarios r_q in the tail, and the constraints b'x = t and Gx >= h,
k times the least CVaR is the maximum of

    t * budget + target * slope + h'a
    subject to   sum_q y_q r_q + budget * b + slope * reward + G'a = 0      (one row per variable)
                 sum_q y_q = k,   0 <= y_q <= 1,   slope, a >= 0.

That is one row per asset plus one, against one per scenario in the textbook programme. The row
prices are the weights and the VaR. A scenario outside the tail has y_q = 0, so the programme
needs a working set of scenarios only.
"""

import math
from abc import abstractmethod
from typing import NamedTuple

import highspy
import numpy as np

from tailcast.models.arrays import Flags, Floats
from tailcast.models.errors import SolverError, UnboundedError
from tailcast.models.portfolio.problem import LARGEST_REWARD, Problem, Solver

_SLOPE = 1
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


class Vertex(NamedTuple):
    """The optimum on the working set. `threshold` is the return at the edge of the tail."""

    weights: Floats
    threshold: float
    risk: float
    slope: float


class DualProgramme:
    """Keeps its basis between calls, so that each further solution takes few pivots."""

    def __init__(self, problem: Problem, tail: float) -> None:
        self._assets, self._tail = problem.mean.size, tail
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        budget, total, rows, floors = problem.region.polytope
        totals = np.insert(np.zeros(budget.size), self._assets, tail)
        nothing = np.empty(0, dtype=np.int32)
        self._highs.addRows(totals.size, totals, totals, 0, nothing, nothing, np.empty(0))
        reward = np.pad(problem.reward, (0, budget.size - self._assets))
        columns = np.insert(np.vstack([budget, reward, rows]), self._assets, 0, axis=1)
        self._fixed = len(columns)
        lowest = np.append(-math.inf, np.zeros(self._fixed - 1))
        self._add(columns, np.append([-total, 0], -floors), lowest, math.inf)

    def require(self, reward: float | None) -> None:
        self._highs.changeColBounds(_SLOPE, 0, 0 if reward is None else math.inf)
        self._highs.changeColCost(_SLOPE, -(reward or 0))

    def admit(self, scenarios: Floats) -> None:
        zeros = np.zeros(len(scenarios))
        self._add(np.column_stack([scenarios, zeros + 1]), zeros, zeros, 1)

    def dismiss(self, unwanted: Flags) -> Flags:
        """Remove those of the `unwanted` scenarios that are idle, and tell which they were."""
        shares = np.array(self._highs.getSolution().col_value)[self._fixed :]
        idle = np.asarray(unwanted & (shares == 0))
        columns = (np.flatnonzero(idle) + self._fixed).astype(np.int32)
        self._highs.deleteCols(columns.size, columns)
        return idle

    def solve(self) -> Vertex | None:
        """None if the working set leaves room for a riskless gain."""
        self._highs.run()
        status = self._highs.getModelStatus()
        # HiGHS calls the status unknown when it cannot prove infeasibility within its tolerances.
        if status in (_Status.kInfeasible, _Status.kUnknown):
            return None
        if status != _Status.kOptimal:
            raise SolverError(f"HiGHS stopped with {self._highs.modelStatusToString(status)}")
        solution = self._highs.getSolution()
        prices = np.array(solution.row_dual)
        return Vertex(
            -prices[: self._assets],
            prices[self._assets],
            -self._highs.getObjectiveValue() / self._tail,
            solution.col_value[_SLOPE] / self._tail,
        )

    def _add(self, columns: Floats, costs: Floats, lowest: Floats, highest: float) -> None:
        count, rows = columns.shape
        status = self._highs.addCols(
            count,
            costs,
            lowest,
            np.full(count, float(highest)),
            columns.size,
            np.arange(0, columns.size, rows, dtype=np.int32),
            np.tile(np.arange(rows, dtype=np.int32), count),
            columns.ravel(),
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the scenarios")


class DualSolver(Solver):
    """A solver that feeds `DualProgramme` the scenarios that matter, in units of `problem.unit`."""

    def __init__(self, problem: Problem, tail: float) -> None:
        super().__init__(problem)
        self._programme = DualProgramme(problem, tail)
        self._slope = 0.0

    @abstractmethod
    def _optimum(self, reward: float | None) -> tuple[Vertex, float]:
        """The vertex that no further scenario changes, and its risk over all scenarios."""

    def min_risk(self) -> Floats:
        return self._verified(None)

    def min_risk_earning(self, reward: float) -> Floats:
        return self._verified(reward)

    def max_return(self, limit: float, safest: Floats) -> Floats:
        """Newton's method on the frontier, which is convex and piecewise linear in the reward."""
        problem = self.problem
        richest = problem.richest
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

    def _verified(self, reward: float | None) -> Floats:
        """Feasible weights whose risk equals the dual's value are optimal."""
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
