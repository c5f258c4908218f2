"""Books of the stocks in us_wide.csv.gz, fixed before any of them was backtested.

The sectors and pairs are model-labelled: a language model named them from its knowledge of the
companies, and saw no prices.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

_SECTORS = {
    "utilities": "AEP DUK SO XEL WEC DTE ETR PEG",
    "banks": "JPM BAC WFC USB PNC TFC KEY FITB",
    "oil": "XOM CVX COP OXY EOG DVN APA SLB",
    "chips": "INTC TXN ADI AMAT KLAC LRCX MCHP MU",
    "staples": "KO PEP PG CL KMB GIS CPB CLX",
    "machinery": "CAT DE CMI PH ETN ITW DOV EMR",
    "property": "AVB EQR ESS BXP SPG KIM PSA PLD",
    "drugs": "JNJ PFE MRK LLY BMY AMGN GILD ABT",
    "insurers": "ALL CB TRV PGR CINF HIG AFL WRB",
    "shops": "WMT TGT COST HD LOW TJX ROST BBY",
}
_PAIRS = """KO-PEP XOM-CVX HD-LOW JPM-BAC GS-MS UPS-FDX T-VZ MRK-PFE DUK-SO AVB-EQR AMAT-LRCX
CSX-NSC LMT-NOC MLM-VMC DHI-LEN CCL-RCL PG-CL SLB-HAL DGX-LH CB-TRV"""
_RANDOM_BOOKS, _RANDOM_NAMES = 10, 20


def sector_books(assets: Sequence[str]) -> pd.DataFrame:
    """Return the books' weights, with a row per asset and a column per kind and name."""
    sectors = {name: tickers.split() for name, tickers in _SECTORS.items()}
    sides: dict[tuple[str, str], tuple[Sequence[str], Sequence[str]]] = {}
    for long, short in pairwise([*sectors, "utilities"]):
        sides["sector against sector", f"{long}-{short}"] = sectors[long], sectors[short]
    for pair in _PAIRS.split():
        long, short = pair.split("-")
        sides["close pair", pair] = [long], [short]
    for name, tickers in sectors.items():
        sides["one sector", name] = tickers, []
    generator, half = np.random.default_rng(0), _RANDOM_NAMES // 2
    for number in range(_RANDOM_BOOKS):
        names = generator.choice(assets, _RANDOM_NAMES, replace=False).tolist()
        sides["random long", str(number)] = names, []
        sides["random long-short", str(number)] = names[:half], names[half:]
    books = {
        book: {name: 1 / len(long) for name in long} | {name: -1 / len(short) for name in short}
        for book, (long, short) in sides.items()
    }
    return pd.DataFrame(books).reindex(assets).fillna(0.0).rename_axis(columns=["kind", "book"])
