"""The time that trading costs add to one programme, and to a run that solves them in order."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.findings import Finding, at_most, slowdown, speedup, timed
from benchmarks.portfolios import with_skfolio
from benchmarks.runs import scratch, start_up
from tailcast.models import optimize, risk_parity
from tailcast.models.market.returns import Returns
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.risk import measure as risk_of
from tailcast.models.study import Study

_LENGTH, _WINDOWS, _REFIT, _COSTS, _REPEATS = 500, 12, 5, 0.001 / 3, 3
_OBJECTIVES = ("min-risk", "max-return", "target-return", "max-ratio")


def measure(study: Study, returns: Returns) -> Iterator[Finding]:
    yield from programmes(returns)
    yield from _optima(returns)
    yield _overlap(study)


def programmes(returns: Returns) -> Iterator[Finding]:
    """Time each programme with trading costs and without.

    Each window trades from the optimum of a week before, as it would in a run.
    """
    recipe = Study.parse({"models": {"m": "adaptive"}, "scenarios": 10_000}).recipe("m")
    stops = np.linspace(_LENGTH + _REFIT, len(returns.dates), _WINDOWS).astype(int)
    weeks = [[returns.window(_LENGTH, end) for end in (stop - _REFIT, stop)] for stop in stops]
    drawn = [
        [
            (recipe.refit(window).scenarios.astype(float), window.returns.mean(axis=0))
            for window in pair
        ]
        for pair in weeks
    ]
    for risk, objective in (*(("cvar", name) for name in _OBJECTIVES), ("variance", "min-risk")):
        seconds = np.zeros(2)
        for before, now in drawn:
            held, plain = (
                _solver(*before, risk, objective)().weights,
                _solver(*now, risk, objective),
            )
            calls = partial(plain, previous=held, costs=_COSTS), plain
            seconds += [min(timed(call)[0] for _ in range(_REPEATS)) for call in calls]
        with_costs, without_costs = seconds / len(drawn)
        yield slowdown(
            f"{objective} in {risk}, with costs over without", with_costs, without_costs, 2
        )


def _solver(scenarios: Floats, mean: Floats, risk: Any, objective: Any) -> Any:
    """Return a call that solves the programme for this risk measure and objective.

    The limit and the target are a third of the way from the safest portfolio to the asset with the
    highest return.
    """
    solve = partial(optimize, scenarios, risk=risk, mean=mean)
    safest, richest = solve(), risk_of(scenarios, np.eye(mean.size)[mean.argmax()], risk, 0.95)
    goals: dict[str, dict[str, Any]] = {
        "max-return": {"limit": (2 * safest.risk + richest) / 3},
        "target-return": {"target": (2 * safest.mean + mean.max()) / 3},
    }
    return partial(solve, objective, **goals.get(objective, {}))


def _optima(returns: Returns) -> Iterator[Finding]:
    past, points = returns.window(1000, len(returns.dates)).returns, 10
    held = np.full(past.shape[1], 1 / past.shape[1])
    found = {
        "Least CVaR after costs": optimize(past, previous=held, costs=points / 1e4).weights,
        "Risk parity in CVaR": risk_parity(past, "cvar"),
        "Risk parity in variance": risk_parity(past, "variance"),
    }
    skfolio_weights = with_skfolio("mandates", past, points)[1]
    for (subject, weights), other in zip(found.items(), skfolio_weights, strict=True):
        distance = float(np.abs(weights - other).sum())
        yield at_most(f"{subject}, from skfolio's weights", distance, 0.001, "in L1")


def _overlap(study: Study) -> Finding:
    chained = {
        "data": {"prices": study.data.prices[0]},
        "windows": _LENGTH,
        "scenarios": 10_000,
        "costs": 0.001,
        "models": {"m": "recommended"},
        "strategies": {"s": {"model": "m", "objective": "min-risk", "amortize": 3}},
        "exceedance": {"portfolios": ["s"]},
    }
    walls, results = [], []
    for workers in (2, 1):
        with scratch() as runs:
            walls.append(runs.run(chained, workers).wall - start_up(workers).wall)
            results.append(runs.latest().results.load())
    xr.testing.assert_equal(*results)
    subject = "A cost-aware study on two workers against one, on the clock after start-up"
    return speedup(subject, walls[0], walls[1], 1.5, True, "equal results")
