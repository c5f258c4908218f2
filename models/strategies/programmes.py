"""The four objectives that pick a point of the efficient frontier."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tailcast.models.errors import InputError, SolverError, UnboundedError
from tailcast.models.events import Event
from tailcast.models.numerics.arrays import Floats, finite_array
from tailcast.models.portfolio.spec import StudySettings
from tailcast.models.strategies.allocation import Allocation, WindowProblem
from tailcast.models.strategies.constrained import ConstrainedStrategy
from tailcast.models.strategies.mandate import Mandate
from tailcast.models.strategies.prospects import OptimiserInputs
from tailcast.models.strategies.shared_keys import WithCash, WithStudyCash
from tailcast.models.strategies.solvers.constraints import Constraints, Trading
from tailcast.models.strategies.solvers.mandates.feasibility import any_portfolio
from tailcast.models.strategies.solvers.optima import SolverName, best_portfolio, frontier_of
from tailcast.models.strategies.solvers.problem import Problem

_NOT_OF_A_FRONTIER = ("objective", "limit", "target", "turnover", "amortize", "costs")


class Programme(ConstrainedStrategy):
    """The base of strategies that solve a programme, as `optimize` does.

    Attributes:
        amortize: Lets the optimiser see the trading costs, spread over so many rows; the fewer, the
            less it trades. holding is the usual number between its trades.
        relative: Measure risk and return on its return less that of the study's `benchmark`. With
            volatility, that is the tracking error per row, unlike `tracking_error`, which is a
            year's. Bounds and groups stay absolute; see `active_bounds`.
        solver: With `max_names` or `min_weight`, auto searches briefly and records a proven gap to
            the optimum, and exact searches until that is closed. Without them or `tracking_error`,
            cvxpy uses the general formulation, to cross-check the tuned ones.
    """

    amortize: Annotated[float, Field(gt=0)] | Literal["holding"] | None = None
    relative: bool = False
    solver: SolverName = "auto"

    def _left_to(self, study: StudySettings) -> dict[str, Any]:
        filled = super()._left_to(study)
        if self.amortize:
            filled["costs"] = self.costs or study.costs
        if self.amortize == "holding":
            filled["amortize"] = float(self._holding_rows(study))
        return filled

    @property
    def chained(self) -> bool:
        return self.turnover is not None or self.amortize is not None

    @property
    def is_relative(self) -> bool:
        return self.relative

    @property
    def has_frontier(self) -> bool:
        return not self.needs_benchmark

    def describe(self) -> dict[str, Any]:
        options = super().describe()
        if self.amortize:
            options |= self.model_dump(mode="json", include={"costs"}, exclude_defaults=True)
        return options

    def describe_frontier(self, points: int) -> dict[str, Any]:
        """Return the options that determine the frontier under its settings, for a cache key."""
        options = self.describe().items()
        return {**{k: v for k, v in options if k not in _NOT_OF_A_FRONTIER}, "points": points}

    def frontier(self, inputs: OptimiserInputs, points: int) -> Allocation:
        """Trace the efficient frontier under its settings, regardless of what it holds."""
        problem = self._problem(inputs)
        try:
            if problem.allowed is None:
                raise SolverError("too few assets are listed to invest fully within the bounds")
            found = frontier_of(self._programme(problem, problem.allowed), points, self.solver)
        except (UnboundedError, SolverError) as error:
            missing_means = [event for event in problem.events if event.kind == "no-mean"]
            lost = Event("no-frontier", f"{error}; left it out")
            return Allocation([], [], [], (*missing_means, lost))
        problem.events.extend(found.events)
        weights = problem.mandate.to_listed(found.weights)
        return self._allocation(problem, weights, found.risk.tolist(), found.mean.tolist())

    def _choose_within(
        self,
        problem: WindowProblem,
        allowed: Constraints,
        leader: Floats | None,
        held: Floats | None,
    ) -> Floats:
        programme = self._programme(problem, allowed, self._hurdle(problem))
        costs = self._amortized_costs(problem.mandate)
        if held is not None and costs is not None and costs.any():
            programme = replace(programme, trading=Trading(held, costs))
        try:
            best = best_portfolio(programme, solver=self.solver, **self._goal(problem, leader))
        except (UnboundedError, SolverError) as error:
            try:
                weights = best_portfolio(programme, "min-risk", self.solver).weights
                name = "the minimum-risk portfolio"
            except (UnboundedError, SolverError):
                weights, name = _last_resort(allowed, held)
            problem.fall_back(error, name)
            return weights
        problem.events.extend(best.events)
        if not math.isnan(best.gap):
            problem.gap = best.gap
        elif self.risk != "var" and self.objective != "max-ratio":
            failure = SolverError("the solver proved no optimum")
            problem.fall_back(failure, "the best allowed portfolio that it met")
        return best.weights

    def _goal(self, problem: WindowProblem, leader: Floats | None) -> dict[str, Any]:
        """Return the arguments of `best_portfolio` that say which portfolio is best."""
        return {"objective": self.objective}

    def _hurdle(self, problem: WindowProblem) -> float:
        """Return what is taken off every return before the choice."""
        return 0.0

    def _programme(
        self, problem: WindowProblem, allowed: Constraints, hurdle: float = 0.0
    ) -> Problem:
        """Return the solver's problem on the mandate's columns, with no costs.

        A strategy and its frontier get the same one where they can, and so share its safest point.
        """
        if hurdle or allowed is not problem.allowed:
            return self._pose(problem, allowed, hurdle)
        for strategy, posed in problem.inputs.posed:
            if strategy is self:
                return posed
        posed = self._pose(problem, allowed, hurdle)
        problem.inputs.posed.append((self, posed))
        return posed

    def _pose(self, problem: WindowProblem, allowed: Constraints, hurdle: float) -> Problem:
        columns = problem.mandate.columns
        axes = ("path", "step", "asset") if self.path_length else ("scenario", "asset")
        scenarios = finite_array(problem.prospects.returns(columns), "scenarios", axes)
        scenarios = scenarios - hurdle if hurdle else scenarios
        mean = problem.prospects.means[columns] - hurdle
        return Problem(scenarios, mean, self.measure, self.level, allowed)

    def _amortized_costs(self, mandate: Mandate) -> Floats | None:
        """Return what the optimiser is charged for a trade in each column, over the horizon."""
        if self.amortize is None or self.costs is None:
            return None
        rates = self.costs.rates("trade", mandate.assets, among_others=True)
        cash_columns = mandate.columns.size - rates.size
        return np.pad(rates * self.rows / float(self.amortize), (0, cash_columns))


class MinRisk(WithCash, Programme):
    """The least risk."""

    objective: Literal["min-risk"] = "min-risk"

    def _check_limits(self, assets: Sequence[str]) -> None:
        super()._check_limits(assets)
        if self.net == 0 and not (self.relative or self.weight_limits.has_active_bounds):
            mandate, (low, high) = Mandate(self.weight_limits, assets), self.beta or (0, 0)
            nothing = mandate.to_columns(np.zeros(len(assets)))
            may_be_idle = (low or 0) <= 0 <= (high or 0) and self.tracking_error is None
            if may_be_idle and mandate.constraints(mandate.rules()).violation(nothing) <= 0:
                raise InputError(
                    "with `net: 0` the least risk is to hold nothing; use max-return, "
                    "target-return or max-ratio, or give a group a floor"
                )


class TargetReturn(WithStudyCash, Programme):
    """The least risk with a return of `target`.

    Attributes:
        target: The lowest expected return over `horizon`.
    """

    objective: Literal["target-return"] = "target-return"
    target: Annotated[float, Field(gt=-1, lt=1)]

    def _goal(self, problem: WindowProblem, leader: Floats | None) -> dict[str, Any]:
        return {"objective": self.objective, "target": self.target}


class MaxReturn(WithStudyCash, Programme):
    """The highest return with risk within `limit`, or within `tracking_error` alone.

    Attributes:
        limit: The highest risk over `horizon`, not a year. A CVaR of 2.25% is 0.0225; a volatility
            of 1% is 0.01, or a variance of 0.0001.
        match: In place of `limit`, another strategy. The limit is the risk of its weights, by this
            strategy's own model and measure.
    """

    objective: Literal["max-return"] = "max-return"
    limit: Annotated[float, Field(gt=0)] | None = None
    match: str | None = None

    def _check_objective(self) -> None:
        stated = (self.limit is not None) + (self.match is not None)
        if stated > 1 or not (stated or self.tracking_error):
            raise ValueError(
                "max-return needs exactly one of `limit` and `match`, or a `tracking_error`"
            )

    @property
    def risk_limit(self) -> float | None:
        return self.limit

    @property
    def leaders(self) -> dict[str, str]:
        return {} if self.match is None else {"match": self.match}

    def _goal(self, problem: WindowProblem, leader: Floats | None) -> dict[str, Any]:
        if leader is not None:
            return {"objective": self.objective, "limit": self._risk_of(problem, leader)}
        return {"objective": self.objective, "limit": self.limit and self._in_measure(self.limit)}


class MaxRatio(Programme):
    """The best return above cash over risk, or over volatility for variance."""

    objective: Literal["max-ratio"] = "max-ratio"

    def _hurdle(self, problem: WindowProblem) -> float:
        return 0.0 if self.relative else problem.prospects.cash_return


def _last_resort(allowed: Constraints, held: Floats | None) -> tuple[Floats, str]:
    """Return the allowed weights nearest to those `held`, or to equal ones, and their name."""
    risky = allowed.risky
    if allowed.names.restrict:
        if (weights := any_portfolio(replace(allowed, turnover=math.inf))) is None:
            raise SolverError(f"no portfolio was found within {allowed.names}")
        return weights, "a portfolio within the limits on its weights"
    wanted = risky / risky.sum() if held is None else held
    weights = allowed.nearest(wanted)
    name = "equal weights" if held is None else "the weights it had"
    return weights, name if weights is wanted else f"the allowed portfolio nearest to {name}"
