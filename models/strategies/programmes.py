"""The four objectives that pick a point of the efficient frontier."""

from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tailcast.models.errors import SolverError, UnboundedError
from tailcast.models.events import Event
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.spec import StudySettings
from tailcast.models.strategies.allocation import Allocation, WindowProblem
from tailcast.models.strategies.mandate import Mandate
from tailcast.models.strategies.optimised import ConstrainedStrategy
from tailcast.models.strategies.prospects import OptimiserInputs
from tailcast.models.strategies.shared_keys import WithCash, WithStudyCash
from tailcast.models.strategies.solvers.constraints import Constraints
from tailcast.models.strategies.solvers.optimizer import SolverName, efficient_frontier, optimize

_NOT_OF_A_FRONTIER = ("objective", "limit", "target", "turnover", "amortize", "costs")


class Programme(ConstrainedStrategy):
    """The base of strategies that `optimize` solves.

    Attributes:
        amortize: Lets the optimiser see the trading costs, spread over so many rows; the fewer, the
            less it trades. holding is the usual number between its trades.
        relative: Measure risk and return on its return less that of the study's `benchmark`. With
            volatility, that is the tracking error per row.
        solver: cvxpy uses the general formulation, to cross-check the tuned ones.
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
        return not self.relative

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
            if problem.rules is None:
                raise SolverError("too few assets are listed to invest fully within the bounds")
            found = efficient_frontier(points=points, **self._arguments(problem), **problem.rules)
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
        rules: dict[str, Any],
        leader: Floats | None,
        held: Floats | None,
    ) -> Floats:
        arguments = self._arguments(problem, self._hurdle(problem)) | rules
        if held is not None:
            costs = self._amortized_costs(problem.mandate)
            arguments |= {"previous": held, "turnover": self.turnover, "costs": costs}
        solve = partial(optimize, **arguments)
        try:
            best = solve(**self._goal(problem, leader))
        except (UnboundedError, SolverError) as error:
            try:
                weights, name = solve(objective="min-risk").weights, "the minimum-risk portfolio"
            except (UnboundedError, SolverError):
                weights, name = _last_resort(problem.mandate.constraints(rules), held)
            problem.fall_back(error, name)
            return weights
        problem.events.extend(best.events)
        return best.weights

    def _goal(self, problem: WindowProblem, leader: Floats | None) -> dict[str, Any]:
        """Return the arguments of `optimize` that say which portfolio is best."""
        return {"objective": self.objective}

    def _hurdle(self, problem: WindowProblem) -> float:
        """Return what is taken off every return before the choice."""
        return 0.0

    def _arguments(self, problem: WindowProblem, hurdle: float = 0.0) -> dict[str, Any]:
        """Return the arguments that `optimize` and `efficient_frontier` share, but for limits."""
        columns = problem.mandate.columns
        scenarios = problem.prospects.returns(columns)
        return {
            "scenarios": np.subtract(scenarios, hurdle, dtype=float) if hurdle else scenarios,
            "mean": problem.prospects.means[columns] - hurdle,
            "risk": self.measure,
            "level": self.level,
            "solver": self.solver,
        }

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
    """The highest return with risk within `limit`.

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
        if (self.limit is None) == (self.match is None):
            raise ValueError("max-return needs exactly one of `limit` and `match`")

    @property
    def risk_limit(self) -> float | None:
        return self.limit

    @property
    def leaders(self) -> dict[str, str]:
        return {} if self.match is None else {"match": self.match}

    def _goal(self, problem: WindowProblem, leader: Floats | None) -> dict[str, Any]:
        if leader is not None:
            return {"objective": self.objective, "limit": self._risk_of(problem, leader)}
        assert self.limit is not None
        return {"objective": self.objective, "limit": self._in_measure(self.limit)}


class MaxRatio(Programme):
    """The best return above cash over risk, or over volatility for variance."""

    objective: Literal["max-ratio"] = "max-ratio"

    def _hurdle(self, problem: WindowProblem) -> float:
        return 0.0 if self.relative else problem.prospects.cash_return


def _last_resort(allowed: Constraints, held: Floats | None) -> tuple[Floats, str]:
    """Return the allowed weights nearest to those `held`, or to equal ones, and their name."""
    risky = allowed.risky
    wanted = risky / risky.sum() if held is None else held
    weights = allowed.nearest(wanted)
    name = "equal weights" if held is None else "the weights it had"
    return weights, name if weights is wanted else f"the allowed portfolio nearest to {name}"
