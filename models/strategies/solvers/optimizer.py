"""Optimal portfolios and efficient frontiers from return scenarios."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.errors import InputError, SolverError, UnboundedError, unknown
from tailcast.models.events import Event
from tailcast.models.numerics.arrays import Floats, finite_array
from tailcast.models.portfolio.bounds import LONG_ONLY, BoundsOption
from tailcast.models.portfolio.risk import PATH_RISKS, RISK_NAMES, Risk
from tailcast.models.specs.spec import check_level
from tailcast.models.strategies.solvers.constraints import (
    TOLERANCE,
    Cone,
    Constraints,
    GroupOption,
    Trading,
)
from tailcast.models.strategies.solvers.cvar_dual import DualCvarSolver
from tailcast.models.strategies.solvers.cvar_with_costs import CostlyCvarSolver
from tailcast.models.strategies.solvers.drawdown import MOST_ASSETS, DrawdownSolver
from tailcast.models.strategies.solvers.least_volatility import VolatilitySolver
from tailcast.models.strategies.solvers.problem import Problem, Solver
from tailcast.models.strategies.solvers.two_funds import TwoFundSolver
from tailcast.models.strategies.solvers.var_search import VarSearch

Objective: TypeAlias = Literal["min-risk", "target-return", "max-return", "max-ratio"]
SolverName: TypeAlias = Literal["auto", "cvxpy"]
_SolverOf: TypeAlias = Callable[[Problem], Solver]


@dataclass(frozen=True)
class Optimum:
    """A portfolio with its risk and expected return.

    `status` is "optimal", or "infeasible" when the objective cannot be met; an event then says
    what `weights` are instead.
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
    target: float | None = None,
    mean: ArrayLike | None = None,
    groups: Sequence[GroupOption] = (),
    leverage: float | None = None,
    turnover: float | None = None,
    previous: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    cash: int = 0,
    solver: SolverName = "auto",
) -> Optimum:
    """Find the best fully invested portfolio.

    Args:
        scenarios: Equally likely simple returns, shape (scenarios, assets). The drawdown measures
            read the rows as one path, or take (paths, steps, assets).
        objective: The least risk; the least with a return of `target` or more; the highest return
            with risk within `limit`; or the best ratio of return to risk (to volatility, for
            variance).
        bounds: (lowest, highest) weight, each for all assets or one per asset. None allows any
            short sale, and `UnboundedError` is raised if the scenarios offer a gain at no risk.
        mean: Expected returns. The default, the scenarios' average, suits observed returns but
            adds noise if they are simulated.
        groups: (columns, lowest, highest) limits on sums of weights.
        leverage: The highest sum of absolute weights.
        turnover: The highest sum of absolute changes from the weights `previous`.
        costs: Paid on each of those changes, as a fraction for all assets or one per asset. They
            are taken from the return and added to the risk (to the volatility, for variance),
            in the result too. Divide them by the periods over which they are to be spread.
        cash: How many of the last columns are cash, which `leverage` and `turnover` ignore.
    """
    _check_choice("objective", objective, Objective)
    _check_goal("limit", limit, objective, "max-return")
    _check_goal("target", target, objective, "target-return")
    problem, events = _problem(
        scenarios, mean, risk, level, bounds, groups, leverage, turnover, previous, cash
    )
    if costs is not None:
        problem = replace(problem, trading=_trading(costs, previous, problem.mean.size))

    def best(solver_of: _SolverOf) -> Optimum:
        if limit is not None:
            return _max_return(solver_of(problem), limit)
        if target is not None:
            return _target_return(solver_of(problem), target)
        if objective == "max-ratio":
            return _max_ratio(problem, solver_of)
        return _optimum(problem, solver_of(problem).min_risk())

    return _solve(problem, solver, best, events)


def efficient_frontier(
    scenarios: ArrayLike,
    points: int = 10,
    risk: Risk = "cvar",
    level: float = 0.95,
    bounds: BoundsOption = LONG_ONLY,
    *,
    mean: ArrayLike | None = None,
    groups: Sequence[GroupOption] = (),
    leverage: float | None = None,
    turnover: float | None = None,
    previous: ArrayLike | None = None,
    cash: int = 0,
    solver: SolverName = "auto",
) -> Frontier:
    """Portfolios of least risk at evenly spaced returns, from the safest to the highest return.

    Free short sales have no highest return. The frontier then ends at the best single asset's,
    or half the spread of the assets' returns above the safest portfolio's if that is higher.
    The other arguments are those of `optimize`.
    """
    if points < 2:
        raise InputError(f"a frontier needs at least 2 points, got {points}")
    problem, events = _problem(
        scenarios, mean, risk, level, bounds, groups, leverage, turnover, previous, cash
    )
    return _solve(problem, solver, lambda solver_of: _frontier(solver_of(problem), points), events)


