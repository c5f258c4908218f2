"""What every registered marginal must do."""

import json
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from support import reference_table
from tailcast import InputError
from tailcast.models import marginal, marginal_from_dict
from tailcast.models.marginals.parametric import Parametric, Skewable

# Without ties, which are atoms to the empirical families.
RETURNS = np.unique(reference_table("returns")["AAPL"])
TAILS = np.array([1e-6, 1e-4, 1e-3, 0.05, 0.3, 0.5])
PARAMETRIC = [name for name, kind in marginal.families.items() if issubclass(kind, Parametric)]


@pytest.fixture(scope="module", params=marginal.families)
def spec(request):
    return marginal(request.param)


@pytest.fixture(scope="module")
def fit(spec):
    return spec.fit(RETURNS)


def integral(function, low=-1e30, high=1e30):
    """Gauss-Legendre on panels that break at every data point, where a density may jump."""
    far = np.geomspace(0.01, 1e30, 600)
    edges = np.unique(np.clip([*-far, *RETURNS, *far, low, high], low, high))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half, middle = np.diff(edges)[:, None] / 2, (edges[1:] + edges[:-1])[:, None] / 2
    return (function(middle + half * nodes) * half * weights).sum()


def test_probabilities_match_quadrature(fit):
    assert integral(fit.pdf) == pytest.approx(1, abs=1e-7)
    for x in (-0.15, -0.02, 0.01, 0.12):
        assert fit.cdf(x) == pytest.approx(integral(fit.pdf, high=x), rel=1e-6)
        assert fit.sf(x) == pytest.approx(integral(fit.pdf, low=x), rel=1e-6)


def test_moments_and_risk_match_quadrature(fit):
    assert fit.mean == pytest.approx(integral(lambda x: x * fit.pdf(x)), abs=1e-8)
    spread = integral(lambda x: (x - fit.mean) ** 2 * fit.pdf(x))
    assert fit.variance == pytest.approx(spread, rel=1e-6)
    for level in (0.8, 0.99):
        var = fit.value_at_risk(level)
        assert fit.cdf(-var) == pytest.approx(1 - level)
        tail = integral(lambda x: -x * fit.pdf(x), high=-var) / (1 - level)
        assert fit.expected_shortfall(level) == pytest.approx(tail, rel=1e-6)


def test_quantiles_invert_probabilities(fit):
    np.testing.assert_allclose(fit.cdf(fit.ppf(TAILS)), TAILS, rtol=1e-8)
    np.testing.assert_allclose(fit.sf(fit.ppf(1 - TAILS)), TAILS, rtol=1e-8)
    logits = np.linspace(-14, 14, 500)
    exact = fit.distribution.logit_ppf(logits)
    np.testing.assert_allclose(fit.distribution.simulate(logits), exact, rtol=1e-6, atol=2e-8)
    assert fit.ppf(0) <= RETURNS[0] and fit.ppf(1) >= RETURNS[-1]
    assert fit.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert fit.pdf([-np.inf, np.inf]).tolist() == [0, 0]
    assert np.isnan([fit.cdf(np.nan), fit.ppf(np.nan), fit.logpdf(np.nan)]).all()
    with pytest.raises(InputError, match="between 0 and 1"):
        fit.ppf(95)


def test_shapes_are_kept(fit):
    for function in (fit.logpdf, fit.cdf, fit.sf, fit.ppf):
        assert isinstance(function(0.01), float)
        assert function(np.full((2, 3), 0.01)).shape == (2, 3)


def test_a_fit_recovers_the_law_it_was_simulated_from(spec, fit):
    sample = fit.ppf(np.random.default_rng(0).random(5000))
    again = spec.fit(sample)
    assert again.converged
    np.testing.assert_allclose(again.ppf([0.02, 0.98]), fit.ppf([0.02, 0.98]), rtol=0.08)
    if again.estimated < 100:
        # The true parameters lie inside the estimate's 99.9% likelihood-ratio region.
        gain = again.loglik - fit.logpdf(sample).sum()
        assert -1e-6 <= 2 * gain <= stats.chi2.ppf(0.999, again.estimated)


