"""The tuned CVaR solver for a problem with trading costs.

A floor under the return after costs takes a row for each asset, which pays for a single programme.
Risk less a multiple of that return takes none, so a risk limit is searched for by that multiple:
the slope of a chord of the frontier.
"""

from dataclasses import replace

import numpy as np

from tailcast.models.errors import SolverError, UnboundedError
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.bounds import Bounds
from tailcast.models.strategies.solvers.constraints import Constraints
from tailcast.models.strategies.solvers.cvar_dual import DualCvarSolver
from tailcast.models.strategies.solvers.dual_programme import Vertex
from tailcast.models.strategies.solvers.problem import Problem

_WIDEST = 1000.0
"""Stands in for no bound, so that the frontier has an end. A weight near it means no optimum."""


class CostlyCvarSolver(DualCvarSolver):
    def __init__(self, problem: Problem) -> None:
        region, trading = problem.region, problem.trading
        assert isinstance(region, Constraints)
        assert trading is not None
        lower, upper = region.bounds.lower, region.bounds.upper
        if np.isinf(lower).any():
            bounds = Bounds(np.where(np.isinf(lower), -_WIDEST, lower), upper)
            problem = replace(problem, region=replace(region, bounds=bounds))
        super().__init__(problem)
        self._trading, self._price, self._start = trading, 0.0, trading.held

    def min_risk(self) -> Floats:
        return self._finite(self._at(0.0))

    def tradeoff(self, slope: float) -> Floats:
        return self._finite(self._at(slope))

    def richest(self) -> Floats | None:
        weights = self.problem.richest
        return None if weights is None or weights.min() < -_WIDEST / 2 else weights

    def min_risk_earning(self, reward: float) -> Floats:
        weights = CostlyCvarSolver(replace(self.problem, least_gain=reward)).min_risk()
        if self.problem.gain(weights) < reward - 1e-7 * np.abs(weights).sum():
            raise SolverError("the tuned solver's optimum falls short of the target")
        return weights

    def max_return(self, limit: float, safest: Floats) -> Floats:
        problem = self.problem
        assert problem.richest is not None
        ends = [(end, problem.size(end), problem.earned(end)) for end in (safest, problem.richest)]
        for _ in range(100):
            (low, least, poorest), (high, most, richest) = ends
            short, over = least - limit, most - limit
            if short >= 0 or richest - poorest <= 1e-12 * problem.spread:
                return self._finite(low)
            if over < 0:
                return self._finite(high)
            slope = (most - least) / (richest - poorest)
            self._start = between = low + short / (short - over) * (high - low)
            weights = self._at(slope)
            risk, earned = problem.size(weights), problem.earned(weights)
            if least - risk - slope * (poorest - earned) <= problem.rounding * (1 + slope) / 10:
                return self._finite(problem.settle(between))
            ends[int(risk > limit)] = weights, risk, earned
        raise SolverError("the search along the frontier did not reach the limit")

    def _at(self, slope: float) -> Floats:
        self._price = slope
        self._start = self.problem.settle(self._verified(None))
        return self._start

    def _optimum(self, reward: float | None) -> tuple[Vertex, float]:
        problem = self.problem
        trading = self._trading.times((1 + self._price) / problem.unit)
        tilt = self._price * problem.spread / problem.unit * problem.reward
        self._programme.charge(trading.rates, tilt)
        vertex, risk = super()._optimum(reward)
        return vertex, risk + trading.cost(vertex.weights) - float(tilt @ vertex.weights)

    def _first_guess(self) -> Floats:
        return self._start

    def _finite(self, weights: Floats) -> Floats:
        if weights.min() < -_WIDEST / 2:
            raise UnboundedError(self.UNBOUNDED)
        return weights
