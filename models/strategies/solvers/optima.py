"""The best portfolio of a `Problem` by each objective, and the choice of its solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from tailcast.models.errors import SolverError, UnboundedError
from tailcast.models.events import Event
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.risk import PATH_RISKS, RISK_NAMES
from tailcast.models.strategies.solvers.constraints import Cone, Constraints
from tailcast.models.strategies.solvers.cvar_dual import DualCvarSolver
from tailcast.models.strategies.solvers.cvar_with_costs import CostlyCvarSolver
from tailcast.models.strategies.solvers.drawdown import MOST_ASSETS, DrawdownSolver
from tailcast.models.strategies.solvers.least_volatility import VolatilitySolver
from tailcast.models.strategies.solvers.mandates.name_search import (
    EXACT,
    QUICK,
    Effort,
    NoPortfolioError,
)
from tailcast.models.strategies.solvers.mandates.solver import MandateSolver, within_reach
from tailcast.models.strategies.solvers.problem import Problem, Solver
from tailcast.models.strategies.solvers.two_funds import TwoFundSolver
from tailcast.models.strategies.solvers.var_search import VarSearch

Objective: TypeAlias = Literal["min-risk", "target-return", "max-return", "max-ratio"]
SolverName: TypeAlias = Literal["auto", "cvxpy", "exact"]
_SolverOf: TypeAlias = Callable[[Problem], Solver]


@dataclass(frozen=True)
class Optimum:
    """A portfolio with its risk and expected return.

    `status` is "optimal", or "infeasible" when the objective cannot be met; an event then says
    what `weights` are instead. `gap` is proven: no allowed portfolio has a risk, or for max-return
    and max-ratio a return or a ratio, that is better by more than this share of that of `weights`.
    It is 0 for a convex problem, and NaN for VaR, whose search proves nothing.
    """

    weights: Floats
    risk: float
    mean: float
    status: Literal["optimal", "infeasible"] = "optimal"
    events: tuple[Event, ...] = ()
    gap: float = 0.0


@dataclass(frozen=True)
class Frontier:
    """Efficient portfolios by rising return: `weights` is (points, assets), the rest (points,)."""

    weights: Floats
    risk: Floats
    mean: Floats
    events: tuple[Event, ...] = ()


def best_portfolio(
    problem: Problem,
    objective: Objective,
    solver: SolverName = "auto",
    limit: float | None = None,
    target: float | None = None,
) -> Optimum:
    """Solve a problem for one objective; `optimize` explains the arguments.

    max-return with no `limit` takes the highest return that the constraints allow. Limits on
    turnover and tracking error that cannot be met give way, and the caller must report that.
    """

    def best(problem: Problem, solver_of: _SolverOf) -> Optimum:
        if objective == "max-return":
            return _max_return(solver_of(problem), limit)
        if target is not None:
            return _target_return(solver_of(problem), target)
        if objective == "max-ratio":
            return _max_ratio(problem, solver_of)
        return _safest(solver_of(problem))

    return _solve(problem, solver, best, sizes_a_ratio=objective == "max-ratio")


def frontier_of(problem: Problem, points: int, solver: SolverName = "auto") -> Frontier:
    """Trace a problem's frontier, as `efficient_frontier` describes."""
    return _solve(problem, solver, lambda problem, of: _frontier(of(problem), points))


Result = TypeVar("Result", Optimum, Frontier)


def _solve(
    problem: Problem,
    name: SolverName,
    use: Callable[[Problem, _SolverOf], Result],
    sizes_a_ratio: bool = False,
) -> Result:
    allowed = problem.region
    assert isinstance(allowed, Constraints)
    if not allowed.is_linear or (sizes_a_ratio and allowed.is_neutral):
        effort = EXACT if name == "exact" else QUICK
        try:
            return use(problem, partial(_of_mandate, effort=effort))
        except NoPortfolioError:
            problem = replace(problem, region=within_reach(allowed, effort))
            return use(problem, partial(_of_mandate, effort=effort))
    if name == "cvxpy":
        return use(problem, _general)
    try:
        return use(problem, _tuned)
    except SolverError as error:
        if problem.risk == "variance":
            raise
        fallback = Event("solver-fallback", f"{error}; solved the full programme in cvxpy")
    result: Result = use(problem, _general)
    return replace(result, events=(fallback, *result.events))


