"""skfolio's side of the benchmarks, which run this file. Prints its CPU seconds and its weights."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from skfolio import RiskMeasure
from skfolio.distribution import StudentT, VineCopula
from skfolio.moments import LedoitWolf
from skfolio.optimization import HierarchicalRiskParity, MeanRisk, RiskBudgeting
from skfolio.prior import EmpiricalPrior, SyntheticData


def safest(returns: Any, simulate: bool) -> Any:
    vine = VineCopula(marginal_candidates=[StudentT()], random_state=0)
    prior = SyntheticData(vine, n_samples=10_000) if simulate else None
    model = MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.95, prior_estimator=prior)
    return model.fit(returns).weights_.tolist()


def rivals(returns: Any, length: int, *stops: int) -> Any:
    """Return the weights of the scoreboard's three rival strategies on each window.

    The returns are put in percent, where skfolio's solver is more exact.
    """
    models = (
        MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf())),
        MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.95),
        HierarchicalRiskParity(),
    )
    windows = [100 * returns[stop - length : stop] for stop in stops]
    return [[model.fit(window).weights_.tolist() for window in windows] for model in models]


def mandates(returns: Any, points: int) -> Any:
    """Return the weights of least CVaR after costs, and of risk parity in CVaR and in variance.

    The costs are `points` basis points, for trading from equal weights.
    """
    held = np.full(returns.shape[1], 1 / returns.shape[1])
    models = (
        MeanRisk(
            risk_measure=RiskMeasure.CVAR, transaction_costs=points / 1e4, previous_weights=held
        ),
        RiskBudgeting(risk_measure=RiskMeasure.CVAR),
        RiskBudgeting(risk_measure=RiskMeasure.VARIANCE),
    )
    return [model.fit(returns).weights_.tolist() for model in models]


JOBS: dict[str, Callable[..., Any]] = {
    "given": lambda returns: safest(returns, False),
    "vine": lambda windows: [safest(window, True) for window in windows],
    "rivals": rivals,
    "mandates": mandates,
}

if __name__ == "__main__":
    values = np.load(sys.argv[2])
    safest(values.reshape(-1, values.shape[-1])[:300], simulate=False)  # loads cvxpy's parts
    start = time.process_time()
    weights = JOBS[sys.argv[1]](values, *map(int, sys.argv[3:]))
    print(json.dumps([time.process_time() - start, weights]))
