"""The tuned CVaR solver: the dual programme on the scenarios near the tail only.

Any scenario that turns out to enter the tail is added, until none does.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tailcast.models.errors import SolverError, UnboundedError
from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.portfolio.risk import sorted_tail_risks, tail_count
from tailcast.models.strategies.solvers.dual import DualSolver
from tailcast.models.strategies.solvers.dual_programme import DenseProgramme, HighsProgramme, Vertex
from tailcast.models.strategies.solvers.problem import Problem

_LAST_BITS = 1e-14
_NEAR = 0.3
"""A step along the frontier is short if it is under this share of the step before."""


class _Point(NamedTuple):
    """A solution on the frontier, with its outcome in each scenario, and its risk."""

    reward: float
    weights: Floats
    outcomes: Floats
    risk: float


_safest: WeakKeyDictionary[Problem, tuple[Floats, _Point]] = WeakKeyDictionary()
"""What the quick engine's `min_risk` found, for the next solver of the same problem.

The next optimum starts afresh either way, so later ones keep their bits.
"""


class DualCvarSolver(DualSolver):
    def __init__(self, problem: Problem) -> None:
        self._returns = problem.in_units
        scenarios, self._assets = self._returns.shape
        self._tail = tail_count(scenarios, problem.level)
        super().__init__(problem, DenseProgramme(problem, self._tail))
        self._size = math.ceil(self._tail) + math.ceil(0.3 * self._tail) + 4 * self._assets
        self._members: Indices = np.empty(0, dtype=np.intp)
        self._path: list[_Point] = []
        self._risks: dict[bytes, float] = {}

    def min_risk(self) -> Floats:
        if self.problem in _safest:
            weights, point = _safest[self.problem]
            self._path = [point]
            return self._noting_risk(weights.copy())
        weights = super().min_risk()
        if isinstance(self._programme, DenseProgramme):
            _safest[self.problem] = weights.copy(), self._path[0]
        return self._noting_risk(weights)

    def min_risk_earning(self, reward: float) -> Floats:
        return self._noting_risk(super().min_risk_earning(reward))

    def measure(self, weights: Floats) -> float:
        known = self._risks.get(weights.tobytes())
        return super().measure(weights) if known is None else known

    def _noting_risk(self, weights: Floats) -> Floats:
        """Keep the risk of the latest solution, if settling it changed only its last bits."""
        latest = self._path[-1]
        if np.abs(weights - latest.weights).max() < _LAST_BITS:
            self._risks[weights.tobytes()] = latest.risk * self.problem.unit
        return weights

    def _verified(self, reward: float | None) -> Floats:
        """Solve and verify, with HiGHS as the fallback.

        It takes over at the quick engine's first failure, or to confirm a riskless gain.
        """
        try:
            return super()._verified(reward)
        except (SolverError, UnboundedError):
            if isinstance(self._programme, HighsProgramme):
                raise
        self._programme, self._members = HighsProgramme(self.problem, self._tail), self._members[:0]
        return super()._verified(reward)

    def _optimum(self, reward: float | None) -> tuple[Vertex, float]:
        guess, outcomes = self._guess(reward)
        if not self._is_near(reward):
            self._focus(guess, outcomes)
        while True:
            if (vertex := self._programme.solve()) is not None:
                outcomes = self._returns @ vertex.weights
                in_tail = outcomes < vertex.threshold - 1e-11
                entering = np.count_nonzero(in_tail) - np.count_nonzero(in_tail[self._members])
                if not entering:
                    break
                count = min(2 * int(entering) + self._assets, self._size)
            elif self._members.size < len(outcomes):
                # Too few scenarios leave room for a riskless gain that the others would rule out.
                count = self._members.size
            else:
                raise UnboundedError(self.UNBOUNDED)
            outside = np.ones(len(outcomes), dtype=bool)
            outside[self._members] = False
            candidates = np.flatnonzero(outside)
            self._admit(candidates[_worst(outcomes[candidates], count)])
        # No scenario outside the working set is in the tail.
        worst = np.sort(-outcomes[self._members])
        risk = sorted_tail_risks(worst, len(outcomes), [self.problem.level])[0][1]
        if reward is None:
            least = float(self.problem.reward @ vertex.weights)
            self._path = [_Point(least, vertex.weights, outcomes, risk)]
        else:
            self._path = [*self._path[-1:], _Point(reward, vertex.weights, outcomes, risk)]
        return vertex, risk

    def _is_near(self, reward: float | None) -> bool:
        """Return whether the last working set and basis will serve, as a search closes in."""
        if reward is None or len(self._path) < 2 or not self._members.size:
            return False
        before, latest = self._path
        return abs(reward - latest.reward) < _NEAR * abs(latest.reward - before.reward)

    def _first_guess(self) -> Floats:
        """Guess the weights as roughly the minimum-variance portfolio, with outliers damped."""
        damped = np.clip(self._returns[:4096], -6, 6)
        moments = damped.T @ damped / len(damped)
        moments += 0.02 * np.eye(self._assets)
        weights = np.linalg.solve(moments, np.ones(self._assets))
        bounds = self.problem.region.bounds
        return np.asarray(np.clip(weights / weights.sum(), bounds.lower, bounds.upper))

    def _guess(self, reward: float | None) -> tuple[Floats, Floats]:
        """Guess the weights, and return them with their outcome in each scenario.

        Along the frontier, both lie on the line through the last two solutions.
        """
        if reward is None or not self._path:
            guess = self._first_guess()
            return guess, self._returns @ guess
        before, latest = self._path[0], self._path[-1]
        if abs(latest.reward - before.reward) < 1e-9:
            return latest.weights, latest.outcomes
        step = (reward - latest.reward) / (latest.reward - before.reward)
        weights = latest.weights + step * (latest.weights - before.weights)
        return weights, latest.outcomes + step * (latest.outcomes - before.outcomes)

    def _focus(self, guess: Floats, outcomes: Floats) -> None:
        """Make the working set the worst of the guess's `outcomes`."""
        worst, wanted = _worst(outcomes, self._size), np.zeros(len(outcomes), dtype=bool)
        wanted[worst], edge = True, min(int(self._tail), worst.size - 1)
        threshold = float(np.partition(outcomes[worst], edge)[edge])
        gone = self._programme.refocus(~wanted[self._members], guess, threshold)
        self._members = self._members[~gone]
        wanted[self._members] = False
        self._admit(worst[wanted[worst]])

    def _admit(self, scenarios: Indices) -> None:
        self._programme.admit(self._returns.T.take(scenarios, axis=1).T)
        self._members = np.concatenate([self._members, scenarios])


def _worst(outcomes: Floats, count: int) -> Indices:
    if count >= outcomes.size:
        return np.arange(outcomes.size)
    # Partitioning the values is vectorised, and several times as fast as partitioning their order.
    return np.flatnonzero(outcomes <= np.partition(outcomes, count - 1)[count - 1])
