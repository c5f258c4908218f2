"""Allocation by horizon, on a study's whole sample or on stated laws, as plain data."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from tailcast.models.errors import TailcastError
from tailcast.models.joint.multivariate import MultivariateSkewT
from tailcast.models.marginals import marginal
from tailcast.models.market.returns import Returns
from tailcast.models.numerics.arrays import Floats
from tailcast.models.strategies.solvers.horizon import (
    HorizonPortfolio,
    independent_t_allocation,
    skew_t_allocation,
)
from tailcast.models.study import Study
from tailcast.models.study.analysis.request import HorizonAllocation

EXPERIMENTS = ("skew-t", "independent-t")


def analyse_horizons(study: Study, returns: Returns, experiment: str) -> dict[str, Any]:
    """Find the portfolio of least risk at each horizon, under one of the `EXPERIMENTS`.

    The record's `rows` hold horizon, level, VaR, ES or None, and the weights of `assets`.
    """
    asked = study.analysis.allocation
    assert asked is not None
    x = np.log1p(returns.values) if study.data.returns == "log" else returns.values
    record: dict[str, Any] = {"experiment": experiment, "assets": [], "rows": [], "events": []}
    try:
        prepare = _skew_t if experiment == "skew-t" else _independent_t
        assets, allocate = prepare(asked, returns.assets, x, record["events"])
        record["assets"] = list(assets)
        for horizon in asked.horizons:
            weights, level, var, es = allocate(horizon, asked.span, asked.bounds)
            shortfall = None if math.isnan(es) else es
            record["rows"].append([horizon, level, var, shortfall, weights.tolist()])
    except TailcastError as error:
        record["events"].append(["no-allocation", f"{error}; left it out"])
    return record


def _skew_t(
    asked: HorizonAllocation, assets: Sequence[str], x: Floats, events: list[list[str]]
) -> tuple[Sequence[str], Callable[..., HorizonPortfolio]]:
    if asked.skew_t:
        return asked.skew_t.assets, partial(skew_t_allocation, asked.skew_t.law)
    fit = MultivariateSkewT().fit(x)
    events += [[event.kind, event.detail] for event in fit.events]
    return assets, partial(skew_t_allocation, fit.law)


def _independent_t(
    asked: HorizonAllocation, assets: Sequence[str], x: Floats, events: list[list[str]]
) -> tuple[Sequence[str], Callable[..., HorizonPortfolio]]:
    if stated := asked.independent_t:
        return list(stated), partial(independent_t_allocation, list(stated.values()))
    fits = [marginal("t").fit(column) for column in x.T]
    for asset, fit in zip(assets, fits, strict=True):
        events += [[event.kind, f"{asset}: {event.detail}"] for event in fit.events]
    nu, spread = [fit.params["nu"] for fit in fits], np.sqrt([fit.variance for fit in fits])
    return assets, partial(independent_t_allocation, nu, volatility=spread)