def test_percent_and_fractions_give_the_same_fit(spec, fit):
    percent = spec.fit(100 * RETURNS)
    assert percent.loglik + RETURNS.size * np.log(100) == pytest.approx(fit.loglik, abs=1e-6)
    np.testing.assert_allclose(percent.ppf(TAILS[2:]) / 100, fit.ppf(TAILS[2:]), atol=1e-6)


def test_a_fit_survives_json(fit):
    assert marginal_from_dict(json.loads(json.dumps(fit.to_dict(), allow_nan=False))) == fit
    assert fit.aic == pytest.approx(2 * fit.estimated - 2 * fit.logpdf(RETURNS).sum())
    assert fit.bic - fit.aic == pytest.approx(fit.estimated * (np.log(RETURNS.size) - 2))


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ([0.1, 0.2], "at least 10"),
        ([*RETURNS[:30], np.nan], "nan at observation 30"),
        (np.ones((20, 2)), "must have the shape"),
    ],
)
def test_unusable_samples_are_refused(spec, sample, message):
    with pytest.raises(InputError, match=message):
        spec.fit(sample)


@pytest.mark.parametrize("name", sorted(set(marginal.families) - {"empirical"}))
def test_a_constant_sample_is_refused(name):
    with pytest.raises(InputError, match=r"values equal 0\.1"):
        marginal(name).fit(np.full(50, 0.1))


@pytest.mark.parametrize("name", PARAMETRIC)
def test_scores_match_finite_differences(name):
    spec = marginal(name)
    law, x = spec.fit(RETURNS).distribution, np.linspace(-0.2, 0.2, 14)
    names = [key for key in spec.names if law.params[key]]
    for key, score in zip(names, law.scores(x, names), strict=True):
        step = 1e-3 * abs(law.params[key])
        at = [type(law)(**{**law.params, key: law.params[key] + k * step}) for k in (-2, -1, 1, 2)]
        expected = np.dot([1, -8, 8, -1], [moved.logpdf(x) for moved in at]) / (12 * step)
        np.testing.assert_allclose(score, expected, rtol=1e-5, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("name", PARAMETRIC)
def test_any_parameter_can_be_fixed(name):
    spec = marginal(name)
    free = spec.fit(RETURNS)
    pinned = [shape.name for shape in spec.shapes() if shape.lower == shape.upper]
    for key in set(spec.names) - set(pinned):
        same = marginal(name, fixed={key: free.params[key]}).fit(RETURNS)
        assert same.loglik == pytest.approx(free.loglik, abs=1e-4)
        moved = marginal(name, fixed={key: 0.8 * free.params[key]}).fit(RETURNS)
        assert moved.params[key] == 0.8 * free.params[key]
        assert moved.loglik < free.loglik + 1e-6
        assert moved.estimated == free.estimated - 1
    assert marginal(name, fixed=free.params).fit(RETURNS).distribution == free.distribution
    with pytest.raises(InputError, match="unknown parameter 'shape'"):
        marginal(name, fixed={"shape": 1})
    with pytest.raises(InputError, match="outside the family's range"):
        marginal(name, fixed={spec.names[1]: -1})


@pytest.mark.parametrize("name", [n for n in PARAMETRIC if isinstance(marginal(n), Skewable)])
def test_the_symmetric_option_is_symmetric_and_nested(name):
    fit = marginal(name, symmetric=True).fit(RETURNS)
    assert fit.ppf(0.01) + fit.ppf(0.99) == pytest.approx(2 * fit.mean, abs=1e-9)
    assert fit.loglik <= marginal(name).fit(RETURNS).loglik


@pytest.mark.parametrize("column", ["AAPL", "BAC", "CVX"])
@pytest.mark.parametrize(
    "chain",
    [
        ("t", "skew-t", "est"),
        ("t", "hansen", "sgt"),
        ("t", "jones-faddy"),
        ("t", "gh-skew-t"),
        ("t", "t-mixture"),
        ("normal", "normal-mixture"),
        ("nig", "gh"),
        ("hyperbolic", "gh"),
    ],
)
def test_a_family_never_fits_worse_than_one_it_nests(chain, column):
    logliks = [marginal(name).fit(reference_table("returns")[column]).loglik for name in chain]
    assert all(wider >= nested - 1e-6 for nested, wider in pairwise(logliks))
