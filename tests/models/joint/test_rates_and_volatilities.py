"""`adaptive` on columns that are no prices: a curve's tenors and an implied volatility."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panels import to_returns
from support import sample_prices
from tailcast import Study
from tailcast.models.joint.factor.groups import find_groups
from tailcast.models.joint.factor.rises import Rises
from tailcast.models.joint.refit import NewRows
from tailcast.models.market.factors import Factor, Factors
from tailcast.models.market.returns import Window

RECIPE = Study(models={"m": "adaptive"}, scenarios=8192).recipe("m")
STOCKS = to_returns(sample_prices()).values[700:1220]
BUTTERFLY = np.array([0, 1, -2, 1, 0])


def fit(returns, recipe=RECIPE, **kinds):
    """Fit the first 500 rows; `kinds` gives the columns of each kind of factor."""
    names = tuple(map(str, range(returns.shape[1])))
    declared = (Factor(name=str(i), kind=kind) for kind, columns in kinds.items() for i in columns)
    factors = Factors().including(*declared)
    return recipe.fit(Window(names, np.datetime64("2006-01-02"), returns[:500], factors=factors))


def curve(noise=1e-5):
    """Five tenors' changes from a level, a slope and `noise`, so a butterfly has noise alone."""
    rng = np.random.default_rng(0)
    level, slope = rng.standard_t(6, (2, 520, 1))
    changes = 5e-4 * level + 1e-4 * slope * np.linspace(-1, 1, 5)
    return changes + noise * rng.standard_normal((520, 5))


def index_and_volatility():
    """The volatility's beta is -6 in falls and -2 in rises, and its own moves are skewed."""
    rng = np.random.default_rng(0)
    index = STOCKS.mean(axis=1)
    own = 0.03 * (rng.gamma(4, size=520) - 4) / 2
    return np.column_stack([index, np.where(index < 0, -6, -2) * index + own])


@pytest.mark.parametrize("stocks", [0, 16])
def test_a_butterfly_keeps_its_small_risk_on_later_days_and_over_several(stocks):
    returns = np.column_stack([curve(), STOCKS[:, :stocks]])
    returns[500:, :5] += 2e-3 * np.resize([1, -1], (20, 1))
    fitted, new, truth = fit(returns), NewRows(returns[500:]), np.sqrt(6) * 1e-5
    days = fitted.scenarios, fitted.after(new), fitted.after(new, 9) / 3
    assert_allclose([(day[:, :5] @ BUTTERFLY).std() for day in days], truth, rtol=0.3)
    assert days[1][:, 2].std() > 2 * days[0][:, 2].std()


def test_a_rate_that_follows_many_stocks_a_little_is_not_given_their_beta():
    rng = np.random.default_rng(0)
    returns = 0.01 * (rng.standard_normal((500, 1)) * [0.2, *[1] * 60])
    returns += 0.01 * rng.standard_normal(returns.shape)
    as_price, as_rate = (fit(returns, rate=columns).covariance() for columns in ([], [0]))
    assert as_rate[0, 1:].mean() < 0.9 * as_price[0, 1:].mean()


def test_tenors_that_are_exactly_collinear_stay_so():
    returns = curve(noise=0)
    fitted, new = fit(returns), NewRows(returns[500:])
    for day in (fitted.scenarios, fitted.after(new), fitted.paths(3, 100, new)[:, -1]):
        assert np.abs(day @ BUTTERFLY).max() < 1e-8
        assert_allclose(day.std(axis=0), returns.std(axis=0), rtol=0.5)


def test_a_short_rate_that_stands_still_for_months_keeps_some_risk():
    returns = curve()
    returns[350:, 0] = 0
    fitted = fit(returns)
    spreads = fitted.after(NewRows(returns[500:])).std(axis=0) / returns.std(axis=0)
    assert 0.1 < spreads[0] < 0.8
    assert_allclose(spreads[1:], 1, rtol=0.4)


def test_no_series_unit_matters():
    returns = np.column_stack([index_and_volatility(), curve(), STOCKS[:, :3]])
    units = np.array([1, 0.01, 10, 20, 0.1, 1, 5, 1, 0.1, 0.5])
    plain, scaled = (fit(x).after(NewRows(x[500:])) for x in (returns, returns * units))
    spreads = plain.std(axis=0)
    assert_allclose(scaled / units / spreads, plain / spreads, atol=0.01)


