"""What every copula must do."""

from functools import cache

import numpy as np
import pytest
from scipy import special

from support import reference_table
from tailcast.models import copula
from tailcast.testing import check_copula

RANKS = reference_table("pobs").to_numpy()
SPECS = {name: name for name in copula.families if name not in ("survival", "mixture")} | {
    "survival": "survival-gumbel",
    "mixture": "clayton+gumbel",
    "elliptical mixture": "t+survival-clayton",
    "exchangeable": {"family": "t", "structure": "exchangeable"},
}


@pytest.fixture(params=SPECS)
def name(request):
    return request.param


@cache
def fitted(name, dim=3):
    spec = copula.parse(SPECS[name])
    return spec.fit(RANKS[:, :dim]) if spec.suits(dim) else fitted(name, 2)


def test_the_contract(name):
    check_copula(SPECS[name], RANKS[:, :3])


def test_scores_match_finite_differences(name):
    law = fitted(name).dependence
    logit = special.logit(RANKS[:40, : law.dim])
    for key, score in zip(law.vector, law.scores(logit, list(law.vector))[1], strict=True):
        down, up = law.neighbours(key, 1e-6)
        change = up.logit_logpdf(logit) - down.logit_logpdf(logit)
        expected = change / (up.vector[key] - down.vector[key])
        np.testing.assert_allclose(score, expected, rtol=5e-3, atol=5e-3 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("wider", "nested", "dim"),
    [
        ("skew-t", "t", 3),
        ("skew-t", "t", 2),
        ("est", "t", 2),
        ("t", "exchangeable", 3),
        ("mixture", "clayton", 3),
        ("mixture", "gumbel", 3),
        ("elliptical mixture", "t", 3),
    ],
)
def test_a_family_never_fits_worse_than_one_it_nests(wider, nested, dim):
    assert fitted(wider, dim).loglik >= fitted(nested, dim).loglik - 1e-9
