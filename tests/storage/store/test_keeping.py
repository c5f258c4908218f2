"""`keep: latest`, against the same study with every cube kept."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import tailcast
from panels import to_returns
from support import assert_same_results, sample_prices, small_study, snapshot, tiny_study
from tailcast import InputError, Study
from tailcast.models import copula, joint, marginal
from tailcast.models.errors import StoreError
from tailcast.models.joint import PRESETS
from tailcast.models.joint.refit import Recipe
from tailcast.storage.files import DamageError
from tailcast.storage.store import Store
from tailcast.storage.store.cache import libraries
from tailcast.storage.store.cache.cubes import Cube, CubeSpec, add_part, survey
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.context import RunContext
from tailcast.tasks.planning.plan import Planner

RETURNS = to_returns(sample_prices(rows=130, assets=2))
OPTIONS = {
    "scipy": {"distribution": "johnsonsu"},
    "survival": {"of": "clayton"},
    "auto": {"candidates": ["normal", "t"]},
}
PLAIN = {"marginal": "normal", "copula": "gaussian"}
COMPOSED = {
    **{
        f"marginal {name}": {**PLAIN, "marginal": {"family": name, **OPTIONS.get(name, {})}}
        for name in marginal.families
    },
    **{
        f"copula {name}": {**PLAIN, "copula": name}
        for name in {*copula.families, "survival-clayton", "clayton+gumbel"}
        - {"survival", "mixture"}
    },
    "filtered": {**PLAIN, "volatility": {"family": "gjr", "mean": "ar"}, "marginal": "t"},
    "eml": {**PLAIN, "estimation": "eml"},
}
OTHERS = {
    **{name: name for name in PRESETS},
    **{name: {"joint": name} for name in joint.families if name != "python"},
}


def written(folder, model, returns=RETURNS, **options):
    """A cube of two windows, of which the first is dropped; its first refit; and its survey."""
    recipe = Study.parse({"models": {"m": model}, "scenarios": 64, **options}).recipe("m")
    store, spec = Store.at(folder), CubeSpec(recipe, 120, returns.assets)
    windows = [returns.window(120, stop) for stop in (120, 125)]
    names = [str(window.end) for window in windows]
    slots = add_part(store, spec, names, np.array([own.end for own in windows]), "latest")
    cube = Cube(store, slots, "latest", lambda index: (recipe, windows[index]))
    cube.write({0: (refit := recipe.refit(windows[0]))})
    assert not list(folder.glob("cubes/*/*/returns/c/*"))
    return cube, refit, lambda damage: survey(store, spec, names, damage)[names[0]].kept


@pytest.mark.parametrize("name", sorted(COMPOSED))
def test_a_composed_model_is_drawn_again_from_its_fit_alone(name, tmp_path, monkeypatch):
    cube, refit, _ = written(tmp_path, COMPOSED[name], data={"returns": "log"})
    monkeypatch.delattr(Recipe, "refit")
    np.testing.assert_array_equal(cube.scenarios(0), refit.scenarios)


@pytest.mark.parametrize("name", sorted(OTHERS))
def test_every_other_model_comes_back_to_the_bit(name, tmp_path):
    cube, refit, _ = written(tmp_path, OTHERS[name])
    np.testing.assert_array_equal(cube.scenarios(0), refit.scenarios)


def test_scenarios_chosen_for_their_tails_come_back(tmp_path, monkeypatch):
    cube, refit, _ = written(tmp_path, PLAIN, sampling="tail")
    monkeypatch.delattr(Recipe, "refit")
    np.testing.assert_array_equal(cube.scenarios(0), refit.scenarios)


def test_an_asset_that_never_moves_or_is_not_listed_comes_back(tmp_path, monkeypatch):
    returns = to_returns(sample_prices(rows=130, assets=3))
    values = returns.values.copy()
    values[:, 0], values[:9, 2] = 0, np.nan
    cube, refit, _ = written(tmp_path, PLAIN, replace(returns, values=values))
    monkeypatch.delattr(Recipe, "refit")
    np.testing.assert_array_equal(cube.scenarios(0), refit.scenarios[:, :2])


def test_other_numbers_are_refused_with_their_cause(tmp_path, monkeypatch):
    cube, refit, _ = written(tmp_path, PLAIN)
    ours, stored = libraries.installed(), snapshot(tmp_path)
    monkeypatch.setattr(libraries, "installed", lambda: {**ours, "scipy": "9.0"})
    monkeypatch.setattr(Recipe, "simple", lambda self, drawn: drawn * (1 + 1e-7))
    for ask in (
        lambda: cube.scenarios(0),
        lambda: cube.lazy()[0].to_numpy(),
        lambda: cube.write({0: replace(refit, scenarios=-refit.scenarios)}),
    ):
        with pytest.raises(StoreError, match=r"not come out the same.*scipy .* \(here 9.0\)"):
            ask()
    assert snapshot(tmp_path) == stored


def test_dropping_is_not_damage_and_damage_is_not_dropping(tmp_path):
    cube, refit, kept = written(tmp_path, PLAIN)
    assert (kept(damage := []), damage) == ("dropped", [])
    cube.write({1: refit})
    next(tmp_path.glob("cubes/*/*/returns/c/1/0/0")).unlink()
    with pytest.raises(DamageError):
        cube.lazy()[1].to_numpy()
    next(tmp_path.glob("cubes/*/*/fit/c/0")).unlink()
    assert kept(damage) is None
    assert ["lost its fit" in own.problem for own in damage] == [True, False]


def with_scenarios(store):
    return len(list(store.glob("cubes/*/*/returns/c/*/0/0")))


def test_a_study_through_updates_new_strategies_and_keep_all(
    tiny_run, prices, scheduler, tmp_path, cli
):
    store, study = tmp_path / "tailcast-store", tiny_study(keep="latest")
    equal = {"strategies": {"equal": study["strategies"]["equal"]}}
    first = tailcast.run(study | equal, prices=prices[:-5], scheduler=scheduler)
    assert with_scenarios(store) == 1
    second = tailcast.update(study, prices=prices, scheduler=scheduler, stale_after=10**6).run
    assert (second.work, second.repairs) == ({"windows": 13, "fitted": 1, "optimised": 13}, [])
    assert with_scenarios(store) == 1
    assert_same_results(tailcast.open_run(), tiny_run)
    lazy = first.scenarios("ha", 100)
    xr.testing.assert_equal(lazy, tiny_run.scenarios("ha", 100)[:12])
    xr.testing.assert_equal(pickle.loads(pickle.dumps(lazy)), lazy)

    assert "12 windows have only their fits" in cli("store", "verify").out
    assert ["13", "1"] in [line.split()[-4:-2] for line in cli("store", "info").out.splitlines()]
    assert cli("store", "prune", "--unused").out == "Nothing to remove.\n"

    third = tailcast.run(tiny_study(), prices=prices, scheduler=scheduler)
    assert (third.work["fitted"], with_scenarios(store)) == (0, 13)
    assert_same_results(third, tiny_run)
    assert "only their fits" not in cli("store", "verify").out


def planned(store, study, prices):
    folder = RunFolder.create(Store.at(store), tailcast.load_study(study), prices, [])
    return folder, Planner(RunContext.of(folder)).plan()


def test_what_another_run_keeps_is_never_taken(store, prices):
    stored = snapshot(store / "cubes")
    folder, plan = planned(store, small_study(keep="latest"), prices)
    folder.drop_scenarios()
    assert (plan.steps, snapshot(store / "cubes")) == ([], stored)
    cube = folder.cube("ha", 60)
    cube.write({3: cube.recall(3)})  # as a repair does
    folder.drop_scenarios()
    assert snapshot(store / "cubes").keys() >= stored.keys()


def test_room_is_asked_for_the_fits_alone(prices, tmp_path, monkeypatch):
    monkeypatch.setattr(Store, "free_bytes", lambda self: 10**6)
    assert planned(tmp_path, tiny_study(scenarios=10_000, keep="latest"), prices)[1].fitted == 13
    with pytest.raises(tailcast.TailcastError, match=r"need 2\.1 MB.*keep: latest"):
        planned(tmp_path, tiny_study(scenarios=10_000), prices)


def test_only_the_run_that_was_given_a_function_calls_it(prices, tmp_path):
    def draw(returns, n, rng):
        return rng.normal(0, returns.std(), (n, 4))

    models = {"ha": {"joint": {"family": "python", "function": draw}}}
    study = tiny_study(keep="latest", models=models, strategies={}, exceedance=None)
    folder, _ = planned(tmp_path, study, prices)
    refit = folder.given.recipe("ha").refit(RunContext.of(folder).timeline.window(100, 0))
    folder.cube("ha", 100).write({0: refit})
    np.testing.assert_array_equal(folder.cube("ha", 100).lazy()[0], refit.scenarios)
    with pytest.raises(InputError, match="a stored run never runs your code"):
        RunFolder(folder.store, folder.id).cube("ha", 100).lazy()[0].to_numpy()
