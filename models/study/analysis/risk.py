"""A study's models on the whole sample against the sample itself, after van den Brand (2009)."""

import math
from typing import Any

import numpy as np

from tailcast.models.errors import InputError, TailcastError
from tailcast.models.joint import ScenarioModel
from tailcast.models.joint.composed import ComposedModel
from tailcast.models.joint.refit import RefitSummary
from tailcast.models.market.returns import Returns
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.bounds import Bounds
from tailcast.models.portfolio.risk import Risk, measure, var_and_es
from tailcast.models.strategies.solvers.drawdown import MOST_ASSETS
from tailcast.models.strategies.solvers.optimizer import efficient_frontier
from tailcast.models.study import Study

SAMPLE = ""
"""Stands for the sample where a model is named."""
PORTFOLIO = ""
"""Stands for equal weights where an asset is named."""

_PATHS = 100
_DRAWDOWN_STEPS = 50_000
"""The total rows of the paths on which drawdown is minimised; it is then measured on all paths."""
_MOST_CELLS = 20_000_000


def check_risk_analysis(study: Study, returns: Returns) -> None:
    if study.analysis.frontiers:
        try:
            Bounds.of(study.analysis.frontiers.bounds, len(returns.assets))
        except InputError as error:
            raise InputError(f"analysis.frontiers: {error}") from None


def analyse_risk(study: Study, returns: Returns, name: str) -> dict[str, Any]:
    """Return the risks and frontiers of one model, or of the sample itself, as a record.

    `risks` has rows of asset, measure and value.
    `frontiers` has rows of measure, point, mean, risk, the same weights' risk in the sample, and
    the weights. Every frontier takes the sample's means, so only its risks are the model's.
    """
    record: dict[str, Any] = {"model": name, "risks": [], "frontiers": [], "events": []}
    sample, asked = returns.values, study.analysis.frontiers
    try:
        scenarios, paths = _simulate(study, returns, name, record)
    except TailcastError as error:
        record["events"].append(["fit-failed", f"{error}; left it out"])
        return record
    levels, assets = asked.levels if asked else (0.95, 0.99), len(returns.assets)
    holdings = dict(zip(returns.assets, np.eye(assets), strict=True))
    for holder, weights in {PORTFOLIO: np.full(assets, 1 / assets), **holdings}.items():
        figures = _risks(scenarios @ weights, paths @ weights, levels)
        record["risks"] += [[holder, *item] for item in figures.items()]
    if not asked or assets < 2:
        return record
    measures: dict[str, tuple[Risk, float]] = {"volatility": ("variance", 0.95)}
    tails: tuple[Risk, ...] = ("var", "cvar")
    measures |= {_named(risk, level): (risk, level) for risk in tails for level in levels}
    measures["max_drawdown"] = ("max-drawdown", 0.95)
    steps = _DRAWDOWN_STEPS if assets <= MOST_ASSETS else _DRAWDOWN_STEPS // 5
    for label, (risk, level) in measures.items():
        optimised_on, past, whole = scenarios, sample, scenarios
        if risk == "max-drawdown":
            optimised_on, past, whole = paths[: math.ceil(steps / len(sample))], sample[None], paths
        try:
            found = efficient_frontier(
                optimised_on, asked.points, risk, level, asked.bounds, mean=sample.mean(axis=0)
            )
        except TailcastError as error:
            record["events"].append(["no-frontier", f"{label}: {error}; left it out"])
            continue
        power = 0.5 if risk == "variance" else 1
        record["events"] += [[event.kind, f"{label}: {event.detail}"] for event in found.events]
        for point, weights in enumerate(found.weights):
            risks = [measure(rows, weights, risk, level) ** power for rows in (whole, past)]
            record["frontiers"].append([label, point, found.mean[point], *risks, weights.tolist()])
    return record


def _simulate(
    study: Study, returns: Returns, name: str, record: dict[str, Any]
) -> tuple[Floats, Floats]:
    """Return scenarios of one row, and paths as long as the sample.

    The paths have that length because drawdowns grow with it.
    A filter's next row depends on the last ones, so its scenarios are drawn from all along the
    paths.
    """
    sample, rows = returns.values, len(returns.dates)
    if name == SAMPLE or not study.models[name].simulated:
        return sample, sample[None]
    recipe, window = study.recipe(name), returns.window(rows, rows)
    recipe.model.check(list(returns.assets), rows)
    fitted = recipe.fit(window)
    for event in fitted.summary.events:
        record["events"].append([event.kind, f"{event.asset}: " * bool(event.asset) + event.detail])
    if (loglik := _loglik(recipe.model, fitted.summary)) is not None:
        record["risks"].append([PORTFOLIO, "loglik", loglik])
    scenarios, count = fitted.scenarios, min(_PATHS, _MOST_CELLS // sample.size)
    paths = fitted.paths(rows, max(count, 1))
    if fitted.dynamics.moves:
        pooled = paths.reshape(-1, sample.shape[1])
        scenarios = np.ascontiguousarray(pooled[:: max(len(pooled) // len(scenarios), 1)])
    return scenarios, paths


def _loglik(model: ScenarioModel, summary: RefitSummary) -> float | None:
    """Return the log-likelihood of all assets together.

    It is None for a model whose copula was fitted to ranks.
    """
    if not isinstance(model, ComposedModel):
        return summary.shared.get("joint.loglik")
    asset_logliks = (
        row.get("volatility.loglik", row.get("marginal.loglik"))
        for row in summary.per_asset.values()
    )
    parts = [*asset_logliks, summary.shared.get("copula.loglik", 0.0)]
    return None if model.estimation == "cml" or None in parts else sum(filter(None, parts))


def _risks(returns: Floats, paths: Floats, levels: tuple[float, ...]) -> dict[str, float]:
    """Return the volatility, VaR and CVaR of `returns`, and the maximum drawdown of `paths`.

    The drawdown is of compounded wealth here, and averaged over the paths.
    """
    figures = {"volatility": float(returns.std(ddof=1))}
    for index, risk in enumerate(("var", "cvar")):
        figures |= {_named(risk, level): var_and_es(-returns, level)[index] for level in levels}
    with np.errstate(divide="ignore"):
        wealth = np.cumsum(np.log1p(np.maximum(paths, -1)), axis=1)
    deepest = (wealth - np.maximum(np.maximum.accumulate(wealth, axis=1), 0)).min(axis=1)
    return {**figures, "max_drawdown": float(-np.expm1(deepest).mean())}


def _named(risk: str, level: float) -> str:
    return f"{risk}_{100 * level:.6g}"
