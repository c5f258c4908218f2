"""The baseline: the study as a competent user would write it with SciPy and cvxpy alone.

It shares no code with tailcast. It is no straw man: densities call `scipy.special` directly,
samples are standardised, and quantiles come from a grid and not from root finding.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import integrate, optimize, special

Array = NDArray[np.float64]
Map = Callable[[Array], Array]


def skew_t_logpdf(x: Array, xi: float, log_omega: float, alpha: float, log_nu: float) -> Any:
    z, nu = (x - xi) / np.exp(log_omega), np.exp(log_nu)
    student = -special.betaln(nu / 2, 0.5) - log_nu / 2 - (nu + 1) / 2 * np.log1p(z * z / nu)
    tilt = special.stdtr(nu + 1, alpha * z * np.sqrt((nu + 1) / (nu + z * z)))
    return np.log(2) - log_omega + student + np.log(tilt + 1e-300)


def fit_skew_t(x: Array) -> tuple[Array, float]:
    """Fit a skew-t by L-BFGS-B with finite differences; return parameters and log-likelihood."""
    centre, scale = x.mean(), x.std()
    z = (x - centre) / scale
    found = optimize.minimize(
        lambda point: -skew_t_logpdf(z, *point).sum(),
        [0, np.log(0.8), 0, np.log(6)],
        method="L-BFGS-B",
        bounds=[(None, None), (-5, 5), (-50, 50), (np.log(2.1), np.log(200))],
    )
    point = found.x * [scale, 1, 1, 1] + [centre, np.log(scale), 0, 0]
    return point, float(-found.fun - x.size * np.log(scale))


def skew_t_margin(x: Array) -> tuple[Map, Map]:
    point, _ = fit_skew_t(x)
    grid = point[0] + np.exp(point[1]) * np.sinh(np.linspace(-9, 9, 4001))
    cdf = integrate.cumulative_trapezoid(np.exp(skew_t_logpdf(grid, *point)), grid, initial=0)
    cdf /= cdf[-1]
    return lambda values: np.interp(values, grid, cdf), lambda u: np.interp(u, cdf, grid)


def normal_margin(x: Array) -> tuple[Map, Map]:
    mu, sigma = x.mean(), x.std()
    return lambda v: special.ndtr((v - mu) / sigma), lambda u: mu + sigma * special.ndtri(u)


def clayton_scenarios(
    window: Array, margin: Callable[[Array], tuple[Map, Map]], count: int, rng: np.random.Generator
) -> tuple[float, Array]:
    margins = [margin(column) for column in window.T]
    u = np.column_stack([cdf(x) for (cdf, _), x in zip(margins, window.T, strict=True)])
    rows, dim = u.shape

    def loss(theta: float) -> Any:
        return (
            (1 + theta) * np.log(u).sum()
            + (1 / theta + dim) * np.log((u**-theta).sum(axis=1) - dim + 1).sum()
            - rows * np.log1p(theta * np.arange(dim)).sum()
        )

    theta = float(optimize.minimize_scalar(loss, bounds=(1e-4, 5)).x)
    frailty = rng.gamma(1 / theta, size=(count, 1))
    drawn = (1 + rng.exponential(size=(count, dim)) / frailty) ** (-1 / theta)
    columns = [ppf(column) for (_, ppf), column in zip(margins, drawn.T, strict=True)]
    return theta, np.maximum(np.column_stack(columns), -1)


class Programme:
    """Rockafellar and Uryasev's linear programme, or Markowitz's if `level` is None."""

    def __init__(self, scenarios: Array, mean: Array, level: float | None, long_only: bool) -> None:
        count, assets = scenarios.shape
        self._weights = cp.Variable(assets)
        self._mean = self._weights @ mean
        self._rules = [cp.sum(self._weights) == 1, *([self._weights >= 0] if long_only else [])]
        if level is None:
            self._risk = cp.quad_form(self._weights, np.cov(scenarios.T) * 1e4) / 1e4
        else:
            var, excess = cp.Variable(), cp.Variable(count, nonneg=True)
            self._rules.append(excess >= -scenarios @ self._weights - var)
            self._risk = var + cp.sum(excess) / ((1 - level) * count)

    def restrict(
        self, groups: list[tuple[list[int], float, float]], box: float, gross: float
    ) -> None:
        w = self._weights
        self._rules += [cp.abs(w) <= box, cp.norm1(w) <= gross]
        for columns, low, high in groups:
            self._rules += [cp.sum(w[columns]) >= low, cp.sum(w[columns]) <= high]

    def least_risk(self, target: float | None = None) -> tuple[float, Array]:
        earning = [] if target is None else [self._mean >= target]
        problem = cp.Problem(cp.Minimize(self._risk), self._rules + earning)
        return float(problem.solve(solver=cp.CLARABEL)), np.asarray(self._weights.value)

    def most_return(self, limit: float) -> Array:
        problem = cp.Problem(cp.Maximize(self._mean), [*self._rules, self._risk <= limit])
        problem.solve(solver=cp.CLARABEL)
        return np.asarray(self._weights.value)

    def frontier(self, mean: Array, points: int) -> list[tuple[float, Array]]:
        safest = self.least_risk()
        targets = np.linspace(mean @ safest[1], mean.max(), points)[1:]
        return [safest, *map(self.least_risk, targets)]


def study_window(
    window: Array, scenarios: int, points: int, levels: tuple[float, ...], days: int
) -> dict[str, float]:
    """Do all of the paper's work on one window, and return each copula model's theta."""
    rng, mean, thetas = np.random.default_rng(0), window.mean(axis=0), {}
    cubes = [window]
    for name, margin in (("hr", skew_t_margin), ("ha", normal_margin)):
        thetas[name], cube = clayton_scenarios(window, margin, scenarios, rng)
        programme = Programme(cube, mean, 0.95, long_only=False)
        (least, weights), *_ = programme.frontier(mean, points)
        weights = programme.most_return(0.0225) if least <= 0.0225 else weights
        cubes.append(cube)
    markowitz = Programme(window, mean, None, long_only=False)
    markowitz.frontier(mean, points)
    markowitz.most_return(float((window @ weights).var(ddof=1)))
    for cube in cubes * days:
        losses = -cube.mean(axis=1)
        for var in np.quantile(losses, levels):
            losses[losses >= var].mean()
    return thetas
