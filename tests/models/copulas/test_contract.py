"""What every copula must do."""

import json
import pickle
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

from support import reference_table
from tailcast import InputError
from tailcast.models import copula, copula_from_dict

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
    return spec.fit(RANKS[:, : dim if spec.suits(dim) else 2])


@pytest.mark.parametrize("sampling", ["pseudo", "sobol"])
def test_samples_have_uniform_margins_and_the_stated_tau(name, sampling):
    fit = fitted(name)
    sample = fit.sample(10_000, np.random.default_rng(0), sampling)
    assert sample.shape == (10_000, fit.dependence.dim)
    assert min(stats.kstest(column, "uniform").pvalue for column in sample.T) > 0.001
    taus = [stats.kendalltau(a, b).statistic for a, b in combinations(sample.T, 2)]
    assert np.mean(taus) == pytest.approx(fit.kendall_tau, abs=0.015)


def test_the_rosenblatt_transform_makes_a_sample_independent(name):
    fit = fitted(name)
    scores = special.ndtri(fit.rosenblatt(fit.sample(8192, 1, "sobol")))
    assert min(stats.kstest(column, "norm").pvalue for column in scores.T) > 0.01
    for powers in (scores, np.abs(scores)):
        np.testing.assert_allclose(np.corrcoef(powers.T), np.eye(scores.shape[1]), atol=0.03)


def test_h_is_the_integral_of_the_density_and_inverts(name):
    pair = fitted(name, 2)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    edges = np.arange(-22, 22.1, 0.5)
    v = special.expit(edges[:-1, None] + (nodes + 1) / 4).ravel()
    for u in (0.02, 0.5, 0.97):
        rows = np.column_stack([np.full_like(v, u), v])
        first, second = (
            np.cumsum((np.exp(pair.logpdf(r)) * v * (1 - v)).reshape(-1, 8) @ weights / 4)
            for r in (rows, rows[:, ::-1])
        )
        assert (first[-1], second[-1]) == pytest.approx((1, 1), abs=1e-7)
        np.testing.assert_allclose(pair.h(u, special.expit(edges[1:])), first, atol=1e-6)
        p = np.array([1e-5, 0.01, 0.4, 0.5, 0.9, 0.9999])
        np.testing.assert_allclose(pair.h(u, pair.h_inverse(u, p)), p, rtol=1e-6)


def test_a_fit_recovers_the_law_it_was_simulated_from(name):
    fit = fitted(name)
    sample = fit.sample(2000, np.random.default_rng(1))
    again = copula.parse(SPECS[name]).fit(sample)
    # The true parameters lie inside the estimate's 99.9% likelihood-ratio region.
    gain = again.loglik - fit.logpdf(sample).sum()
    assert -1e-8 <= 2 * gain <= stats.chi2.ppf(0.999, max(again.estimated, 1))
    assert again.kendall_tau == pytest.approx(fit.kendall_tau, abs=0.03)
    assert again.converged and again.family == fit.family


def test_scores_match_finite_differences(name):
    law = fitted(name).dependence
    logit = special.logit(RANKS[:40, : law.dim])
    for key, score in zip(law.vector, law.scores(logit, list(law.vector))[1], strict=True):
        down, up = law.neighbours(key, 1e-6)
        change = up.logit_logpdf(logit) - down.logit_logpdf(logit)
        expected = change / (up.vector[key] - down.vector[key])
        np.testing.assert_allclose(score, expected, rtol=5e-3, atol=5e-3 * np.abs(expected).max())


def test_edges_and_ties_give_numbers(name):
    spec = copula.parse(SPECS[name])
    rounded = RANKS[:120, : 3 if spec.suits(3) else 2].round(1)
    assert (rounded == 0).any() and (rounded == 1).any()
    for fit in (fitted(name), spec.fit(rounded)):
        assert np.isfinite(fit.logpdf(rounded)).all()
        assert np.isfinite(fit.rosenblatt(rounded)).all()
        assert np.isfinite(fit.sample(50, 0)).all()


def test_a_fit_survives_json_and_a_trip_to_a_worker(name):
    fit = fitted(name)
    restored = copula_from_dict(json.loads(json.dumps(fit.to_dict(), allow_nan=False)))
    assert restored == fit
    for twin in (restored, pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(twin.sample(5, 0), fit.sample(5, 0))
    assert copula.parse(fit.spec.model_dump(mode="json")) == fit.spec


def test_returns_are_not_taken_for_probabilities(name):
    with pytest.raises(InputError, match="between 0 and 1"):
        copula.parse(SPECS[name]).fit(reference_table("returns"))
    with pytest.raises(InputError, match="columns, not 6"):
        fitted(name).logpdf(RANKS)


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
