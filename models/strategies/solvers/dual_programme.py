"""The dual linear programme behind the tuned solvers, on either of two engines.

With k of the equally likely scenarios r_q in the tail, and the constraints b'x = t and Gx >= h,
k times the least CVaR is the maximum of

    t * budget + target * slope + h'a
    subject to   sum_q y_q r_q + budget * b + slope * reward + G'a = 0      (one row per variable)
                 sum_q y_q = k,   0 <= y_q <= 1,   slope, a >= 0.

That is one row per asset plus one, against one per scenario in the textbook programme. The row
prices are the weights and the VaR. A scenario outside the tail has y_q = 0, so the programme
needs a working set of scenarios only.

A cost c|x - x0| is the largest u(x0 - x) with |u| <= c. It adds a boxed column u for each asset,
and no row, so it hardly slows the programme.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from tailcast.models.errors import SolverError
from tailcast.models.numerics.arrays import Flags, Floats, Indices
from tailcast.models.strategies.solvers import simplex
from tailcast.models.strategies.solvers.problem import Problem

_BUDGET, _SLOPE = 0, 1
_MOST_PIVOTS = 200_000


class Vertex(NamedTuple):
    """The optimum on the working set. `threshold` is the return at the edge of the tail."""

    weights: Floats
    threshold: float
    risk: float
    slope: float


class DualProgramme(ABC):
    """The dual linear programme, on a working set of scenarios.

    Its rows are the assets, the tail and any helpers. Scenarios are its last columns.
    """

    def __init__(self, problem: Problem, tail: float) -> None:
        self._assets, self._tail = problem.mean.size, tail
        budget, total, rows, floors = problem.polytope
        kept = np.arange(budget.size + 1) != self._assets
        self._totals = np.where(kept, 0.0, tail)
        self._fixed = np.zeros((2 + floors.size, kept.size))
        self._fixed[_BUDGET, kept], self._fixed[_SLOPE + 1 :, kept] = budget, rows
        self._fixed[_SLOPE, : self._assets] = problem.reward
        self._costs = np.concatenate([[-total, 0], -floors])
        self._trades = slice(self._costs.size, None)
        if problem.trading:
            self._fixed = np.vstack([self._fixed, np.eye(self._assets, kept.size)])
            self._costs = np.append(self._costs, -problem.trading.held)

    @abstractmethod
    def charge(self, rates: Floats, tilt: Floats) -> None:
        """Add the cost of trading at `rates` to the risk, and take `tilt @ weights` from it."""

    @abstractmethod
    def require(self, reward: float | None) -> None:
        """Set the least `problem.reward @ weights`."""

    @abstractmethod
    def admit(self, scenarios: Floats) -> None: ...

    @abstractmethod
    def refocus(self, unwanted: Flags, weights: Floats, threshold: float) -> Flags:
        """Prepare for an optimum near this one, which needs none of the `unwanted` scenarios.

        Tells which scenarios left. Those may be fewer, or all of them.
        """

    @abstractmethod
    def solve(self) -> Vertex | None:
        """Return the optimum on the working set; None if that leaves room for a riskless gain."""

    def _vertex(self, prices: Floats, cost: float, slope: float) -> Vertex:
        weights, threshold = -prices[: self._assets], prices[self._assets]
        return Vertex(weights, threshold, -cost / self._tail, slope / self._tail)


class DenseProgramme(DualProgramme):
    """The quick engine, which runs the dense dual simplex method.

    A ceiling on each multiplier boxes it, and must not bind in the end.

    The first columns are a unit matrix fixed at zero, priced so that it starts at the guess.
    """

    def __init__(self, problem: Problem, tail: float) -> None:
        super().__init__(problem, tail)
        rows = self._totals.size
        self._leading = np.hstack([np.eye(rows), self._fixed.T])
        self._ceilings = np.append(np.zeros(rows), np.full(len(self._fixed), 1e6 * tail))
        self._guess, self._matrix = np.zeros(rows), self._leading
        self._basis: Indices = np.arange(rows)

    def charge(self, rates: Floats, tilt: Floats) -> None:
        self._ceilings[self._guess.size :][self._trades] = self._tail * rates
        self._totals[: self._assets] = -self._tail * tilt

    def require(self, reward: float | None) -> None:
        self._ceilings[self._guess.size + _SLOPE] = 0 if reward is None else 1e6 * self._tail
        self._costs[_SLOPE] = -(reward or 0)

    def admit(self, scenarios: Floats) -> None:
        rows, known = self._matrix.shape
        matrix = np.empty((rows, known + len(scenarios)))
        matrix[:, :known], matrix[: self._assets, known:] = self._matrix, scenarios.T
        matrix[self._assets, known:], matrix[self._assets + 1 :, known:] = 1, 0
        self._matrix = matrix

    def refocus(self, unwanted: Flags, weights: Floats, threshold: float) -> Flags:
        self._matrix, self._basis = self._leading, np.arange(self._guess.size)
        self._guess[: self._assets], self._guess[self._assets] = -weights, threshold
        return np.ones_like(unwanted)

    def solve(self) -> Vertex | None:
        matrix, (rows, leading) = self._matrix, self._leading.shape
        count = matrix.shape[1] - leading
        costs = np.concatenate([self._guess, self._costs, np.zeros(count)])
        lowest, highest = np.zeros(costs.size), np.concatenate([self._ceilings, np.ones(count)])
        lowest[rows + _BUDGET] = -highest[rows + _BUDGET]
        lowest[rows:leading][self._trades] = -highest[rows:leading][self._trades]
        pivots = min(1000 + 100 * rows, _MOST_PIVOTS)
        status, prices, x = simplex.dual_simplex(
            matrix, self._totals, costs, lowest, highest, self._basis, pivots
        )
        if status == simplex.INFEASIBLE:
            return None
        # Only an x that meets the rows proves its cost to be a floor under the risk.
        if not (
            status == simplex.OPTIMAL
            and np.abs(matrix @ x - self._totals).max() <= 1e-9 * max(self._tail, 1)
            and np.abs(x).max() < 1e5 * self._tail + 2
        ):
            raise SolverError("the dense simplex method found no optimum")
        return self._vertex(prices, float(costs[rows:] @ x[rows:]), x[rows + _SLOPE])


class HighsProgramme(DualProgramme):
    """The robust engine, HiGHS. It keeps its basis between calls, whatever the guess."""

    def __init__(self, problem: Problem, tail: float) -> None:
        import highspy

        super().__init__(problem, tail)
        self._highs, self._statuses = highspy.Highs(), highspy.HighsModelStatus
        options: dict[str, bool | int | float | str] = {
            "output_flag": False,
            "presolve": "off",
            "solver": "simplex",
            "simplex_strategy": 1,
            "simplex_scale_strategy": 0,
            "dual_simplex_cost_perturbation_multiplier": 0.0,
            "simplex_iteration_limit": _MOST_PIVOTS,
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-10,
            "small_matrix_value": 1e-12,
        }
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
        totals, nothing = self._totals, np.empty(0, dtype=np.int32)
        self._highs.addRows(totals.size, totals, totals, 0, nothing, nothing, np.empty(0))
        lowest = np.append(-math.inf, np.zeros(self._costs.size - 1))
        self._add(self._fixed, self._costs, lowest, math.inf)

    def charge(self, rates: Floats, tilt: Floats) -> None:
        for asset, (rate, total) in enumerate(
            zip(self._tail * rates, -self._tail * tilt, strict=True)
        ):
            self._highs.changeColBounds(self._trades.start + asset, -rate, rate)
            self._highs.changeRowBounds(asset, total, total)

    def require(self, reward: float | None) -> None:
        self._highs.changeColBounds(_SLOPE, 0, 0 if reward is None else math.inf)
        self._highs.changeColCost(_SLOPE, -(reward or 0))

    def admit(self, scenarios: Floats) -> None:
        zeros = np.zeros(len(scenarios))
        self._add(np.column_stack([scenarios, zeros + 1]), zeros, zeros, 1)

    def refocus(self, unwanted: Flags, weights: Floats, threshold: float) -> Flags:
        if not unwanted.any():
            return unwanted
        shares = np.array(self._highs.getSolution().col_value)[len(self._fixed) :]
        idle = np.asarray(unwanted & (shares == 0))
        columns = (np.flatnonzero(idle) + len(self._fixed)).astype(np.int32)
        self._highs.deleteCols(columns.size, columns)
        return idle

    def solve(self) -> Vertex | None:
        self._highs.run()
        status = self._highs.getModelStatus()
        # HiGHS calls the status unknown when it cannot prove infeasibility within its tolerances.
        if status in (self._statuses.kInfeasible, self._statuses.kUnknown):
            return None
        if status != self._statuses.kOptimal:
            raise SolverError(f"HiGHS stopped with {self._highs.modelStatusToString(status)}")
        solution, cost = self._highs.getSolution(), self._highs.getObjectiveValue()
        return self._vertex(np.array(solution.row_dual), cost, solution.col_value[_SLOPE])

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
        if status.name == "kError":
            raise SolverError("HiGHS refused the scenarios")
