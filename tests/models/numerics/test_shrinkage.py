from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import reference_table
from tailcast.models import joint
from tailcast.models.numerics.draws import Draws
from tailcast.models.numerics.ranks import unit_diagonal
from tailcast.models.numerics.shrinkage import second_moments, towards_constant_correlation

X = reference_table("returns").to_numpy()


@pytest.mark.parametrize(
    ("rows", "weight", "covariance"),
    [
        (500, 0.04445141534642435, 0.000498962186881694),
        (40, 0.4100430559828944, 6.189467477323859e-05),
        (5, 0.5164443830324676, 0.00042151546512694273),
    ],
)
def test_ledoit_wolf_gives_the_numbers_of_scikit_learn(rows, weight, covariance):
    """From `sklearn.covariance.ledoit_wolf` in its version 1.9.1."""
    draws = Draws(4096, np.random.default_rng(0), "sobol")
    found = joint("ledoit-wolf").forecast(X[:rows], tuple("abcdef"), draws)
    assert found.shared["joint.shrinkage"] == pytest.approx(weight, rel=1e-12)
    assert found.fit["joint"]["params"]["dispersion"][0][1] == pytest.approx(covariance, rel=1e-12)
    assert np.cov(found.scenarios.T)[0, 1] == pytest.approx(covariance, rel=0.02)


def test_the_constant_correlation_weight_is_that_of_the_papers_sums():
    x = X - X.mean(axis=0)
    s, pairs = x.T @ x / len(x), list(permutations(range(6), 2))
    rho = np.mean([s[i, j] / np.sqrt(s[i, i] * s[j, j]) for i, j in pairs])

    def moment(i, j, k, m):
        return np.mean((x[:, i] * x[:, j] - s[i, j]) * (x[:, k] * x[:, m] - s[k, m]))

    noise = sum(
        moment(i, j, i, j)
        - rho / 2 * np.sqrt(s[j, j] / s[i, i]) * moment(i, i, i, j)
        - rho / 2 * np.sqrt(s[i, i] / s[j, j]) * moment(j, j, i, j)
        for i, j in pairs
    )
    distance = sum((rho * np.sqrt(s[i, i] * s[j, j]) - s[i, j]) ** 2 for i, j in pairs)
    found, weight = towards_constant_correlation(x)
    assert 0 < weight < 1 and weight == pytest.approx(noise / distance / len(x), rel=1e-10)
    assert_allclose(np.diag(found), np.diag(s))


@pytest.mark.parametrize("assets", [50, 100, 150])
def test_shrinking_finds_safer_portfolios_and_keeps_the_market_and_close_pairs(assets):
    rng = np.random.default_rng(0)
    loadings = np.column_stack([rng.uniform(0.5, 1.5, assets), np.eye(assets)])
    loadings[1] = loadings[0] + 0.1 * np.eye(assets + 1)[2]
    x = rng.standard_normal((100, assets + 1)) @ loadings.T
    sample, shrunk = second_moments(x, False), second_moments(x, True)

    def least_variance(estimate):
        weights = np.linalg.solve(estimate, np.ones(assets))
        return np.square(weights @ loadings).sum() / weights.sum() ** 2

    assert least_variance(shrunk) < 2.5 * least_variance(loadings @ loadings.T)
    assert shrunk.sum() == pytest.approx(sample.sum(), rel=0.02)
    if assets < len(x):
        assert least_variance(shrunk) < least_variance(sample)
        assert unit_diagonal(shrunk)[0, 1] > unit_diagonal(sample)[0, 2:].max()
