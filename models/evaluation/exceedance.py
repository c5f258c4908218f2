"""The exceedance backtest: every test of one portfolio's VaR and ES forecasts."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tailcast.models.evaluation import calibration, coverage, shortfall
from tailcast.models.evaluation.forecast import Forecasts, Recorder
from tailcast.models.evaluation.judgement import TIMING_TESTS, Judgement, judge
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.verdict import Verdict

_OF_POINTS = (
    "exceedance-ratio",
    "binomial",
    "kupiec",
    "christoffersen-independence",
    "christoffersen-conditional-coverage",
    "duration",
    "es-excess",
    "duration-discrete",
    "dynamic-quantile",
    "traffic-light",
    "basel-traffic-light",
)
_OF_DISTRIBUTIONS = (
    "acerbi-szekely-z1",
    "acerbi-szekely-z2",
    "mcneil-frey",
    "du-escanciano",
    "du-escanciano-conditional",
    "berkowitz",
    "berkowitz-tail",
)
TESTS = _OF_POINTS + _OF_DISTRIBUTIONS

FEWEST_IN_TAIL = 5
"""With fewer scenarios beyond a level, or fewer hits expected, it cannot be judged."""

WITHOUT_RISK = {
    "exceedance-ratio": Verdict(0, 1),
    "binomial": Verdict(0, 1),
    "traffic-light": Verdict(0, 1),
    "basel-traffic-light": Verdict(0, 1),
}
"""All that can be said of a portfolio that only ever earned a fixed rate."""


class Assessment(NamedTuple):
    """`statistics` and `p_values` are (levels, `TESTS`), and NaN where a test is not defined."""

    statistics: Floats
    p_values: Floats
    judged: list[Judgement]
    scores: dict[str, float]


def backtest(realized: Floats, var: Floats, es: Floats, level: float) -> dict[str, Verdict]:
    """The tests that need only VaR and ES, on the days that have both a forecast and a return.

    A test that is not defined on this sample is left out.
    """
    known = ~np.isnan(realized + var)
    if not known.any():
        return {}
    losses, var, es = -realized[known], var[known], es[known]
    hits = coverage.exceeds(losses, var)
    verdicts = (
        coverage.exceedance_ratio(hits, level),
        coverage.binomial(hits, level),
        coverage.kupiec(hits, level),
        coverage.independence(hits),
        coverage.conditional_coverage(hits, level),
        coverage.duration(hits),
        shortfall.es_excess(losses[hits], es[hits]),
        coverage.discrete_duration(hits),
        coverage.dynamic_quantile(hits, var, level),
        coverage.traffic_light(hits, level),
        coverage.traffic_light(hits[-coverage.BASEL_DAYS :], level),
    )
    return _defined(_OF_POINTS, verdicts)


def validate(
    realized: Floats, forecasts: Forecasts, levels: Sequence[float], simulations: int, seed: int
) -> Iterator[dict[str, Verdict]]:
    """All of `TESTS` at each level. Every period must have a return and a forecast."""
    losses, (pit, spread, _, _, draws) = -realized, forecasts
    histories = shortfall.deal(len(draws), draws.shape[1], simulations, seed)
    whole = calibration.berkowitz(pit)
    for level, var, es in zip(levels, forecasts.var.T, forecasts.es.T, strict=True):
        hits = coverage.exceeds(losses, var)
        with np.errstate(divide="ignore", invalid="ignore"):
            residuals = (losses - es)[hits] / spread[hits]
        verdicts = (
            *shortfall.acerbi_szekely(losses, var, es, level, draws, histories, simulations),
            shortfall.mcneil_frey(residuals, simulations, np.random.default_rng(seed)),
            *shortfall.du_escanciano(pit, level),
            whole,
            calibration.berkowitz_tail(pit, level),
        )
        yield backtest(realized, var, es, level) | _defined(_OF_DISTRIBUTIONS, verdicts)


def _defined(names: Sequence[str], verdicts: Sequence[Verdict | None]) -> dict[str, Verdict]:
    return {name: found for name, found in zip(names, verdicts, strict=True) if found is not None}


def assess(
    realized: Floats, forecasts: Forecasts, recorder: Recorder, seed: int, riskless: bool
) -> Assessment:
    """On the periods with a return. `riskless` is whether fixed-rate periods were left out."""
    tested, levels = ~np.isnan(realized), recorder.levels
    periods, found = int(tested.sum()), [WITHOUT_RISK if riskless else {}] * len(levels)
    if periods:
        sample = Forecasts(*(part[tested] for part in forecasts))
        found = list(validate(realized[tested], sample, levels, recorder.simulations, seed))
    return _assessment(found, periods, levels)


def assess_points(realized: Floats, var: Floats, es: Floats, levels: Sequence[float]) -> Assessment:
    """With nothing but VaR and ES, by level; either may be NaN throughout."""
    found = [backtest(realized, var[:, k], es[:, k], level) for k, level in enumerate(levels)]
    return _assessment(found, int(np.count_nonzero(~np.isnan(realized))), levels)


def _assessment(
    found: Sequence[dict[str, Verdict]], periods: int, levels: Sequence[float]
) -> Assessment:
    table = np.array([[own.get(test, (math.nan,) * 2) for test in TESTS] for own in found], float)
    hits = np.nan_to_num(table[:, TESTS.index("binomial"), 0])
    timing = table[:, [TESTS.index(test) for test in TIMING_TESTS], 1]
    judged = [
        judge(int(count), periods * bool(own), level, p_values)
        for own, count, level, p_values in zip(found, hits, levels, timing, strict=True)
    ]
    rates = table[:, TESTS.index("exceedance-ratio"), 0] if periods else math.nan
    squared, absolute = coverage.error_sums(rates, levels)
    scores = {"periods": periods, "squared_error_sum": squared, "absolute_error_sum": absolute}
    return Assessment(table[:, :, 0], table[:, :, 1], judged, scores)
