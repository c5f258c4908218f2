from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from panels import to_returns
from support import cases, reference_table, sample_prices
from tailcast import Study
from tailcast.models import joint, marginal
from tailcast.models.joint.multivariate_law import Multivariate
from tailcast.models.joint.refit import NewRows

LOGS = reference_table("returns")
RETURNS = to_returns(sample_prices(assets=4))


@pytest.mark.parametrize("case", cases("multivariate_fits", kind="fit"))
def test_reference_fits(case):
    x, best, allowed = LOGS[case["columns"]], case["polished"], case["tolerance"]
    given = best["params"]
    law = Multivariate(
        *(np.array(given[name], dtype=float) for name in ("mu", "Sigma", "gamma")), given["nu"]
    )
    assert law.logpdf(x).sum() == pytest.approx(
        best["loglik"], abs=allowed["loglik_at_given_params_abs"]
    )
    fit = joint("multivariate-t" if case["symmetric"] else "multivariate-skew-t").fit(x)
    assert fit.converged
    assert fit.loglik >= best["loglik"] - allowed["fitted_loglik_shortfall"]
    assert fit.params["nu"] == pytest.approx(given["nu"], rel=0.005)


def test_the_normal_fit_and_its_bootstrap_errors_match_theory():
    x = np.random.default_rng(0).multivariate_normal([0, 1], [[4, 1], [1, 1]], 400)
    fit = joint("multivariate-normal").fit(x)
    assert fit.loglik == pytest.approx(
        stats.multivariate_normal(x.mean(0), np.cov(x.T, ddof=0)).logpdf(x).sum()
    )
    errors = fit.bootstrap_errors(400)
    assert errors["mu"] == pytest.approx([2 / 20, 1 / 20], rel=0.15)
    assert errors["dispersion"][0][0] == pytest.approx(4 * 2**0.5 / 20, rel=0.15)


def test_the_skew_t_samples_its_margins_and_is_recovered():
    true = Multivariate(
        np.array([0.1, -0.2]), np.array([[4, 1.0], [1, 1]]), np.array([-0.6, 0.2]), 9
    )
    sample = true.sample(2**13, 0, "sobol")
    margin = marginal("gh-skew-t").at(mu=0.1, sigma=2, gamma=-0.6, nu=9)
    assert stats.kstest(sample[:, 0], margin.cdf).statistic < 0.005
    assert [moment[0] for moment in true.moments()] == pytest.approx([margin.mean, margin.variance])
    found = joint("multivariate-skew-t").fit(sample).params
    for name, value in true.params.items():
        np.testing.assert_allclose(found[name], value, rtol=0.05, atol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_em_converges_even_on_normal_data(seed):
    x = np.random.default_rng(seed).normal(size=(250, 4))
    symmetric, skewed = (joint(name).fit(x) for name in ("multivariate-t", "multivariate-skew-t"))
    assert symmetric.converged and skewed.converged
    assert skewed.loglik >= symmetric.loglik


def recipe(model):
    return Study(models={"m": {"joint": model}}, scenarios=2**14).recipe("m")


def test_riskmetrics_is_the_textbook_recursion_and_rolls_forward():
    model, window, later = (
        recipe({"family": "riskmetrics", "decay": 0.9}),
        RETURNS.window(250, 1900),
        RETURNS.values[1900:1903],
    )
    fitted, covariance = model.fit(window), np.eye(4)
    for row in window.returns:
        covariance = 0.9 * covariance + 0.1 * np.outer(row, row)
    np.testing.assert_allclose(
        fitted.scenarios.T @ fitted.scenarios / 2**14, covariance, rtol=0.01, atol=1e-6
    )
    for row in later:
        covariance = 0.9 * covariance + 0.1 * np.outer(row, row)
    rolled = fitted.after(NewRows(later))
    np.testing.assert_allclose(rolled.var(axis=0), np.diag(covariance), rtol=0.005)


@pytest.mark.parametrize("name", [name for name in joint.families if name != "python"])
def test_a_stale_asset_gives_events_and_stays_put(name):
    window = RETURNS.window(250, 1200)
    refit = recipe(name).refit(replace(window, returns=window.returns * [1, 0, 1, 1]))
    assert np.abs(refit.scenarios[:, 1]).max() < 1e-8 < refit.scenarios[:, 0].std()
    falls_back = name.startswith(("multivariate", "filtered-historical", "dynamic-factor", "pool"))
    expected = {"stale-prices", *["fit-failed"] * falls_back}
    assert {event.kind for event in refit.summary.events} == expected


def test_riskmetrics_rolls_an_asset_that_started_flat():
    window = RETURNS.window(250, 1200)
    window.returns[:80, 0] = 0
    assert list(recipe("riskmetrics").refit(window).summary.filters) == list(window.assets)
