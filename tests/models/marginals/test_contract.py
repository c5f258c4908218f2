"""What every registered marginal with a density must do."""

import json

import numpy as np
import pytest
from scipy import integrate, stats

from support import reference_table
from tailcast import InputError
from tailcast.models import marginal, marginal_from_dict

RETURNS = reference_table("returns")["AAPL"].to_numpy()
TAILS = np.array([1e-12, 1e-6, 1e-3, 0.05, 0.3, 0.5])


@pytest.fixture(scope="module", params=sorted(set(marginal.families) - {"empirical"}))
def spec(request):
    return marginal(request.param)


@pytest.fixture(scope="module")
def fit(spec):
    return spec.fit(RETURNS)


def integral(function, low=-np.inf, high=np.inf):
    """Over percent returns, where quadrature finds the body."""
    return integrate.quad(
        lambda x: function(x / 100) / 100, 100 * low, 100 * high, epsabs=0, epsrel=1e-10
    )[0]


def test_probabilities_and_moments_match_quadrature(fit):
    assert integral(fit.pdf) == pytest.approx(1, abs=1e-8)
    for x in (-0.15, -0.02, 0.01, 0.12):
        assert fit.cdf(x) == pytest.approx(integral(fit.pdf, high=x), rel=1e-7)
        assert fit.sf(x) == pytest.approx(integral(fit.pdf, low=x), rel=1e-7)
    assert fit.mean == pytest.approx(integral(lambda x: (x + 1) * fit.pdf(x)) - 1, abs=1e-8)
    spread = integral(lambda x: (x - fit.mean) ** 2 * fit.pdf(x))
    assert fit.variance == pytest.approx(spread, rel=1e-6)


def test_quantiles_invert_probabilities(fit):
    np.testing.assert_allclose(fit.cdf(fit.ppf(TAILS)), TAILS, rtol=1e-8)
    np.testing.assert_allclose(fit.sf(fit.ppf(1 - TAILS[1:])), TAILS[1:], rtol=1e-8)
    assert fit.ppf([0, 1]).tolist() == [-np.inf, np.inf]
    assert fit.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert np.isnan(fit.cdf(np.nan)) and np.isnan(fit.ppf(np.nan))
    with pytest.raises(InputError, match="between 0 and 1"):
        fit.ppf(95)


def test_shapes_are_kept(fit):
    for function in (fit.logpdf, fit.cdf, fit.sf, fit.ppf):
        assert isinstance(function(0.01), float)
        assert function(np.full((2, 3), 0.01)).shape == (2, 3)


def test_a_fit_recovers_the_law_it_was_simulated_from(spec, fit):
    sample = fit.ppf(np.random.default_rng(0).random(20_000))
    again = spec.fit(sample)
    assert again.converged
    # Twice the gain over the truth is chi-square.
    gain = again.loglik - fit.logpdf(sample).sum()
    assert -1e-6 <= 2 * gain <= stats.chi2.ppf(0.999, again.estimated)
    np.testing.assert_allclose(again.ppf([0.01, 0.99]), fit.ppf([0.01, 0.99]), rtol=0.06)


def test_percent_and_fractions_give_the_same_fit(spec, fit):
    percent = spec.fit(100 * RETURNS)
    assert percent.loglik + RETURNS.size * np.log(100) == pytest.approx(fit.loglik, abs=1e-6)
    np.testing.assert_allclose(percent.ppf(TAILS[2:]) / 100, fit.ppf(TAILS[2:]), atol=1e-6)


def test_a_fit_survives_json(fit):
    assert marginal_from_dict(json.loads(json.dumps(fit.to_dict(), allow_nan=False))) == fit
    assert fit.aic == pytest.approx(2 * fit.estimated - 2 * fit.logpdf(RETURNS).sum())
    assert fit.bic - fit.aic == pytest.approx(fit.estimated * (np.log(500) - 2))


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (np.zeros(50), "values equal 0"),
        (np.full(50, 0.1), "values equal 0.1"),
        ([0.1, 0.2], "at least 10"),
        ([*RETURNS, np.nan], "nan at observation 500"),
        (np.ones((20, 2)), "must have the shape"),
    ],
)
def test_unusable_samples_are_refused(spec, sample, message):
    with pytest.raises(InputError, match=message):
        spec.fit(sample)
