import numpy as np
import pandas as pd
import pytest

from support import sample_prices
from tailcast.models.evaluation.coverage import exceeds
from tailcast.models.evaluation.forecast import Recorder
from tailcast.models.evaluation.rounding import fixed_rate_errors

DATES = pd.bdate_range("2020-01-01", periods=251).to_numpy().astype("datetime64[D]")


@pytest.mark.parametrize("clock", [np.arange(251) / 261, (DATES - DATES[0]).astype(float) / 365])
@pytest.mark.parametrize(("start", "decimals"), [(100, 14), (100, 4), (100, 2), (10, 2), (1, 4)])
@pytest.mark.parametrize("rate", [0.03, -0.005])
def test_a_fixed_rates_returns_lie_within_its_error(clock, start, decimals, rate):
    prices = (start * np.exp(rate * clock)).round(decimals)
    (error,) = fixed_rate_errors(prices[:, None], DATES)
    assert np.ptp(prices[1:] / prices[:-1]) <= error < 3 * 10.0**-decimals / start + 2e-4


def test_risky_assets_have_no_error_however_calm():
    calm = 100 * np.exp(np.random.default_rng(0).normal(1e-4, 5e-5, (251, 200)).cumsum(axis=0))
    prices = np.hstack([calm.round(2), sample_prices(251).to_numpy()])
    assert not fixed_rate_errors(prices, DATES).any()


def test_a_loss_that_differs_from_its_scenario_by_float32_is_a_tie():
    for loss in np.random.default_rng(0).normal(0, 0.01, 20):
        stored = float(np.float32(loss))
        assert not exceeds(loss, stored) and exceeds(loss + 1e-8, stored)
        row = Recorder([0.9], 99).record(np.full(99, stored), -loss, np.array([0.5, 0.5]))
        assert row[0] == 0.5
