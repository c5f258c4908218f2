"""The exceedance backtest: daily VaR and ES from scenarios, and the tests of them."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from tailcast.models.arrays import Floats
from tailcast.models.evaluation import coverage
from tailcast.models.portfolio.risk import tail_risks
from tailcast.models.verdict import Verdict

TESTS = (
    "exceedance-ratio",
    "binomial",
    "kupiec",
    "christoffersen-independence",
    "christoffersen-conditional-coverage",
    "duration",
    "es-excess",
)


def forecast_risk(scenarios: Floats, weights: Floats, levels: Sequence[float]) -> Floats:
    """VaR and ES of one portfolio, shape (2, levels); NaN if it is not held (NaN weights)."""
    if np.isnan(weights).any():
        return np.full((2, len(levels)), np.nan)
    return np.array(tail_risks(-(scenarios @ weights), levels)).T


def es_excess(losses: Floats, es: Floats) -> Verdict | None:
    """A one-sided test that losses on hit days average no more than their ES.

    This is McNeil and Frey's (2000) statistic without standardising, under its normal
    approximation. None where fewer than two hits leave no spread to measure.
    """
    excess = losses - es
    if excess.size < 2 or np.ptp(excess) == 0:
        return None
    statistic = float(excess.mean() / excess.std(ddof=1) * np.sqrt(excess.size))
    return Verdict(statistic, float(special.ndtr(-statistic)))


def backtest(realized: Floats, var: Floats, es: Floats, level: float) -> dict[str, Verdict]:
    """Each of `TESTS` that is defined, on the days that have both a forecast and a return."""
    known = ~np.isnan(realized + var)
    losses, var, es = -realized[known], var[known], es[known]
    hits = losses > var
    verdicts = (
        coverage.exceedance_ratio(hits, level),
        coverage.binomial(hits, level),
        coverage.kupiec(hits, level),
        coverage.independence(hits),
        coverage.conditional_coverage(hits, level),
        coverage.duration(hits),
        es_excess(losses[hits], es[hits]),
    )
    return {name: found for name, found in zip(TESTS, verdicts, strict=True) if found is not None}
