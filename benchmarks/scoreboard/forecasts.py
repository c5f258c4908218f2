"""Every entrant's VaR and ES, shape (days, portfolios, levels, 2), from earlier rows only."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from arch import arch_model
from arch.univariate import SkewStudent

from benchmarks.scoreboard.universes import Period, Trial
from tailcast.models import marginal, volatility
from tailcast.models.errors import FitError
from tailcast.models.joint.refit import NewRows, Recipe
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.risk import sorted_tail_risks
from tailcast.models.study import Study

LEVELS = (0.95, 0.975, 0.99, 0.995, 0.999)
SCENARIOS = 8192
JOINT: dict[str, Any] = {
    "adaptive": "adaptive",
    "recommended": "recommended",
    "pool": {"joint": "pool"},
    **{
        name: {"joint": name}
        for name in ("filtered-historical", "dcc", "adcc", "riskmetrics", "ledoit-wolf")
    },
}
OWN_HISTORY = ("GJR-skew-t", "GJR-FHS")
"""The rivals that are fitted to each portfolio's own returns."""

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)


def recipe_of(model: Any) -> Recipe:
    return Study.parse({"models": {"m": model}, "scenarios": SCENARIOS}).recipe("m")


def forecasts(trial: Trial, models: Sequence[str], cache: Path | None) -> dict[str, Floats]:
    """Return the forecasts of the `models` and of the `OWN_HISTORY` rivals, by name.

    A `cache` knows only their names, not their code.
    """

    def kept(name: str, compute: Callable[[Trial], Floats]) -> Floats:
        if cache is None:
            return compute(trial)
        if not (path := cache / f"{trial.universe.name}-{trial.length}-{name}.npy").exists():
            cache.mkdir(parents=True, exist_ok=True)
            np.save(path, compute(trial))
        return np.asarray(np.load(path))

    found = {name: kept(name, partial(joint_forecasts, JOINT[name])) for name in models}
    return found | dict(zip(OWN_HISTORY, kept("own", own_history_forecasts), strict=True))


def joint_forecasts(model: Any, trial: Trial) -> Floats:
    """Forecast all portfolios with one model, refitted and rolled forward as in a run."""
    recipe, risks = recipe_of(model), []
    for period in trial.periods:
        for day in recipe.fit(period.window).daily(NewRows(period.returns[:-1])):
            risks.append([_risks(losses) for losses in -(day @ period.weights).T])
    return np.array(risks)


def own_history_forecasts(trial: Trial) -> Floats:
    """Forecast with both `OWN_HISTORY` rivals, stacked along a first axis."""
    with warnings.catch_warnings(action="ignore"):
        by_period = [
            np.stack([_with_arch(period, weights) for weights in period.weights.T], axis=2)
            for period in trial.periods
        ]
    return np.concatenate(by_period, axis=1)


def _with_arch(period: Period, weights: Floats) -> Floats:
    """Forecast one portfolio's VaR and ES over a period with arch's constant-mean GJR.

    The first axis has the forecasts under its skewed t, and then under its own residuals.
    """
    past = period.window.returns @ weights
    unit = past.std()  # its optimiser needs returns of about 1
    fit = arch_model(past / unit, o=1, dist="skewt", rescale=False).fit(
        disp="off", show_warning=False, starting_values=_start(past / unit), tol=1e-3
    )
    mean, omega, alpha, gamma, beta, *shape = fit.params
    variances = [np.asarray(fit.conditional_volatility)[-1] ** 2]
    for error in np.append(past[-1], period.returns[:-1] @ weights) / unit - mean:
        variances.append(omega + (alpha + gamma * (error < 0)) * error**2 + beta * variances[-1])
    # ES is the mean of the tail's quantiles; p = tail * u^4 smooths the integrand near 0.
    tails, u = 1 - np.array(LEVELS), (_NODES + 1) / 2
    points = np.outer(tails, np.append(1, u**4))
    losses = -np.reshape(SkewStudent().ppf(points.ravel(), shape), points.shape)
    law = np.column_stack([losses[:, 0], losses[:, 1:] @ (2 * u**3 * _NODE_WEIGHTS)])
    standard = np.array([law, _risks(-np.asarray(fit.std_resid))])
    return np.asarray(unit * (np.sqrt(variances[1:])[:, None, None] * standard[:, None] - mean))


def _start(x: Floats) -> Floats | None:
    """Return tailcast's maximum of the same likelihood as arch's start; None if the fit fails.

    From there arch needs a quarter of the time.
    """
    try:
        fit = volatility("gjr").fit(x, marginal("hansen", nu_bounds=(2.06, 299)))
    except FitError:
        return None
    mean, omega, alpha, gamma, beta = (
        fit.params[name] for name in ("mu", "omega", "alpha1", "gamma1", "beta1")
    )
    inside = np.array([alpha + 1e-7, gamma, beta]) * (1 - 1e-6)  # arch refuses its own boundary
    shape = fit.innovations.params
    return np.array([mean, max(omega, 1e-7), *inside, shape["nu"], shape["lam"]])


def _risks(losses: Floats) -> list[tuple[float, float]]:
    return sorted_tail_risks(np.sort(losses), losses.size, LEVELS)
