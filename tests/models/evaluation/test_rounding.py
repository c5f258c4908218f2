import numpy as np
import pandas as pd
import pytest

from support import sample_prices
from tailcast.models.evaluation.cases import Case
from tailcast.models.evaluation.coverage import exceeds
from tailcast.models.evaluation.fixed_rates import allow_for_rounding, errors_by_day, is_riskless
from tailcast.models.evaluation.forecast import Forecasts, Recorder
from tailcast.models.evaluation.rounding import fixed_rate_errors
from tailcast.models.evaluation.schedule import PortfolioHistory
from tailcast.models.market.prices import Market
from tailcast.models.market.suspensions import Suspensions
from tailcast.models.portfolio.accounting import hold
from tailcast.models.portfolio.costs import Costs

DATES = pd.bdate_range("2020-01-01", periods=251).to_numpy().astype("datetime64[D]")


@pytest.mark.parametrize("clock", [np.arange(251) / 261, (DATES - DATES[0]).astype(float) / 365])
@pytest.mark.parametrize(("start", "decimals"), [(100, 14), (100, 4), (100, 2), (10, 2), (1, 4)])
@pytest.mark.parametrize("rate", [0.03, -0.005])
def test_a_fixed_rates_returns_lie_within_its_error(clock, start, decimals, rate):
    prices = (start * np.exp(rate * clock)).round(decimals)
    (error,) = fixed_rate_errors(prices[:, None], DATES, np.ones((251, 1), bool))
    assert np.ptp(prices[1:] / prices[:-1]) <= error < 3 * 10.0**-decimals / start + 2e-4


def test_risky_assets_have_no_error_however_calm():
    calm = 100 * np.exp(np.random.default_rng(0).normal(1e-4, 5e-5, (251, 200)).cumsum(axis=0))
    prices = np.hstack([calm.round(2), sample_prices(251).to_numpy()])
    for share in (1, 0.9, 0.01):
        quoted = np.random.default_rng(1).random(prices.shape) < share
        assert not fixed_rate_errors(prices, DATES, quoted).any()


QUOTED = ~np.isin(np.arange(251), [100, 130, 131, 132, 133, 250])


@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize(
    "clock", [np.arange(251), np.cumsum(QUOTED), (DATES - DATES[0]).astype(float)]
)
def test_a_fixed_rate_with_filled_prices_has_no_ratio_and_tests_no_forecast(clock, tail):
    prices = pd.DataFrame(100 * 1.0001**clock).round(6)[QUOTED].reindex(range(251)).ffill()
    market = Market(("cash",), DATES, prices.to_numpy(), QUOTED[:, None])
    (error,) = fixed_rate_errors(market.prices, DATES, market.quoted)
    assert np.ptp(market.earned) <= error < 8e-4
    held = hold(market.earned, [60], np.ones((1, 1)), Costs().charges(market.assets, DATES))
    assert is_riskless(held, market)

    weights = np.where(np.arange(251) < 60, np.nan, 1)[:, None]
    case = Case("cash", "cash", True, 1, tail)
    suspensions = Suspensions(market, 60, weights > 0)
    position = PortfolioHistory(case, weights, slice(None), market, 60, weights > 0, suspensions)
    var = np.full((251, 1), -position.sign * 1e-4)
    forecasts = Forecasts(np.full(251, 0.5), np.zeros(251), var, var.copy(), var.copy())
    assert allow_for_rounding(
        position, forecasts, errors_by_day(market, 60, market.returns.stops(60, 5))
    )[60:].all()


def test_a_loss_that_differs_from_its_scenario_by_float32_is_a_tie():
    for loss in np.random.default_rng(0).normal(0, 0.01, 20):
        stored = float(np.float32(loss))
        assert not exceeds(loss, stored) and exceeds(loss + 1e-8, stored)
        row = Recorder([0.9], 99).record(np.full(99, stored), -loss, np.array([0.5, 0.5]))
        assert row[0] == 0.5
