import contextlib
import warnings
from dataclasses import replace

import numpy as np
import pytest
from arch import arch_model

from support import cases, reference_table
from tailcast import InputError
from tailcast.models import marginal, volatility
from tailcast.models.errors import FitError
from tailcast.models.market.flaws import find_flaws
from tailcast.models.volatility import Filter
from tailcast.models.volatility.estimation import FilterLikelihood, MeanEquation
from tailcast.models.volatility.innovations import Innovations
from tailcast.models.volatility.variance import Clustering, Level, Smoothing

RETURNS = reference_table("returns")
AAPL = 100 * RETURNS["AAPL"].to_numpy()


def unit_t(nu):
    return marginal("t").at(mu=0, sigma=np.sqrt((nu - 2) / nu), nu=nu)


def simulate(true, shocks):
    """The recursion written out, apart from the product's linear filters."""
    y, e, h = [true.mu] * 3, [0.0] * 3, [true.initial] * 3
    for z in shocks:
        mean = true.mu + sum(a * (y[-i] - true.mu) for i, a in enumerate(true.ar, 1))
        mean += sum(m * e[-i] for i, m in enumerate(true.ma, 1))
        h.append(
            true.omega
            + sum(a * e[-i] ** 2 for i, a in enumerate(true.alpha, 1))
            + sum(g * min(e[-i], 0) ** 2 for i, g in enumerate(true.gamma, 1))
            + sum(b * h[-i] for i, b in enumerate(true.beta, 1))
        )
        e.append(z * h[-1] ** 0.5)
        y.append(mean + e[-1])
    return np.array(y[3:])


@pytest.mark.parametrize("case", cases("garch"))
def test_reference_cases(case):
    y, allowed = 100 * RETURNS[case["column"]].to_numpy(), case["tolerance"]
    p = {name.removesuffix("1"): value for name, value in case["params"].items()}
    startup = "backcast" if "backcast" in case["initialisation"] else "sample"
    lists = {
        name: [p[name]] if name in p else [] for name in ("ar", "ma", "alpha", "gamma", "beta")
    }
    mu = p["mu"] if "mu" in p else p["const"] / (1 - p.get("ar", 0))
    initial = case["initialisation"].get("backcast") or case["initialisation"]["value"]
    given = Filter(mu=mu, omega=p["omega"], startup=startup, initial=initial, **lists)
    law = unit_t(p.get("nu") or p["shape"])

    means, spreads = given.predict(y)
    loglik = law.logpdf(given.standardised(y)).sum() - np.log(spreads[:-1]).sum()
    assert loglik == pytest.approx(case["loglik"], abs=allowed["loglik_at_given_params_abs"])
    forecast = [means[-1], spreads[-1] ** 2, *(means[-1] + spreads[-1] * law.ppf([0.01, 0.05]))]
    expected = list(case["forecast"].values())
    assert forecast == pytest.approx(expected, rel=allowed["forecast_at_given_params_rel"])

    mean = "arma" if "ma" in p else "ar" if "ar" in p else "constant"
    fit = volatility("gjr" if "gamma" in p else "garch", mean=mean, startup=startup).fit(y, "t")
    assert (fit.observations, fit.converged) == (case["nobs"], True)
    assert fit.loglik >= case["loglik"] - allowed["fitted_loglik_shortfall_same_conventions"]
    if startup == "backcast":
        assert fit.filter.initial == pytest.approx(initial)


@pytest.mark.parametrize(
    ("ours", "family", "theirs"),
    [
        (
            {"family": "gjr", "p": 2, "q": 2, "lags": 3},
            "t",
            {"mean": "AR", "lags": 3, "p": 2, "o": 2, "q": 2, "dist": "t"},
        ),
        (
            {"family": "garch", "p": 3, "q": 0, "mean": "zero"},
            "normal",
            {"mean": "Zero", "p": 3, "q": 0},
        ),
        ({"family": "gjr"}, "hansen", {"o": 1, "dist": "skewt"}),
    ],
)
def test_other_orders_and_innovations_match_arch(ours, family, theirs):
    fit = volatility.parse(ours).fit(AAPL, family)
    with warnings.catch_warnings(action="ignore"):
        rival = arch_model(AAPL, **theirs).fit(disp="off")
    assert rival.loglikelihood - 1e-6 <= fit.loglik <= rival.loglikelihood + 1e-3
    assert fit.estimated == rival.num_params
    assert fit.next_volatility**2 == pytest.approx(rival.forecast().variance.iloc[-1, 0], rel=2e-3)


