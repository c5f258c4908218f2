import numpy as np
import pytest
from scipy import integrate, stats

from support import reference_table
from tailcast import InputError
from tailcast.models import marginal
from tailcast.models.marginals.hansen import Hansen

RETURNS = reference_table("returns")
X = np.array([-6, -1.2, 0.1, 0.4, 3])


def test_hansen_converts_to_the_other_two_piece_forms():
    law = Hansen(0.3, 1.5, 5, -0.4)
    epsilon, steel = law.to_epsilon_skew(), law.to_fernandez_steel()
    # Equations 2 and 1 of Hlawatsch and Reichling (2010), with the scale outside the root.
    mode, scale, nu, eps = epsilon.values()
    z = (X - mode) / scale / np.where(mode <= X, 1 - eps, 1 + eps)
    np.testing.assert_allclose(law.pdf(X), stats.t.pdf(z, nu) / scale)
    mode, scale, nu, beta = steel.values()
    z = (X - mode) / scale * np.where(mode <= X, 1 / beta, beta)
    np.testing.assert_allclose(law.pdf(X), 2 * beta / (beta**2 + 1) * stats.t.pdf(z, nu) / scale)
    assert Hansen.from_epsilon_skew(**epsilon).params == pytest.approx(law.params)
    assert Hansen.from_fernandez_steel(**steel).params == pytest.approx(law.params)


@pytest.mark.parametrize("nu", [1.05, 1.5, 4, 60])
def test_the_shortfall_of_a_t_matches_its_closed_form(nu):
    q = stats.t.ppf(0.975, nu)
    expected = stats.t.pdf(q, nu) / 0.025 * (nu + q * q) / (nu - 1)
    assert marginal("t").at(mu=0, sigma=1, nu=nu).expected_shortfall(0.975) == pytest.approx(
        expected
    )


def test_moments_that_do_not_exist_are_not_numbers():
    assert marginal("t").at(mu=0, sigma=1, nu=0.9).expected_shortfall(0.99) == np.inf
    law = marginal("gh-skew-t").at(mu=0, sigma=1, gamma=-0.1, nu=3)
    assert (law.mean, law.variance) == (pytest.approx(-0.3), np.inf)


@pytest.mark.parametrize("nu", [1.5, 4, 200, 1000])
@pytest.mark.parametrize("gamma", [0, 1e-200, 1e-12])
def test_the_gh_skew_t_becomes_a_t_as_gamma_vanishes(gamma, nu):
    law = marginal("gh-skew-t").at(mu=0, sigma=1, gamma=gamma, nu=nu)
    np.testing.assert_allclose(law.logpdf(X), stats.t.logpdf(X, nu), atol=1e-9)


def test_the_gh_skew_t_is_its_mixture_where_the_bessel_function_overflows():
    law, mixing = (
        marginal("gh-skew-t").at(mu=0, sigma=1, gamma=0.05, nu=600),
        stats.invgamma(300, scale=300),
    )
    expected, _ = integrate.quad(
        lambda w: stats.norm.pdf(2, 0.05 * w, w**0.5) * mixing.pdf(w), 0.5, 2
    )
    assert law.pdf(2) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["normal-mixture", "t-mixture"])
def test_a_mixtures_likelihood_never_falls_as_components_are_added(name):
    x = RETURNS["BAC"][:200]
    fits = [marginal(name, components=count).fit(x) for count in (1, 2, 3, 4, 8)]
    assert (np.diff([fit.loglik for fit in fits]) >= -1e-9).all()
    assert len(fits[-1].params["weights"]) == 8
    for criterion in ("aic", "bic"):
        chosen = marginal(name, criterion=criterion).fit(x)
        assert getattr(chosen, criterion) == pytest.approx(min(getattr(f, criterion) for f in fits))


def test_a_mixture_recovers_its_components():
    truth = {"weights": [0.5, 0.3, 0.2], "mu": [0, 5, -4], "sigma": [0.8, 1, 3]}
    sample = marginal("normal-mixture").at(**truth).ppf(np.random.default_rng(0).random(5000))
    found = marginal("normal-mixture").fit(sample).params
    for name, values in truth.items():
        assert found[name] == pytest.approx(values, rel=0.1, abs=0.03)


