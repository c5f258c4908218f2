import numpy as np
import pytest
from scipy import integrate, stats

from support import cases
from tailcast import InputError
from tailcast.models import independent_t_allocation, marginal, skew_t_allocation
from tailcast.models.joint.multivariate_law import Multivariate
from tailcast.models.portfolio.risk import var_and_es
from tailcast.models.strategies.solvers.horizon import _summed_t_var, skew_t_risk
from tailcast.models.study.analysis.request import StatedLaw


@pytest.mark.parametrize("case", cases("multivariate_fits", kind="min_es_portfolio"))
def test_reference_portfolios(case):
    params, expected, allowed = dict(case["params"]), case["expected"], case["tolerance"]
    law = StatedLaw(assets=list("abcd"), dispersion=params.pop("Sigma"), **params).law
    close = {"rel": allowed["es_at_given_weights_rel"], "abs": 0}
    at_theirs = skew_t_risk(law, np.array(expected["weights"]), case["level"])
    assert at_theirs[:2] == pytest.approx((expected["var"], expected["es"]), **close)
    equal = skew_t_risk(law, np.full(4, 0.25), case["level"])
    assert equal.es == pytest.approx(expected["es_equal_weights"], **close)

    best = skew_t_allocation(law, case["h"])
    assert best.level == case["level"]
    assert best.es == pytest.approx(expected["es"], rel=allowed["optimal_es_rel"])
    np.testing.assert_allclose(best.weights, expected["weights"], atol=allowed["weights_abs"])


@pytest.mark.parametrize("nu", [2.1, 2.6, 4, 30, 200])
@pytest.mark.parametrize("gamma", [-0.4, -0.01, 0, 0.5])
@pytest.mark.parametrize("level", [0.9, 0.99996])
def test_risk_agrees_with_the_univariate_law(nu, gamma, level):
    law = Multivariate(np.array([0.1]), np.array([[4.0]]), np.array([gamma]), nu)
    found = skew_t_risk(law, np.ones(1), level)
    single = marginal("gh-skew-t").at(mu=0.1, sigma=2, gamma=gamma, nu=nu)
    assert single.cdf(-found.var) == pytest.approx(1 - level, rel=1e-7)
    if nu > 3 or gamma >= 0:
        assert found.es == pytest.approx(single.expected_shortfall(level), rel=1e-6)
    else:
        # Quadrature cannot reach the end of so heavy a tail, but the mean can stand in for it.
        upper = integrate.quad(lambda p: single.ppf(p), 1 - level, 1, limit=400, points=[1e-3])[0]
        assert found.es == pytest.approx((upper - single.mean) / (1 - level), rel=1e-5)


def test_the_gradient_matches_finite_differences():
    dispersion = np.array([[1, 0.3, 0], [0.3, 2, -0.2], [0, -0.2, 0.5]])
    law = Multivariate(np.array([0.1, 0, -0.1]), dispersion, np.array([-0.3, 0.1, 0]), 3.2)
    weights, step = np.array([0.7, -0.2, 0.5]), 1e-5 * np.eye(3)
    slopes = [
        (skew_t_risk(law, weights + h, 0.999).es - skew_t_risk(law, weights - h, 0.999).es) / 2e-5
        for h in step
    ]
    np.testing.assert_allclose(skew_t_risk(law, weights, 0.999).gradient, slopes, rtol=1e-6)


@pytest.mark.parametrize("nu", [2.1, 3, 4.5, 200, 1000])
@pytest.mark.parametrize("level", [0.9, 1 - 1 / 26000])
def test_one_t_asset_has_the_t_quantile(nu, level):
    var, _ = _summed_t_var(np.array([-2.0]), np.array([nu], dtype=float), 1, level)
    assert var == pytest.approx(2 * stats.t.ppf(level, nu) * np.sqrt(1 - 2 / nu), rel=1e-7)


def test_summed_t_assets_match_simulation_and_finite_differences():
    nu, sizes = np.array([3, 5, 40.0]), np.array([0.5, -0.3, 0.8])
    var, gradient = _summed_t_var(sizes, nu, 5, 0.995)
    draws = np.random.default_rng(0).standard_t(nu, (300_000, 5, 3)) * np.sqrt(1 - 2 / nu)
    assert var == pytest.approx(var_and_es(draws.sum(axis=1) @ sizes, 0.995)[0], rel=0.01)
    moved = [
        [_summed_t_var(sizes + s * h, nu, 5, 0.995)[0] for s in (1, -1)] for h in np.eye(3) / 1e4
    ]
    np.testing.assert_allclose(gradient, -np.diff(moved).ravel() / 2e-4, rtol=1e-5)


def test_a_longer_horizon_spreads_the_weights_more_evenly():
    weights = np.array([independent_t_allocation([3, 5, 1000], h).weights for h in (1, 5, 22, 260)])
    assert (np.diff(weights[:, 0]) > 0).all() and (np.diff(weights[:, 2]) < 0).all()
    assert weights[0, 2] > 0.6 and np.ptp(weights[-1]) < 0.05


def test_bounds_hold_and_bad_input_is_refused():
    best = independent_t_allocation([3, 5, 1000], 1, bounds=(0, 0.5))
    assert best.weights.max() == pytest.approx(0.5) and best.weights.sum() == pytest.approx(1)
    with pytest.raises(InputError, match="at most half of 26000"):
        independent_t_allocation([3, 5], 20000)
    with pytest.raises(InputError, match="above 2"):
        independent_t_allocation([2, 5], 1)
