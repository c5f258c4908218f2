import numpy as np
import pytest
from scipy import stats

from tailcast.models import copula
from tailcast.models.diagnostics import association
from tailcast.models.diagnostics.goodness_of_fit import bootstrap_test

HEAVY = copula("t").at(3, rho=0.5, nu=3)


def rejection_rate(family, law, rows, samples, replicates, significance):
    tests = (
        bootstrap_test(copula(family), law.sample(rows, seed), replicates, seed)
        for seed in range(samples)
    )
    return np.mean([test.p_value <= significance for test in tests])


@pytest.mark.slow
def test_the_bootstrap_test_tells_a_gaussian_copula_from_a_t():
    assert rejection_rate("gaussian", copula("gaussian").at(3, rho=0.5), 100, 50, 19, 0.1) <= 0.2
    assert rejection_rate("gaussian", HEAVY, 500, 10, 19, 0.05) == 1


def test_ties_do_not_make_the_bootstrap_test_reject():
    samples = (stats.norm.ppf(copula("gaussian").at(2, rho=0.5).sample(1000, s)) for s in range(10))
    tests = [bootstrap_test(copula("gaussian"), (x / 0.3).round(), 19) for x in samples]
    assert sum(test.p_value <= 0.05 for test in tests) <= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "params"),
    [("gaussian", {"rho": 0.5}), ("clayton", {"theta": 1}), ("t", {"rho": 0.5, "nu": 4})],
)
def test_the_bootstrap_test_has_its_nominal_size(family, params):
    rate = rejection_rate(family, copula(family).at(3, **params), 150, 300, 19, 0.05)
    print(f"{family}: a true model is rejected in {rate:.1%} of 300 samples")
    assert stats.binomtest(round(300 * rate), 300, 0.05).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "frank", "clayton"])
def test_the_bootstrap_test_rejects_a_clearly_false_model(family):
    rate = rejection_rate(family, HEAVY, 1000, 40, 19, 0.05)
    print(f"{family}: a false model is rejected in {rate:.0%} of 40 samples")
    assert rate >= 0.95


def test_association_measures_match_direct_computation():
    x = np.random.default_rng(0).multivariate_normal([0, 0, 0], 0.5 + np.eye(3) / 2, 400).round(1)
    matrices = association.correlations(x)
    assert matrices["kendall"][0, 2] == pytest.approx(stats.kendalltau(x[:, 0], x[:, 2]).statistic)
    assert matrices["spearman"][0, 2] == pytest.approx(stats.spearmanr(x[:, 0], x[:, 2]).statistic)

    scores = stats.norm.ppf(stats.rankdata(x[:, :2], axis=0) / 401)
    both = [(scores < stats.norm.ppf(0.2)).all(axis=1), (scores > stats.norm.ppf(0.7)).all(axis=1)]
    expected = [np.corrcoef(scores[rows].T)[0, 1] for rows in both]
    found = association.exceedance_correlations(x[:, :2], [0.2, 0.7, 0.999])
    np.testing.assert_allclose(found, [*expected, np.nan])


def test_tail_concentration_matches_claytons_diagonal():
    sample, q = (
        copula("clayton").at(3, theta=2).sample(2**15, 0, "sobol"),
        np.array([0.02, 0.3, 0.9]),
    )
    diagonal = (2 / q**2 - 1) ** -0.5
    expected = np.where(q < 0.5, diagonal / q, (1 - 2 * q + diagonal) / (1 - q))
    np.testing.assert_allclose(association.tail_concentration(sample, q), expected, atol=0.01)
