import numpy as np
import pandas as pd
import pytest
from factor_study import DAYS, EURO, PRICES, SPREAD, VIX, YIELDS, A, B, read, study, timeline

import tailcast
from tailcast.models.study.today.stress import parallel_volatilities, stated_moves
from tailcast.storage.store import Store
from tailcast.storage.store.records.runs import RunFolder

LINES = pd.DataFrame({"asset": [A, B], "value": [1000.0, 3000.0]})
BOOK = {"book": {"objective": "holdings", "positions": LINES}}
IN_DOLLARS = {"currency": {"base": "USD", "rates": EURO, "assets": {B: "EUR", "*": "USD"}}}


def stresses(data, **stress):
    found = tailcast.risk(study(data, strategies=BOOK, stress=stress))
    return found.table("stress").set_index("stress")


def test_factors_are_forecast_in_their_own_units_and_never_held():
    found = tailcast.risk(study(exceedance={"assets": "all", "replicates": 0}))
    assert set(found.table("risk")["portfolio"]) == {"equal", A, B}
    assert set(found.table("contributions")["asset"]) == {A, B}
    scenarios = found.scenarios()
    np.testing.assert_allclose(scenarios["IG spread"], SPREAD.diff()[-60:] / 100, atol=1e-9)
    np.testing.assert_allclose(scenarios[f"{A} volatility"], VIX.pct_change()[-60:], atol=1e-7)


@pytest.mark.parametrize(
    "keys",
    [
        {"benchmark": "USD 2Y"},
        {"strategies": {"s": {"objective": "fixed-weights", "weights": {"IG spread": 1}}}},
        {"strategies": {"s": {"objective": "equal-weight", "assets": [A, "USD 2Y"]}}},
    ],
)
def test_a_factor_cannot_be_bought_by_name(keys):
    with pytest.raises(tailcast.InputError, match="has no return"):
        read(**keys)


@pytest.mark.parametrize("family", ["ledoit-wolf", "multivariate-t"])
def test_a_model_keeps_the_size_of_rates_beside_a_filled_tenor(family):
    line = timeline(
        {"curves": {"USD": YIELDS.assign(**{"7Y": np.nan})}}, models={"m": {"joint": family}}
    )
    window = line.window(60, -1)
    fitted = line.study.recipe("m").refit(window)
    assert fitted.summary.events == ()
    np.testing.assert_allclose(fitted.scenarios.std(axis=0), window.returns.std(axis=0), rtol=0.2)


def test_shocks_add_to_rates_spreads_and_volatilities():
    stress = {"rates": {"USD": {"2Y": 0.01, "10Y": -0.006}}, "spreads": {"IG": 0.02}}
    line = timeline(stress={"s": stress | {"volatilities": {"*": 0.25}}})
    market = line.market
    after = pd.DataFrame([market.prices[-1] * (1 + stated_moves("s", line))], columns=market.assets)
    changes = market.factors.levels(after).iloc[0] - market.levels[-1]
    np.testing.assert_allclose(changes, [np.nan, np.nan, 0.01, 0.01, 0.004, -0.006, 0.02, 0.25])
    assert parallel_volatilities(line.study.stress["s"], market.factors) == {f"{A} volatility"}


def test_a_stress_implies_none_of_the_drift_in_the_scenarios():
    rising = PRICES.assign(**{B: PRICES[B] * 1.01 ** np.arange(len(DAYS))})
    found = stresses(
        {"prices": rising},
        price={"shocks": {A: -1e-9}},
        volatility={"volatilities": {A: 1e-9}},
    )
    np.testing.assert_allclose(found["loss"], 0, atol=1e-7)


def test_a_limit_takes_the_direct_loss_where_other_assets_would_rally():
    prices = PRICES.assign(**{B: 1 / PRICES[A]})
    stress, limit = (
        {"s": {"shocks": {A: -0.08}}},
        {"portfolio": "book", "measure": "s", "money": 50},
    )
    found = tailcast.risk(
        study({"prices": prices}, strategies=BOOK, stress=stress, limits={"cap": limit})
    )
    (row,) = found.table("stress").itertuples()
    assert row.loss_money < 0 and row.direct_loss_money == pytest.approx(80)
    assert found.table("limits")[["figure", "status"]].values.tolist() == [
        [pytest.approx(80), "exceeded"]
    ]


def test_an_exchange_rate_moves_the_assets_that_are_quoted_in_it():
    found = stresses(
        IN_DOLLARS,
        euro={"shocks": {"EURUSD": -0.1}},
        dollar={"shocks": {"USD/EUR": 1 / 0.9 - 1}},
        own={"shocks": {"EURUSD": -0.1, B: -0.02}},
    )
    np.testing.assert_allclose(found["direct_loss_money"], [300, 300, 60])
    assert found.loc["euro", "loss"] == pytest.approx(found.loc["dollar", "loss"])


@pytest.mark.parametrize(
    ("stress", "problem"),
    [
        ({"shocks": {"EURGBP": -0.1}}, "shock EURUSD or GBPUSD"),
        ({"shocks": {"USD 2Y": 0.01}}, "move it under `rates`"),
        ({"rates": {"USD": 1}}, "would add 100 percentage points"),
        ({"rates": {"EUR": 0.01}}, "data.curves gives them"),
        ({"volatilities": {A: -0.9}}, "give a smaller fall"),
    ],
)
def test_a_stress_that_means_nothing_is_refused(stress, problem):
    with pytest.raises(tailcast.InputError, match=problem):
        stresses(IN_DOLLARS, s=stress)


def test_a_replay_outside_the_closes_has_the_same_moves_and_is_stored(tmp_path):
    stress = {
        name: {"from": DAYS[first].date(), "to": DAYS[last].date()}
        for name, first, last in (("before", 5, 25), ("across", 20, 70), ("after", 180, 195))
    }
    whole = timeline(IN_DOLLARS, stress=stress)
    data = IN_DOLLARS | {"start": DAYS[50].date(), "end": DAYS[170].date()}
    panel, dated = read(data, stress=stress)
    part = tailcast.load_study(study(data, stress=stress))
    run = RunFolder.create(Store.at(tmp_path), part, panel.prices, panel.gaps, dated=dated)
    stored = RunFolder(run.store, run.id).timeline
    assert stored.market.factors == panel.factors and panel.doubts == []
    for name in stress:
        np.testing.assert_allclose(stated_moves(name, stored), stated_moves(name, whole))


@pytest.mark.slow
def test_an_update_with_factors(tmp_path, scheduler):
    strategies = BOOK | {"safe": {"model": "m", "objective": "min-risk"}}
    keys = {"models": {"m": "adaptive"}, "strategies": strategies, "frontier": {"points": 2}}
    keys |= {"name": "factors", "rebalance": 139, "stress": {"hike": {"rates": {"USD": 0.01}}}}
    news = tailcast.update(study(**keys), tmp_path, scheduler=scheduler)
    weights = news.weights[news.weights["weight"] != 0]
    assert set(weights["asset"]) <= {A, B}
    run = news.run
    np.testing.assert_allclose(run.prices["IG spread"], SPREAD / 100)
    drawn = run.scenarios_after("m", 60, DAYS[60])
    np.testing.assert_allclose(run.scenarios("m", 60)[0], drawn, rtol=1e-5, atol=1e-9)
    assert "Direct loss" in (run.path / "bulletin.md").read_text()
