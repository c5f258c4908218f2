from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from panels import to_returns
from support import sample_prices
from tailcast import Study
from tailcast.models import marginal, marginal_from_dict
from tailcast.models.joint import parse_model
from tailcast.models.joint.refit import NewRows, Recipe
from tailcast.models.market.returns import Window
from tailcast.models.volatility import Filter

RETURNS = to_returns(sample_prices(assets=5))
WINDOW = RETURNS.window(250, 2000)


def recipe(marginal="skew-t", copula="clayton", **options):
    models = {"m": {"marginal": marginal, "copula": copula}}
    return Study(models=models, **{"scenarios": 4096, **options}).recipe("m")


def test_scenarios_follow_the_fitted_marginals_and_copula():
    refit = recipe().refit(WINDOW)
    for column, record in zip(refit.scenarios.T, refit.fit["marginals"].values(), strict=True):
        assert stats.kstest(column, marginal_from_dict(record).cdf).statistic < 0.01
    tau = stats.kendalltau(refit.scenarios[:, 0], refit.scenarios[:, 4]).statistic
    assert tau == pytest.approx(refit.summary.shared["copula.tau"], abs=0.01)


def test_normal_margins_with_a_gaussian_copula_are_multivariate_normal():
    scenarios = recipe("normal", "gaussian").refit(WINDOW).scenarios
    np.testing.assert_allclose(np.cov(scenarios.T), np.cov(WINDOW.returns.T, ddof=0), rtol=0.01)


def test_draws_follow_the_seed_and_the_date_unless_they_are_common():
    other_day = replace(WINDOW, end=WINDOW.end + 1)

    def same(first, second, window):
        return np.array_equal(first.refit(WINDOW).scenarios, second.refit(window).scenarios)

    plain, common = recipe("normal"), recipe("normal", common_random_numbers=True)
    assert same(plain, plain, WINDOW) and same(common, common, other_day)
    assert not same(plain, plain, other_day)
    assert not same(plain, recipe("normal", seed=1), WINDOW)
    assert not same(common, replace(common, seed=1), WINDOW)


def test_sobol_draws_are_less_noisy_than_pseudo_random_ones():
    def noise(sampling):
        recipes = [recipe("normal", sampling=sampling, seed=s, scenarios=1000) for s in range(30)]
        return np.std(
            [np.sort(r.refit(WINDOW).scenarios.mean(axis=1))[:50].mean() for r in recipes]
        )

    assert noise("sobol") < 0.6 * noise("pseudo")


@pytest.mark.parametrize("kind", ["simple", "log"])
def test_scenarios_are_finite_simple_returns_floored_at_total_loss(kind):
    wild = replace(WINDOW, returns=np.expm1(8 * WINDOW.returns))
    marginal = {"family": "skew-t", "nu_bounds": [0.6, 0.6]}
    refit = recipe(marginal, data={"returns": kind}).refit(wild)
    assert (refit.scenarios.min(), refit.scenarios.max()) == (-1, 1000)
    assert {event.kind for event in refit.summary.events} == {"scenario-capped", "price-jump"}
    assert refit.summary.mean == [None] * 5


def test_the_models_mean_is_of_simple_returns():
    refit = recipe("normal", data={"returns": "log"}, scenarios=2**16).refit(WINDOW)
    np.testing.assert_allclose(refit.summary.mean, refit.scenarios.mean(0, dtype=float), atol=2e-5)


def test_a_crash_keeps_its_weight_under_normal_margins():
    """Its probability is near 1e-50, so clipping would make deeper crashes look alike."""
    thetas = []
    for depth in (0.25, 0.5):
        calm = RETURNS.window(500, 1400)
        calm.returns[-1, 2] = -depth
        thetas.append(recipe("normal").refit(calm).summary.shared["copula.theta"])
    assert thetas[0] - thetas[1] > 0.005


@pytest.mark.parametrize("copula", ["clayton", "gaussian", "independence"])
def test_an_asset_that_never_moved_stays_put_and_out_of_the_copula(copula):
    stale = replace(WINDOW, returns=WINDOW.returns * [1, 0, 1, 1, 1])
    refit = recipe(copula=copula).refit(stale)
    assert not refit.scenarios[:, 1].any()
    assert refit.fit["copula"]["assets"] == ["AAPL", "CVX", "GE", "HD"]
    events = [(event.kind, event.asset) for event in refit.summary.events]
    assert events == [("stale-prices", "BAC"), ("fit-failed", "BAC")]


def filtered(marginal="t", volatility=None, **options):
    model = {"volatility": volatility or {"family": "gjr", "mean": "ar"}, "marginal": marginal}
    return Study(models={"m": {**model, "copula": "gaussian"}}, **options).recipe("m")