def _problem(
    scenarios: ArrayLike,
    mean: ArrayLike | None,
    risk: Risk,
    level: float,
    bounds: BoundsOption,
    groups: Sequence[GroupOption],
    leverage: float | None,
    turnover: float | None,
    previous: ArrayLike | None,
    cash: int,
) -> tuple[Problem, tuple[Event, ...]]:
    _check_choice("risk", risk, Risk)
    paths = risk in PATH_RISKS and np.ndim(scenarios) == 3
    axes = ("path", "step", "asset") if paths else ("scenario", "asset")
    returns = finite_array(scenarios, "scenarios", axes)
    assets = returns.shape[-1]
    rows = returns.reshape(-1, assets)
    if len(rows) < 2:
        raise InputError("risk cannot be measured on a single scenario")
    check_level(level)
    expected = rows.mean(axis=0) if mean is None else finite_array(mean, "mean", ("asset",))
    if expected.size != assets:
        raise InputError(f"mean has {expected.size} values for {assets} assets")
    allowed, events = Constraints.of(assets, bounds, groups, leverage, cash), list[Event]()
    if turnover is not None:
        if previous is None:
            raise InputError("`turnover` needs the `previous` weights to measure it from")
        allowed = allowed.trading(previous, turnover)
        if allowed.turnover > turnover + TOLERANCE:
            detail = (
                f"meeting the other constraints takes a turnover of {allowed.turnover:.4g}, above "
                f"the limit of {turnover:.4g}; traded that much"
            )
            events.append(Event("turnover-exceeded", detail))
    returns = returns[None] if risk in PATH_RISKS and not paths else returns
    return Problem(returns, expected, risk, level, allowed), tuple(events)


def _trading(costs: ArrayLike, previous: ArrayLike | None, assets: int) -> Trading | None:
    if previous is None:
        raise InputError("`costs` need the `previous` weights to measure the trades from")
    held = finite_array(previous, "previous", ("asset",))
    rates = finite_array(
        np.full(assets, costs) if np.ndim(costs) == 0 else costs, "costs", ("asset",)
    )
    if not held.size == rates.size == assets or rates.min() < 0:
        raise InputError(f"`previous` needs {assets} weights, and `costs` as many, none negative")
    return Trading(held, rates) if rates.any() else None


def _check_choice(kind: str, name: str, choices: object) -> None:
    if name not in get_args(choices):
        raise InputError(unknown(kind, name, get_args(choices)))


def _check_goal(name: str, value: float | None, objective: str, owner: str) -> None:
    if objective != owner and value is not None:
        raise InputError(f"`{name}` belongs to the objective {owner!r}, not {objective!r}")
    if objective == owner and (value is None or not math.isfinite(value)):
        what = "risk `limit`" if name == "limit" else "return `target`"
        raise InputError(f"the objective {owner!r} needs a finite {what}, got {value}")


Result = TypeVar("Result", Optimum, Frontier)


def _solve(
    problem: Problem,
    name: SolverName,
    use: Callable[[_SolverOf], Result],
    events: tuple[Event, ...],
) -> Result:
    _check_choice("solver", name, SolverName)
    result = None
    if name == "auto":
        try:
            result = use(_tuned)
        except SolverError as error:
            if problem.risk == "variance":
                raise
            events += (Event("solver-fallback", f"{error}; solved the full programme in cvxpy"),)
    result = result or use(_general)
    return replace(result, events=events + result.events)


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


def _optimum(problem: Problem, weights: Floats) -> Optimum:
    risk, events = problem.measure(weights), list[Event]()
    if problem.risk == "variance" and risk < 1e-10 * problem.unit**2:
        detail = "too few scenarios or a stale price leave this portfolio no variance; held it"
        events.append(Event("riskless-portfolio", detail))
    return Optimum(weights, risk, problem.earned(weights), events=tuple(events))


def _missed(held: Optimum, kind: str, detail: str) -> Optimum:
    return replace(held, status="infeasible", events=(Event(kind, detail),))