def test_every_way_to_value_a_day_agrees_on_a_curve():
    returns = np.column_stack([STOCKS[:, :2], curve(), index_and_volatility()])
    fitted, new = fit(returns), NewRows(returns[500:])
    whole, (*_, day), weights = fitted.after(new), fitted.daily(new), np.arange(18).reshape(9, 2)
    assert_allclose(day @ weights, whole @ weights, atol=1e-12)
    step = fitted.paths(1, 8192, new)[:, 0]
    assert_allclose(np.sort(step, axis=0), np.sort(whole, axis=0), atol=1e-6)
    spreads = np.sqrt(np.diag(fitted.covariance()))
    gaps = np.cov(fitted.scenarios.T) - fitted.covariance()
    assert np.abs(gaps / np.outer(spreads, spreads)).max() < 0.1
    assert_allclose((fitted.scenarios.mean(axis=0) - fitted.summary.mean) / spreads, 0, atol=0.02)


@pytest.mark.parametrize("stocks", [0, 16])
def test_a_volatility_rises_in_falls_by_more_than_it_drops_in_rises(stocks):
    index, volatility = fit(np.c_[index_and_volatility(), STOCKS[:, :stocks]]).scenarios[:, :2].T
    in_falls, in_rises = (
        np.polyfit(index[side], volatility[side], 1)[0] for side in (index < 0, index > 0)
    )
    assert in_falls < 1.5 * in_rises < 0
    assert np.quantile(volatility, 0.99) > -1.25 * np.quantile(volatility, 0.01)


def test_the_factor_is_the_market_even_where_volatilities_outnumber_it():
    market = to_returns(sample_prices()).values[1400:1900].mean(axis=1, keepdims=True)
    volatilities = -4 * market + 0.04 * np.random.default_rng(0).standard_normal((500, 2))
    assert fit(np.hstack([volatilities, market])).summary.per_asset["2"]["factor.beta"] > 0


def test_stocks_form_no_group_and_a_short_window_forms_no_large_one():
    returns = np.column_stack([STOCKS, curve()])
    assert find_groups(returns, np.arange(21)) == [[16, 17, 18, 19, 20]]
    assert find_groups(returns[:39], np.arange(16, 21)) == []


def test_a_fit_stored_without_groups_still_rolls_forward():
    fitted, new = fit(STOCKS[:, :4]), NewRows(STOCKS[500:, :4])
    keys = ("columns", "lags", "weights", "asymmetry", "regression")
    state = {key: fitted.summary.state[key] for key in keys}
    stored = replace(fitted, summary=replace(fitted.summary, state=state))
    assert_allclose(stored.after(new), fitted.after(new))


def test_rises_follow_their_formula_and_can_be_undone():
    rises = Rises([0, 1], usual=[0.08, 0.02], today=[0.02, 0.08])
    changes = np.array([[-0.1, -0.1], [0.02, 0.08], [0.1, 0.4]])
    resized = [[-0.1, -0.1], [0.04, 0.04], [0.2 + 0.7 * 0.08 * 2, 0.2 + 0.7 * 0.02 * 2]]
    assert_allclose(rises.resize(changes), resized)
    assert_allclose(rises.restore(np.array(resized)), changes)


def test_only_the_rises_of_a_declared_volatility_are_resized():
    returns = np.column_stack([index_and_volatility(), curve(), STOCKS[:, :2]])
    plain, new = fit(returns), NewRows(returns[500:])
    others = fit(returns, rate=range(2, 7), currency=[7], spread=[8])
    assert np.array_equal(others.scenarios, plain.scenarios)
    assert {**others.summary.state, "prices": []} == {**plain.summary.state, "prices": []}
    declared = fit(returns, volatility=[1])
    for rows in (new.first(0), new):
        before, after = plain.after(rows), declared.after(rows)
        kept = np.ones(before.shape, dtype=bool)
        kept[:, 1] = (before[:, 1] < 0) & (before[:, 1] > -0.25)
        assert_allclose(after[kept], before[kept], atol=1e-6)
        assert after[:, 1].max() > before[:, 1].max()


def test_calm_days_after_a_refit_leave_a_volatilitys_jump_within_reach():
    returns = index_and_volatility()
    calm = NewRows(0.1 * returns[500:])
    filtered = fit(returns).after(calm)[:, 1]
    found = fit(returns, volatility=[1]).after(calm)[:, 1]
    usual, today, rise = returns[:500, 1].std(), filtered.std(), np.quantile(filtered, 0.999)
    expected = rise * np.sqrt(usual / today) + 0.7 * usual * (rise / today - 3)
    assert_allclose(np.quantile(found, 0.999), expected, rtol=0.05)
    assert expected > 1.4 * rise