def test_the_variance_floor_stops_a_spike_on_tied_returns():
    x = np.append(RETURNS["GE"], np.zeros(150))
    robust = stats.median_abs_deviation(x, scale="normal")
    fit = marginal("normal-mixture", components=3, variance_floor=0.01).fit(x)
    assert min(fit.params["sigma"]) == pytest.approx(0.1 * robust)


def test_a_mixtures_parameters_can_be_fixed():
    fixed = {"mu": 0.0, "nu": 4.0, "weights": [0.7, 0.3]}
    fit = marginal("t-mixture", components=2, fixed=fixed).fit(RETURNS["GE"])
    assert (fit.params["mu"], fit.params["nu"], fit.params["weights"]) == (
        [0, 0],
        [4, 4],
        [0.7, 0.3],
    )
    assert fit.estimated == 2
    for factors in ([1.01, 1], [0.99, 1], [1, 1.01], [1, 0.99]):
        sigma = list(np.multiply(fit.params["sigma"], factors))
        moved = marginal("t-mixture").at(**{**fit.params, "sigma": sigma})
        assert moved.logpdf(RETURNS["GE"]).sum() < fit.loglik
    with pytest.raises(InputError, match="one value for each"):
        marginal("t-mixture", fixed=fixed)


def test_a_narrow_distant_component_is_not_missed():
    law = marginal("normal-mixture").at(weights=[0.998, 0.002], mu=[0, -300], sigma=[1, 0.2])
    p = np.array([1e-5, 0.001, 0.0019, 0.0021, 0.5])
    exact = 0.998 * stats.norm.cdf(law.ppf(p)) + 0.002 * stats.norm.cdf(law.ppf(p), -300, 0.2)
    np.testing.assert_allclose(exact, p, rtol=1e-7)
    assert (np.diff(law.simulate(np.linspace(-6.3, -6.1, 5000))) >= 0).all()


def test_the_empirical_marginal_is_numpys_quantile():
    x, p = RETURNS["GE"].round(3), np.linspace(0, 1, 41)
    np.testing.assert_allclose(marginal("empirical").fit(x).ppf(p), np.quantile(x, p), atol=1e-12)


def test_pareto_tails_match_scipys_fit():
    x = np.sort(RETURNS["AAPL"])
    params = marginal("gpd-tails").fit(x).params
    for side, excess in (("lower", x[50] - x[:50]), ("upper", x[-50:] - x[-51])):
        xi, _, beta = stats.genpareto.fit(100 * excess, floc=0)
        assert params[f"{side}_xi"] == pytest.approx(xi, abs=1e-3)
        assert params[f"{side}_beta"] == pytest.approx(beta / 100, rel=1e-3)
    exponential = marginal("gpd-tails", fixed={"lower_xi": 0}).fit(x).params
    assert exponential["lower_beta"] == pytest.approx((x[50] - x[:50]).mean())


def test_auto_names_the_best_candidate():
    rng = np.random.default_rng(0)
    assert marginal("auto").fit(rng.normal(size=1000)).family == "normal"
    assert marginal("auto").fit(rng.standard_t(3, 1000)).family == "t"
    candidates = ["normal", {"family": "nig", "symmetric": True}]
    fit = marginal("auto", candidates=candidates, criterion="aic").fit(RETURNS["GE"])
    assert (fit.family, fit.params["gamma"]) == ("nig", 0)


def test_fits_that_should_not_be_trusted_say_so():
    assert [e.kind for e in marginal("gh-skew-t").fit(RETURNS["BAC"]).events] == ["extreme-tail"]
    assert marginal("gh-skew-t", symmetric=True).fit(RETURNS["BAC"]).events == ()
    one_sided = np.random.default_rng(0).gamma(2, size=40)
    assert "marginal-at-bound" in [e.kind for e in marginal("variance-gamma").fit(one_sided).events]
    with pytest.raises(InputError, match=r"this nig has lam = -0\.5"):
        marginal("nig", fixed={"lam": 1})
