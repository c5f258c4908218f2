"""The factor model keeps a sector's risk, however many other assets are modelled beside it."""

import numpy as np
import pytest

from tailcast import Study
from tailcast.models.joint.factor.correlations import shrunk_root
from tailcast.models.market.returns import Window

ROWS, SECTORS = 250, 10


def made_up_returns(assets):
    rng = np.random.default_rng(0)
    market, sectors = rng.standard_normal((ROWS, 1)), rng.standard_normal((ROWS, SECTORS))
    own = rng.standard_normal((ROWS, assets))
    return 0.01 * (market + 0.7 * sectors[:, np.arange(assets) % SECTORS] + own)


def covariance_of(returns):
    names = tuple(f"S{column}" for column in range(returns.shape[1]))
    recipe = Study(models={"m": "adaptive"}, scenarios=256).recipe("m")
    return recipe.fit(Window(names, np.datetime64("2020-01-02"), returns)).covariance()


def correlations_of(shocks):
    rows, columns = shocks.shape
    weighted = shocks / np.linalg.norm(shocks, axis=0)
    vectors, roots, floor = shrunk_root(weighted, columns / (columns + rows))
    square = (vectors * (roots**2 - floor**2)) @ vectors.T + floor**2 * np.eye(columns)
    return square / np.sqrt(np.outer(np.diag(square), np.diag(square)))


@pytest.mark.parametrize("assets", [200, 1000])
def test_a_bet_between_sectors_has_the_risk_that_it_has_alone(assets):
    returns, held = made_up_returns(assets), 4 * SECTORS
    sectors = np.tile(np.eye(SECTORS), (4, 1))
    bets = sectors - np.roll(sectors, 1, axis=1)
    together = np.diag(bets.T @ covariance_of(returns)[:held, :held] @ bets)
    alone = np.diag(bets.T @ covariance_of(returns[:, :held]) @ bets)
    assert np.sqrt(together / alone).mean() == pytest.approx(1.02, abs=0.04)


@pytest.mark.parametrize("assets", [100, 125, 149, 150, ROWS])
def test_one_more_asset_hardly_moves_the_correlations(assets):
    shocks = made_up_returns(assets + 1)
    shocks -= shocks.mean(axis=1, keepdims=True)
    change = correlations_of(shocks)[:-1, :-1] - correlations_of(shocks[:, :-1])
    assert np.abs(change[:, ::SECTORS][::SECTORS].mean()) < 0.003
    assert np.abs(change).max() < 0.015


@pytest.mark.parametrize("assets", [200, 1000])
def test_most_of_the_correlations_of_noise_are_removed(assets):
    shocks = np.random.default_rng(0).standard_normal((ROWS, assets))
    apart = ~np.eye(assets, dtype=bool)
    assert correlations_of(shocks)[apart].std() < 0.7 * np.corrcoef(shocks.T)[apart].std()


@pytest.mark.parametrize("assets", [200, 400])
def test_copies_too_many_to_be_a_group_hedge_each_other(assets):
    returns = made_up_returns(assets)
    returns[:, :40] = returns[:, :1]
    covariance = covariance_of(returns)
    assert 0.99 < covariance[0, 1] / covariance[0, 0] < 1
