"""Optimal portfolios and efficient frontiers from return scenarios."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.arrays import Floats, finite_array
from tailcast.models.errors import InputError, SolverError, unknown
from tailcast.models.events import Event
from tailcast.models.portfolio.bounds import LONG_ONLY, Bounds, BoundsOption
from tailcast.models.portfolio.cvar_dual import DualCvarSolver
from tailcast.models.portfolio.problem import Problem, Risk, Solver
from tailcast.models.spec import check_level

Objective: TypeAlias = Literal["min-risk", "max-return"]
SolverName: TypeAlias = Literal["auto", "cvxpy"]


@dataclass(frozen=True)
class Optimum:
    """A portfolio with its risk (CVaR or variance) and expected return.

    `status` is "optimal", or "infeasible" when no portfolio meets the risk limit and `weights`
    are those of least risk.
    """

    weights: Floats
    risk: float
    mean: float
    status: Literal["optimal", "infeasible"] = "optimal"
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class Frontier:
    """Efficient portfolios by rising return: `weights` is (points, assets), the rest (points,)."""

    weights: Floats
    risk: Floats
    mean: Floats
    events: tuple[Event, ...] = ()


def optimize(
    scenarios: ArrayLike,
    objective: Objective = "min-risk",
    risk: Risk = "cvar",
    level: float = 0.95,
    bounds: BoundsOption = LONG_ONLY,
    *,
    limit: float | None = None,
    mean: ArrayLike | None = None,
    solver: SolverName = "auto",
) -> Optimum:
    """The fully invested portfolio of least risk, or of highest return with risk within `limit`.

    `scenarios` are equally likely simple returns of shape (scenarios, assets). `mean` gives the
    expected returns; it defaults to the scenarios' average, which suits observed returns but adds
    noise if they are simulated. `bounds=None` allows any short sale, and then `UnboundedError` is
    raised if the scenarios offer a gain at no risk.
    """
    _check_choice("objective", objective, Objective)
    problem = _problem(scenarios, mean, risk, level, bounds)
    if objective == "min-risk":
        if limit is not None:
            raise InputError("`limit` belongs to the objective 'max-return', not 'min-risk'")
        return _solve(problem, solver, lambda tool: _optimum(problem, tool.min_risk()))
    if limit is None or not math.isfinite(limit):
        raise InputError(f"the objective 'max-return' needs a finite risk `limit`, got {limit}")
    return _solve(problem, solver, lambda tool: _max_return(tool, limit))


def efficient_frontier(
    scenarios: ArrayLike,
    points: int = 10,
    risk: Risk = "cvar",
    level: float = 0.95,
    bounds: BoundsOption = LONG_ONLY,
    *,
    mean: ArrayLike | None = None,
    solver: SolverName = "auto",
) -> Frontier:
    """Portfolios of least risk at evenly spaced returns, from the safest to the highest return.

    Free short sales have no highest return. The frontier then ends at the best single asset's,
    or half the spread of the assets' returns above the safest portfolio's if that is higher.
    The other arguments are those of `optimize`.
    """
    if points < 2:
        raise InputError(f"a frontier needs at least 2 points, got {points}")
    problem = _problem(scenarios, mean, risk, level, bounds)
    return _solve(problem, solver, lambda tool: _frontier(tool, points))


def _problem(
    scenarios: ArrayLike, mean: ArrayLike | None, risk: Risk, level: float, bounds: BoundsOption
) -> Problem:
    _check_choice("risk", risk, Risk)
    returns = finite_array(scenarios, "scenarios", ("scenario", "asset"))
    count, assets = returns.shape
    if count < 2:
        raise InputError("risk cannot be measured on a single scenario")
    check_level(level)
    expected = returns.mean(axis=0) if mean is None else finite_array(mean, "mean", ("asset",))
    if expected.size != assets:
        raise InputError(f"mean has {expected.size} values for {assets} assets")
    return Problem(returns, expected, risk, level, Bounds.of(bounds, assets))


def _check_choice(kind: str, name: str, choices: object) -> None:
    if name not in get_args(choices):
        raise InputError(unknown(kind, name, get_args(choices)))


Result = TypeVar("Result", Optimum, Frontier)


def _solve(problem: Problem, name: SolverName, use: Callable[[Solver], Result]) -> Result:
    _check_choice("solver", name, SolverName)
    events: tuple[Event, ...] = ()
    if name == "auto" and problem.risk == "cvar":
        try:
            return use(DualCvarSolver(problem))
        except SolverError as error:
            events = (Event("solver-fallback", f"{error}; solved the full programme in cvxpy"),)
    # Importing cvxpy takes about a second, which CVaR studies need not pay.
    from tailcast.models.portfolio.convex import ConvexSolver

    result = use(ConvexSolver(problem))
    return replace(result, events=events + result.events)


def _optimum(problem: Problem, weights: Floats) -> Optimum:
    risk, events = problem.measure(weights), list[Event]()
    if problem.risk == "variance" and risk < 1e-10 * problem.unit**2:
        detail = "too few scenarios or a stale price leave this portfolio no variance; held it"
        events.append(Event("riskless-portfolio", detail))
    return Optimum(weights, risk, float(problem.mean @ weights), events=tuple(events))


def _max_return(solver: Solver, limit: float) -> Optimum:
    problem = solver.problem
    safest = _optimum(problem, solver.min_risk())
    rounding = 1e-9 * problem.unit ** (2 if problem.risk == "variance" else 1)
    if safest.risk > limit + rounding:
        name = "CVaR" if problem.risk == "cvar" else "variance"
        detail = (
            f"the lowest {name} is {safest.risk:.4g}, above the limit of {limit:.4g}; "
            f"held the minimum-{name} portfolio"
        )
        return replace(safest, status="infeasible", events=(Event("limit-unreachable", detail),))
    if not problem.reward.any():
        return safest
    richest = _richest(solver)
    if richest is not None and problem.measure(richest) <= limit + rounding:
        return _optimum(problem, richest)
    if safest.risk >= limit - rounding:
        return safest
    return _optimum(problem, solver.max_return(limit, safest.weights))


def _richest(solver: Solver) -> Floats | None:
    """The portfolio of highest return; the safest of them where assets tie."""
    reward = solver.problem.reward
    weights = solver.problem.bounds.richest(reward)
    if weights is None or np.unique(reward).size == reward.size:
        return weights
    return solver.min_risk_earning(float(reward @ weights))


def _frontier(solver: Solver, points: int) -> Frontier:
    problem = solver.problem
    safest = solver.min_risk()
    start = float(problem.reward @ safest)
    richest = problem.bounds.richest(problem.reward)
    top = max(0.0, start + 0.5) if richest is None else float(problem.reward @ richest)
    if top - start < 1e-9 or not problem.reward.any():
        portfolios = [safest] * points
    else:
        inner = np.linspace(start, top, points)[1:-1].tolist()
        portfolios = [safest, *map(solver.min_risk_earning, inner)]
        last = _richest(solver)
        portfolios.append(solver.min_risk_earning(top) if last is None else last)
    weights = np.array(portfolios)
    risks = np.array([problem.measure(portfolio) for portfolio in portfolios])
    return Frontier(weights, risks, weights @ problem.mean)
