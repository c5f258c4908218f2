"""Among many assets, the factor model's betas are shrunk so that the lowest are not too low."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tailcast import Study
from tailcast.models.joint.factor.betas import follow_betas, shrink_betas
from tailcast.models.market.returns import Window

ROWS, HALF_LIFE = 500, 40.0


def market(betas, seed=0):
    """Returns whose shocks share a random scale, as in the model, and their factor."""
    rng = np.random.default_rng(seed)
    shocks = stats.multivariate_t(np.zeros(1 + len(betas)), df=6, seed=rng).rvs(ROWS)
    factor = 0.01 * shocks[:, 0]
    return np.outer(factor, betas) + 0.015 * shocks[:, 1:], factor


def raw_and_shrunk(returns, factor, fitted=ROWS):
    raw, assets = follow_betas(returns, factor, fitted, HALF_LIFE), np.arange(returns.shape[1])
    return raw, shrink_betas(raw, returns[:fitted], factor[:fitted], HALF_LIFE, assets)


def stocks(count):
    return np.random.default_rng(1).normal(1, 0.25, count)


def test_the_lowest_betas_are_no_longer_too_low():
    true = stocks(300)
    by_market = [raw_and_shrunk(*market(true, seed)) for seed in range(5)]
    raw, shrunk = np.concatenate([np.array(both)[:, 200:] for both in by_market], axis=1)
    is_lowest = raw < np.quantile(raw, 0.1, axis=1, keepdims=True)
    assert (true - raw)[is_lowest].mean() > 0.08
    assert abs((true - shrunk)[is_lowest].mean()) < 0.04
    assert shrunk.mean() == pytest.approx(raw.mean(), rel=0.01)


def test_the_portfolio_of_least_variance_has_no_more_market_risk_than_is_stated():
    true = stocks(200)
    returns, _ = market(true)
    window = Window(tuple(map(str, range(true.size))), np.datetime64("2020-01-02"), returns)
    covariance = Study(models={"m": "adaptive"}, scenarios=256).recipe("m").fit(window).covariance()
    safest = np.linalg.solve(covariance, np.ones(true.size))
    equal = np.full(true.size, 1 / true.size)
    stated = safest @ covariance @ equal / (equal @ covariance @ equal) / safest.sum()
    assert stated > safest @ true / true.mean() / safest.sum() > 0


def test_what_does_not_follow_the_market_and_the_market_itself_keep_their_betas():
    returns, factor = market(np.append(stocks(100), [-0.5, -3, 0]))
    returns[:, -1] -= factor * (returns[:, -1] @ factor) / (factor @ factor)
    raw, shrunk = raw_and_shrunk(np.column_stack([returns, factor]), factor)
    assert_allclose(shrunk[:, -4:], raw[:, -4:], atol=1e-12)
    assert np.abs(shrunk - raw).max() > 0.05


def test_no_unit_matters_and_no_row_looks_ahead():
    returns, factor = market(stocks(60))
    units = np.geomspace(1e-4, 1e4, 60)
    _, shrunk = raw_and_shrunk(returns, factor, 400)
    _, rescaled = raw_and_shrunk(returns[:450] * units, factor[:450], 400)
    assert_allclose(rescaled / units, shrunk[:451])


def test_shrinkage_sets_in_gradually_beyond_a_few_assets():
    returns, factor = market(stocks(51))
    assert_array_equal(*raw_and_shrunk(returns[:, :25], factor))
    shifts = [np.subtract(*raw_and_shrunk(returns[:, :n], factor))[-1, :25] for n in range(25, 52)]
    assert np.abs(np.diff(shifts, axis=0)).max() < 0.15 * np.abs(shifts[-1]).max()
