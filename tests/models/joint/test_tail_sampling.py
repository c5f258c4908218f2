"""`sampling: tail`, against laws whose tails are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from panels import to_returns
from support import sample_prices, tiny_study
from tailcast import InputError, Study, load_study
from tailcast.models import optimize
from tailcast.models.joint.multivariate import MultivariateNormal
from tailcast.models.numerics.thinning import thin
from tailcast.models.portfolio.risk import var_and_es
from tailcast.tasks.planning.inputs import check_inputs

WINDOW = to_returns(sample_prices(rows=260, assets=4)).window(250, 250)


def test_it_halves_the_error_of_far_tails_and_biases_no_portfolio():
    model = {"joint": {"family": "multivariate-t", "nu_bounds": [5, 5]}}
    recipe = Study(models={"m": model}, scenarios=2000).recipe("m")
    law = recipe.model.fit(WINDOW.returns).law
    safest = optimize(law.sample(2**15, 0, "sobol")).weights
    held = np.array([np.ones(4), safest, [1, -1, 1, -1], [0, 0, -1, 0]])
    level, edge = 0.995, stats.t.ppf(0.995, 5)
    standard = [edge, (5 + edge**2) / 4 * stats.t.pdf(edge, 5) / (1 - level)]
    scales = np.sqrt(np.einsum("pi,ij,pj->p", held, law.dispersion, held))
    exact = np.outer(scales, standard) - (held @ law.mu)[:, None]

    def errors(sampling):
        cubes = (replace(recipe, sampling=sampling, seed=s).refit(WINDOW) for s in range(30))
        found = [[var_and_es(-own.scenarios @ w, level) for w in held] for own in cubes]
        return np.array(found) / exact - 1

    sobol, tail = errors("sobol"), errors("tail")
    # Thirty seeds fix one ratio to 20% only, so the four of the two main portfolios are pooled.
    ratios = np.sqrt(np.square(tail).mean(axis=0) / np.square(sobol).mean(axis=0))[:2]
    assert np.exp(np.log(ratios).mean()) < 0.4
    # The VaR of ten scenarios in the tail is the eleventh, which lies 1.3% short.
    assert (np.abs(tail.mean(axis=0)) < 0.013 + 3 * tail.std(axis=0) / np.sqrt(30)).all()


@pytest.mark.parametrize("count", [10, 300])
@pytest.mark.parametrize("flaw", ["constant", "all constant", "copies", "few values", "one asset"])
def test_degenerate_draws_give_distinct_rows_with_the_same_mean(flaw, count):
    rng = np.random.default_rng(0)
    x = rng.standard_t(4, (16 * count, 3))
    drawn = {
        "constant": x * [1, 0, 1],
        "all constant": 0 * x + 0.01,
        "copies": x[:, [0, 0, 1]],
        "few values": x[rng.integers(5, size=len(x))],
        "one asset": x[:, :1],
    }[flaw]
    rows = thin(drawn, count, rng)
    assert len(rows) == count and (np.diff(rows) > 0).all()
    gaps = np.abs(drawn[rows].mean(axis=0) - drawn.mean(axis=0))
    assert (gaps <= 3 * drawn.std(axis=0) / np.sqrt(count) + 1e-12).all()


def test_what_it_cannot_do_is_refused_before_any_work(prices, monkeypatch):
    def check(**changes):
        check_inputs(load_study(tiny_study(sampling="tail", data={"prices": prices}, **changes)))

    with pytest.raises(InputError, match="at most 781,250 fit in memory with 4 assets and `samp"):
        check(scenarios=10**6)
    monkeypatch.setattr(MultivariateNormal, "rows_exchangeable", False)
    with pytest.raises(InputError, match="sampling: ha needs all of its draws"):
        check(models={"ha": {"joint": "multivariate-normal"}})
