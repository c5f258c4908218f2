import numpy as np
import pytest
from scipy import stats

from support import reference_table
from tailcast import InputError
from tailcast.models import marginal, volatility
from tailcast.models.diagnostics import distribution, serial
from tailcast.models.diagnostics.battery import DIAGNOSTICS, Evidence, run_diagnostics
from tailcast.models.market.flaws import find_flaws

RETURNS = reference_table("returns")
NORMAL = marginal("normal").at(mu=0, sigma=1)


def p_values(x, law=NORMAL, seed=0):
    verdicts = run_diagnostics(Evidence(x, x, law, 0, np.random.default_rng([1, seed])))
    return {name: verdict.p_value for name, verdict in verdicts.items()}


@pytest.mark.slow
def test_a_true_model_is_rejected_at_about_the_nominal_rate():
    samples = np.random.default_rng(0).normal(size=(200, 250))
    found = [p_values(x, seed=seed) for seed, x in enumerate(samples)]
    rates = {name: np.mean([p[name] < 0.1 for p in found]) for name in DIAGNOSTICS}
    assert rates.pop("adf") == 1  # its null is a unit root
    assert all(0.04 <= rate <= 0.17 for rate in rates.values()), rates


def test_false_models_are_rejected():
    bank = RETURNS["BAC"].to_numpy()
    found = p_values(bank, marginal("normal").fit(bank).distribution)
    assert max(found.values()) < 0.05
    assert p_values(np.cumsum(bank))["adf"] > 0.5
    filtered = volatility("gjr").fit(bank, "t")
    assert serial.arch_lm(filtered.residuals).p_value > 0.05


def test_serial_statistics_match_their_formulas():
    x = RETURNS["GE"].to_numpy() - RETURNS["GE"].mean()
    n = x.size
    q = n * (n + 2) * sum((x[k:] @ x[:-k] / (x @ x)) ** 2 / (n - k) for k in range(1, 11))
    assert serial.ljung_box(x, fitted=2) == pytest.approx((q, stats.chi2.sf(q, 8)))
    r_squared = np.corrcoef(x[1:] ** 2, x[:-1] ** 2)[0, 1] ** 2
    assert serial.arch_lm(x, lags=1).statistic == pytest.approx((n - 1) * r_squared)


@pytest.mark.parametrize("shift", [0, 0.1, 0.17, 0.25])
def test_anderson_darling_matches_scipys_simulation(shift):
    x = np.random.default_rng(3).normal(shift, size=100)
    known = {"loc": 0, "scale": 1}
    expected = stats.goodness_of_fit(stats.norm, x, known_params=known, n_mc_samples=20_000, rng=0)
    found = distribution.anderson_darling(x, NORMAL)
    assert found.statistic == pytest.approx(expected.statistic)
    assert found.p_value == pytest.approx(
        expected.pvalue, abs=4 * (expected.pvalue / 20_000) ** 0.5
    )


def test_pointwise_distances_and_plot_data():
    x = np.random.default_rng(0).normal(size=50)
    fitted = stats.norm.cdf(np.sort(x))
    expected = np.abs(np.arange(1, 51) / 50 - fitted) / np.sqrt(fitted * (1 - fitted))
    np.testing.assert_allclose(distribution.anderson_darling_distances(x, NORMAL), expected)

    ideal = stats.norm.ppf((np.arange(50) + 0.5) / 50)
    np.testing.assert_allclose(*distribution.qq_points(ideal[::-1], NORMAL))
    for upper in (False, True):
        extremes, observed, model = distribution.log_tail_points(ideal, NORMAL, upper)
        np.testing.assert_allclose(observed, model)
        assert ((extremes > 0) == upper).all()


def test_the_skewness_test_sees_skew_and_only_skew():
    family, u = marginal("hansen"), np.random.default_rng(0).random(1000)
    even, skewed = (family.at(mu=0, sigma=1, nu=5, lam=lam).ppf(u) for lam in (0, -0.3))
    assert distribution.skewness_ratio(even, family).p_value > 0.05
    assert distribution.skewness_ratio(skewed, family).p_value < 1e-6
    with pytest.raises(InputError, match="no `symmetric` option"):
        distribution.skewness_ratio(even, marginal("t"))


def test_real_crisis_returns_raise_no_false_alarm():
    assert not find_flaws(np.expm1(RETURNS.to_numpy()), list(RETURNS))
    assert p_values(np.zeros(100)) == {}