def _max_return(solver: Solver, limit: float) -> Optimum:
    problem = solver.problem
    safest, name = _optimum(problem, solver.min_risk()), RISK_NAMES[problem.risk]
    if safest.risk > limit + problem.rounding:
        detail = (
            f"the lowest {name} is {safest.risk:.4g}, above the limit of {limit:.4g}; "
            f"held the minimum-{name} portfolio"
        )
        return _missed(safest, "limit-unreachable", detail)
    return _optimum(problem, solver.within(limit, safest.weights))


def _target_return(solver: Solver, target: float) -> Optimum:
    problem = solver.problem
    safest = _optimum(problem, solver.min_risk())
    rounding = 1e-10 * np.abs(problem.mean).max()
    if safest.mean >= target - rounding:
        return safest
    top = problem.richest if problem.spread else safest.weights
    if top is None or problem.earned(top) > target + rounding:
        reward = float((target - problem.mean.max()) / problem.spread)
        return _optimum(problem, solver.min_risk_earning(reward))
    richest = solver.richest() if problem.spread else None
    held = safest if richest is None else _optimum(problem, richest)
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
    if not problem.spread:
        most = float(problem.mean.max())
    else:
        most = largest if problem.richest is None else problem.earned(problem.richest)
    if most <= 1e-9 * largest:
        safest = _optimum(problem, solver_of(problem).min_risk())
        detail = (
            "no portfolio has a positive expected return, so more risk would raise the ratio; "
            f"held the minimum-{RISK_NAMES[problem.risk]} portfolio"
        )
        return _missed(safest, "no-positive-mean", detail)
    if problem.trading:
        return _max_ratio_with_costs(problem, solver_of)

    def safest_multiple(least: float) -> Floats:
        cone = Cone(allowed, problem.mean / largest, most / largest, least)
        return solver_of(replace(problem, region=cone)).min_risk()

    multiple = safest_multiple(0)
    if multiple.sum() < 1e-5 * np.abs(multiple).sum():
        # Beside a riskless asset, every leverage has the same ratio.
        unattained, multiple = problem.measure(multiple), safest_multiple(1)
        if problem.measure(multiple) > unattained + 100 * problem.rounding:
            raise UnboundedError("the ratio of return to risk keeps rising with leverage")
    best = _optimum(problem, allowed.settle(multiple / multiple.sum()))
    if problem.risk != "variance" and best.risk <= problem.rounding:
        detail = f"the scenarios give this portfolio no {RISK_NAMES[problem.risk]}; held it"
        return replace(best, events=(Event("riskless-portfolio", detail),))
    return best


def _max_ratio_with_costs(problem: Problem, solver_of: _SolverOf) -> Optimum:
    """Dinkelbach's (1967) iteration: the best tradeoff at the ratio so far improves that ratio."""
    solver, weights = solver_of(problem), problem.richest
    if weights is None:
        weights = _max_ratio(replace(problem, trading=None), solver_of).weights
    if problem.earned(weights) <= 0:
        raise UnboundedError("only ever larger positions earn their costs")
    for _ in range(50):
        slope = max(problem.size(weights), 0) / problem.earned(weights)
        better = solver.tradeoff(slope)
        gain = slope * problem.earned(better) - problem.size(better)
        if gain <= 1e-9 * problem.unit or problem.earned(better) <= 0 or not slope:
            return _optimum(problem, weights)
        weights = better
    raise SolverError("the ratio of return to risk did not settle")


def _frontier(solver: Solver, points: int) -> Frontier:
    problem = solver.problem
    safest, richest = solver.min_risk(), problem.richest
    start = float(problem.reward @ safest)
    top = max(0.0, start + 0.5) if richest is None else float(problem.reward @ richest)
    if top - start < 1e-9 or not problem.spread:
        portfolios = [safest] * points
    else:
        inner = np.linspace(start, top, points)[1:-1].tolist()
        portfolios = [safest, *map(solver.min_risk_earning, inner)]
        last = solver.richest()
        portfolios.append(solver.min_risk_earning(top) if last is None else last)
    risks = [problem.measure(portfolio) for portfolio in portfolios]
    # The VaR search may find both less risk and more return at the next point.
    for point in reversed(range(points - 1)) if problem.risk == "var" else ():
        if risks[point + 1] < risks[point]:
            portfolios[point], risks[point] = portfolios[point + 1], risks[point + 1]
    weights = np.array(portfolios)
    return Frontier(weights, np.array(risks), weights @ problem.mean)
