"""Risk measures of equally likely scenarios. Levels are confidence levels; losses are positive."""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from tailcast.models.numerics.arrays import Floats

Risk: TypeAlias = Literal["cvar", "variance", "var", "max-drawdown", "cdar"]
PATH_RISKS = ("max-drawdown", "cdar")
RISK_NAMES = {
    "cvar": "CVaR",
    "variance": "variance",
    "var": "VaR",
    "max-drawdown": "drawdown",
    "cdar": "CDaR",
}


def tail_count(scenarios: int, level: float) -> float:
    """Count the tail's scenarios, (1 - level) * scenarios.

    This avoids the rounding that makes 0.1 * 500 less than 50.
    """
    count = (1 - level) * scenarios
    return float(round(count)) if math.isclose(count, round(count), rel_tol=1e-10) else count


def var_and_es(losses: Floats, level: float) -> tuple[float, float]:
    """Return the VaR and the ES (or CVaR) of equally likely `losses`.

    VaR is the smallest loss exceeded with probability at most 1 - level.

    ES is the mean of the worst 1 - level of the probability, splitting the scenario at the
    boundary where the tail holds no whole number of them (Rockafellar and Uryasev, 2000).
    """
    first = max(losses.size - math.floor(tail_count(losses.size, level)) - 1, 0)
    return sorted_tail_risks(np.sort(np.partition(losses, first)[first:]), losses.size, [level])[0]


def sorted_tail_risks(
    worst: Floats, scenarios: int, levels: Sequence[float]
) -> list[tuple[float, float]]:
    """Return `var_and_es` at several levels.

    `worst` holds the largest of `scenarios` losses, in rising order.
    """
    counts = [tail_count(scenarios, level) for level in levels]
    tails = [worst[-math.floor(count) - 1 :] for count in counts]
    return [
        (float(tail[0]), float(tail[0] + (tail - tail[0]).sum() / count))
        for tail, count in zip(tails, counts, strict=True)
    ]


def drawdowns(returns: Floats) -> Floats:
    """The fall of the summed returns from their peak, the start included, along the last axis.

    Returns are summed and not compounded, which keeps the measures convex in the weights
    (Chekhlov, Uryasev and Zabarankin, 2005).
    """
    path = np.cumsum(returns, axis=-1)
    return np.asarray(np.maximum(np.maximum.accumulate(path, axis=-1), 0) - path)


def measure(scenarios: Floats, weights: Floats, risk: Risk, level: float) -> float:
    """A portfolio's risk. For `PATH_RISKS`, `scenarios` are (paths, steps, assets)."""
    returns = scenarios @ weights
    if risk == "variance":
        return float(returns.var(ddof=1))
    if risk == "max-drawdown":
        return float(drawdowns(returns).max(axis=-1).mean())
    var, es = var_and_es(drawdowns(returns).ravel() if risk == "cdar" else -returns, level)
    return var if risk == "var" else es


def realized_risk(returns: Floats, risk: Risk, level: float, path_length: int | None) -> float:
    """Apply `measure` to the returns that were earned.

    Drawdowns are measured on all stretches of `path_length` rows.
    """
    if returns.size < (path_length or 2):
        return math.nan
    if path_length:
        returns = np.lib.stride_tricks.sliding_window_view(returns, path_length)
    return measure(returns[..., None], np.ones(1), risk, level)
