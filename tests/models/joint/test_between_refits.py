"""What every joint model must do as it rolls forward and walks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from panels import to_returns
from support import sample_prices
from tailcast import Study
from tailcast.models import joint
from tailcast.models.market.returns import Window

RETURNS = to_returns(sample_prices(assets=4))
WINDOW, LATER = RETURNS.window(120, 1900), RETURNS.values[1900:1906]
BY_LOSSES = {"family": "pool", "models": ["adaptive", {"joint": "historical"}]}
MODELS = {name: name for name in joint.families if name != "python"}
MODELS["past-losses"] = {**BY_LOSSES, "weights": "past-losses"}
ROBUST = ["dynamic-factor", "filtered-historical", "pool", "past-losses"]


def fitted(name, window=WINDOW, kind="simple"):
    study = Study(models={"m": {"joint": MODELS[name]}}, scenarios=1024, data={"returns": kind})
    refit = (recipe := study.recipe("m")).refit(window)
    return recipe, (refit.scenarios.astype(float), refit.summary, window)


@pytest.mark.parametrize("name", MODELS)
def test_a_day_depends_only_on_the_rows_before_it(name):
    (recipe, refit), (_, again) = fitted(name), fitted(name)
    crash = np.vstack([LATER[:3], np.full((2, 4), -0.2)])
    usual, crashed = list(recipe.roll(*refit, LATER)), list(recipe.roll(*again, crash))
    assert_array_equal(usual[:4], crashed[:4])
    assert (crashed[4].std() > 1.2 * usual[4].std()) == refit[1].moves
    assert_array_equal(*(list(recipe.walk(*own, LATER, 3, 50)) for own in (refit, again)))


@pytest.mark.parametrize("name", ROBUST)
@pytest.mark.parametrize("kind", ["simple", "log"])
def test_portfolios_and_first_steps_agree_with_the_days_scenarios(name, kind):
    recipe, refit = fitted(name, kind=kind)
    *_, whole = recipe.roll(*refit, LATER)
    *_, day = recipe.days(*refit, LATER)
    weights = np.array([0.5, -0.3, 0.6, 0.2])
    assert_allclose(day @ weights, whole @ weights, atol=1e-12)
    (step,) = recipe.walk(*refit, LATER, 1, 1024)
    assert_allclose(np.sort(step, axis=0), np.sort(whole, axis=0), atol=1e-6)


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
    recipe, refit = fitted(name, window)
    *_, day = recipe.roll(*refit, x[-3:])
    *_, step = recipe.walk(*refit, x[-3:], 5, 512)
    for scenarios in (refit[0], day, step):
        assert (scenarios.std(axis=0) <= 4 * x.std(axis=0) + 1e-9).all()
        assert (scenarios.std(axis=0) >= 0.15 * x.std(axis=0) - 1e-9).all()


@pytest.mark.parametrize("name", ROBUST)
def test_an_asset_that_is_not_listed_yet_changes_nothing(name):
    recipe, (scenarios, _, _) = fitted(name)
    wide = recipe.refit(replace(WINDOW, listed=np.arange(5) != 2)).scenarios
    assert np.isnan(wide[:, 2]).all()
    assert_array_equal(np.delete(wide, 2, axis=1), scenarios)
