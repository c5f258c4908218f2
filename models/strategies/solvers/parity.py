"""Risk parity: the long-only weights whose contributions to risk are in given proportions.

For a risk R that grows in proportion to size, they minimise R(x) - budgets @ log x, scaled to sum
to 1 (Roncalli, 2013). Newton's method solves that; for CVaR, on an ever sharper softplus of the
losses. The dual proves the result: any gradient g of R gives the floor
1 + budgets @ log(g / budgets).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.errors import InputError, SolverError, UnboundedError
from tailcast.models.numerics.arrays import Floats, finite_array
from tailcast.models.portfolio.risk import measure, tail_count, var_and_es
from tailcast.models.specs.spec import check_level

_GAP = 1e-6


def risk_parity(
    scenarios: ArrayLike, risk: str = "cvar", level: float = 0.95, budgets: ArrayLike | None = None
) -> Floats:
    """Find risk-parity weights by `cvar` or `variance`.

    `scenarios` are equally likely returns, shape (scenarios, assets).

    `budgets` are positive, and equal by default. `UnboundedError` is raised if some long-only
    portfolio has no risk, since its assets can then carry no share of any.
    """
    returns = finite_array(scenarios, "scenarios", ("scenario", "asset"))
    assets = returns.shape[1]
    shares = np.ones(assets) if budgets is None else finite_array(budgets, "budgets", ("asset",))
    if shares.size != assets or shares.min() <= 0:
        raise InputError(f"budgets must be {assets} positive numbers")
    if risk not in ("cvar", "variance"):
        raise InputError(f"risk parity is in cvar or variance, not in {risk!r}")
    shares, spreads = shares / shares.sum(), returns.std(axis=0)
    if spreads.min() <= 1e-9 * spreads.max():
        raise UnboundedError("an asset has no risk, so it can carry no share of it")
    solve = partial(_by_cvar, level=check_level(level)) if risk == "cvar" else _by_variance
    sizes = solve(returns / spreads, shares) / spreads
    return np.asarray(sizes / sizes.sum())


def _by_variance(returns: Floats, budgets: Floats) -> Floats:
    covariance = np.atleast_2d(np.cov(returns.T))
    x = _descend(
        lambda x: (float(x @ covariance @ x) / 2, covariance @ x, covariance), budgets, budgets
    )
    if np.abs(x * (covariance @ x) - budgets).max() > _GAP:
        raise SolverError("the risk contributions did not reach their budgets")
    return x


def _by_cvar(returns: Floats, budgets: Floats, level: float) -> Floats:
    tail, x = tail_count(len(returns), level), budgets / 2
    rows = -np.column_stack([returns, np.ones(len(returns))])

    def smoothed(width: float, point: Floats) -> tuple[float, Floats, Floats]:
        """In the weights and the VaR."""
        excess = rows @ point / width
        near, excess = rows[excess > -40], excess[excess > -40]
        inside = special.expit(excess)
        slope = inside @ near / tail
        slope[-1] += 1
        bend = (near.T * (inside * (1 - inside) / (width * tail))) @ near
        return point[-1] + width * np.logaddexp(0, excess).sum() / tail, slope, bend

    point = np.append(x, var_and_es(-returns @ x, level)[0])
    for width in 0.1 * 0.2 ** np.arange(10):
        point = _descend(partial(smoothed, width), point, budgets)
        x, slope = point[:-1], smoothed(width, point)[1]
        if slope[:-1].min() > 0 and abs(slope[-1]) < _GAP / 10:
            value = measure(returns, x, "cvar", level) - budgets @ np.log(x)
            if value - 1 - budgets @ np.log(slope[:-1] / budgets) < _GAP:
                return x
    raise SolverError("the risk contributions did not reach their budgets")


def _descend(
    risk: Callable[[Floats], tuple[float, Floats, Floats]], point: Floats, budgets: Floats
) -> Floats:
    """Minimise the risk less `budgets @ log(weights)` by damped Newton steps from `point`.

    The first `budgets.size` coordinates are the weights.
    """
    sizes = slice(budgets.size)
    value, slope, bend = risk(point)
    for _ in range(200):
        pull, stiffness = np.zeros(point.size), np.full(point.size, 1e-9)
        pull[sizes], stiffness[sizes] = budgets / point[sizes], budgets / point[sizes] ** 2
        step = np.linalg.solve(bend + np.diag(stiffness), pull - slope)
        if (promise := step @ (pull - slope)) < 1e-18:
            break
        step *= 0.9 / max(0.9, (-step[sizes] / point[sizes]).max())
        for _ in range(60):
            moved = point + step
            found = risk(moved)
            gain = value - found[0] + budgets @ np.log(moved[sizes] / point[sizes])
            if gain >= 0.1 * step @ (pull - slope) or promise < 1e-13:
                break
            step /= 2
        point, (value, slope, bend) = moved, found
        if point[sizes].max() > 1e6:
            raise UnboundedError("a long-only portfolio has no risk, so none can be shared out")
    return point
