import numpy as np
import pytest
from scipy import special

from support import cases, reference_table
from tailcast.models import marginal
from tailcast.models.marginals.hyperbolic import GeneralisedHyperbolic

NAMES = {"azzalini_skew_t": "skew-t", "hansen_skew_t": "hansen", "extended_skew_t": "est"}


def name_of(case):
    return NAMES.get(case["family"], case["family"].replace("_", "-"))


def law_of(name, given):
    """Our law from a reference's parameters."""
    spec, p = marginal(name), {key.replace("lambda", "lam"): value for key, value in given.items()}
    if name == "t":
        return spec.at(mu=p["xi"], sigma=p["omega"], nu=p["nu"])
    if name == "hansen":
        return spec.at(mu=0, sigma=1, nu=p["eta"], lam=p["lam"])
    if name == "jones-faddy":
        return spec.at(mu=p["loc"], sigma=p["scale"], a=p["a"], b=p["b"])
    if name == "gh-skew-t":
        return spec.at(**{key: p[key] for key in ("mu", "sigma", "gamma", "nu")})
    if name == "sgt":
        lam, power, q = p["lam"], p["p"], p["q"]
        first, second = (special.beta((k + 1) / power, q - k / power) for k in (1, 2))
        first, second = np.array([first, second]) / special.beta(1 / power, q)
        spread = q ** (1 / power) * np.sqrt((3 * lam**2 + 1) * second - 4 * lam**2 * first**2)
        sigma = p["sigma"] / spread if p["var.adj"] else p["sigma"]
        mode = p["mu"] - p["mean.cent"] * 2 * sigma * lam * q ** (1 / power) * first
        return spec.at(mu=mode, sigma=sigma, lam=lam, p=power, nu=power * q)
    return GeneralisedHyperbolic.from_mixing(**p) if "chi" in p else spec.at(**p)


@pytest.mark.parametrize("case", cases("univariate"))
def test_values(case):
    law, allowed = law_of(name_of(case), case["params"]), case["tolerance"]
    for name, found, kind in (
        ("logpdf", law.logpdf(case["x"]), "logpdf"),
        ("cdf", law.cdf(case["x"]), "cdf"),
        ("sf", law.sf(case["x"]), "cdf"),
        ("quantile", law.ppf(case["p"]), "quantile"),
    ):
        limits = {"atol": allowed[f"{kind}_abs"], "rtol": allowed[f"{kind}_rel"]}
        np.testing.assert_allclose(found, case["expected"][name], **limits)


@pytest.mark.parametrize("case", cases("univariate_fits"))
def test_fits(case):
    name, x, allowed = name_of(case), reference_table("returns")[case["column"]], case["tolerance"]
    options = {"nu_bounds": (1, 200), "symmetric": case["symmetric"]}
    known = marginal.families[name].model_fields
    fit = marginal(name, **{key: value for key, value in options.items() if key in known}).fit(x)
    assert fit.converged

    best = case["polished"] or case["package_output"]
    law = law_of(name, best["params"])
    assert law.logpdf(x).sum() == pytest.approx(
        best["loglik"], abs=allowed["loglik_at_given_params_abs"]
    )
    if case["polished"] is None:  # no maximum exists; the fit must only cope
        assert fit.params["lam"] == pytest.approx(0.55)
        assert -0.3 < fit.ppf(0.01) < -0.05
        return
    assert fit.loglik >= best["loglik"] - allowed["fitted_loglik_shortfall"]
    if case["compare_params"]:
        assert fit.params == pytest.approx(law.params, rel=5e-3, abs=1e-5)
