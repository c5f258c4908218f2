"""Risk against a benchmark that is a strategy or an asset, by a programme written out here."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import tailcast
from support import sample_prices
from tailcast.models.errors import TailcastWarning

PRICES = sample_prices(rows=130, assets=4)
RETURNS = PRICES.pct_change()
A, B, C, D = PRICES.columns
POLICY = pd.Series({A: 0.1, B: 0.2, C: 0.3, D: 0.4})
STUDY = {
    "windows": [60],
    "rebalance": 10,
    "models": {"history": {"joint": "historical"}},
    "strategies": {
        "policy": {
            "objective": "fixed-weights",
            "weights": POLICY.to_dict(),
            "rebalance": "month-end",
        },
        "tracker": {
            "model": "history",
            "objective": "min-risk",
            "relative": True,
            "assets": [A, B, C],
        },
    },
}


def least_cvar(returns):
    """Rockafellar and Uryasev's programme at 95%, long only."""
    rows, assets = returns.shape
    costs = np.concatenate([np.zeros(assets), [1], np.full(rows, 20 / rows)])
    excess = np.column_stack([-returns, -np.ones(rows), -np.eye(rows)])
    invested = [[1] * assets + [0] * (rows + 1)]
    bounds = [(0, None)] * assets + [(None, None)] + [(0, None)] * rows
    return linprog(costs, excess, np.zeros(rows), invested, [1], bounds)


def of(run, name, variable):
    return run.results[variable].sel(strategy=name, window=60).to_pandas().dropna()


def test_a_strategy_or_an_asset_is_tracked_as_it_is_held(tmp_path, scheduler):
    """In one store, so the second run must not take the first one's portfolios."""
    for benchmark in ("policy", D):
        study = {**STUDY, "benchmark": benchmark}
        run = tailcast.run(study, tmp_path, prices=PRICES, scheduler=scheduler, batch_size=3)
        weights, bought = of(run, "tracker", "weights"), of(run, "policy", "weights").index
        assert len(weights) >= 5
        for date, own in weights.iterrows():
            held = pd.Series({A: 0, B: 0, C: 0, D: 1})
            if benchmark == "policy":
                held = POLICY * PRICES.loc[date] / PRICES.loc[bought[bought <= date][-1]]
            window = RETURNS.loc[:date].iloc[-60:]
            best = least_cvar(window[[A, B, C]].sub(window @ held / held.sum(), axis=0))
            np.testing.assert_allclose(own, [*best.x[:3], 0], atol=1e-4)
            assert of(run, "tracker", "promised_risk")[date] == pytest.approx(best.fun, rel=1e-5)
        theirs = of(run, "policy", "returns") if benchmark == "policy" else RETURNS[D]
        earned = of(run, "tracker", "returns")
        beta = np.polyfit(theirs[earned.index], earned, 1)[0]
        assert of(run, "tracker", "performance")["beta"] == pytest.approx(beta)


def test_what_would_mislead_a_manager_is_an_event(tmp_path, scheduler):
    lines = pd.DataFrame({"asset": [A, B], "value": [100.0, -100.0]})
    strategies = {
        "neutral": {"objective": "holdings", "positions": lines},
        "weekly": {"model": "history", "objective": "min-risk", "horizon": 5},
        "annual": {"model": "history", "objective": "risk-target", "of": "weekly", "limit": 0.2},
        "early": {
            "objective": "fixed-weights",
            "weights": pd.DataFrame({A: 0.5, C: 0.5}, PRICES.index[:1]),
        },
    }
    study = {**STUDY, "strategies": strategies, "frontier": {"points": 2}}
    study["benchmark"] = PRICES[[D]].iloc[100:]
    prices = PRICES.assign(**{C: PRICES[C][15:]})
    in_percent = pd.DataFrame({"VaR 95%": 0.25}, PRICES.index)
    study["exceedance"] = {"portfolios": ["early"], "levels": 0.95, "rivals": {"old": in_percent}}
    with pytest.warns(TailcastWarning, match="the rival old: its VaR is usually"):
        run = tailcast.run(study, tmp_path, prices=prices, scheduler=scheduler)
    details = run.events.set_index(["source", "kind"])["detail"].to_dict()
    assert "the benchmark lacks 40 of its days" in details["weekly", "input-gap"]
    assert "never meets its limit of 0.2" in details["annual", "limit-unused"]
    assert "on 69 days" in details["neutral", "gross-value"]
    assert "on 2 trades it had no price or no full window" in details["early", "idle-weight"]
    # Like the promised mean beside it, a frontier's realised one is over the horizon.
    realized = run.table("realized-frontier")["mean"][0]
    assert realized == pytest.approx(5 * of(run, "weekly", "returns").mean(), rel=1e-4)