@pytest.mark.parametrize("startup", ["backcast", "sample"])
@pytest.mark.parametrize(
    ("mean", "variance", "family"),
    [
        (MeanEquation(True, 2, 0), Clustering(2, 2, True), "t"),
        (MeanEquation(True, 1, 1), Clustering(1, 1, False), "hansen"),
        (MeanEquation(False, 0, 0), Smoothing(None), "nig"),
        (MeanEquation(True, 1, 1), Level(), "skew-t"),
    ],
)
def test_scores_match_finite_differences(mean, variance, family, startup):
    innovations = Innovations.of(marginal(family))
    likelihood = FilterLikelihood(AAPL / 3, mean, variance, innovations, startup)
    coefficients = [0.1, -0.2, 0.3][: mean.constant + mean.ar + mean.ma]
    point = np.array([*coefficients, *variance.starts()[0], *innovations.space.point({}) + 0.05])
    expected = [
        (likelihood.evaluate(point + step)[0] - likelihood.evaluate(point - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(point.size)
    ]
    np.testing.assert_allclose(likelihood.evaluate(point)[1].sum(1), expected, rtol=1e-5, atol=1e-4)


def test_a_fit_recovers_the_model_it_was_simulated_from():
    true = Filter(0.05, [0.5], [0.3], 0.05, [0.04], [0.1], [0.86], "backcast", 1.0)
    shocks = (
        marginal("hansen")
        .at(mu=0, sigma=1, nu=6, lam=-0.2)
        .ppf(np.random.default_rng(0).random(12_000))
    )
    fit = volatility("gjr", mean="arma").fit(simulate(true, shocks), "hansen")
    assert fit.params == pytest.approx(true.summary, abs=0.03)
    assert fit.innovations.params == pytest.approx(
        {"mu": 0, "sigma": 1, "nu": 6, "lam": -0.2}, rel=0.12, abs=1e-9
    )


def test_ewma_is_riskmetrics():
    fit = volatility("ewma").fit(AAPL)
    variance = fit.filter.initial
    for value in AAPL:
        variance = 0.94 * variance + 0.06 * value**2
    assert fit.value_at_risk(0.99) == pytest.approx(2.3263479 * variance**0.5)
    assert fit.expected_shortfall(0.975) == pytest.approx(2.3378028 * variance**0.5)
    assert fit.estimated == 0
    assert volatility("ewma", decay="auto").fit(AAPL).loglik > fit.loglik


@pytest.mark.parametrize("name", marginal.families)
def test_every_marginal_stands_under_a_filter_in_any_unit(name):
    spec = volatility("gjr", mean="ar")
    percent, fraction = spec.fit(AAPL, name), spec.fit(AAPL / 100, name)
    assert percent.converged
    assert fraction.value_at_risk(0.99) == pytest.approx(
        percent.value_at_risk(0.99) / 100, rel=1e-3
    )
    assert 6 < percent.value_at_risk(0.99) < 9
    law = percent.innovations
    assert percent.loglik == pytest.approx(
        (law.logpdf(percent.residuals) - np.log(percent.volatility)).sum()
    )


@pytest.mark.parametrize("name", ["t", "nig", "hyperbolic", "variance-gamma", "gh", "gh-skew-t"])
def test_symmetric_gh_innovations_are_fitted_jointly(name):
    family = marginal(name, **({} if name == "t" else {"symmetric": True}))
    joint = volatility("garch").fit(AAPL, family)
    assert (joint.innovations.mean, joint.innovations.variance) == pytest.approx((0, 1))
    for factor in (0.98, 1.02):
        moved = replace(joint.filter, alpha=[factor * joint.filter.alpha[0]])
        loglik = joint.innovations.logpdf(moved.standardised(AAPL)) - np.log(
            moved.predict(AAPL)[1][:-1]
        )
        assert loglik.sum() < joint.loglik
    two_step = volatility("garch", estimation="two-step").fit(AAPL, family)
    assert two_step.filter == volatility("garch").fit(AAPL, "normal").filter


def test_a_fixed_shape_stays_fixed_in_a_joint_fit():
    fit = volatility("garch").fit(AAPL, {"family": "t", "fixed": {"nu": 4}})
    assert (fit.innovations.params["nu"], fit.innovations.variance, fit.estimated) == pytest.approx(
        (4, 1, 4)
    )


@pytest.mark.parametrize(
    ("ar", "alpha", "orders"),
    [([], [0.2], (0, 1)), ([0.1, 0.3], [0.2], (2, 1)), ([], [0.02, 0.02, 0.5], (0, 3))],
)
def test_automatic_lags_find_the_true_orders(ar, alpha, orders):
    true = Filter(0, ar, [], 0.2, alpha, [], [0.3], "backcast", 1.0)
    y = simulate(true, np.random.default_rng(0).normal(size=3000))
    fit = volatility("garch", lags="auto").fit(y)
    assert (len(fit.filter.ar), len(fit.filter.alpha), fit.events) == (*orders, ())


def test_running_out_of_lags_is_an_event():
    (event,) = volatility("constant", lags="auto").fit(RETURNS["BAC"]).events
    assert event.kind == "lags-exhausted" and "ARCH-LM" in event.detail


def test_bad_options_and_samples_are_named():
    with pytest.raises(InputError, match="belongs to the mean 'ar'"):
        volatility("garch", mean="zero", lags=2)
    with pytest.raises(InputError, match="did you mean 'gjr'"):
        volatility("gjrr")
    with pytest.raises(InputError, match="at least 50"):
        volatility("garch").fit(AAPL[:30])
    with pytest.raises(InputError, match="30 returns in a row"):
        volatility("ewma").fit(np.append(AAPL, np.zeros(30)))


@pytest.mark.parametrize("still", [6, 10, 13, 15, 17, 19])
def test_a_standstill_at_the_end_never_passes_for_calm(still):
    for x in RETURNS.to_numpy()[:250].T:
        stale = np.append(x[still:], np.zeros(still))
        assert find_flaws(stale[:, None], ["x"])[0].kind == "stale-prices"
        with contextlib.suppress(FitError):
            assert volatility("garch").fit(stale, "t").value_at_risk(0.99) > 0.3 * x.std()


@pytest.mark.parametrize(
    "family",
    [
        {"family": "t", "fixed": {"sigma": 0.01}},
        {"family": "nig", "fixed": {"gamma": -0.001}},
        {"family": "normal-mixture", "fixed": {"mu": 0.001}},
        {"family": "auto", "candidates": [{"family": "gpd-tails", "fixed": {"lower_beta": 0.01}}]},
    ],
)
def test_parameters_in_units_of_returns_cannot_be_fixed_under_a_filter(family):
    with pytest.raises(InputError, match="the filter sets the location and the scale"):
        volatility("garch").fit(AAPL, family)


@pytest.mark.parametrize("law", ["normal", "t", "hansen", {"family": "hansen", "fixed": {"nu": 5}}])
@pytest.mark.parametrize("mean", [(False, 0, 0), (True, 0, 0), (True, 2, 0)])
@pytest.mark.parametrize(
    "variance",
    [
        Level(),
        Smoothing(None),
        Clustering(1, 0, True),
        Clustering(1, 1, False),
        Clustering(1, 1, True),
    ],
)
def test_the_compiled_likelihood_equals_the_general_one(law, mean, variance):
    y = np.random.default_rng(0).standard_t(4, 200)
    innovations = Innovations(marginal.parse(law))
    likelihood = FilterLikelihood(y, MeanEquation(*mean), variance, innovations, "backcast")
    shape = innovations.space.point({"nu": 6.5, "lam": -0.2})
    point = np.array([*[0.1] * mean[0], *[-0.15] * mean[1], *variance.starts()[0], *shape])
    (value, scores), (expected, general) = (
        likelihood.evaluate_compiled(point),
        likelihood.evaluate(point),
    )
    assert likelihood.compiles and value == pytest.approx(expected, rel=1e-12)
    np.testing.assert_allclose(scores, general, rtol=1e-6, atol=1e-7)
