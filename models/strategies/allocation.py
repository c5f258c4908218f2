"""Choosing a strategy's weights on one window, with a fallback for whatever cannot be met."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from tailcast.models.errors import SolverError, UnboundedError
from tailcast.models.events import Event
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.draws import window_generator
from tailcast.models.strategies import user_strategy
from tailcast.models.strategies.mandate import Mandate
from tailcast.models.strategies.prospects import Outlook, Prospects
from tailcast.models.strategies.solvers.constraints import Constraints
from tailcast.models.strategies.solvers.optimizer import Objective, efficient_frontier, optimize
from tailcast.models.strategies.solvers.parity import risk_parity

if TYPE_CHECKING:
    from tailcast.models.strategies.strategy import Strategy

_STRATEGY_STREAM = (0, 0, 0)
"""Unlike that of any model or forecast on the same day."""


@dataclass(frozen=True)
class Allocation:
    """Portfolios chosen on one day: a strategy's single one, or the points of a frontier."""

    weights: list[list[float]]
    risk: list[float]
    mean: list[float]
    events: tuple[Event, ...]


class Allocator:
    """The optimiser sees only `columns`: the strategy's own assets, then any cash."""

    def __init__(self, strategy: "Strategy", outlook: Outlook) -> None:
        self._strategy, self._outlook, self._window = strategy, outlook, outlook.window
        self._prospects = Prospects(strategy, outlook)
        self._mandate = Mandate(strategy, outlook.window.assets, len(set(outlook.interest)) > 1)
        self._rules, eased = self._mandate.attainable(outlook.window.complete)
        self._events = [*eased, *self._prospects.events]

    def allocate(self, leader: Floats | None, previous: Floats | None) -> Allocation:
        strategy = self._strategy
        if strategy.objective == "risk-target":
            assert leader is not None
            weights = self._scaled(leader)
        elif self._rules is None:
            weights = self._mandate.within_caps()
        elif strategy.objective == "risk-parity":
            weights = self._mandate.spread(self._parity())
        else:
            held = None if previous is None else self._mandate.narrowed(previous)
            choose = self._called if strategy.function else partial(self._optimised, leader)
            weights = self._mandate.spread(choose(self._rules, held))
        return self._result(weights[None], [self._prospects.risk(weights)])

    def frontier(self, points: int) -> Allocation:
        try:
            if self._rules is None:
                raise SolverError("too few assets are listed to invest fully within the bounds")
            found = efficient_frontier(points=points, **self._problem(self._rules))
        except (UnboundedError, SolverError) as error:
            lost = Event("no-frontier", f"{error}; left it out")
            return Allocation([], [], [], (*self._prospects.events, lost))
        self._events += found.events
        return self._result(self._mandate.spread(found.weights), found.risk.tolist(), found.mean)

    def _result(
        self, weights: Floats, risks: list[float], means: Floats | None = None
    ) -> Allocation:
        if self._strategy.risk == "volatility":
            risks = list(map(math.sqrt, risks))
        earned = list(map(self._prospects.mean, weights)) if means is None else means.tolist()
        return Allocation(self._window.spread(weights).tolist(), risks, earned, tuple(self._events))

    def _problem(self, rules: dict[str, Any]) -> dict[str, Any]:
        strategy, columns = self._strategy, self._mandate.columns
        return {
            "scenarios": self._prospects.returns(columns),
            "mean": self._prospects.means[columns],
            "risk": strategy.measure,
            "level": strategy.level,
            "solver": strategy.solver,
            **rules,
        }

    def _optimised(
        self, matched: Floats | None, rules: dict[str, Any], held: Floats | None
    ) -> Floats:
        strategy, problem = self._strategy, self._problem(rules)
        if strategy.objective == "max-ratio" and not strategy.relative:
            riskless = self._prospects.means[-2]
            problem |= {key: problem[key] - riskless for key in ("scenarios", "mean")}
        if held is not None:
            problem |= {
                "previous": held,
                "turnover": strategy.turnover,
                "costs": self._mandate.costs,
            }
        solve = partial(optimize, **problem)
        limit = strategy.measured_limit if matched is None else self._prospects.risk(matched)
        try:
            objective = cast(Objective, strategy.objective)
            best = solve(objective=objective, limit=limit, target=strategy.target)
            self._events += best.events
            return best.weights
        except (UnboundedError, SolverError) as error:
            try:
                weights, name = solve(objective="min-risk").weights, "the minimum-risk portfolio"
            except (UnboundedError, SolverError):
                weights, name = _last_resort(Constraints.of(problem["mean"].size, **rules), held)
            self._fell_back(error, name)
            return weights

    def _fell_back(self, error: Exception, held: str) -> None:
        kind = "unbounded" if isinstance(error, UnboundedError) else "solver-failed"
        self._events.append(Event(kind, f"{error}; held {held}"))

    def _parity(self) -> Floats:
        strategy, mandate = self._strategy, self._mandate
        budgets = np.array([(strategy.budgets or {}).get(asset, 1.0) for asset in mandate.assets])
        returns = self._prospects.returns(mandate.columns)
        try:
            return risk_parity(returns, strategy.measure, strategy.level, budgets)
        except (UnboundedError, SolverError) as error:
            self._fell_back(error, "the budgets as weights")
            return np.asarray(budgets / budgets.sum())

    def _scaled(self, leader: Floats) -> Floats:
        """Risk is linear in the multiple on either side of the one that leaves no cash."""
        strategy, (least, most) = self._strategy, self._mandate.multiples(leader)
        power = 0.5 if strategy.measure == "variance" else 1
        limit, invested = (strategy.measured_limit or math.inf) ** power, float(leader.sum())

        def risk(multiple: float) -> float:
            return float(self._prospects.risk(multiple * leader) ** power)

        kink = 1 / invested if invested > 1e-6 else 1.0
        start = kink if risk(kink) < limit else 0.0
        slope = (risk(start + kink) - risk(start)) / kink
        if slope > 1e-12:
            wanted = start + (limit - risk(start)) / slope
        else:
            detail = f"the scenarios give {strategy.of} no risk to scale; held it as it is"
            self._events.append(Event("riskless-portfolio", detail))
            wanted = 1.0
        if wanted < least - 1e-12:
            detail = f"the risk is {risk(least):.4g} even with the most cash allowed; held that"
            self._events.append(Event("limit-unreachable", detail))
        return min(max(wanted, least), most) * leader

    def _called(self, rules: dict[str, Any], held: Floats | None) -> Floats:
        strategy, outlook, mandate = self._strategy, self._outlook, self._mandate
        assert strategy.function is not None
        allowed = Constraints.of(mandate.columns.size, **rules)
        if strategy.turnover is not None and held is not None:
            allowed = allowed.trading(held, strategy.turnover)
        own = mandate.columns[: len(mandate.assets)]
        return user_strategy.choose(
            strategy.function,
            strategy.options,
            outlook.window.narrowed(own),
            self._prospects.returns(own) if strategy.model else None,
            None if held is None else held[: own.size],
            allowed,
            window_generator(outlook.seed, outlook.window.end, *_STRATEGY_STREAM),
        )


def _last_resort(allowed: Constraints, previous: Floats | None) -> tuple[Floats, str]:
    risky = allowed.risky
    wanted = risky / risky.sum() if previous is None else previous
    weights = allowed.nearest(wanted)
    name = "equal weights" if previous is None else "the weights it had"
    return weights, name if weights is wanted else f"the allowed portfolio nearest to {name}"
