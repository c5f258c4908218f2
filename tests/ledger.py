"""A two-currency long-short book, and its ledger in plain pandas."""

import numpy as np
import pandas as pd

from support import sample_prices

PRICES = sample_prices(rows=204, assets=5)
A, B, C, D, E = PRICES.columns
DATES = PRICES.index
WALK = np.exp(np.random.default_rng(0).normal(0, 0.006, (len(DATES), 2)).cumsum(axis=0))
RATES = pd.DataFrame(WALK * [1.1, 0.7], DATES, ["EURUSD", "EURGBP"]).drop(DATES[150])
SHARES = pd.DataFrame(
    {
        A: [90_000, 40_000],
        B: [-3000, -9000],
        C: [200_000, 0],
        D: [10, 25],
        "USD cash": [5e4, -2e4],
        "cash": -8e3,
    },
    DATES[[20, 140]],
)
WORTH = 1 / RATES.reindex(DATES).ffill()
IN_EUROS = PRICES.assign(
    **{name: PRICES[name] * WORTH["EURUSD"] for name in (A, B)},
    **{
        C: PRICES[C] / 100 * WORTH["EURGBP"],
        D: PRICES[D] * 50,
        "USD cash": WORTH["EURUSD"],
        "cash": 1.0,
    },
)[SHARES.columns]
HELD = SHARES.reindex(DATES, method="ffill")
PNL = (HELD.shift() * IN_EUROS.diff()).sum(axis=1)
