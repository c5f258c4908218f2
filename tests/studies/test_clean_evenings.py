"""Doubts must be rare on clean prices, or nobody would heed them."""

import numpy as np
import pytest

import tailcast
from tailcast.models.study.data import Data
from tailcast.storage.inputs.doubts.staleness import stale_prices
from tailcast.storage.inputs.prices.panel import read_panel

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::tailcast.models.errors.PriceWarning"),
]

WINDOW = 250
STEPS = dict.fromkeys(
    [
        *("sample_us16.csv", "eurostoxx16.csv", "dow10.csv", "indices4.csv", "five_assets.csv"),
        *("multiasset5_daily.csv", "multiasset6_etf.csv", "etfs_bond_and_buywrite.csv"),
        *("aex.csv", "sp500_index.csv", "eurostoxx50_index.csv"),
    ],
    1,
) | {"us_wide.csv.gz": 13}
"""The rows from one replayed evening to the next."""


def recent(quotes, rows):
    return quotes[max(rows - 600, 0) : rows].dropna(axis=1, how="all")


def is_unconfirmed(quotes):
    """By `risk` itself, for equal weights in every asset."""
    study = {
        "data": {"prices": quotes, "adjusted": True, "end": quotes.index[-1]},
        "windows": WINDOW,
        "rebalance": 1,
        "models": {"m": {"joint": "historical"}},
        "strategies": {"all": {"objective": "equal-weight"}},
        "exceedance": {"levels": 0.95, "replicates": 0},
        "limits": {"daily": {"portfolio": "all", "measure": "var", "level": 0.95, "fraction": 1}},
    }
    return tailcast.risk(study, "nowhere").table("limits")["status"].item() == "unconfirmed"


@pytest.mark.parametrize("name", STEPS)
def test_under_two_percent_of_evenings_are_unconfirmed(name, data_folder):
    data = Data(prices=data_folder / name, adjusted=True)
    panel = read_panel(data)
    quotes = panel.quotes
    evenings = np.arange(2 * WINDOW, len(panel.quotes) + 1, STEPS[name])
    doubted = np.array([any(stale_prices(quotes, quotes.index[:n], data)) for n in evenings])
    for doubt in (doubt for doubt in panel.doubts if doubt.date):
        row = quotes.index.get_loc(doubt.date)
        rows = max(row, 2 * WINDOW) + 1
        if rows - row <= WINDOW and is_unconfirmed(recent(quotes, rows)):
            doubted |= (evenings > row) & (evenings <= row + WINDOW)
    print(f"{name}: {doubted.sum()} of {doubted.size} evenings, {doubted.mean():.2%}")
    assert doubted.mean() < 0.02
    # Only the prices' doubts are replayed above. The whole of `risk` must raise nothing further.
    for rows in np.random.default_rng(0).choice(evenings[~doubted], 4):
        assert not is_unconfirmed(recent(quotes, rows))
