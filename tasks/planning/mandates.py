"""Checking a strategy's limits, and those around its benchmark above all, before any work."""

import math

import numpy as np

from tailcast.models.errors import InputError
from tailcast.models.market.calendars import rows_per_year
from tailcast.models.strategies.compliance import Weights
from tailcast.models.strategies.constrained import ConstrainedStrategy
from tailcast.models.strategies.contradictions import can_be_met, contradiction
from tailcast.models.strategies.limits import is_limit
from tailcast.models.strategies.optimised import OptimisedStrategy
from tailcast.tasks.compliance import Mandates
from tailcast.tasks.context import RunContext
from tailcast.tasks.planning.limit_units import (
    check_cost_units,
    check_limit_units,
    check_risk_limit,
)

_MOST_TRIED = 12
"""Active bounds are refused if they cannot be met on any of so many rebalancings, evenly spread."""


def check_mandate(name: str, context: RunContext) -> None:
    """Refuse limits that were not meant so, or contradict each other around the benchmark."""
    study, strategy = context.study, context.timeline.strategies[name]
    if own_costs := study.strategies[name].costs:
        check_cost_units(f"strategies.{name}.costs", own_costs)
    if isinstance(strategy, ConstrainedStrategy):
        check_limit_units(name, strategy.weight_limits)
    if not isinstance(strategy, OptimisedStrategy):
        return
    check_risk_limit(name, strategy, rows_per_year(context.market.closes))
    if not strategy.needs_benchmark:
        return
    limits, leader = strategy.weight_limits, study.leaders(name).get("relative")
    has_weights = bool(leader or context.timeline.dated.benchmark_weights)
    if limits.has_active_bounds and not has_weights:
        raise InputError(
            "active bounds lie around the benchmark's weights, but this benchmark is known only "
            "by its prices; give `benchmark: {weights: FILE}`, or name a strategy"
        )
    length = min(study.windows)
    trades, mandates = context.timeline.trades(name, length), Mandates(context, name, length)
    if not has_weights or (leader and study.strategies[leader].optimising):
        _check_plain_groups(strategy, None)  # its weights are not known yet
        return
    tried = np.unique(np.linspace(0, len(trades) - 1, _MOST_TRIED).astype(int))
    windows = [(index, mandates.benchmark(index)) for index in np.take(trades, tried).tolist()]
    _check_plain_groups(strategy, windows[0][1])
    # A window with too few assets for the plain limits has a fallback of its own.
    failed = []
    for index, benchmark in windows if limits.has_active_bounds else ():
        if can_be_met(limits, eligible := mandates.eligible(index), benchmark):
            return
        if can_be_met(limits, eligible, None):
            failed.append((index, eligible, benchmark))
    for index, eligible, benchmark in failed[:1]:
        raise InputError(
            f"around the benchmark's weights of {context.timeline.end_dates(length)[index]}, and "
            f"of every later date tried, {contradiction(limits, eligible, benchmark)}"
        )


def _check_plain_groups(strategy: OptimisedStrategy, benchmark: Weights | None) -> None:
    """Refuse a relative strategy's plain group bounds that read as if around the benchmark.

    They do if they allow zero, and either go below it or leave out the benchmark's own weight.
    """
    for name, group in strategy.weight_limits.groups.items() if strategy.is_relative else ():
        if not is_limit(group.bounds) or group.active_bounds is not None:
            continue
        low, high = group.bounds or (None, None)
        neutral = math.fsum((benchmark or {}).get(asset, 0.0) for asset in group.assets)
        is_below_benchmark = high is not None and high < neutral and (low or 0) <= 0
        if (low or 0) < 0 or is_below_benchmark:
            holds = f", of which the benchmark holds {neutral:.0%}" * bool(benchmark)
            raise InputError(
                f"groups.{name}.bounds limit the group's own weight{holds}, even with `relative: "
                "true`. For bounds around the benchmark's weight, rename them `active_bounds`; if "
                "they are meant as they are, add `active_bounds: [null, null]` to the group"
            )
