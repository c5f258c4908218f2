"""What every joint model must do as it rolls forward and walks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from panels import to_returns
from support import sample_prices
from tailcast import Study
from tailcast.models import joint
from tailcast.models.joint.refit import NewRows
from tailcast.models.joint.rolling import write_out
from tailcast.models.market.returns import Window

RETURNS = to_returns(sample_prices(assets=4))
WINDOW, LATER = RETURNS.window(120, 1900), RETURNS.values[1900:1906]
BY_LOSSES = {"family": "pool", "models": ["adaptive", {"joint": "historical"}]}
MODELS = {name: name for name in joint.families if name != "python"}
MODELS["past-losses"] = {**BY_LOSSES, "weights": "past-losses"}
MODELS["static pool"] = {
    "family": "pool",
    "models": [{"joint": "historical"}, {"joint": "ledoit-wolf"}],
}
MODELS["half-static pool"] = BY_LOSSES
MODELS["nested pool"] = {"family": "pool", "models": [{"joint": "dcc"}, {"joint": BY_LOSSES}]}
ROBUST = ["dynamic-factor", "filtered-historical", "pool", "past-losses"]
STATIC = {"historical", "ledoit-wolf", "static pool"}
STATIC |= {"multivariate-normal", "multivariate-t", "multivariate-skew-t"}
PARTLY_STATIC = {"past-losses", "half-static pool", "nested pool"}


def recipe(name, kind="simple"):
    study = Study(models={"m": {"joint": MODELS[name]}}, scenarios=1024, data={"returns": kind})
    return study.recipe("m")


@pytest.mark.parametrize("name", MODELS)
def test_a_day_depends_only_on_the_rows_before_it(name):
    fitted, again = recipe(name).fit(WINDOW), recipe(name).fit(WINDOW)
    crash = NewRows(np.vstack([LATER[:3], np.full((2, 4), -0.2)]))
    usual = [write_out(day) for day in fitted.daily(NewRows(LATER))]
    crashed = [write_out(day) for day in again.daily(crash)]
    assert_array_equal(usual[:4], crashed[:4])
    assert_array_equal(fitted.paths(3, 50, NewRows(LATER)), again.paths(3, 50, NewRows(LATER)))
    if name in STATIC:
        assert_array_equal(crashed[4], fitted.scenarios)
    else:
        assert crashed[4].std() > 1.2 * usual[4].std()


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_says_truly_whether_its_scenarios_move(name):
    fitted = recipe(name).fit(WINDOW)
    moved = (fitted.after(NewRows(LATER)) != fitted.scenarios).any(axis=1)
    assert fitted.dynamics.moves == moved.any() == (name not in STATIC)
    assert fitted.dynamics.follows_every_row == moved.all() == (name not in STATIC | PARTLY_STATIC)


@pytest.mark.parametrize("name", ROBUST)
@pytest.mark.parametrize("kind", ["simple", "log"])
def test_portfolios_and_first_steps_agree_with_the_days_scenarios(name, kind):
    fitted, new = recipe(name, kind).fit(WINDOW), NewRows(LATER)
    whole, (*_, day) = fitted.after(new), fitted.daily(new)
    weights = np.array([0.5, -0.3, 0.6, 0.2])
    assert_allclose(day @ weights, whole @ weights, atol=1e-12)
    step = fitted.paths(1, 1024, new)[:, 0]
    assert_allclose(np.sort(step, axis=0), np.sort(whole, axis=0), atol=1e-6)


@pytest.mark.parametrize("name", [name for name in MODELS if name not in STATIC])
@pytest.mark.parametrize("kind", ["simple", "log"])
def test_no_asset_loses_more_than_all_in_any_portfolio_on_any_day(name, kind):
    volatile = np.expm1(WINDOW.returns * [20, 1, 1, 1])
    fitted = recipe(name, kind).fit(replace(WINDOW, returns=volatile))
    later = np.vstack([[[-0.9, -0.1, -0.1, -0.1], [4.0, 0.1, 0.0, -0.1]], LATER])
    portfolios = np.array([[0.25, 0.25, 0.25, 0.25], [0.5, -0.3, 0.6, 0.2], [-1, 0, 0, 0]]).T
    worst = 0
    for count, day in enumerate(fitted.daily(NewRows(later))):
        whole = fitted.after(NewRows(later[:count]))
        assert_allclose(day @ portfolios, whole @ portfolios, rtol=1e-12, atol=1e-12)
        assert_allclose(day @ portfolios[:, 0], whole @ portfolios[:, 0], rtol=1e-12, atol=1e-12)
        worst = min(worst, whole.min())
    assert worst == -1 if kind == "simple" else -1 <= worst < -0.7


@pytest.mark.parametrize("name", ["dynamic-factor", "adcc", "nested pool"])
def test_a_calm_day_is_valued_without_writing_its_scenarios_out(name):
    fitted = recipe(name).fit(RETURNS.window(250, 1000))
    *_, day = fitted.daily(NewRows(RETURNS.values[1000:1010]))
    assert not day.extreme().any()


def awkward():
    x, rng = RETURNS.values[1800:1903], np.random.default_rng(0)
    stale = x.copy()
    stale[40:, 0] = 0
    return {
        "one asset": x[:, :1],
        "twins": x[:, [0, 0]],
        "cash and a dead asset": np.column_stack([x[:, :2], 0 * x[:, 0] + 1e-4, 0 * x[:, 0]]),
        "nothing moves": 0 * x,
        "suspended": stale,
        "more assets than rows": x[:73, :1] + 0.01 * rng.standard_normal((73, 75)),
        "months": to_returns(sample_prices(assets=4).iloc[::21]).values[:103],
    }


@pytest.mark.parametrize("name", ["dynamic-factor", "filtered-historical", "past-losses"])
@pytest.mark.parametrize("case", awkward())
def test_awkward_windows_keep_about_their_own_risk(name, case):
    x = awkward()[case]
    window = Window(tuple(map(str, range(x.shape[1]))), WINDOW.end, x[:-3])
    fitted, new = recipe(name).fit(window), NewRows(x[-3:])
    for scenarios in (fitted.scenarios, fitted.after(new), fitted.paths(5, 512, new)[:, -1]):
        assert (scenarios.std(axis=0) <= 4 * x.std(axis=0) + 1e-9).all()
        assert (scenarios.std(axis=0) >= 0.15 * x.std(axis=0) - 1e-9).all()


@pytest.mark.parametrize("name", ROBUST)
def test_an_asset_that_is_not_listed_yet_changes_nothing(name):
    scenarios = recipe(name).fit(WINDOW).scenarios
    wide = recipe(name).refit(replace(WINDOW, listed=np.arange(5) != 2)).scenarios
    assert np.isnan(wide[:, 2]).all()
    assert_array_equal(np.delete(wide, 2, axis=1), scenarios)