def _of_mandate(problem: Problem, effort: Effort) -> Solver:
    if problem.risk == "var":
        return VarSearch(problem, partial(_of_mandate, effort=effort))
    return MandateSolver(problem, effort)


def _tuned(problem: Problem) -> Solver:
    if problem.risk == "var":
        return VarSearch(problem, _tuned)
    if problem.risk == "cvar":
        return (CostlyCvarSolver if problem.trading else DualCvarSolver)(problem)
    if problem.risk in PATH_RISKS and problem.mean.size <= MOST_ASSETS and not problem.trading:
        return DrawdownSolver(problem)
    if problem.risk == "variance":
        return TwoFundSolver.of(problem) or VolatilitySolver(problem, _general)
    return _general(problem)


def _general(problem: Problem) -> Solver:
    # Importing cvxpy takes about a second, which CVaR studies need not pay.
    from tailcast.models.strategies.solvers.convex import ConvexSolver

    return VarSearch(problem, _general) if problem.risk == "var" else ConvexSolver(problem)


def _without_dust(problem: Problem, weights: Floats) -> Floats:
    """Clean the weights of a linear problem. The solver of mandates cleans its own."""
    allowed = problem.region
    assert isinstance(allowed, Constraints)
    return allowed.without_dust(weights) if allowed.is_linear else weights


def _safest(solver: Solver) -> Optimum:
    return _optimum(solver, solver.min_risk())


def _optimum(solver: Solver, weights: Floats) -> Optimum:
    problem, gap = solver.problem, solver.gap(weights)
    weights = _without_dust(problem, weights)
    risk, events = solver.measure(weights), list[Event]()
    if problem.risk == "variance" and risk < 1e-10 * problem.unit**2:
        detail = "too few scenarios or a stale price leave this portfolio no variance; held it"
        events.append(Event("riskless-portfolio", detail))
    return Optimum(weights, risk, problem.earned(weights), events=tuple(events), gap=gap)


def _missed(held: Optimum, kind: str, detail: str) -> Optimum:
    return replace(held, status="infeasible", events=(Event(kind, detail),))


def _max_return(solver: Solver, limit: float | None) -> Optimum:
    problem = solver.problem
    if limit is None:
        if (richest := solver.richest() if problem.spread else solver.min_risk()) is None:
            raise UnboundedError(solver.UNBOUNDED)
        return _optimum(solver, richest)
    least = solver.min_risk()
    safest, name = _optimum(solver, least), RISK_NAMES[problem.risk]
    if solver.measure(least) > limit + problem.rounding:
        detail = (
            f"the lowest {name} is {safest.risk:.4g}, above the limit of {limit:.4g}; "
            f"held the minimum-{name} portfolio"
        )
        return _missed(safest, "limit-unreachable", detail)
    return _optimum(solver, solver.within(limit, least))


def _target_return(solver: Solver, target: float) -> Optimum:
    problem = solver.problem
    safest = _safest(solver)
    rounding = 1e-10 * np.abs(problem.mean).max()
    if safest.mean >= target - rounding:
        return safest
    top = solver.highest_return if problem.spread else safest.weights
    if top is None or problem.earned(top) > target + rounding:
        reward = float((target - problem.mean.max()) / problem.spread)
        return _optimum(solver, solver.min_risk_earning(reward))
    richest = solver.richest() if problem.spread else None
    held = safest if richest is None else _optimum(solver, richest)
    if held.mean >= target - rounding:
        return held
    detail = (
        f"the highest expected return is {held.mean:.4g}, below the target of {target:.4g}; "
        "held the portfolio that earns it"
    )
    return _missed(held, "target-unreachable", detail)


