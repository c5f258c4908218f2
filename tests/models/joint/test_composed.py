import json

import numpy as np
import pytest
from scipy import optimize, stats

from panels import to_returns
from support import sample_prices
from tailcast import InputError, Study
from tailcast.models import copula, copula_from_dict, marginal, marginal_from_dict
from tailcast.models.joint import parse_model

WINDOW = to_returns(sample_prices(assets=3)).window(250, 1900)


def refit(window=WINDOW, **model):
    return Study.parse({"models": {"m": model}, "scenarios": 256}).recipe("m").refit(window)


def total_loglik(fit):
    return fit["copula"]["loglik"] + sum(margin["loglik"] for margin in fit["marginals"].values())


def test_cml_fits_the_copula_to_ranks():
    ranks = stats.rankdata(WINDOW.returns, axis=0) / 251
    found = refit(marginal="normal", copula="clayton", estimation="cml").summary.shared
    assert found["copula.theta"] == pytest.approx(copula("clayton").fit(ranks).params["theta"])


def test_eml_reaches_the_maximum_of_the_joint_likelihood():
    two_step, joint = (
        refit(marginal="t", copula="clayton", estimation=e).fit for e in ("ifm", "eml")
    )
    x = 100 * WINDOW.returns

    def loss(point):
        (mu, sigma, nu), theta = point[:-1].reshape(3, 3), point[-1]
        dependence = copula("clayton").at(3, theta=theta).logpdf(stats.t.cdf(x, nu, mu, sigma))
        return -dependence.sum() - stats.t.logpdf(x, nu, mu, sigma).sum()

    box = [(None, None)] * 3 + [(0.1, None)] * 3 + [(2.1, 200)] * 3 + [(0.01, None)]
    rival = optimize.minimize(loss, [0, 0, 0, 2, 2, 2, 5, 5, 5, 0.5], bounds=box)
    assert total_loglik(joint) == pytest.approx(x.size * np.log(100) - rival.fun, abs=2e-3)
    assert total_loglik(joint) > total_loglik(two_step) + 0.1
    assert joint["copula"]["params"]["theta"] == pytest.approx(rival.x[-1], rel=0.01)
    stored = marginal_from_dict(joint["marginals"]["BAC"])
    assert stored.logpdf(WINDOW.returns[:, 1]).sum() == pytest.approx(stored.loglik)


@pytest.mark.parametrize(
    "model",
    [
        {"volatility": {"family": "gjr", "lags": 1}, "marginal": "hansen", "copula": "t"},
        {"marginal": "auto", "marginal_by_asset": {"BAC": "gpd-tails"}, "copula": "auto"},
        {"marginal": {"family": "t", "fixed": {"nu": 4}}, "copula": "clayton+gumbel"},
    ],
)
def test_eml_improves_on_ifm_under_filters_and_mixed_marginals(model):
    two_step, joint = (refit(**model, estimation=e) for e in ("ifm", "eml"))
    assert total_loglik(joint.fit) > total_loglik(two_step.fit)
    assert joint.summary.events == ()
    if "fixed" in model["marginal"]:
        assert joint.summary.per_asset["BAC"]["marginal.nu"] == 4


def test_eml_refuses_what_it_cannot_maximise():
    with pytest.raises(InputError, match="cannot move the empirical marginal"):
        refit(marginal="empirical", copula="t", estimation="eml")
    with pytest.raises(InputError, match=r"t \(method: kendall\) does not"):
        refit(marginal="t", copula={"family": "t", "method": "kendall"}, estimation="eml")


@pytest.mark.parametrize(
    "name", [*sorted(set(copula.families) - {"survival", "mixture"}), "survival-gumbel", "t+frank"]
)
def test_every_copula_serves_a_study_by_name(name):
    window = to_returns(sample_prices(assets=2)).window(250, 1900)
    result = refit(window, marginal="normal", copula=name)
    fit = copula_from_dict(json.loads(json.dumps(result.fit, allow_nan=False))["copula"])
    u = [marginal("normal").fit(x).cdf(x) for x in window.returns.T]
    assert fit.logpdf(np.transpose(u)).sum() == pytest.approx(
        result.summary.shared["copula.loglik"], abs=1e-4
    )
    tau = stats.kendalltau(*result.scenarios.T).statistic
    assert tau == pytest.approx(result.summary.shared["copula.tau"], abs=0.05)
    gammas = [
        own["copula.gamma"] for own in result.summary.per_asset.values() if "copula.gamma" in own
    ]
    assert gammas == fit.params.get("gamma", [])
    assert (f"copula.family.{fit.family}" in result.summary.shared) == (name == "auto")


def test_eml_keeps_a_zero_mean():
    assert (
        refit(volatility="ewma", marginal="t", copula="gaussian", estimation="eml").summary.mean
        == [0] * 3
    )


def test_eml_refines_the_candidate_that_won_among_two_of_a_family():
    rng = np.random.default_rng(0)
    x = 0.01 * (rng.normal(size=(400, 2)) - 2 * np.abs(rng.standard_t(5, (400, 1))))
    candidates = [{"family": "hansen", "symmetric": True}, "hansen"]

    def skews(marginal):
        model = parse_model({"marginal": marginal, "copula": "gaussian", "estimation": "eml"})
        forecast = model.forecast(x, ("A", "B"), lambda columns: rng.random((8, columns)))
        return [row["marginal.lam"] for row in forecast.per_asset.values()]

    assert skews({"family": "auto", "candidates": candidates}) == skews("hansen")
    assert max(skews("hansen")) < -0.2
