"""A manager follows each evening's orders across a month's end, with a ledger of shares."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailcast
from support import sample_prices

# Good Friday ends March 2002 a day early, and with it the week.
PRICES = sample_prices(assets=3).loc["2001-12-01":"2002-04-02"]
EVENINGS, MONTH_END = PRICES.index[-4:], pd.Timestamp("2002-03-28")
RATE, SPREAD = 0.3, 0.2
STUDY = {
    "data": {"calendar": "XNYS"},
    "windows": [40],
    "rebalance": "week-end",
    "costs": 0.002,
    "cash": {"rate": RATE, "spread": SPREAD, "bounds": [-3, 1]},
    "models": {"history": {"joint": "historical"}},
    "strategies": {
        "thrifty": {
            "model": "history",
            "objective": "min-risk",
            "amortize": 100,
            "rebalance": "month-end",
        },
        "geared": {"model": "history", "objective": "risk-target", "of": "thrifty", "limit": 0.05},
        "saver": {"objective": "fixed-weights", "weights": {"BAC": 0.4}, "cash": [0, 1]},
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("lag", [0, 1])
def test_following_the_orders_holds_what_the_backtest_does(tmp_path, scheduler, lag):
    study, options = {**STUDY, "lag": lag}, {"scheduler": scheduler}
    whole = tailcast.run(study, tmp_path / "whole", prices=PRICES, **options)
    shares = cash = waiting = None
    for before, date in zip([None, *EVENINGS], EVENINGS, strict=False):
        prices = PRICES.loc[date]
        update = tailcast.update(
            study, tmp_path / "daily", prices=PRICES.loc[:date], stale_after=10**5, **options
        )
        wanted, trades = (
            update.weights.pivot(index="strategy", columns="asset", values=name)
            for name in ("weight", "trade")
        )
        assert (trades.abs().sum(axis=1) > 0).tolist() == [date == MONTH_END] * 3
        if before is None:
            shares, cash = wanted / prices, 1 - wanted.sum(axis=1)
            assert cash["geared"] < -0.2 and cash["saver"] > 0.5
            continue
        cash *= 1 + (RATE + SPREAD * (cash < 0)) * (date - before).days / 365
        value = cash + shares @ prices
        held = (shares * prices).div(value, axis=0)
        if waiting is not None:
            held, waiting = waiting, None
        np.testing.assert_allclose(held + trades, wanted, atol=1e-12)
        if lag and date == MONTH_END:
            assert set(update.weights["due"]) == {"next close"}
            waiting = wanted
        else:
            held = wanted
        shares, cash = held.mul(value, axis=0) / prices, value * (1 - held.sum(axis=1))
    final = whole.results["next_weights"].sel(window=40).to_pandas()
    np.testing.assert_allclose(held, final.loc[held.index, held.columns], atol=1e-12)
    xr.testing.assert_equal(update.run.results, whole.results)
