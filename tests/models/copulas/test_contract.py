"""What every registered copula must do."""

import json
from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

from support import reference_table
from tailcast import InputError
from tailcast.models import copula, copula_from_dict

RANKS = reference_table("pobs")


@pytest.fixture(scope="module", params=copula.families)
def spec(request):
    return copula(request.param)


@pytest.fixture(scope="module")
def fit(spec):
    return spec.fit(RANKS.iloc[:, :3])


@pytest.mark.parametrize("sampling", ["pseudo", "sobol"])
def test_samples_have_uniform_margins_and_the_stated_tau(fit, sampling):
    sample = fit.sample(10_000, np.random.default_rng(0), sampling)
    assert sample.shape == (10_000, 3)
    assert min(stats.kstest(column, "uniform").pvalue for column in sample.T) > 0.001
    taus = [stats.kendalltau(a, b).statistic for a, b in combinations(sample.T, 2)]
    assert np.mean(taus) == pytest.approx(fit.kendall_tau, abs=0.015)


def test_the_densitys_margins_integrate_to_one(spec):
    pair, logit = spec.fit(RANKS.iloc[:, :2]), np.linspace(-25, 25, 2001)
    v = special.expit(logit)
    for u in (0.02, 0.5, 0.97):
        density = np.exp(pair.logpdf(np.column_stack([np.full_like(v, u), v])))
        assert np.trapezoid(density * v * (1 - v), logit) == pytest.approx(1, abs=1e-7)


def test_a_fit_recovers_the_law_it_was_simulated_from(spec, fit):
    sample = fit.sample(5000, np.random.default_rng(1))
    again = spec.fit(sample)
    gain = again.loglik - fit.logpdf(sample).sum()
    assert -1e-8 <= 2 * gain <= stats.chi2.ppf(0.999, max(again.estimated, 1))
    assert again.kendall_tau == pytest.approx(fit.kendall_tau, abs=0.02)


def test_edges_and_ties_give_numbers(spec):
    rounded = RANKS.iloc[:, :3].round(1)
    assert (rounded == 0).any(axis=None) and (rounded == 1).any(axis=None)
    assert np.isfinite(spec.fit(rounded).logpdf(rounded)).all()


def test_a_fit_survives_json(fit):
    assert copula_from_dict(json.loads(json.dumps(fit.to_dict(), allow_nan=False))) == fit


def test_returns_are_not_taken_for_probabilities(spec, fit):
    with pytest.raises(InputError, match="between 0 and 1"):
        spec.fit(reference_table("returns"))
    with pytest.raises(InputError, match="3 columns, not 6"):
        fit.logpdf(RANKS)
