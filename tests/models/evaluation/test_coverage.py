import numpy as np
import pytest

from support import cases
from tailcast.models.evaluation import coverage
from tailcast.models.evaluation.examination import examine
from tailcast.models.evaluation.exceedance import TESTS
from tailcast.models.evaluation.series import ForecastSeries, SeriesKey


def hits_of(case):
    return np.isin(np.arange(case["n"]), case["hit_index"])


def pair(expected):
    return expected["stat"], expected["p"]


@pytest.mark.parametrize("case", cases("backtests"))
def test_reference_cases(case):
    hits, level, expected = hits_of(case), 1 - case["alpha"], case["expected"]
    close = {"abs": case["tolerance"]["lr_and_p_abs"], "rel": 0}
    assert coverage.kupiec(hits, level) == pytest.approx(pair(expected["kupiec"]), **close)
    assert coverage.independence(hits) == pytest.approx(pair(expected["independence"]), **close)
    joint = pair(expected["conditional_coverage"])
    assert coverage.conditional_coverage(hits, level) == pytest.approx(joint, **close)
    exact = expected["hits"], expected["binomial_p_greater"]
    assert coverage.binomial(hits, level) == pytest.approx(exact, **close)
    if expected["duration"] is None:
        assert coverage.duration(hits) is None
    else:
        allowed = case["tolerance"]["duration_stat_and_p_abs"]
        assert coverage.duration(hits) == pytest.approx(pair(expected["duration"]), abs=allowed)


def verdicts_of(realized, var, es, level):
    return examine(ForecastSeries(SeriesKey("m", 0, "p", level), realized, var, es), 0, TESTS).found


@pytest.mark.parametrize("case", [c for c in cases("backtests") if c.values[0]["series"]])
def test_reference_series(case):
    actual, var, es = (np.array(case["series"][name]) for name in ("actual", "VaR", "ES"))
    verdicts, expected = verdicts_of(actual, -var, -es, 1 - case["alpha"]), case["expected"]
    allowed = case["tolerance"]["lr_and_p_abs"]
    assert verdicts["exceedance-ratio"].statistic == expected["hits"] / case["n"]
    assert verdicts["kupiec"] == pytest.approx(pair(expected["kupiec"]), abs=allowed)
    assert verdicts["es-excess"] == pytest.approx(pair(expected["es_test"]), abs=allowed)


def test_days_without_a_forecast_are_left_out_and_a_tie_is_no_hit():
    realized, var = np.array([-0.5, np.nan, -0.02, -0.03]), np.array([np.nan, 0.02, 0.02, 0.02])
    verdicts = verdicts_of(realized, var, var, 0.9)
    assert verdicts["exceedance-ratio"] == pytest.approx((0.5, 0.19))
    assert "es-excess" not in verdicts
