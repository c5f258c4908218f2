"""What every registered marginal must do."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from support import reference_table
from tailcast import InputError
from tailcast.models import marginal
from tailcast.models.marginals.parametric import Parametric, Skewable
from tailcast.testing import check_marginal

# Without ties, which are atoms to the empirical families.
RETURNS = np.unique(reference_table("returns")["AAPL"])
PARAMETRIC = [name for name, kind in marginal.families.items() if issubclass(kind, Parametric)]


@cache
def fitted(name, column=None):
    return marginal(name).fit(reference_table("returns")[column] if column else RETURNS)


@pytest.mark.parametrize("name", marginal.families)
def test_the_contract(name):
    check_marginal(name, RETURNS, skip=["a_constant_sample_is_refused"] * (name == "empirical"))


@pytest.mark.parametrize("name", PARAMETRIC)
def test_scores_match_finite_differences(name):
    spec = marginal(name)
    law, x = fitted(name).distribution, np.linspace(-0.2, 0.2, 14)
    names = [key for key in spec.names if law.params[key]]
    for key, score in zip(names, law.scores(x, names), strict=True):
        step = 1e-3 * abs(law.params[key])
        at = [type(law)(**{**law.params, key: law.params[key] + k * step}) for k in (-2, -1, 1, 2)]
        expected = np.dot([1, -8, 8, -1], [moved.logpdf(x) for moved in at]) / (12 * step)
        np.testing.assert_allclose(score, expected, rtol=1e-5, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("name", PARAMETRIC)
def test_any_parameter_can_be_fixed(name):
    spec = marginal(name)
    free = fitted(name)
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
    assert fit.loglik <= fitted(name).loglik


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
    logliks = [fitted(name, column).loglik for name in chain]
    assert all(wider >= nested - 1e-6 for nested, wider in pairwise(logliks))