@pytest.mark.parametrize("kind", ["simple", "log"])
def test_rolled_scenarios_follow_the_filter_with_fixed_parameters(kind):
    model = filtered(data={"returns": kind}, scenarios=2**14)
    fitted, later = model.fit(WINDOW), RETURNS.values[2000:2004]
    days = list(fitted.daily(NewRows(later)))
    assert len(days) == 5

    p, series = fitted.summary.per_asset["BAC"], model.modelled(RETURNS.values[2000:2005, 1])
    law = marginal_from_dict(fitted.parameters()["marginals"]["BAC"])
    mean, variance = p["volatility.next_mean"], p["volatility.next"] ** 2
    for scenarios, observed in zip(days, series, strict=True):
        expected = mean + variance**0.5 * law.ppf([0.05, 0.5, 0.95])
        found = model.modelled(np.quantile(scenarios[:, 1], [0.05, 0.5, 0.95]))
        np.testing.assert_allclose(found, expected, atol=0.01 * variance**0.5)
        error = observed - mean
        reaction = p["volatility.alpha1"] + p["volatility.gamma1"] * (error < 0)
        variance = p["volatility.omega"] + reaction * error**2 + p["volatility.beta1"] * variance
        mean = p["volatility.mu"] + p["volatility.ar1"] * (observed - p["volatility.mu"])


def test_marginals_can_differ_by_asset_and_auto_stores_its_choice():
    models = {"m": {"marginal": "auto", "marginal_by_asset": {"GE": "normal"}, "copula": "clayton"}}
    refit = Study(models=models, scenarios=64).recipe("m").refit(WINDOW)
    chosen = refit.fit["marginals"]["BAC"]["family"]
    assert chosen != "normal" and refit.fit["marginals"]["GE"]["family"] == "normal"
    assert refit.summary.per_asset["BAC"][f"marginal.family.{chosen}"] == 1


SPOILED = {
    "mostly stale": (lambda x: x * (np.arange(250) % 5 == 0), "stale-prices"),
    "stale at the end": (lambda x: x * (np.arange(250) < 200), "stale-prices"),
    "nearly constant": (lambda x: 1e-4 + 1e-8 * x, "stale-prices"),
    "jump up": (lambda x: np.append(x[1:], 0.5), "price-jump"),
    "jump down": (lambda x: np.insert(x[1:], 100, -0.5), "price-jump"),
}


@pytest.mark.parametrize("flaw", SPOILED)
@pytest.mark.parametrize(
    ("name", "volatility"),
    [
        *((name, "constant") for name in marginal.families),
        ("t", "ewma"),
        ("normal", "garch"),
        ("hansen", "gjr"),
    ],
)
def test_a_flawed_window_gives_an_event_and_finite_scenarios(name, volatility, flaw):
    spoil, kind = SPOILED[flaw]
    calm = RETURNS.window(250, 1200)
    window = replace(calm, assets=calm.assets[1:3], returns=calm.returns[:, 1:3].copy())
    window.returns[:, 0] = spoil(window.returns[:, 0])
    refit = filtered(name, volatility, scenarios=256).refit(window)
    assert np.isfinite(refit.scenarios).all()
    assert (kind, "BAC") in {(event.kind, event.asset) for event in refit.summary.events}
    if volatility != "constant" and "stale" in flaw:
        assert list(refit.summary.filters) == ["CVX"]
        assert any("went without a filter" in event.detail for event in refit.summary.events)


@pytest.mark.parametrize("kind", ["simple", "log"])
@pytest.mark.parametrize(
    "volatility", [{"family": "gjr", "mean": "arma"}, {"family": "garch", "p": 2, "lags": 2}]
)
def test_paths_follow_the_filter(kind, volatility):
    """Filtering a simulated path must give back innovations that are among the stored ones."""
    values = sample_prices(304, 2).pct_change().to_numpy()[1:]
    window, later = Window(("A", "B"), np.datetime64("2002-05-01"), values[:300]), values[300:]
    model = parse_model({"volatility": volatility, "marginal": "t", "copula": "gaussian"})
    recipe = Recipe(model, kind, 64, "sobol", 0, False)
    fitted = recipe.fit(window)
    scenarios, paths = fitted.scenarios, fitted.paths(6, 5, NewRows(later))

    def innovations(rows, count):
        filters = [Filter(**fitted.summary.filters[asset]) for asset in window.assets]
        columns = zip(filters, recipe.modelled(rows).T, strict=True)
        return np.column_stack([own.standardised(y)[-count:] for own, y in columns])

    stored = np.vstack([innovations(np.vstack([window.returns, row]), 1) for row in scenarios])
    used = np.vstack([innovations(np.vstack([values, path]), 6) for path in paths])
    distances = np.abs(used[:, None] - stored).max(axis=2)
    assert distances.min(axis=1).max() < 1e-9
    assert len(set(distances.argmin(axis=1))) == 30


def test_historical_paths_are_stretches_of_the_window():
    window = Window(("A",), np.datetime64("2002-05-01"), np.arange(20.0)[:, None] / 100)
    recipe = Recipe(parse_model({"joint": "historical"}), "simple", 64, "sobol", 0, False)
    fitted = recipe.fit(window)
    every = fitted.paths(steps=18, count=50)[:, :, 0]
    np.testing.assert_array_equal(every, [window.returns[i : i + 18, 0] for i in range(3)])
    assert fitted.paths(5, 2)[:, 0, 0].tolist() == [0, 0.15]