def test_every_way_to_value_a_day_agrees_on_a_volatility():
    returns = np.column_stack([index_and_volatility() * [1, 4], curve()])
    fitted, new = fit(returns, volatility=[1]), NewRows(returns[500:])
    (*_, day), weights = fitted.daily(new), np.arange(14).reshape(7, 2)
    assert_allclose(day @ weights, fitted.after(new) @ weights, atol=1e-12)
    assert_allclose(day @ weights[:, 0], fitted.after(new) @ weights[:, 0], atol=1e-12)
    for rows in (new.first(0), new):
        step = fitted.paths(1, 8192, rows)[:, 0]
        assert_allclose(np.sort(step, axis=0), np.sort(fitted.after(rows), axis=0), atol=1e-5)
    assert_allclose(fitted.scenarios[:, 1].mean(), fitted.summary.mean[1], atol=0.003)


@pytest.mark.parametrize("keys", [{"scenarios": 16}, {"sampling": "tail"}, {"returns": "log"}])
def test_a_copy_of_a_volatility_stays_one_and_a_still_one_stays_still(keys):
    recipe = replace(RECIPE, **{"scenarios": 256, **keys})
    returns = np.column_stack([index_and_volatility()[:, [0, 1, 1]], np.zeros(520)])
    fitted, new = fit(returns, recipe, volatility=[1, 2, 3]), NewRows(returns[500:])
    for day in (fitted.scenarios, fitted.after(new), fitted.after(new, 3)):
        assert_allclose(day[:, 1], day[:, 2], atol=1e-6, equal_nan=False)
        assert not day[:, 3].any()


def spike():
    """Three days on which the index loses 9% and its volatility gains 160%."""
    return NewRows(np.array([[-0.02, 0.25], [-0.03, 0.45], [-0.04, 0.45]]))


def test_after_a_spike_a_volatility_does_not_fall_far_below_where_it_came_from():
    fitted, new = fit(index_and_volatility(), volatility=[1]), spike()
    levels = np.prod(1 + new.returns[:, 1]) * (1 + fitted.after(new, 10)[:, 1])
    assert np.quantile(levels, 0.05) > 0.8
    assert fitted.paths(10, 8192, new)[:, 1:, 1].min() > -0.9


@pytest.mark.parametrize("kind", ["simple", "log"])
def test_a_volatility_is_pulled_towards_its_usual_level_from_both_sides(kind):
    returns = index_and_volatility()
    returns[:, 1] = np.expm1(returns[:, 1] - returns[:, 1].mean())
    fitted = fit(returns, replace(RECIPE, returns=kind), volatility=[1])
    up, down = (
        np.log1p(fitted.paths(10, 8192, NewRows(np.tile([0, move], (15, 1))))[:, 1:, 1]).mean()
        for move in np.expm1([0.05, -0.05])
    )
    assert down - up == pytest.approx(0.01 * 2 * 15 * 0.05, rel=0.1)


def test_a_volatilitys_reversion_leaves_the_paths_of_other_series_alone():
    returns = index_and_volatility()
    plain, declared = (
        fit(returns, **{kind: [1]}).paths(10, 512, spike()) for kind in ("spread", "volatility")
    )
    assert_allclose(declared[..., 0], plain[..., 0], atol=1e-6)


@pytest.mark.parametrize("kind", ["simple", "log"])
def test_after_a_spike_a_volatility_stays_within_a_plausible_range(kind):
    returns, new = index_and_volatility(), spike()
    fitted = fit(returns, replace(RECIPE, returns=kind), volatility=[1])
    past = np.cumprod(1 + np.append(returns[:500, 1], new.returns[:, 1]))
    assert fitted.after(new)[:, 1].min() > -0.6
    levels = past[-1] * (1 + fitted.after(new, 10)[:, 1])
    assert levels.min() > 0.7 * past.min()
    assert 1.5 * past[-1] < levels.max() < max(8 * np.median(past), 2 * past[-1])


def test_a_large_fall_is_shortened_and_can_be_restored():
    rises, falls = Rises([0], usual=[0.08], today=[0.4]), np.array([[-0.25], [-0.6], [-3.4]])
    assert_allclose(rises.resize(falls), [[-0.25], [-0.425], [-0.565]])
    assert_allclose(rises.restore(rises.resize(falls)), falls)


def test_a_volatilitys_curve_gives_its_index_no_drift():
    fitted = fit(index_and_volatility(), volatility=[1])
    assert fitted.summary.shared["factor.bend"] > 0.2
    index, volatility = (fitted.scenarios.mean(axis=0) / fitted.scenarios.std(axis=0)).tolist()
    assert abs(index) < 0.005 < 0.05 < volatility
    assert fitted.summary.mean[0] == 0
