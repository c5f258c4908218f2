import json

import numpy as np
import pytest

from support import reference_table
from tailcast import InputError
from tailcast.models import marginal, marginal_from_dict
from tailcast.models.joint import parse_model

RETURNS = reference_table("returns").to_numpy()[:, :2]
X = RETURNS[:, 0]


def scipy(distribution, **options):
    return {"family": "scipy", "distribution": distribution, **options}


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (scipy("norminvgauss"), {"family": "nig"}),
        (scipy("JF_Skew_T"), {"family": "jones-faddy"}),
        (scipy("t", fixed={"df": 4}), {"family": "t", "fixed": {"nu": 4}}),
    ],
)
def test_it_agrees_with_the_same_family_built_in(theirs, ours):
    fit, known = marginal.parse(theirs).fit(X), marginal.parse(ours).fit(X)
    assert (fit.loglik, fit.estimated) == (pytest.approx(known.loglik, abs=1e-5), known.estimated)
    assert fit.expected_shortfall(0.99) == pytest.approx(known.expected_shortfall(0.99), rel=1e-4)
    logits = np.linspace(-15, 15, 31)
    simulated = [each.distribution.simulate(logits) for each in (fit, known)]
    np.testing.assert_allclose(*simulated, rtol=1e-3, atol=1e-6)
    assert marginal_from_dict(json.loads(json.dumps(fit.to_dict()))) == fit


def test_bounds_and_missing_moments_are_kept():
    flat = marginal.parse(scipy("uniform")).fit(X)
    assert flat.ppf([0, 1]) == pytest.approx([X.min(), X.max()])
    wild = marginal.parse(scipy("cauchy")).fit(X)
    assert np.isnan(wild.mean) and wild.expected_shortfall(0.99) == np.inf


def forecast(family):
    model = parse_model({"volatility": "garch", "marginal": family, "copula": "gaussian"})
    return model.forecast(RETURNS, ("A", "B"), lambda k: np.random.default_rng(0).random((64, k)))


def test_auto_names_the_winner_under_a_filter():
    found = forecast({"family": "auto", "candidates": [scipy("cauchy"), scipy("logistic")]})
    assert found.per_asset["A"]["marginal.family.scipy-logistic"] == 1
    assert marginal_from_dict(found.fit["marginals"]["A"]).variance == pytest.approx(1, abs=0.1)


def test_a_failed_fit_is_an_event():
    found = forecast(scipy("truncnorm", fixed={"a": 1e300}))
    assert np.isfinite(found.scenarios).all()
    assert "no scipy-truncnorm fit" in found.events[1].detail


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (scipy("jonsonsu"), "did you mean 'johnsonsu'"),
        (scipy("poisson"), "unknown continuous distribution"),
        (scipy("t", fixed={"nu": 4}), "unknown shape parameter 'nu'; choose from df"),
        (scipy("t", fixed={"df": -1}), "outside the range"),
    ],
)
def test_bad_options_are_named(entry, message):
    with pytest.raises(InputError, match=message):
        marginal("scipy", **entry)
