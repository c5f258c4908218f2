"""Every test that one series of forecasts from elsewhere allows, and why the others cannot run."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from tailcast.models.evaluation import calibration, exceedance, point_shortfall, shortfall
from tailcast.models.evaluation.comparison import FEWEST_PERIODS
from tailcast.models.evaluation.coverage import exceeds
from tailcast.models.evaluation.judgement import TIMING_TESTS, Judgement, judge
from tailcast.models.evaluation.resampling import REPLICATES
from tailcast.models.evaluation.shortfall_regression import regression_test
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.verdict import Verdict
from tailcast.models.portfolio.risk import tail_count

NEEDS = dict.fromkeys(exceedance.TESTS, ("VaR",)) | {
    "es-excess": ("VaR", "ES"),
    "acerbi-szekely-z1": ("scenarios",),
    "acerbi-szekely-z2": ("scenarios",),
    "mcneil-frey": ("VaR", "ES", "volatility"),
    "du-escanciano": ("PIT",),
    "du-escanciano-conditional": ("PIT",),
    "berkowitz": ("PIT",),
    "berkowitz-tail": ("PIT",),
    "acerbi-szekely-minimally-biased": ("VaR", "ES"),
    "nolde-ziegel-simple": ("VaR", "ES"),
    "nolde-ziegel-general": ("VaR", "ES", "volatility"),
    "bayer-dimitriadis": ("ES",),
}
NO_RISK = "the P&L never changes sign, as on a fixed rate"
_PIT_EDGE = 1e-12
"""A PIT of exactly 0 or 1 has no normal quantile."""


class Series(NamedTuple):
    """By period, and NaN where not given. `realized` is a gain; `var` and `es` are losses."""

    realized: Floats
    var: Floats
    es: Floats
    volatility: Floats
    pit: Floats


class Examination(NamedTuple):
    """Each name in `NEEDS` is in `found` or in `reasons`. Without a VaR nothing is `judged`."""

    found: dict[str, Verdict]
    reasons: dict[str, str]
    judged: Judgement | None


def is_riskless(realized: Floats, var: Floats) -> bool:
    """Like a deposit or a loan, it only ever gained or only ever lost, and never beyond its VaR."""
    known = ~np.isnan(realized + var)
    gains, var = realized[known], var[known]
    one_way = (gains >= 0).all() or (gains <= 0).all()
    return bool(gains.size >= FEWEST_PERIODS and one_way and not exceeds(-gains, var).any())


def examine(series: Series, level: float, seed: int) -> Examination:
    """Each test takes the periods that have a P&L and all that it `NEEDS`."""
    if is_riskless(series.realized, series.var):
        reasons = {test: NO_RISK for test in NEEDS if test not in exceedance.WITHOUT_RISK}
        return Examination(dict(exceedance.WITHOUT_RISK), reasons, judge(0, 0, level))
    columns = dict(zip(("VaR", "ES", "volatility", "PIT"), series[1:], strict=True))
    given = {name: ~np.isnan(values + series.realized) for name, values in columns.items()}
    found, reasons = {}, {}
    for needs in dict.fromkeys(NEEDS.values()):
        results: dict[str, Verdict | str | None] = {}
        if "scenarios" in needs:
            reason = "needs each day's scenarios, which only a run has"
        elif absent := [name for name in needs if not given[name].any()]:
            reason = f"needs a column of {' and of '.join(absent)}"
        else:
            days = np.all([given[name] for name in needs], axis=0)
            reason = "too few days or exceedances"
            if days.any():
                results = _GROUPS[needs](Series(*(part[days] for part in series)), level, seed)
        for test in (test for test, own in NEEDS.items() if own == needs):
            if isinstance(result := results.get(test), Verdict):
                found[test] = result
            else:
                reasons[test] = result or reason
    judged = None
    if periods := int(given["VaR"].sum()):
        timing = [found[test].p_value if test in found else math.nan for test in TIMING_TESTS]
        judged = judge(int(found["binomial"].statistic), periods, level, timing)
    return Examination({test: found[test] for test in NEEDS if test in found}, reasons, judged)


Results = dict[str, Verdict | str | None]
"""A test's result, or why it has none."""


def _of_var(series: Series, level: float, seed: int) -> Results:
    return dict(exceedance.backtest(series.realized, series.var, series.es, level))


def _of_var_and_es(series: Series, level: float, seed: int) -> Results:
    losses, var, es = -series.realized, series.var, series.es
    hits, obstacle = exceeds(losses, var), _obstacle(series)
    null = cache(lambda: point_shortfall.simulate(var, es, level, seed))
    return {
        "es-excess": shortfall.es_excess(losses[hits], es[hits]),
        "acerbi-szekely-minimally-biased": obstacle
        or point_shortfall.minimally_biased(losses, var, es, level, null()),
        "nolde-ziegel-simple": obstacle
        or point_shortfall.simple_calibration(losses, var, es, level, null()),
    }


def _with_volatility(series: Series, level: float, seed: int) -> Results:
    losses, (_, var, es, volatility, _) = -series.realized, series
    if not (volatility > 0).all():
        return dict.fromkeys(NEEDS, "needs a volatility above zero on every day")
    hits = exceeds(losses, var)
    residuals = ((losses - es) / volatility)[hits]
    general: Verdict | str | None = _obstacle(series)
    if hits.any() and not general:
        null = point_shortfall.simulate(var, es, level, seed)
        general = point_shortfall.general_calibration(losses, var, es, volatility, null)
    return {
        "mcneil-frey": shortfall.mcneil_frey(residuals, REPLICATES, np.random.default_rng(seed)),
        "nolde-ziegel-general": general,
    }


def _of_pit(series: Series, level: float, seed: int) -> Results:
    pit = np.clip(series.pit, _PIT_EDGE, 1 - _PIT_EDGE)
    unconditional, conditional = shortfall.du_escanciano(pit, level)
    return {
        "du-escanciano": unconditional,
        "du-escanciano-conditional": conditional,
        "berkowitz": calibration.berkowitz(pit),
        "berkowitz-tail": calibration.berkowitz_tail(pit, level),
    }


def _of_es(series: Series, level: float, seed: int) -> Results:
    if tail_count(series.es.size, level) < exceedance.FEWEST_IN_TAIL:
        return {"bayer-dimitriadis": "needs enough days to expect five exceedances"}
    if not (series.es > 0).all():
        return {"bayer-dimitriadis": _obstacle(series)}
    null = point_shortfall.simulate(
        None if _obstacle(series) else series.var, series.es, level, seed
    )
    return {"bayer-dimitriadis": regression_test(-series.realized, series.es, level, null)}


def _obstacle(series: Series) -> str:
    """Why no losses can be simulated that would make these forecasts right."""
    if series.es.size < FEWEST_PERIODS:
        return f"needs {FEWEST_PERIODS} days"
    if not (series.es > 0).all():
        return "needs an ES that is a loss on every day"
    return "" if np.median(series.es - series.var) > 0 else "needs an ES that is beyond its VaR"


_GROUPS: dict[tuple[str, ...], Callable[[Series, float, int], Results]] = {
    ("VaR",): _of_var,
    ("VaR", "ES"): _of_var_and_es,
    ("VaR", "ES", "volatility"): _with_volatility,
    ("PIT",): _of_pit,
    ("ES",): _of_es,
}
