"""Stresses far outside the scenarios, on a curve of volatilities and on spreads."""

import numpy as np
import pandas as pd
import pytest
from factor_study import DAYS, SPREAD, VIX, A, timeline
from numpy.testing import assert_allclose

from tailcast.models.study.today.implied_moves import implied_moves
from tailcast.models.study.today.stress import stated_moves

NOISE = np.random.default_rng(0).normal(size=100)
NOISE = (NOISE - NOISE.mean()) / NOISE.std()
MATURITIES = ["10D", "30D", "120D"]


def curve():
    """Three maturities, all at 20% today."""
    return pd.DataFrame(dict.fromkeys(MATURITIES, 20 * VIX / VIX.iloc[-1]))


def volatilities_after(moves, market):
    return 0.2 * (1 + moves[market.columns_of(market.factors.volatilities[A].factors)])


def implied(market, scenarios, stated):
    table = pd.DataFrame(scenarios).reindex(columns=market.assets, fill_value=0.0).to_numpy()
    shocks = pd.Series(stated).reindex(market.assets).to_numpy()
    return implied_moves(shocks, table, np.ones(shocks.size, dtype=bool), market)


@pytest.mark.parametrize(
    ("shock", "growth"),
    [(-0.02, np.exp([0.24, 0.12, 0.06])), (-0.3, np.exp(0.9) * np.sqrt([12, 4, 1]))],
)
def test_no_implied_maturity_gets_more_total_variance_than_a_longer_one(shock, growth):
    market = timeline({"volatilities": {A: curve()}}).market
    slopes = dict(zip(market.factors.volatilities[A].factors, (-12, -6, -3), strict=True))
    scenarios = {name: np.expm1(0.01 * NOISE * slope) for name, slope in slopes.items()}
    moves = implied(market, scenarios | {A: 0.01 * NOISE}, {A: shock})
    assert_allclose(volatilities_after(moves, market), 0.2 * growth)


@pytest.mark.parametrize("start", [None, DAYS[50].date()])
@pytest.mark.parametrize(
    ("growth", "expected"),
    [
        ([2, 1.5, 1.2], [0.4, 0.3, 0.24]),
        ([3.5, 3, 1], [0.2 * np.sqrt(12), 0.4, 0.2]),
        ([np.nan, 2, np.nan], [0.2 + 0.2 * 3**0.25, 0.4, 0.3]),
    ],
    ids=["as it was", "capped", "not quoted"],
)
def test_a_replay_keeps_a_curve_of_volatilities_together(start, growth, expected):
    quotes = curve()
    quotes.iloc[:21] = (
        np.tile(quotes.iloc[21] / growth, (21, 1)) * quotes.iloc[:21] / quotes.iloc[20]
    )
    stress = {"past": {"from": DAYS[20].date(), "to": DAYS[21].date()}}
    line = timeline({"volatilities": {A: quotes}, "start": start}, stress=stress)
    assert_allclose(volatilities_after(stated_moves("past", line), line.market), expected)


@pytest.mark.parametrize(("deviations", "followed"), [(5, 5), (10, 10), (40, 20), (-90, -30)])
def test_stocks_follow_the_root_of_a_large_spread_and_other_spreads_all(deviations, followed):
    market = timeline({"spreads": {"IG": SPREAD, "HY": 3 * SPREAD}}).market
    sizes = {"IG spread": 1e-4, "HY spread": 4e-4, A: -0.005}
    scenarios = {name: size * NOISE for name, size in sizes.items()}
    moves = implied(market, scenarios, {"IG spread": 1e-4 * deviations})
    assert_allclose(
        moves[market.columns_of(["HY spread", A])], [4e-4 * deviations, -0.005 * followed]
    )


def spread_after(moves, market, name):
    (column,) = market.columns_of([name])
    return market.levels[-1, column] + market.factors.get(name).change(moves[column])


def test_an_implied_spread_stops_at_zero_and_a_stated_one_does_not():
    market = timeline({"spreads": {"IG": SPREAD, "HY": 3 * SPREAD}}).market
    scenarios = {"IG spread": 1e-4 * NOISE, "HY spread": 4e-4 * NOISE}
    moves = implied(market, scenarios, {"IG spread": -0.2})
    assert spread_after(moves, market, "HY spread") == pytest.approx(0, abs=1e-12)
    assert spread_after(moves, market, "IG spread") < 0


@pytest.mark.parametrize("start", [None, DAYS[50].date()])
@pytest.mark.parametrize(("lowest", "passes_zero"), [(0.1, False), (-0.1, True)])
def test_a_replayed_spread_stops_at_zero_unless_it_has_been_negative(start, lowest, passes_zero):
    quotes = SPREAD.copy()
    quotes.iloc[:21] += 10 * SPREAD.max()
    quotes.iloc[60] *= lowest
    stress = {"past": {"from": DAYS[20].date(), "to": DAYS[21].date()}}
    line = timeline({"spreads": {"IG": quotes}, "start": start}, stress=stress)
    today = spread_after(np.zeros(len(line.market.assets)), line.market, "IG spread")
    unbounded = today * (1 + (quotes.iloc[21] - quotes.iloc[20]) / quotes.iloc[-1])
    after = spread_after(stated_moves("past", line), line.market, "IG spread")
    assert after == pytest.approx(unbounded if passes_zero else 0, abs=1e-12)