def _max_ratio(problem: Problem, solver_of: _SolverOf) -> Optimum:
    allowed, largest = problem.region, float(np.abs(problem.mean).max())
    assert isinstance(allowed, Constraints)
    solver = solver_of(problem)
    if not problem.spread:
        most = float(problem.mean.max())
    else:
        most = largest if solver.highest_return is None else problem.earned(solver.highest_return)
    if most <= 1e-9 * largest:
        safest = _safest(solver)
        detail = (
            "no portfolio has a positive expected return, so more risk would raise the ratio; "
            f"held the minimum-{RISK_NAMES[problem.risk]} portfolio"
        )
        return _missed(safest, "no-positive-mean", detail)
    if problem.trading or not allowed.is_linear or allowed.is_neutral:
        return _max_ratio_by_tradeoffs(solver, solver_of)

    def safest_multiple(least: float) -> Floats:
        cone = Cone(allowed, problem.mean / largest, most / largest, least)
        return solver_of(replace(problem, region=cone)).min_risk()

    multiple = safest_multiple(0)
    if multiple.sum() < 1e-5 * np.abs(multiple).sum():
        # Beside a riskless asset, every leverage has the same ratio.
        unattained, multiple = problem.measure(multiple), safest_multiple(1)
        if problem.measure(multiple) > unattained + 100 * problem.rounding:
            raise UnboundedError("the ratio of return to risk keeps rising with leverage")
    best = _optimum(solver, allowed.settle(multiple / multiple.sum()))
    if problem.risk != "variance" and best.risk <= problem.rounding:
        detail = f"the scenarios give this portfolio no {RISK_NAMES[problem.risk]}; held it"
        return replace(best, events=(Event("riskless-portfolio", detail),))
    return best


def _max_ratio_by_tradeoffs(solver: Solver, solver_of: _SolverOf) -> Optimum:
    """Dinkelbach's (1967) iteration: the best tradeoff at the ratio so far improves that ratio.

    Of a dollar-neutral position's multiples, which share one ratio, it ends at the largest.
    """
    problem, weights = solver.problem, solver.highest_return
    if weights is None:
        if not problem.trading:
            raise UnboundedError("the best ratio has no size; limit the bounds or the leverage")
        weights = _max_ratio(replace(problem, trading=None), solver_of).weights
    if problem.earned(weights) <= 0:
        raise UnboundedError("only ever larger positions earn their costs")
    # An interior-point solver's noise must not pass for a gain, or a neutral position would shrink.
    precision = 1e-7 if isinstance(solver, MandateSolver) else 1e-9
    for _ in range(50):
        slope = max(problem.size(weights), 0) / problem.earned(weights)
        better = solver.tradeoff(slope)
        gain = slope * problem.earned(better) - problem.size(better)
        if gain <= precision * problem.unit or problem.earned(better) <= 0 or not slope:
            return replace(_optimum(solver, weights), gap=solver.ratio_gap(weights))
        weights = better
    raise SolverError("the ratio of return to risk did not settle")


def _frontier(solver: Solver, points: int) -> Frontier:
    problem = solver.problem
    safest, richest = solver.min_risk(), solver.highest_return
    start = float(problem.reward @ safest)
    top = max(0.0, start + 0.5) if richest is None else float(problem.reward @ richest)
    if top - start < 1e-9 or not problem.spread:
        portfolios = [safest] * points
    else:
        inner = np.linspace(start, top, points)[1:-1].tolist()
        portfolios = [safest, *map(solver.min_risk_earning, inner)]
        last = solver.richest()
        portfolios.append(solver.min_risk_earning(top) if last is None else last)
    portfolios = [_without_dust(problem, portfolio) for portfolio in portfolios]
    risks = [solver.measure(portfolio) for portfolio in portfolios]
    # The VaR search may find both less risk and more return at the next point.
    for point in reversed(range(points - 1)) if problem.risk == "var" else ():
        if risks[point + 1] < risks[point]:
            portfolios[point], risks[point] = portfolios[point + 1], risks[point + 1]
    weights = np.array(portfolios)
    return Frontier(weights, np.array(risks), weights @ problem.mean)
